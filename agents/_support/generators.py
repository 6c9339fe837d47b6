"""A generator for each copy of an agent, drawn from in one call."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from agents._support.compiling import compiled
from agents._support.foreign import Foreign


def _in_numpy(name: str, signature: str) -> Foreign:
    """NumPy exports the C functions behind its generators. numba's versions of them need not round alike."""

    def find_address() -> Any:
        library = ctypes.CDLL(np.random._generator.__file__)  # noqa: SLF001
        return ctypes.cast(library[name], ctypes.c_void_p).value

    return Foreign(name, signature, find_address)


_fill_normals = _in_numpy("random_standard_normal_fill", "void(uintp, intp, uintp)")
_fill_integers = _in_numpy("random_bounded_uint64_fill", "void(uintp, u8, u8, intp, u1, uintp)")
_beta = _in_numpy("random_beta", "f8(uintp, f8, f8)")
_normal = _in_numpy("random_normal", "f8(uintp, f8, f8)")


class Generators:
    """Some of `numpy.random.Generator`'s methods, with a first axis for the copies.

    Row i has exactly the numbers that generator i would give, and moves that generator on.
    """

    def __init__(self, each: Sequence[np.random.Generator]) -> None:
        self._each = list(each)  # keeps the addresses alive
        self._addresses = np.array([one.bit_generator.ctypes.bit_generator.value for one in each], np.uintp)

    def __reduce__(self) -> tuple[Any, ...]:
        return Generators, (self._each,)

    def standard_normal(self, size: tuple[int, ...]) -> np.ndarray:
        return _standard_normals(self._addresses, math.prod(size) // len(self._each)).reshape(size)

    def integers(self, high: Any, size: int) -> np.ndarray:
        """One for each copy. A `high` of 1 draws nothing."""
        return _integers(self._addresses, np.full(size, high, np.int64))

    def beta(self, a: np.ndarray, b: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
        return _betas(self._addresses, a, b).reshape(size)

    def normal(self, loc: np.ndarray, scale: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
        return _normals(self._addresses, loc, scale).reshape(size)


@compiled("f8[:, ::1](uintp[::1], i8)")
def _standard_normals(generators: np.ndarray, count: int) -> np.ndarray:
    drawn = np.empty((len(generators), count))
    for i in range(len(generators)):
        _fill_normals(generators[i], count, drawn[i].ctypes.data)
    return drawn


@compiled("i8[::1](uintp[::1], i8[::1])")
def _integers(generators: np.ndarray, ends: np.ndarray) -> np.ndarray:
    drawn = np.empty(len(generators), np.int64)
    for i in range(len(generators)):
        _fill_integers(generators[i], 0, ends[i] - 1, 1, 0, drawn[i:].ctypes.data)
    return drawn


@compiled("f8[:, ::1](uintp[::1], f8[:, ::1], f8[:, ::1])")
def _betas(generators: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    drawn = np.empty_like(a)
    for i, j in np.ndindex(a.shape):
        drawn[i, j] = _beta(generators[i], a[i, j], b[i, j])
    return drawn


@compiled("f8[:, ::1](uintp[::1], f8[:, ::1], f8[:, ::1])")
def _normals(generators: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    drawn = np.empty_like(means)
    for i, j in np.ndindex(means.shape):
        drawn[i, j] = _normal(generators[i], means[i, j], deviations[i, j])
    return drawn
