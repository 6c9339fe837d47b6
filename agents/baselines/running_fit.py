"""An estimate that is solved again, exactly and from where it stood, as observations arrive."""

import warnings
from typing import Any

import numpy as np

from agents._support.stored import Stored, keys
from agents.design_matrices import DenseDesign, SparseDesign, design_for
from agents.estimation.datafits import LeastSquares
from agents.estimation.penalties import L1Norm, Penalty
from agents.estimation.solver import minimize
from agents.rounds.layout import Layout

PATIENCE = 200  # an all-zero estimate is normal at first, and a sign of too large a penalty after this many rows


class RunningFit(Stored):
    """argmin RSS / (2n) + lam * penalty, on scikit-learn's scale. `knob` is the argument that sets lam."""

    __stored__ = keys(
        design=("_design", {"DenseDesign": DenseDesign, "SparseDesign": SparseDesign}),
        theta=("_theta", np.ndarray),
        n=("n", int),
    )

    def __init__(self, layout: Layout, fit_intercept: bool, knob: str, penalty: Penalty | None = None) -> None:
        self._design, self._knob = design_for(layout, penalty or L1Norm(), fit_intercept), knob
        self._theta, self.n = np.zeros(0), 0

    @classmethod
    def of_width(cls, width: int, fit_intercept: bool, knob: str) -> "RunningFit":
        return cls(Layout(1, (width,), (1, width)), fit_intercept, knob)

    def add(self, x: Any, y: float) -> None:
        self._design.add(x, y)
        self.n += 1

    def datafit(self) -> LeastSquares:
        return LeastSquares(*self._design.problem()[:2])

    def refit(self, lam: float) -> Any:
        """The coefficients."""
        store, shape, penalty, coefficients = self._design.problem()
        if self._theta.shape != shape:
            self._theta = np.pad(self._theta.ravel(), (0, store.n_features - self._theta.size)).reshape(shape)
        self._theta = minimize(LeastSquares(store, shape), penalty, lam, self._theta).theta
        if self.n == PATIENCE and not self._theta.any():
            message = f"the estimate is still all zero after {PATIENCE} observations; use a smaller {self._knob}"
            warnings.warn(message, stacklevel=4)
        return coefficients(self._theta)
