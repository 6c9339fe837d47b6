"""The solver's fast path: block coordinate descent, for the squared loss with a sum of Euclidean norms.

Inside, theta and its gradient are (agents, features), with the features in the order of their groups.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from agents._support.compiling import compiled
from agents.estimation.datafits import LeastSquares
from agents.estimation.penalties import Partition

_SMALL = 128  # with no more features than this, choosing a working set costs more than it saves
_MOST_WORKING = 1100  # features; beyond this, forming their Gram matrix from rows costs too much time and memory
_FIRST_GROUPS, _MOST_DROPPED = 16, 8
_SWEEPS, _REMEMBERED = 24, 7


def descend(
    fit: LeastSquares, partition: Partition, lam: float, start: np.ndarray, target: float, max_sweeps: int
) -> tuple[np.ndarray, int, bool]:
    """Solve on a working set of groups, which grows until no group at all violates optimality by over `target`.

    Returns theta, the sweeps taken and whether it converged. It gives up early if theta turns out far from sparse.
    """
    features, starts, weights = partition
    thresholds, sweeps = lam * weights, 0
    theta = np.array(start, dtype=float, order="C")
    by_feature = theta.reshape(len(features), -1)
    linear = fit.gradient_at_zero.reshape(by_feature.shape)

    def improve(hessian: np.ndarray, used: np.ndarray, bounds: np.ndarray, limits: np.ndarray, goal: float) -> bool:
        nonlocal sweeps
        part = np.ascontiguousarray(by_feature[used].T)
        taken, reached = _solve_dense(hessian, linear[used].T, part, bounds, limits, goal, max_sweeps - sweeps)
        by_feature[used] = part.T
        sweeps += taken
        return reached

    if len(features) <= _SMALL:
        in_order = len(starts) > len(features) and features[0] == 0 and (features[1:] > features[:-1]).all()
        converged = improve(fit.hessian if in_order else fit.hessian_of(features), features, starts, thresholds, target)
        return theta, sweeps, converged
    sizes, working, hessian = np.diff(starts), np.zeros(len(weights), bool), np.empty(0)
    while True:
        gradient = fit.gradient(theta).reshape(by_feature.shape) if theta.any() else linear
        violations = _violations(by_feature[features].T.copy(), gradient[features].T.copy(), starts, thresholds)
        worst = violations.max()
        if worst <= target or sweeps >= max_sweeps:
            return theta, sweeps, bool(worst <= target)
        active = np.logical_or.reduceat(by_feature[features].any(axis=1), starts[:-1])
        wanted = active | (violations > target)
        if wanted[~working].any():
            # Room for the groups that are wanted and a few near misses, but growing no more than threefold at once.
            most = max(3 * int(active.sum()), _FIRST_GROUPS, int(working.sum()) + 1)
            room = min(max(int(1.15 * wanted.sum()) + 2, int(working.sum()) + 1), most, len(weights))
            working = np.zeros(len(weights), bool)
            working[np.argpartition(np.where(active, -np.inf, -violations), room - 1)[:room]] = True
            if fit.store.gram is None and sizes[working].sum() > _MOST_WORKING:
                return theta, sweeps, False
            hessian = fit.hessian_of(features[working.repeat(sizes)])
        bounds = np.concatenate([[0], sizes[working].cumsum()])
        # While violators wait outside the working set, precision inside it would be wasted.
        goal = max(target / 2, 0.1 * violations.max(where=~working, initial=0))
        improve(hessian, features[working.repeat(sizes)], bounds, thresholds[working], goal)


def _solve_dense(
    hessian: np.ndarray,
    linear: np.ndarray,
    theta: np.ndarray,
    starts: np.ndarray,
    thresholds: np.ndarray,
    target: float,
    max_sweeps: int,
) -> tuple[int, bool]:
    """Minimise theta' H theta / 2 + <linear, theta> + the norm, in place."""

    def objective(point: np.ndarray) -> float:
        norms = np.sqrt(np.add.reduceat((point**2).sum(axis=0), starts[:-1]))
        return float(np.vdot(point, (hessian @ point[:, :, None])[:, :, 0] / 2 + linear) + thresholds @ norms)

    linear, history, sweeps = np.ascontiguousarray(linear), np.empty((_REMEMBERED, theta.size)), 0
    while True:
        budget = min(_SWEEPS, max_sweeps - sweeps)
        taken, converged = _sweep(hessian, linear, theta, starts, thresholds, target, budget, history)
        sweeps += taken
        if converged or sweeps >= max_sweeps:
            return sweeps, converged
        # Descent alone crawls when features are correlated, or more numerous than the rows.
        if theta.size == len(thresholds):
            proposal = _active_set_step(hessian[0], linear[0], theta[0], thresholds)[None]
        else:
            proposal = _extrapolate(history).reshape(theta.shape)
        if objective(proposal) <= objective(theta):
            theta[:] = proposal


