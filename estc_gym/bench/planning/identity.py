"""What identifies a run: its arguments as JSON, and digests of its data and of all code that decides its result."""

import ast
import hashlib
import importlib.metadata
import importlib.util
import inspect
import json
import math
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

#: The entries of a run's configuration that stand for code, and what a change in each means.
CODE_ENTRIES = {
    "estc_gym": "estc-gym's version has changed",
    "estc_gym_code": "estc-gym's code has changed",
    "agent_code": "the agent's code has changed",
    "env_code": "the environment's code has changed",
}
_DECIDING_CODE = (
    *("agents/**/*.py", "estc_gym/envs/**/*.py", "estc_gym/data/**/*.py", "estc_gym/wrappers.py"),
    *("estc_gym/bench/planning/jobs.py", "estc_gym/bench/running/play.py"),
)


def key_of(config: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()[:32]


@cache
def version(package: str = "estc-gym") -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


@cache
def own_code() -> dict[str, str]:
    """This package's version, and a digest of those of its files that can change a run."""
    root = Path(__file__).parents[3]
    files = sorted((path for pattern in _DECIDING_CODE for path in root.glob(pattern)), key=Path.as_posix)
    return {"estc_gym": version(), "estc_gym_code": _digest_of_files(files)}


def describe(value: Any) -> Any:
    """The value as JSON, with a digest for what JSON cannot hold. Equal data has an equal digest."""
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [describe(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, bytes):
        return f"sha256:{hashlib.sha256(value).hexdigest()}"
    digest = hashlib.sha256()
    for part in _content(value):
        digest.update(part)
    return f"{type(value).__name__}:{digest.hexdigest()[:32]}"


def _content(value: Any) -> Iterator[Any]:
    """Bytes that depend on the values alone, not on their layout in memory."""
    if hasattr(value, "tocsr"):
        matrix = value.tocsr(copy=True)
        matrix.sum_duplicates()
        for part in (matrix.shape, matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data):
            yield from _content(np.asarray(part))
    elif hasattr(value, "columns") and hasattr(value, "dtypes") and hasattr(value, "index"):
        yield repr((list(value.columns), list(map(str, value.dtypes)), list(value.index.names))).encode()
        for column in (value.index, *(column for _, column in value.items())):
            yield from _content(column)
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        yield repr((array.shape, array.dtype.str)).encode()
        if array.dtype.hasobject:
            yield json.dumps([cell if type(cell) is str else describe(cell) for cell in array.flat]).encode()
        else:
            yield np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    else:
        yield _pickled(value)
        yield str(code_of(value)).encode()


def _pickled(thing: Any) -> bytes:
    try:
        return cloudpickle.dumps(thing)
    except Exception:  # it can still run in this process, under a key that no other run shares
        return os.urandom(16)


def code_of(thing: Any) -> str | None:
    """A digest of the files behind a user's class or function, so that editing them invalidates its results."""
    module = _module_of(thing)
    if module is None or _is_ours(module):
        return None
    if _file_of(module) is None:
        return describe(_pickled(thing))
    definition: Any = thing if inspect.isclass(thing) or inspect.isfunction(thing) else type(thing)
    return _digest_when_loaded(definition, module)


def local_modules(thing: Any) -> list[ModuleType]:
    """The modules behind it that are not installed, and so may be missing elsewhere."""
    module = _module_of(thing)
    return [] if module is None or _is_ours(module) else list(filter(_is_local, _with_imports(module)))


@cache
def _digest_when_loaded(definition: Any, module: ModuleType) -> str:
    """Until its module is loaded again, an edited file is not the code that runs."""
    return _digest_of_files([path for one in _with_imports(module) if (path := _file_of(one))])


def _with_imports(module: ModuleType) -> list[ModuleType]:
    """The module, and all that it imports, directly or not, from its own package or from files of the user's."""
    found, package = [module], module.__name__.partition(".")[0]
    for one in found:
        for name in sorted(_imported_names(one)):
            other = sys.modules.get(name)
            is_new = other is not None and other not in found and not _is_ours(other)
            if other and is_new and (_is_local(other) or name.partition(".")[0] == package):
                found.append(other)
    return found


def _imported_names(module: ModuleType) -> set[str]:
    path, names = _file_of(module), set()
    try:
        for node in ast.walk(ast.parse(path.read_bytes() if path and path.suffix == ".py" else "")):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
                names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    except (SyntaxError, ImportError):  # the file has been edited since it was loaded
        pass
    return names


def _digest_of_files(files: list[Path]) -> str:
    return describe(b"\0".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files))


def _module_of(thing: Any) -> ModuleType | None:
    return inspect.getmodule(getattr(thing, "func", thing)) or inspect.getmodule(type(thing))


def _file_of(module: ModuleType) -> Path | None:
    path = Path(getattr(module, "__file__", None) or "")
    return path if path.is_file() else None


def _is_ours(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in ("agents", "estc_gym")


def _is_local(module: ModuleType) -> bool:
    path = _file_of(module)
    installed = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return path is not None and not any(map(path.is_relative_to, installed))
