"""Ridge regression where one short row serves all arms, at the cost of one small regression for each arm."""

import math

import numpy as np

from agents._support.compiling import compiled, inner
from agents._support.stored import Stored, keys
from agents.baselines.ridges.online import INTERCEPT_RIDGE, rotate_out
from agents.rounds.candidates import Candidates
from agents.rounds.products import values_of

_FACTORS = "f8[:, :, ::1]"


class BlockRidge(Stored):
    """Exactly `OnlineRidge` on the rounds in which each arm has the row, and any constant, in a block of its own.

    The blocks are independent but for the intercept. So each arm regresses both the reward and the constant 1 on its
    rows, and the intercept follows from what those two fits leave unexplained.

    Args:
        draws_theta: Whether a draw takes `OnlineRidge`'s random numbers, one for each coefficient, or one for each arm.
    """

    __stored__ = keys(
        factors=("_factors", np.ndarray),
        rotated=("_rotated", np.ndarray),
        solutions=("_solutions", np.ndarray),
        totals=("_totals", np.ndarray),
        origin=("_origin", float),
    )

    def __init__(self, width: int, n_arms: int, ridge: float, fit_intercept: bool, draws_theta: bool) -> None:
        self._factors = np.tile(math.sqrt(ridge) * np.eye(width), (n_arms, 1, 1))  # Cholesky's, upper triangular
        self._rotated = np.zeros((2, n_arms, width))  # the targets of the two fits
        self._solutions = np.zeros((2, n_arms, width))
        precision = INTERCEPT_RIDGE if fit_intercept else math.inf
        self._totals = np.array([precision, 0.0, 0.0])  # the intercept's precision and moment, and the information
        self._origin: float | None = None if fit_intercept else 0.0
        self._n_intercepts = int(fit_intercept)
        self._draws_theta = draws_theta

    def add_play(self, arms: Candidates, arm: int, reward: float) -> None:
        if self._origin is None:
            self._origin = reward  # so that the intercept's tiny penalty never meets a large offset
        add_row(
            self._factors, self._rotated, self._solutions, self._totals, arms.rows.dense(0), arm, reward - self._origin
        )

    def estimate(self) -> np.ndarray:
        """Arm after arm."""
        return estimate_of(self._solutions, self._totals)

    def widths(self, arms: Candidates) -> np.ndarray:
        return self._deviations(arms)[2]

    def whiten(self, arms: Candidates) -> np.ndarray:
        own, common, _ = self._deviations(arms)
        return np.column_stack([np.diag(own), common])

    def sampled_values(self, arms: Candidates, rng: np.random.Generator, spread: float) -> np.ndarray:
        *lead, n_arms, width = self._factors.shape[:-1]
        if self._draws_theta:
            noise = rng.standard_normal((*lead, self._n_intercepts + n_arms * width))
            errors = self._errors_of_a_draw(arms, noise[..., self._n_intercepts :])
        else:
            own, common, _ = self._deviations(arms)
            noise = rng.standard_normal((*lead, n_arms + 1))
            errors = own * noise[..., 1:] + common * noise[..., :1]
        return self._values(arms) + spread * errors

    def information(self) -> float:
        return self._totals.item(2)

    def _values(self, arms: Candidates) -> np.ndarray:
        return values_of(arms, self.estimate())

    def _deviations(self, arms: Candidates) -> np.ndarray:
        """Of each arm's value: from its own block, from the intercept, and from both."""
        return deviations_of(self._factors, self._rotated, self._totals, arms.rows.dense(0))

    def _errors_of_a_draw(self, arms: Candidates, noise: np.ndarray) -> np.ndarray:
        return errors_of_a_draw(self._factors, self._rotated, self._totals, arms.rows.dense(0), noise)


@inner
def _fill(padded: np.ndarray, row: np.ndarray) -> None:
    """The row, and then the arm's constant if there is room for one."""
    padded[-1] = 1.0
    for j in range(len(row)):
        padded[j] = row[j]


@inner
def _whiten(factors: np.ndarray, arm: int, row: np.ndarray, whitened: np.ndarray) -> None:
    """Solves factors[arm]' whitened = row. Unsigned indices spare the loop slices and tests for negative ones."""
    _fill(whitened, row)
    width = np.uint64(len(whitened))
    for i in range(len(whitened)):
        entry = whitened[i] / factors[arm, i, i]
        whitened[i] = entry
        if entry != 0:
            for j in range(np.uint64(i + 1), width):
                whitened[j] -= entry * factors[arm, i, j]


