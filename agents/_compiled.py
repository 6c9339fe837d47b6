"""numba's compiler, with a cache on disk wherever one can be written."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FAST = {"fastmath": True, "error_model": "numpy"}


def compiled(signature: Any = None, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no writable folder, as in a read-only container; or a full disk
            return njit(signature, **options)(function)

    return decorate


def vectorised(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """`compiled`, and free to reorder sums, so that loops use the processor's vector registers."""
    return compiled(signature, **_FAST)


def inner(function: _Function) -> _Function:
    """For a function that compiled code calls. It is compiled only into its callers; from Python it runs as written."""
    register_jitable(**_FAST)(function)
    return function
