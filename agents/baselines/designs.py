"""Optimal experimental designs: distributions over a fixed set of arms, taken within the arms' span."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from agents._support import checks

_GAP, _MOST_STEPS = 0.005, 2000
_Opponent = Callable[[np.ndarray], tuple[float, np.ndarray]]  # from Q^-1 to the criterion, and the next W


def in_span(arms: np.ndarray) -> np.ndarray:
    """The arms' coordinates in an orthonormal basis of their span."""
    left, singular, _ = np.linalg.svd(arms, full_matrices=False)
    return (left * singular)[:, singular > 1e-6 * singular[0]]  # contexts come as float32


def e_optimal(arms: np.ndarray) -> tuple[np.ndarray, float]:
    """The design mu that maximises the least eigenvalue of sum mu_a a a', and that eigenvalue, to within 1e-4."""
    checks.fits_in_memory(f"the exploration design over {len(arms):,} arms", 4 * len(arms) ** 2)
    return _e_optimal(np.ascontiguousarray(arms, dtype=float).tobytes(), len(arms))


@lru_cache(maxsize=4)  # the agents of one comparison all ask for the same design
def _e_optimal(packed: bytes, n_arms: int) -> tuple[np.ndarray, float]:
    """A barrier method for the equivalent semidefinite program: the least sum(w) with sum w_a a a' >= I, w >= 0."""
    arms = in_span(np.frombuffer(packed).reshape(n_arms, -1))
    rank = arms.shape[1]
    if not rank:
        raise ValueError("all arms are zero, so there is nothing to explore")

    def barrier(weights: np.ndarray, pressure: float) -> tuple[float, np.ndarray]:
        factor, failed = linalg.lapack.dpotrf((arms.T * weights) @ arms - np.eye(rank), lower=True)
        if failed or weights.min() <= 0:
            return np.inf, factor
        return pressure * weights.sum() - 2 * np.log(factor.diagonal()).sum() - np.log(weights).sum(), factor

    weights = np.full(n_arms, 2 / np.linalg.norm(arms[:, -1]) ** 2)
    pressure = (n_arms + rank) / weights.sum()
    while (n_arms + rank) / pressure > 1e-4 * weights.sum():  # the duality gap on the central path
        pressure *= 8
        for _ in range(200):
            value, factor = barrier(weights, pressure)
            whitened = linalg.solve_triangular(factor, arms.T * np.sqrt(weights), lower=True)
            overlaps = whitened.T @ whitened
            # Newton's step, in units of the current weights so that the system stays well conditioned.
            gradient = pressure * weights - overlaps.diagonal() - 1
            direction = -linalg.cho_solve(linalg.cho_factor(overlaps**2 + np.eye(n_arms)), gradient)
            decrement, length = -gradient @ direction, 1.0
            if decrement < 1e-2:
                break
            while barrier(weights * (1 + length * direction), pressure)[0] > value - 0.1 * length * decrement:
                length /= 2
            weights = weights * (1 + length * direction)
    design = weights / weights.sum()
    return design, float(np.linalg.eigvalsh((arms.T * design) @ arms)[0])


def g_optimal(arms: np.ndarray) -> np.ndarray:
    """A design whose largest prediction variance is within 1% of the least possible, by Frank-Wolfe on log det."""
    arms = in_span(arms)
    rank, design = arms.shape[1], np.zeros(len(arms))
    design[linalg.qr(arms.T, mode="r", pivoting=True)[1][:rank]] = 1 / rank
    while True:
        variances = np.vecdot(arms @ np.linalg.inv((arms.T * design) @ arms), arms)
        worst = variances.argmax()
        if variances[worst] <= 1.01 * rank:
            return design
        step = (variances[worst] / rank - 1) / (variances[worst] - 1)
        design *= 1 - step
        design[worst] += step


def least_entry_variance(arms: np.ndarray) -> tuple[np.ndarray, float]:
    """The design that minimises the largest diagonal entry of Q^-1, where Q = sum mu_a a a'; and that entry."""
    return _least_variance(np.ascontiguousarray(arms, dtype=float).tobytes(), arms.shape)


def least_matrix_variance(arms: np.ndarray) -> tuple[np.ndarray, float]:
    """For arms (K, d1, d2): the same for the largest eigenvalue of Q^-1 summed over rows, or over columns."""
    return _least_variance(np.ascontiguousarray(arms, dtype=float).tobytes(), arms.shape)


@lru_cache(maxsize=4)
def _least_variance(packed: bytes, shape: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """A game, in which the design lowers tr(W Q^-1) and W moves to where Q^-1 is largest. Both multiply weights."""
    arms, design = np.frombuffer(packed).reshape(shape[0], -1), np.full(shape[0], 1 / shape[0])
    respond = _against_entries(shape[1]) if len(shape) == 2 else _against_directions(*shape[1:])
    best, lower = (design, np.inf), 0.0
    for _ in range(_MOST_STEPS):
        inverse = np.linalg.inv((arms.T * design) @ arms)
        worst, pressure = respond(inverse)
        best = min(best, (design, worst), key=lambda pair: pair[1])
        solved = arms @ inverse
        gains = np.vecdot(solved @ pressure, solved)
        lower = max(lower, (design @ gains) ** 2 / gains.max())  # by Cauchy and Schwarz, no design does better
        if best[1] <= (1 + _GAP) * lower:
            break
        design = design * np.sqrt(gains / gains.max()) + 1e-12
        design /= design.sum()
    return best


def _against_entries(width: int) -> _Opponent:
    totals = np.zeros(width)

    def respond(inverse: np.ndarray) -> tuple[float, np.ndarray]:
        worst = float(inverse.diagonal().max())
        totals[:] += inverse.diagonal() / worst
        return worst, np.diag(special.softmax(totals))

    return respond


def _against_directions(n_rows: int, n_columns: int) -> _Opponent:
    totals = np.zeros((n_rows + n_columns,) * 2)

    def respond(inverse: np.ndarray) -> tuple[float, np.ndarray]:
        blocks = inverse.reshape(n_rows, n_columns, n_rows, n_columns)
        sums = linalg.block_diag(np.einsum("ikjk->ij", blocks), np.einsum("kikj->ij", blocks))
        worst = float(np.linalg.eigvalsh(sums)[-1])
        totals[:] += sums / worst
        sizes, directions = np.linalg.eigh(totals)
        weights = (directions * special.softmax(sizes)) @ directions.T
        on_rows, on_columns = weights[:n_rows, :n_rows], weights[n_rows:, n_rows:]
        return worst, np.kron(on_rows, np.eye(n_columns)) + np.kron(np.eye(n_rows), on_columns)

    return respond
