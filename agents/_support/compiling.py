"""numba's compiler, called when a loop is first needed."""

import contextlib
import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from numbers import Number
from types import CodeType, FunctionType
from typing import Any, TypeVar

from agents._support import loop_cache
from agents._support.foreign import Foreign

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FAST = {"fastmath": True, "error_model": "numpy"}
_MOMENT = 1.0  # seconds of compiling, after which the user is told
_NOTICE = "estc-gym: compiling the agents' inner loops as they are needed. They are kept for later runs."


class _Process:
    lock = threading.RLock()
    unregistered: list[Callable[..., Any]] = []  # noqa: RUF012
    seconds = 0.0  # spent on loading and compiling
    seconds_compiling = 0.0
    has_announced = False


def compiled(signature: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, for one signature or a list of them."""
    signatures = signature if isinstance(signature, list) else [signature]
    return lambda function: _Loop(function, signatures, options)


def vectorised(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """`compiled`, and free to reorder sums, so that loops use the processor's vector registers."""
    return compiled(signature, **_FAST)


def inlined(function: Callable[..., Any]) -> Any:
    """For compiled code alone. Unlike an `inner` function, it rounds as its caller does."""
    return _Loop(function, [], {"inline": "always"})


def inner(function: _Function) -> _Function:
    """For a function that compiled code calls. It is compiled only into its callers; from Python it runs as written."""
    _Process.unregistered.append(function)
    return function


def clock() -> float:
    """`time.perf_counter`, which stands still while loops are loaded or compiled."""
    return time.perf_counter() - _Process.seconds


def announce() -> None:
    """Say that loops are being compiled, once in a process."""
    if not _Process.has_announced:
        _Process.has_announced = True
        print(_NOTICE, file=sys.stderr, flush=True)


def announce_if_nothing_is_cached() -> None:
    if loop_cache.is_empty():
        announce()


def has_announced() -> bool:
    return _Process.has_announced


def keep_quiet() -> None:
    _Process.has_announced = True


class _Loop:
    """Stands in for numba's dispatcher until the first call, and then puts that in its module's namespace."""

    def __init__(self, function: Any, signatures: list[Any], options: dict[str, Any]) -> None:
        self.py_func = function
        self.declaration = repr((signatures, {name: _in_order(one) for name, one in options.items()}))
        self._signatures = signatures
        self._options = options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self.load())(*arguments)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.load(), name)

    def load(self) -> Any:
        with _Process.lock:
            if self._dispatcher is None:
                started = clock()
                self._dispatcher = self._make_dispatcher()
                _Process.seconds += clock() - started
            namespace = self.py_func.__globals__
            if namespace.get(self.py_func.__name__) is self:
                namespace[self.py_func.__name__] = self._dispatcher
            return self._dispatcher

    def _make_dispatcher(self) -> Any:
        import numba
        from numba.extending import register_jitable

        if vars(numba.config)["DISABLE_JIT"]:
            return self.py_func
        while _Process.unregistered:
            register_jitable(**_FAST)(_Process.unregistered.pop())
        dispatcher = numba.njit(**self._options)(self.py_func)
        dispatcher.declaration = self.declaration
        digest = hashlib.sha256(repr(list(_ingredients(self, set()))).encode()).hexdigest()
        cache = loop_cache.LoopCache(self.py_func, digest)
        dispatcher._cache = cache  # noqa: SLF001
        for signature in self._signatures:
            with cache.one_process_at_a_time(), _announcing(cache):
                dispatcher.compile(signature)
        dispatcher.disable_compile(bool(self._signatures))
        return dispatcher


def _ingredients(part: Any, seen: set[Any]) -> Iterator[object]:
    """All that is compiled into a loop: its code, and the code and constants that this refers to, in any module."""
    function = getattr(part, "py_func", part)
    if function in seen:
        return
    seen.add(function)
    yield getattr(part, "declaration", _FAST)
    for code in _nested(function.__code__):
        yield code.co_code, code.co_names, [_in_order(one) for one in code.co_consts if not isinstance(one, CodeType)]
        for name in code.co_names:
            value: Any = function.__globals__.get(name)
            if isinstance(value, _Loop):  # numba can call only its own dispatchers
                value = function.__globals__[name] = value.load()
            elif isinstance(value, Foreign):
                value = function.__globals__[name] = value.linked()
            if isinstance(value, FunctionType) or hasattr(value, "py_func"):
                yield from _ingredients(value, seen)
            elif isinstance(value, tuple | Number):
                yield value
            elif type(value).__name__ == "ExternalFunction":
                yield value.symbol, str(value.sig)


def _in_order(constant: Any) -> Any:
    """A set's order follows Python's hash seed, which each process draws anew."""
    return sorted(map(repr, constant)) if isinstance(constant, set | frozenset) else constant


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@contextlib.contextmanager
def _announcing(cache: loop_cache.LoopCache) -> Iterator[None]:
    def announce_a_miss() -> None:
        if cache.has_missed:
            announce()

    started = time.perf_counter()
    timer = threading.Timer(max(_MOMENT - _Process.seconds_compiling, 0.1), announce_a_miss)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if cache.has_missed:
            _Process.seconds_compiling += time.perf_counter() - started


def _renew_lock() -> None:
    _Process.lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # a fork waits for another thread's compiling, whose locks it would inherit
    os.register_at_fork(
        before=lambda: _Process.lock.acquire(),
        after_in_parent=lambda: _Process.lock.release(),
        after_in_child=_renew_lock,
    )
