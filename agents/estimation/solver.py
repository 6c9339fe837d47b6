"""One solver for L(theta) + lam * R(theta).

It stops when it holds a subgradient v of the objective with R*(v) <= tol * lam. For a non-negative convex loss that
certifies the result: objective - optimum <= R*(v) R(theta - best theta) <= 2 * tol * objective.
"""

import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agents._support import checks
from agents.estimation.coordinate_descent import descend
from agents.estimation.datafits import Datafit, LeastSquares, bind, needs_rows
from agents.estimation.losses import Loss, make_loss
from agents.estimation.named_penalties import make_penalty
from agents.estimation.observations import Observations
from agents.estimation.penalties import Penalty, Shape, terms_of
from agents.estimation.sparse_observations import SparseObservations
from agents.estimation.sums import Stacked

TOL, MAX_ITER = 1e-7, 100_000
_ROUNDING = 1e-12  # gradients are not known better than this, relative to their size at zero


class _Solved(NamedTuple):
    theta: np.ndarray
    intercept: np.ndarray | float  # one for each agent, if there are several
    objective: float
    n_iter: int
    converged: bool


class Solution(_Solved):
    """It unpacks as (theta, intercept, objective, n_iter, converged)."""

    @cached_property
    def parts(self) -> np.ndarray:
        """(parts, *theta's shape), which add up to theta: one for each penalty of a `SumNorm`, or else theta alone."""
        return self.theta[None]


class Minimum(NamedTuple):
    parts: np.ndarray
    n_iter: int
    converged: bool

    @property
    def theta(self) -> np.ndarray:
        return self.parts.sum(axis=0)


