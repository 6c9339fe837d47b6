"""C functions that compiled loops call."""

import ctypes
from collections.abc import Callable
from functools import cached_property
from typing import Any

_C_TYPES = {
    "void": None,
    "f8": ctypes.c_double,
    "u1": ctypes.c_uint8,
    "u8": ctypes.c_uint64,
    "intp": ctypes.c_ssize_t,
    "uintp": ctypes.c_size_t,
}


class Foreign:
    """A loop refers to it by a symbol and not by its address, so that the loop can be cached.

    Args:
        name: Unique among all such functions.
        signature: In numba's notation. A pointer is a `uintp`, such as an array's `ctypes.data`.
        find_address: Called when a loop first needs it.
    """

    def __init__(self, name: str, signature: str, find_address: Callable[[], int]) -> None:
        self.symbol = f"estc_gym_{name}"
        self.signature = signature
        self._find_address = find_address

    def __call__(self, *arguments: Any) -> Any:
        """For a loop that runs as Python, with NUMBA_DISABLE_JIT."""
        return self._from_python(*arguments)

    def linked(self) -> Any:
        """As numba can call it."""
        from llvmlite import binding
        from numba import types

        result, *arguments = (getattr(types, name) for name in self._type_names())
        binding.add_symbol(self.symbol, self._find_address())
        return types.ExternalFunction(self.symbol, result(*arguments))

    @cached_property
    def _from_python(self) -> Any:
        result, *arguments = (_C_TYPES[name] for name in self._type_names())
        return ctypes.CFUNCTYPE(result, *arguments)(self._find_address())  # type: ignore[arg-type]

    def _type_names(self) -> list[str]:
        return self.signature.replace("(", ", ").removesuffix(")").split(", ")
