"""Compiled loops on disk.

numba's own cache notices a change only in a loop's own file, fails on a damaged file, and ignores a folder that it
cannot write to. This one has the same interface, and a file for each signature, code and processor.

That interface is private to numba. Should a release change it, loops are compiled at every start, with a warning.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_SUFFIX = ".loop"
_CHECKSUM_BYTES = 32
_OTHER_INTERFACE = (ImportError, AttributeError, TypeError)


def folders() -> list[Path]:
    """All are read, and the first that can be is written to."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "estc-gym")]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).with_name("__pycache__") / "loops", Path(user, "estc-gym")]


def is_empty() -> bool:
    return not any(os.path.isdir(folder) and any(folder.glob(f"*{_SUFFIX}")) for folder in folders())


def _warn(reason: str) -> None:
    warnings.warn(f"estc-gym cannot keep its compiled loops, and compiles at every start; {reason}", stacklevel=1)


class LoopCache:
    """`digest` stands for all the code that is compiled into `function`."""

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._digest = digest[:16]
        self.cache_path = str(folders()[0])
        self.has_missed = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in folders():
            with contextlib.suppress(OSError, *_OTHER_INTERFACE):
                from numba.core.compiler import CompileResult

                context.refresh()
                content = (folder / self._file_name(signature, context.codegen())).read_bytes()
                payload = content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == content[:_CHECKSUM_BYTES]:
                    return CompileResult._rebuild(context, *pickle.loads(payload))  # noqa: SLF001
        self.has_missed = True
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if result.library.has_dynamic_globals:  # addresses in this process, which no other can use
                return
            name, payload = self._file_name(signature, result.codegen), dumps(result._reduce())  # noqa: SLF001
        except _OTHER_INTERFACE:
            _warn("this release of numba stores them in another way")
            return
        for folder in folders():
            with contextlib.suppress(OSError):
                self._write(folder / name, payload)
                return
        _warn("set NUMBA_CACHE_DIR to a folder that can be written to")

    @contextlib.contextmanager
    def one_process_at_a_time(self) -> Iterator[None]:
        """So that one worker compiles a loop, and the others load it."""
        with contextlib.ExitStack() as stack:
            for folder in folders():
                with contextlib.suppress(OSError, ImportError):  # Windows has no fcntl
                    import fcntl

                    folder.mkdir(parents=True, exist_ok=True)
                    fcntl.flock(stack.enter_context(open(folder / f"{self._name}.lock", "wb")), fcntl.LOCK_EX)
                    break
            yield

    def _file_name(self, signature: Any, codegen: Any) -> str:
        import numba
        import numpy

        versions = numba.__version__, numpy.__version__, sys.implementation.cache_tag
        target = hashlib.sha256(repr((str(signature), codegen.magic_tuple(), versions)).encode()).hexdigest()
        return f"{self._name}-{self._digest}-{target[:16]}{_SUFFIX}"

    def _write(self, path: Path, payload: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for other in path.parent.glob(f"{self._name}-*{_SUFFIX}"):
            if self._digest not in other.name:
                other.unlink(missing_ok=True)
