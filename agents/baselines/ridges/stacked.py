"""Many copies of a ridge regression, with a first axis on every array.

Each loop takes the copies through the compiled step or BLAS routine of a single one, so all results agree to the bit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents._support.compiling import compiled
from agents._support.foreign import Foreign
from agents.baselines.ridges.blocks import BlockRidge, add_row, deviations_of, errors_of_a_draw, estimate_of
from agents.baselines.ridges.online import OnlineRidge, rotate_in
from agents.rounds.stacked import values_of_each

_BLOCKS = "f8[:, :, :, ::1]"
_LETTERS = np.array(list(b"LNT"), np.uint8)  # BLAS's for left or lower, for no, and for transposed
_ONE = np.ones(1)


def _in_blas(name: str, n_arguments: int) -> Foreign:
    def find_address() -> int:
        from numba.extending import get_cython_function_address

        return get_cython_function_address("scipy.linalg.cython_blas", name)

    return Foreign(name, f"void({', '.join(['uintp'] * n_arguments)})", find_address)


_dtrsm = _in_blas("dtrsm", 11)
_dtrsv = _in_blas("dtrsv", 8)


class StackedOnlineRidge(OnlineRidge):
    """Rows are (copies, features), or (copies, arms, features)."""

    def add(self, x: np.ndarray, y: Any) -> None:
        _rotate_each(self._factor, self._rotated_targets, self._padded(x), y - self._origin)

    def sampled_values(self, rows: Any, rng: np.random.Generator, spread: float) -> np.ndarray:
        return (rows @ self.sample(rng, spread)[:, :, None])[:, :, 0]

    def whiten(self, rows: Any) -> np.ndarray:
        whitened = self._padded(rows)
        sizes = np.array([whitened.shape[2], whitened.shape[1]], np.intc)
        _whiten_each(self._factor, whitened, _LETTERS, sizes, _ONE)
        return whitened

    def information(self) -> Any:
        """(copies, 1)."""
        log_dets = 2 * np.log(self._factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return np.maximum(log_dets - self._prior_log_det, 0.0)[:, None]

    def _back_substitute(self, right_side: np.ndarray) -> np.ndarray:
        solved = right_side.copy()
        _back_substitute_each(self._factor, solved, _LETTERS, np.array([solved.shape[1], 1], np.intc))
        return solved[:, self._skip :]

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        """A copy, with the intercept's feature."""
        padded = np.empty((*rows.shape[:-1], self._factor.shape[-1]))
        padded[..., : self._skip] = 1
        padded[..., self._skip :] = rows
        return padded


class StackedBlockRidge(BlockRidge):
    """A round is (copies, width)."""

    def add_play(self, arms: Any, arm: Any, reward: Any) -> None:
        state = self._factors, self._rotated, self._solutions, self._totals
        _add_to_each(*state, arms, arm.astype(np.int64), reward - self._origin)

    def estimate(self) -> np.ndarray:
        return _estimate_of_each(self._solutions, self._totals)

    def information(self) -> Any:
        """(copies, 1)."""
        return self._totals[:, 2:]

    def _values(self, arms: Any) -> np.ndarray:
        return values_of_each(arms, self.estimate().reshape(self._factors.shape[:-1]))

    def _deviations(self, arms: Any) -> np.ndarray:
        return _deviations_of_each(self._factors, self._rotated, self._totals, arms)

    def _errors_of_a_draw(self, arms: Any, noise: np.ndarray) -> np.ndarray:
        return _errors_of_each(self._factors, self._rotated, self._totals, arms, np.ascontiguousarray(noise))


#: The stacked form of each ridge that has one.
STACKED: dict[type, Callable[..., Any]] = {OnlineRidge: StackedOnlineRidge, BlockRidge: StackedBlockRidge}


@compiled("void(f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def _rotate_each(factors: np.ndarray, rotated: np.ndarray, rows: np.ndarray, targets: np.ndarray) -> None:
    for i in range(len(factors)):
        rotate_in(factors[i], rotated[i], rows[i], targets[i])


@compiled("void(f8[:, :, ::1], f8[:, :, ::1], u1[::1], intc[::1], f8[::1])")
def _whiten_each(
    factors: np.ndarray, rows: np.ndarray, letters: np.ndarray, sizes: np.ndarray, one: np.ndarray
) -> None:
    """BLAS takes every argument by address. The caller owns those arrays, as numba would free its own too early."""
    left = lower = letters.ctypes.data
    no = letters[1:].ctypes.data
    width, n_rows = sizes.ctypes.data, sizes[1:].ctypes.data
    for i in range(len(factors)):
        factor, own = factors[i].ctypes.data, rows[i].ctypes.data
        _dtrsm(left, lower, no, no, width, n_rows, one.ctypes.data, factor, width, own, width)


@compiled("void(f8[:, :, ::1], f8[:, ::1], u1[::1], intc[::1])")
def _back_substitute_each(factors: np.ndarray, sides: np.ndarray, letters: np.ndarray, sizes: np.ndarray) -> None:
    lower, no, transposed = letters.ctypes.data, letters[1:].ctypes.data, letters[2:].ctypes.data
    width, stride = sizes.ctypes.data, sizes[1:].ctypes.data
    for i in range(len(factors)):
        _dtrsv(lower, transposed, no, width, factors[i].ctypes.data, width, sides[i].ctypes.data, stride)


@compiled(f"void({_BLOCKS}, {_BLOCKS}, {_BLOCKS}, f8[:, ::1], f8[:, ::1], i8[::1], f8[::1])")
def _add_to_each(
    factors: np.ndarray,
    rotated: np.ndarray,
    solutions: np.ndarray,
    totals: np.ndarray,
    rows: np.ndarray,
    arms: np.ndarray,
    targets: np.ndarray,
) -> None:
    for i in range(len(factors)):
        add_row(factors[i], rotated[i], solutions[i], totals[i], rows[i], arms[i], targets[i])


@compiled(f"f8[:, ::1]({_BLOCKS}, f8[:, ::1])")
def _estimate_of_each(solutions: np.ndarray, totals: np.ndarray) -> np.ndarray:
    estimates = np.empty((len(solutions), solutions[0, 0].size))
    for i in range(len(solutions)):
        estimates[i] = estimate_of(solutions[i], totals[i])
    return estimates


@compiled(f"f8[:, :, ::1]({_BLOCKS}, {_BLOCKS}, f8[:, ::1], f8[:, ::1])")
def _deviations_of_each(factors: np.ndarray, rotated: np.ndarray, totals: np.ndarray, rows: np.ndarray) -> np.ndarray:
    found = np.empty((3, len(factors), factors.shape[1]))
    for i in range(len(factors)):
        found[:, i] = deviations_of(factors[i], rotated[i], totals[i], rows[i])
    return found


@compiled(f"f8[:, ::1]({_BLOCKS}, {_BLOCKS}, f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _errors_of_each(
    factors: np.ndarray, rotated: np.ndarray, totals: np.ndarray, rows: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    errors = np.empty(factors.shape[:2])
    for i in range(len(factors)):
        errors[i] = errors_of_a_draw(factors[i], rotated[i], totals[i], rows[i], noise[i])
    return errors