def solve(
    X: Any,
    y: Any,
    lam: float,
    penalty: str | Penalty = "l1",
    loss: str | Loss = "squared",
    *,
    fit_intercept: bool = False,
    start: Any = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Solution:
    """Minimise mean loss(<X[i], theta>, y[i]) + lam * penalty(theta), from `start` if it is given.

    With y of shape (n,), X is (n, *theta's shape). With y of shape (n, agents), X is (n, agents, d) and theta is
    (d, agents): each agent has its own design, and their losses are summed. A SciPy sparse X is (n, d), and stays
    sparse. The objective is within 2 * tol (relative) of the optimum, or else there is a ConvergenceWarning.

    Args:
        fit_intercept: Whether to fit an unpenalised intercept.
        max_iter: The solver's most iterations.

    Examples:
        >>> found = solve(2 * np.eye(4), np.array([6.0, 0.5, 0, -4]), lam=1, penalty="l1")
        >>> found.theta.round(3).tolist()
        [2.0, 0.0, 0.0, -1.0]
    """
    fit = bind_arrays(X, y, make_loss(loss), fit_intercept)
    norm = make_penalty(penalty, fit.shape)
    if start is not None and (start := checks.finite_array("start", start)).shape != fit.shape:
        raise ValueError(f"start must have theta's shape {fit.shape}, got {start.shape}")
    lam, tol = checks.number("lam", lam), checks.number("tol", tol, positive=True)
    found = minimize(fit, norm, lam, start, tol, checks.count("max_iter", max_iter))
    theta = found.theta
    intercepts = fit.intercepts(found.theta)
    objective = fit.value(theta) + lam * Stacked(terms_of(norm, fit.shape)).value(found.parts)
    solution = Solution(theta, intercepts if np.ndim(y) == 2 else float(intercepts[0]), objective, *found[1:])
    solution.parts = found.parts
    return solution


def bind_arrays(X: Any, y: Any, loss: Loss, fit_intercept: bool, shape: Shape | None = None) -> Datafit:
    """`shape` is theta's, where X's rows are flattened."""
    if sparse.issparse(X):
        return _bind_sparse(X, y, loss, fit_intercept, shape)
    X, y = checks.finite_array("X", X), checks.finite_array("y", y)
    if y.ndim not in (1, 2) or X.ndim <= y.ndim or X.shape[: y.ndim] != y.shape or not X.size:
        raise ValueError(
            f"expected X (n, ...) and y (n,), or X (n, agents, d) and y (n, agents); got {X.shape}, {y.shape}"
        )
    loss.check_targets(y)
    shape = shape or (*X.shape[y.ndim :], *y.shape[1:])
    targets = y.reshape(len(y), -1).T
    rows = np.ascontiguousarray(X.reshape(len(y), len(targets), -1).swapaxes(0, 1))
    # For one fit, a Gram matrix repays its cost only if it is much smaller than the rows.
    keep_rows = needs_rows(loss) or len(y) < 2 * rows.shape[2]
    return bind(loss, Observations.of(rows, targets, fit_intercept, keep_rows), shape)


def _bind_sparse(X: Any, y: Any, loss: Loss, fit_intercept: bool, shape: Shape | None) -> Datafit:
    y = checks.finite_array("y", y)
    if X.ndim != 2 or y.shape != X.shape[:1] or 0 in X.shape:
        raise ValueError(f"expected a sparse X (n, d) and y (n,); got {X.shape}, {y.shape}")
    rows = sparse.csr_array(X, dtype=float, copy=True)
    rows.sum_duplicates()
    checks.finite_array("X", rows.data)
    loss.check_targets(y)
    return bind(loss, SparseObservations(rows, y, fit_intercept), shape or X.shape[1:])


def minimize(
    fit: Datafit,
    penalty: Penalty,
    lam: float,
    start: np.ndarray | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    warn: bool = True,
) -> Minimum:
    """`start` is a theta, or its parts."""
    terms = terms_of(penalty, fit.shape)
    parts = np.zeros((len(terms), *fit.shape))
    if start is not None:
        parts[: start.size // parts[0].size] = start
    target = max(tol * lam, _ROUNDING * float(np.abs(fit.gradient_at_zero).max()))
    partition = penalty.partition(fit.shape, fit.store.n_agents)
    found = Minimum(parts, 0, False)
    if partition is not None and isinstance(fit, LeastSquares):
        theta, n_iter, converged = descend(fit, partition, lam, parts[0], target, max_iter)
        found = Minimum(theta[None], n_iter, converged)
    if not found.converged and found.n_iter < max_iter:
        rest = proximal_gradient(fit, Stacked(terms), lam, found.parts, target, max_iter - found.n_iter)
        found = rest._replace(n_iter=found.n_iter + rest.n_iter)
    if warn and not found.converged:
        from sklearn.exceptions import ConvergenceWarning

        advice = "use a larger lam, put the features on one scale, or raise max_iter or tol"
        warnings.warn(f"the solver did not converge in {max_iter} iterations; {advice}", ConvergenceWarning, 2)
    return found


def proximal_gradient(
    fit: Datafit, penalty: Penalty, lam: float, theta: np.ndarray, target: float, max_iter: int
) -> Minimum:
    """FISTA with gradient restarts and a step that follows the local curvature. It suits every loss and norm.

    `theta` is a stack of parts, for which `penalty` is. They enter the loss by their sum, and so share its gradient.
    """
    gradient = fit.gradient(theta.sum(axis=0))
    ahead, gradient_ahead, momentum = theta, gradient, 1.0
    curvature = fit.typical_curvature
    # Comparing gradients gives the descent lemma exactly for a quadratic, and within a factor of two otherwise.
    margin = 1.0 if fit.is_quadratic else 2.0
    for iteration in range(1, max_iter + 1):
        while True:
            proposal = penalty.prox(ahead - gradient_ahead / curvature, lam / curvature)
            new_gradient = fit.gradient(proposal.sum(axis=0))
            move, change = proposal - ahead, new_gradient - gradient_ahead
            length = float(np.vdot(move, move))
            bend = margin * float(np.vdot(move.sum(axis=0), change))
            if not math.isfinite(bend):
                raise ValueError("the loss's gradient or the penalty's prox returned NaN or infinity")
            if bend <= curvature * length:
                break
            curvature = max(1.5 * curvature, bend / length)
        subgradient = change - curvature * move
        # The dual norm may cost an SVD, so it waits until the entries are small, and then only has to confirm.
        if np.abs(subgradient).max() <= target and penalty.dual(subgradient) <= target:
            return Minimum(proposal, iteration, True)
        progress = proposal - theta
        if np.vdot(move, progress) < 0:
            momentum = 1.0
        previous, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        push = (previous - 1) / momentum
        ahead = proposal + push * progress
        if fit.is_quadratic:
            gradient_ahead = new_gradient + push * (new_gradient - gradient)
        else:
            gradient_ahead = fit.gradient(ahead.sum(axis=0))
        theta, gradient = proposal, new_gradient
        curvature *= 0.9
    return Minimum(theta, max_iter, False)
