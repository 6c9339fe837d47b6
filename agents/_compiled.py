"""numba's compiler, with a cache on disk wherever one can be written."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(signature: Any = None, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no writable folder, as in a read-only container; or a full disk
            return njit(signature, **options)(function)

    return decorate