def _extrapolate(history: np.ndarray) -> np.ndarray:
    """Anderson's guess at the limit of these iterates."""
    steps = np.diff(history, axis=0)
    overlaps = steps @ steps.T
    overlaps = overlaps / (overlaps.trace() + 1e-300) + 1e-12 * np.eye(len(steps))
    mix = np.linalg.solve(overlaps, np.ones(len(steps)))
    return mix / mix.sum() @ history[1:]


def _active_set_step(hessian: np.ndarray, linear: np.ndarray, start: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """For the l1 norm: with the signs fixed the problem is quadratic. Head for its minimum, and where a coefficient
    reaches zero on the way, leave it there and set out again."""
    theta = start.copy()
    for _ in range(_MOST_DROPPED):
        active = np.flatnonzero(theta)
        if not len(active):
            break
        values, block = theta[active], hessian[active][:, active]
        slope = block @ values + linear[active] + thresholds[active] * np.sign(values)
        block.flat[:: len(active) + 1] *= 1 + 1e-11  # along a flat direction, the step runs on to the nearest zero
        _, move, failed = dposv(block, -slope)
        if failed:
            break
        overshoot = np.where(thresholds[active] > 0, -move / values, 0)
        first = overshoot.argmax()
        theta[active] += move / max(overshoot[first], 1)
        if overshoot[first] < 1:
            break
        theta[active[first]] = 0
    return theta


@compiled("f8[::1](f8[:, ::1], f8[:, ::1], i8[::1], f8[::1])")
def _violations(theta: np.ndarray, gradient: np.ndarray, starts: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Each group's distance from zero to the objective's subdifferential; negative if it has room to spare."""
    violations = np.empty(len(thresholds))
    for group in range(len(thresholds)):
        squares = 0.0
        for agent in range(len(theta)):
            for j in range(starts[group], starts[group + 1]):
                squares += theta[agent, j] ** 2
        pull, distance = thresholds[group] / math.sqrt(squares) if squares else 0.0, 0.0
        for agent in range(len(theta)):
            for j in range(starts[group], starts[group + 1]):
                distance += (gradient[agent, j] + pull * theta[agent, j]) ** 2
        violations[group] = math.sqrt(distance) - (0.0 if squares else thresholds[group])
    return violations


@compiled("void(f8[::1], f8, f8[::1])", inline="always")
def _add_multiple(total: np.ndarray, factor: float, row: np.ndarray) -> None:
    for k in range(len(total)):
        total[k] += factor * row[k]


@compiled("Tuple((i8, b1))(f8[:, :, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[::1], f8, i8, f8[:, ::1])")
def _sweep(
    hessian: np.ndarray,
    linear: np.ndarray,
    theta: np.ndarray,
    starts: np.ndarray,
    thresholds: np.ndarray,
    target: float,
    max_sweeps: int,
    history: np.ndarray,
) -> tuple[int, bool]:
    """Take a proximal step on each group in turn; `history` receives the last iterates."""
    n_agents, n_features = theta.shape
    gradient, curvatures = linear.copy(), np.zeros(len(thresholds))
    for agent in range(n_agents):
        for group in range(len(thresholds)):
            for j in range(starts[group], starts[group + 1]):
                if theta[agent, j]:
                    _add_multiple(gradient[agent], theta[agent, j], hessian[agent, j])
                row_sum = 0.0  # Gershgorin's bound on the group's largest eigenvalue
                for k in range(starts[group], starts[group + 1]):
                    row_sum += abs(hessian[agent, j, k])
                curvatures[group] = max(curvatures[group], row_sum)
    pulled = np.empty_like(theta)
    for sweep in range(max_sweeps):
        for group in range(len(thresholds)):
            squares = 0.0
            for agent in range(n_agents):
                for j in range(starts[group], starts[group + 1]):
                    pulled[agent, j] = curvatures[group] * theta[agent, j] - gradient[agent, j]
                    squares += pulled[agent, j] ** 2
            factor = 0.0
            if squares > thresholds[group] ** 2 and curvatures[group] > 0:
                factor = (1 - thresholds[group] / math.sqrt(squares)) / curvatures[group]
            for agent in range(n_agents):
                for j in range(starts[group], starts[group + 1]):
                    change = factor * pulled[agent, j] - theta[agent, j]
                    if change:
                        theta[agent, j] = factor * pulled[agent, j]
                        _add_multiple(gradient[agent], change, hessian[agent, j])
        if _violations(theta, gradient, starts, thresholds).max() <= target:
            return sweep + 1, True
        if max_sweeps - sweep <= len(history):
            for agent in range(n_agents):
                for j in range(n_features):
                    history[sweep - max_sweeps, agent * n_features + j] = theta[agent, j]
    return max_sweeps, False
