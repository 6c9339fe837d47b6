"""Ridge regression on wide, compact rounds. The interface is `OnlineRidge`'s."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from agents._support.stored import Stored, keys
from agents.baselines.ridges.online import INTERCEPT_RIDGE, OnlineRidge
from agents.design_matrices import SparseDesign
from agents.estimation.datafits import LeastSquares
from agents.estimation.penalties import L1Norm
from agents.rounds.candidates import Candidates
from agents.rounds.products import shared_row, values_of
from agents.rounds.vectors import SparseVector, with_room

_REFIT_GROWTH = 1.005


class _Inverse(Stored):
    """The inverse of V = ridge I + sum x x'. While rows are few it is (I - U'U) / ridge, with a row of U for each."""

    __stored__ = keys(rows=("_rows", [SparseVector]), u=("_u", np.ndarray), factored=("_factored", OnlineRidge))

    def __init__(self, width: int, ridge: float) -> None:
        self._width, self._ridge = width, ridge
        self._rows: list[SparseVector] = []
        self._u = np.zeros((0, width))
        self._factored: OnlineRidge | None = None

    def quadratic(self, x: SparseVector, dense: np.ndarray, squared_length: float) -> float:
        if self._factored is not None:
            return self._factored.squared_width(dense)
        overlaps = self._overlaps(x, dense) if self._rows else dense[:0]
        return max(squared_length - overlaps.dot(overlaps), 0.0) / self._ridge

    def add(self, x: SparseVector, dense: np.ndarray) -> np.ndarray:
        """Returns V^-1 x, for V as it was."""
        if self._factored is not None:
            solved = self._factored.solve(dense)
            self._factored.add(dense, 0.0)
            return solved
        n = len(self._rows)
        solved = (dense - self._overlaps(x, dense) @ self._u[:n]) / self._ridge
        self._u = with_room(self._u, n + 1)
        self._u[n] = solved * math.sqrt(self._ridge / (1 + max(solved @ dense, 0.0)))
        self._rows.append(x)
        if 2 * len(self._rows) > self._width:
            self._factored = OnlineRidge(self._width, self._ridge)
            for row in self._rows:
                self._factored.add(np.asarray(row), 0.0)
            self._rows, self._u = [], self._u[:0].copy()
        return solved

    def _overlaps(self, x: SparseVector, dense: np.ndarray) -> np.ndarray:
        u = self._u[: len(self._rows)]
        return u[:, x.indices] @ x.values if 16 * len(x.indices) < self._width else u.dot(dense)


class ArmwiseRidge(Stored):
    """`BlockRidge`'s model for long rows. An arm costs little until it has had many plays."""

    __stored__ = keys(
        **{"inverses/each": ("_inverses", [_Inverse])},
        of_reward=("_of_reward", np.ndarray),
        of_one=("_of_one", np.ndarray),
        precision=("_precision", float),
        moment=("_moment", float),
        origin=("_origin", float),
        information=("_information", float),
    )

    def __init__(self, width: int, n_arms: int, ridge: float, fit_intercept: bool) -> None:
        self._inverses = [_Inverse(width, ridge) for _ in range(n_arms)]
        self._of_reward, self._of_one = np.zeros((2, n_arms, width))
        self._precision, self._moment = INTERCEPT_RIDGE if fit_intercept else math.inf, 0.0
        self._origin: float | None = None if fit_intercept else 0.0
        self._information = 0.0

    def add(self, x: SparseVector, y: float) -> None:
        n_arms = len(self._of_one)
        self._origin = y if self._origin is None else self._origin
        if not len(x.indices):
            self._precision, self._moment = self._precision + 1, self._moment + y - self._origin
            return
        arm, row = x.indices[0] % n_arms, SparseVector(x.indices // n_arms, x.values, x.size // n_arms)
        solved = self._inverses[arm].add(row, dense := np.asarray(row))
        surprise = 1 + max(solved @ dense, 0.0)
        error, rest = y - self._origin - dense @ self._of_reward[arm], 1 - dense @ self._of_one[arm]
        self._of_reward[arm] += error / surprise * solved
        self._of_one[arm] += rest / surprise * solved
        self._information += math.log(surprise) + math.log1p(rest**2 / surprise / self._precision)
        self._precision, self._moment = self._precision + rest**2 / surprise, self._moment + rest * error / surprise

    def estimate(self) -> np.ndarray:
        """(features, arms)."""
        return (self._of_reward - self._moment / self._precision * self._of_one).T

    def whiten(self, arms: Candidates) -> np.ndarray:
        own, common = self._deviations(arms)
        return np.column_stack([np.diag(own), common])

    def widths(self, arms: Candidates) -> np.ndarray:
        return np.hypot(*self._deviations(arms))

    def sampled_values(self, arms: Candidates, rng: np.random.Generator, spread: float) -> np.ndarray:
        (own, common), noise = self._deviations(arms), spread * rng.standard_normal(len(arms) + 1)
        return values_of(arms, self.estimate()) + own * noise[1:] + common * noise[0]

    def _deviations(self, arms: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """Of each arm's value: from its own block, and from the intercept."""
        row = shared_row(arms, has_constant=self._of_one.shape[1] > arms.rows.width)
        dense, squared_length = np.asarray(row), float(row.values @ row.values)
        own = np.sqrt([inverse.quadratic(row, dense, squared_length) for inverse in self._inverses])
        return own, (1 - self._of_one @ dense) / math.sqrt(self._precision)

    def information(self) -> float:
        return self._information


class SparseRowsRidge(OnlineRidge):
    """On compact rounds that have a sparse row for each arm."""

    def whiten(self, rows: Candidates) -> np.ndarray:
        return super().whiten(rows.rows.as_matrix().toarray())

    def sampled_values(self, rows: Candidates, rng: np.random.Generator, spread: float) -> np.ndarray:
        return values_of(rows, self.sample(rng, spread))


class IterativeRidge:
    """The estimate alone, over the features seen, by conjugate gradients from where it stood.

    A solve reads every row, so after the first 200 it is repeated only when they have grown by 0.5%.
    """

    def __init__(self, size: int, ridge: float, fit_intercept: bool) -> None:
        self._design, self._ridge = SparseDesign((size,), False, L1Norm(), fit_intercept), ridge
        self._solution, self._n, self._due = np.zeros(0), 0, 0
        self._estimate = SparseVector(np.zeros(0, np.int64), np.zeros(0), size)

    def add(self, x: SparseVector, y: float) -> None:
        self._design.add(x, y)
        self._n += 1

    def estimate(self) -> SparseVector:
        if self._n >= self._due:
            store, shape, _, coefficients = self._design.problem()
            fit, ridge = LeastSquares(store, shape), self._ridge / self._n
            diagonal = fit.feature_variances() + ridge
            self._solution = cg(
                LinearOperator(shape * 2, lambda v: fit.hessian_times(v) + ridge * v, dtype=float),
                -fit.gradient_at_zero,
                np.pad(self._solution, (0, shape[0] - len(self._solution))),
                rtol=1e-8 if self._n <= 200 else 1e-4,
                M=LinearOperator(shape * 2, lambda v: v / diagonal, dtype=float),
            )[0]
            self._estimate, self._due = coefficients(self._solution), math.ceil(self._n * _REFIT_GROWTH)
        return self._estimate
