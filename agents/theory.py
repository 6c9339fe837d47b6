"""The quantities in the analysis of Li, Barik and Honorio (2022), and a check of them on a simulated run.

A problem is named by its norm, "l1", "nuclear", "group" or a `Penalty`, and theta's shape. The multi-agent problem is
"group" on the shape (dim, n_agents). The bounds are not proved for a sum of norms, so those are refused.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from agents._support import checks
from agents.estimation.datafits import Datafit
from agents.estimation.named_penalties import make_penalty
from agents.estimation.observations import Observations
from agents.estimation.penalties import Penalty, Shape
from agents.estimation.sums import SumNorm

__all__ = ["Diagnosis", "diagnose", "lam", "n_explore", "oracle_inequality", "phi", "regret_bound", "regret_order"]


def n_explore(horizon: int, structure_size: int | None = None) -> int:
    """T0 = size^(1/3) T^(2/3), rounded up and at most T.

    Args:
        horizon: The number of rounds, T.
        structure_size: The number of non-zero entries or groups, or the rank.
    """
    size = 1 if structure_size is None else checks.count("structure_size", structure_size)
    horizon = checks.count("horizon", horizon)
    return min(math.ceil(math.cbrt(size * horizon**2) - 1e-9), horizon)


def lam(penalty: str | Penalty, shape: Shape, n: int, horizon: int, noise_std: float) -> float:
    """The lemmas' lam after n exploration rounds, with failure probability 1 / T^2.

    Args:
        penalty: The norm.
        shape: That of theta.
        horizon: The number of rounds, T.
        noise_std: The noise's standard deviation.
    """
    delta = checks.count("horizon", horizon) ** -2.0
    noise_std = checks.number("noise_std", noise_std)
    return make_penalty(penalty, shape).theory_lam(shape, checks.count("n", n), noise_std, delta)


def phi(penalty: str | Penalty, shape: Shape, structure_size: int) -> float:
    """The subspace compatibility constant.

    Args:
        penalty: The norm.
        shape: That of theta.
        structure_size: The number of non-zero entries or groups, or the rank.
    """
    return make_penalty(penalty, shape).compatibility(shape, checks.count("structure_size", structure_size))


def regret_order(
    penalty: str | Penalty, shape: Shape, structure_size: int, horizon: int, multi_agent: bool = False
) -> float:
    """The regret's order, with constant 1.

    Args:
        penalty: The norm.
        shape: That of theta.
        structure_size: The number of non-zero entries or groups, or the rank.
        horizon: The number of rounds, T.
        multi_agent: Whether several agents share the structure.
    """
    rate = math.cbrt(checks.count("structure_size", structure_size) * checks.count("horizon", horizon) ** 2)
    norm = make_penalty(penalty, shape)
    factor = norm.regret_factor(shape, horizon) if isinstance(norm, SumNorm) or not multi_agent else 1.0
    if multi_agent:
        return shape[1] * rate * math.sqrt(math.log(2 * shape[0] * horizon))
    return rate * factor


def oracle_inequality(
    lam: float, phi: float, curvature: float, tolerance: float = 0.0, off_structure: float = 0.0
) -> float:
    """The bound on |estimate - theta| under events A and E.

    `tolerance` is event E's Z, and `off_structure` is the norm R of the part of theta outside the structure.

    Args:
        lam: The penalty's weight.
        phi: The subspace compatibility constant.
        curvature: The restricted strong convexity constant.
    """
    alpha = checks.number("curvature", curvature, positive=True)
    return math.sqrt((3 * lam * phi / alpha) ** 2 + (2 * tolerance + 4 * lam * off_structure) / alpha)


def regret_bound(
    horizon: int,
    n_explore: int,
    error: float,
    failure_probability: float = 0.0,
    *,
    context_norm: float = 1.0,
    lipschitz_in_context: float = 1.0,
    lipschitz_in_theta: float = 1.0,
) -> float:
    """The general bound on expected regret, given the oracle inequality's `error` and P(not A) + P(not E).

    Args:
        horizon: The number of rounds, T.
        n_explore: The rounds of exploration at the start.
        failure_probability: P(not A) + P(not E).
        context_norm: A bound on a context's norm.
        lipschitz_in_context: The expected reward's Lipschitz constant in the context.
        lipschitz_in_theta: Its Lipschitz constant in theta.
    """
    if not 0 <= n_explore <= horizon:
        raise ValueError(f"n_explore must be from 0 to the horizon, {horizon}; got {n_explore}")
    worst_round = 2 * lipschitz_in_context * context_norm
    committed = horizon - n_explore + 1  # the theorem sums from T0 to T inclusive
    return worst_round * n_explore + committed * (worst_round * failure_probability + 2 * lipschitz_in_theta * error)


class Diagnosis(NamedTuple):
    """The paper's analysis, set beside one run of ESTC.

    Attributes:
        lam: The lam that the run used.
        lam_needed: Twice the dual norm of the loss's gradient at the true theta.
        event_a: Whether lam is at least that.
        curvature_estimate: The least curvature that a search found on the cone. The true one may be lower.
        error: The Euclidean distance from the estimate to theta.
        error_bound: The bound on that from the estimated curvature. The theory promises it only under `event_a`.
    """

    lam: float
    lam_needed: float
    event_a: bool
    curvature_estimate: float
    error: float
    error_bound: float


class _Committing(Protocol):
    """What `diagnose` reads of an ESTC agent."""

    lam_: float | None
    penalty: Penalty
    standardize: bool

    @property
    def theta_(self) -> np.ndarray: ...

    def datafit(self) -> Datafit: ...


def diagnose(agent: _Committing, theta: Any, structure_size: int) -> Diagnosis:
    """Set the analysis beside a run of ESTC that has committed, given the true theta.

    Args:
        agent: An ESTC agent.
        structure_size: The number of non-zero entries or groups, or the rank.
    """
    if getattr(agent, "lam_", None) is None or agent.lam_ is None:
        raise ValueError("diagnose needs an ESTC agent that has finished exploring")
    if agent.standardize:
        raise ValueError("the analysis is of the unscaled objective; use standardize=False")
    if not isinstance(agent.datafit().store, Observations):
        raise ValueError("diagnose needs a dense context for each arm")
    fit, penalty, truth = agent.datafit(), agent.penalty, checks.finite_array("theta", theta)
    if truth.shape != fit.shape:
        raise ValueError(f"theta must have shape {fit.shape}, got {truth.shape}")
    needed, error = 2 * penalty.dual(fit.gradient(truth)), agent.theta_ - truth
    curvature = _least_curvature(fit, penalty, truth, error)
    compatibility = phi(penalty, fit.shape, structure_size)
    bound = oracle_inequality(agent.lam_, compatibility, curvature) if curvature > 0 else math.inf
    return Diagnosis(agent.lam_, needed, agent.lam_ >= needed, curvature, float(np.linalg.norm(error)), bound)


def _least_curvature(fit: Datafit, penalty: Penalty, truth: np.ndarray, error: np.ndarray) -> float:
    """Search unit directions v with R(off-structure part) <= 3 R(on-structure part) for the least Bregman divergence
    L(theta + v) - L(theta) - <gradient, v>, by projected descent from the run's own error and from random starts."""
    basis, loss, slope = penalty.basis(truth), fit.value(truth), fit.gradient(truth)

    def into_cone(direction: np.ndarray) -> np.ndarray:
        inside = (basis @ (direction.ravel() @ basis)).reshape(truth.shape)
        outside, allowed = direction - inside, 3 * penalty.value(inside)
        if penalty.value(outside) > allowed:
            low, high = 0.0, penalty.dual(outside)
            for _ in range(12):
                middle = (low + high) / 2
                low, high = (middle, high) if penalty.value(penalty.prox(outside, middle)) > allowed else (low, middle)
            outside = penalty.prox(outside, high)
        return (inside + outside) / np.linalg.norm(inside + outside)

    rng, least = np.random.default_rng(0), math.inf
    for start in (error if error.any() else truth, *rng.standard_normal((2, *truth.shape))):
        direction, step, best = into_cone(start), 0.5 / fit.typical_curvature, math.inf
        for _ in range(60):
            trial = into_cone(direction - step * (fit.gradient(truth + direction) - slope))
            divergence = fit.value(truth + trial) - loss - float(np.vdot(slope, trial))
            direction, best, step = (trial, divergence, step) if divergence < best else (direction, best, step / 2)
        least = min(least, best)
    return max(least, 0.0)
