"""The solver as a scikit-learn estimator."""

import copy
import math
import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from agents._support import checks
from agents.estimation.calibration import calibrate
from agents.estimation.losses import Loss, make_loss
from agents.estimation.named_penalties import make_penalty
from agents.estimation.penalties import Penalty
from agents.estimation.solver import MAX_ITER, TOL, bind_arrays, minimize


class StructuredRegressor(RegressorMixin, BaseEstimator):
    """Minimises mean loss(X @ coef + intercept, y) + lam * penalty(coef.reshape(shape)).

    With the defaults for `loss` and `penalty` this is scikit-learn's Lasso with alpha = lam.

    Args:
        penalty: "l1", "nuclear", "group", "nuclear+l1", "shared+l1", "tensor" or a `Penalty`.
        lam: A number, or "auto" to calibrate it on the design.
        loss: "squared", "logistic" or a `Loss`.
        shape: The matrix that each row of X is a flattening of.
        q, groups: The group norm's exponent, and a group label for each column if the groups are not `shape`'s rows.
        fit_intercept: Whether to fit an unpenalised intercept.
        warm_start: Whether to start from the last fit.
        tol: The solver's tolerance.
        max_iter: The solver's most iterations.
        random_state: Seeds the calibration of lam.

    Attributes:
        coef_: One coefficient for each column of X. Also `intercept_`, `lam_` and `n_iter_`.
        parts_: Rows that add up to `coef_`, one for each penalty of a sum.

    Examples:
        >>> X = np.random.default_rng(0).standard_normal((100, 6))
        >>> model = StructuredRegressor("group", lam=0.3, shape=(3, 2)).fit(X, X[:, 2] - X[:, 3])
        >>> model.coef_.nonzero()[0].tolist()
        [2, 3]
    """

    def __init__(
        self,
        penalty: str | Penalty = "l1",
        lam: float | str = "auto",
        *,
        loss: str | Loss = "squared",
        shape: tuple[int, ...] | None = None,
        q: float = 2.0,
        groups: Any = None,
        fit_intercept: bool = True,
        warm_start: bool = False,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        random_state: Any = 0,
    ) -> None:
        self.penalty, self.lam, self.loss = penalty, lam, loss
        self.shape, self.q, self.groups = shape, q, groups
        self.fit_intercept, self.warm_start = fit_intercept, warm_start
        self.tol, self.max_iter, self.random_state = tol, max_iter, random_state

    def fit(self, X: Any, y: Any) -> Self:
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        shape = X.shape[1:] if self.shape is None else tuple(checks.count("shape", n) for n in self.shape)
        if math.prod(shape) != X.shape[1]:
            raise ValueError(f"shape {shape} has {math.prod(shape)} entries, but X has {X.shape[1]} features")
        tol, max_iter = checks.number("tol", self.tol, positive=True), checks.count("max_iter", self.max_iter)
        # Copies, since either may cache what it works out, and `fit` must leave its parameters as they are.
        loss, penalty = (
            make_loss(copy.deepcopy(self.loss)),
            make_penalty(copy.deepcopy(self.penalty), shape, self.q, self.groups),
        )
        fit = bind_arrays(X, y, loss, self.fit_intercept, shape)
        start = None
        if isinstance(self.lam, str):
            checks.choice("lam", self.lam, ["auto"])
            rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
            lam, start = calibrate(fit, penalty, loss, rng)
        else:
            lam = checks.number("lam", self.lam)
        if self.warm_start and np.shape(getattr(self, "coef_", 0)) == X.shape[1:]:
            start = self.coef_.reshape(shape)
        found = minimize(fit, penalty, lam, start, tol, max_iter)
        theta = found.theta
        self.n_iter_ = found.n_iter
        self.parts_ = found.parts.reshape(len(found.parts), -1)
        self.coef_: np.ndarray = theta.ravel()
        self.intercept_, self.lam_ = float(fit.intercepts(theta)[0]), lam
        if not theta.any():
            advice = (
                "use a smaller lam or more data" if lam and fit.gradient_at_zero.any() else "y varies with no column"
            )
            warnings.warn(f"the estimate is all zero at lam={lam:.3g}; {advice}", stacklevel=2)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def predict(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return make_loss(copy.deepcopy(self.loss)).mean(X @ self.coef_ + self.intercept_)