@compiled(f"void({_FACTORS}, {_FACTORS}, {_FACTORS}, f8[::1], f8[::1], i8, f8)", error_model="numpy")
def add_row(
    factors: np.ndarray,
    rotated: np.ndarray,
    solutions: np.ndarray,
    totals: np.ndarray,
    row: np.ndarray,
    arm: int,
    target: float,
) -> None:
    """By Givens rotations, which leave the standardised errors of both fits in `target` and `one`."""
    factor, width = factors[arm], factors.shape[1]
    rest = np.empty(width)
    _fill(rest, row)
    one = 1.0
    for i in range(width):
        if rest[i] == 0:
            continue
        cos, sin = rotate_out(factor, rest, i)
        rotated[0, arm, i], target = cos * rotated[0, arm, i] + sin * target, cos * target - sin * rotated[0, arm, i]
        rotated[1, arm, i], one = cos * rotated[1, arm, i] + sin * one, cos * one - sin * rotated[1, arm, i]
        totals[2] -= 2 * math.log(cos)
    totals[2] += math.log1p(one * one / totals[0])
    totals[0] += one * one
    totals[1] += one * target
    for i in range(width - 1, -1, -1):
        of_reward, of_one = rotated[0, arm, i], rotated[1, arm, i]
        for j in range(i + 1, width):
            of_reward -= factor[i, j] * solutions[0, arm, j]
            of_one -= factor[i, j] * solutions[1, arm, j]
        solutions[0, arm, i] = of_reward / factor[i, i]
        solutions[1, arm, i] = of_one / factor[i, i]


@compiled(f"f8[::1]({_FACTORS}, f8[::1])")
def estimate_of(solutions: np.ndarray, totals: np.ndarray) -> np.ndarray:
    intercept = totals[1] / totals[0]
    of_reward, of_one = solutions.reshape(2, -1)
    estimate = np.empty(len(of_reward))
    for j in range(len(estimate)):
        estimate[j] = of_reward[j] - intercept * of_one[j]
    return estimate


@compiled(f"f8[:, ::1]({_FACTORS}, {_FACTORS}, f8[::1], f8[::1])", error_model="numpy")
def deviations_of(factors: np.ndarray, rotated: np.ndarray, totals: np.ndarray, row: np.ndarray) -> np.ndarray:
    found = np.empty((3, len(factors)))
    whitened = np.empty(factors.shape[1])
    for arm in range(len(factors)):
        _whiten(factors, arm, row, whitened)
        own, unexplained = 0.0, 1.0
        for j in range(len(whitened)):
            own += whitened[j] * whitened[j]
            unexplained -= whitened[j] * rotated[1, arm, j]
        found[0, arm] = math.sqrt(own)
        found[1, arm] = unexplained / math.sqrt(totals[0])
        found[2, arm] = math.sqrt(own + found[1, arm] ** 2)
    return found


@compiled(f"f8[::1]({_FACTORS}, {_FACTORS}, f8[::1], f8[::1], f8[::1])", error_model="numpy")
def errors_of_a_draw(
    factors: np.ndarray, rotated: np.ndarray, totals: np.ndarray, row: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Each arm's block of the row times R^-1 noise, for the whole model's factor R without the intercept's row.

    R = U B, where B has the arms' factors and U'U = I - q q' / (precision + q'q), for the rotated ones q.
    U has a closed form (Gill, Golub, Murray and Saunders, Mathematics of Computation 28, 1974).
    """
    n_arms, width = factors.shape[:2]
    errors = np.zeros(n_arms)
    whitened = np.empty(width)
    later_squares, later_products = totals[0], 0.0
    for arm in range(n_arms - 1, -1, -1):
        _whiten(factors, arm, row, whitened)
        for j in range(width - 1, -1, -1):
            q = rotated[1, arm, j]
            solved = noise[arm * width + j] * math.sqrt(1 + q * q / later_squares) + q * later_products / later_squares
            later_squares += q * q
            later_products += q * solved
            errors[arm] += whitened[j] * solved
    return errors
