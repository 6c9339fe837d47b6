"""Linear candidates for a dense context for each arm. They work from sums, and so remember any number of rounds."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from agents.adaptive import spike_slab
from agents.adaptive.ensemble import Candidate
from agents.estimation.calibration import typical_dual_norm
from agents.estimation.datafits import LeastSquares
from agents.estimation.penalties import Partition, Penalty, Shape, make_penalty
from agents.estimation.solver import minimize

# lam, as a multiple of the noise's typical dual norm, and whether the fit is reweighted.
_FITS, _FITS_BESIDE_A_SLAB = ((0.6, False), (0.6, True), (0.25, False), (0.25, True)), ((0.6, True), (0.25, False))
_KNEE = 0.3  # a reweighted fit doubles lam, and halves it again on parts of this size relative to the noise's
_RIDGES = (0.2, 2.0)  # noise-to-signal ratios
_SLAB_PRIOR = 12.0
_MOST_SAMPLED = 256  # features
_TOL, _MAX_ITER = 1e-2, 200  # far inside the statistical error; and the next refit carries on from here


class Problem:
    """One refit's data under one scaling of the features, with what several candidates need worked out once."""

    def __init__(self, fit: LeastSquares, noise: float, rng: np.random.Generator) -> None:
        self.fit, self.noise, self.rng = fit, noise, rng
        self._units: dict[int, float] = {}

    def noise_size(self, penalty: Penalty) -> float:
        """The typical dual norm of the gradient that noise of size 1 alone gives."""
        if id(penalty) not in self._units:
            self._units[id(penalty)] = typical_dual_norm(penalty, self._noise_gradients)
        return self._units[id(penalty)]

    @cached_property
    def _noise_gradients(self) -> list[np.ndarray]:
        return self.fit.noise_gradients(self.rng, 8)


class LinearCandidate(Candidate):
    """`coefficients` is (agents, features), for the features as they were given."""

    rescaled = False  # whether it sees each feature in a unit of its own
    coefficients: np.ndarray
    intercepts: np.ndarray

    @abstractmethod
    def solve(self, problem: Problem, start: np.ndarray) -> np.ndarray: ...

    def refit(self, data: Any) -> None:
        problem = data.problem(self.rescaled)
        theta = self.solve(problem, problem.fit.scaled(self.coefficients))
        self.coefficients, self.intercepts = problem.fit.coefficients(theta), problem.fit.intercepts(theta)

    def predict(self, rows: np.ndarray) -> np.ndarray:
        return np.vecdot(rows.reshape(len(rows), *self.coefficients.shape), self.coefficients) + self.intercepts


class Penalised(LinearCandidate):
    """Loss plus norm, as in ESTC; if `reweighted`, solved again with less penalty on the parts that came out large."""

    def __init__(self, name: str, penalty: Penalty, multiple: float, reweighted: bool) -> None:
        self.name, self._penalty, self._multiple, self._reweighted = name, penalty, multiple, reweighted
        self.kind, self.family = (name, multiple, reweighted), name if name == "nuclear" else None
        self._shrunk: np.ndarray | None = None
        self._noise_size = 0, 0.0

    def solve(self, problem: Problem, start: np.ndarray) -> np.ndarray:
        fit, (measured_at, size) = problem.fit, self._noise_size
        if not measured_at <= fit.n < 2 * measured_at:  # it falls as 1 / sqrt(n), and is slow to measure
            measured_at, size = self._noise_size = fit.n, problem.noise_size(self._penalty)
        unit = problem.noise * size * math.sqrt(measured_at / fit.n)
        lam, blur = self._multiple * unit, unit / fit.typical_curvature
        theta = self._shrunk = minimize(fit, self._penalty, lam, self._shrunk, _TOL, _MAX_ITER, warn=False).theta
        if self._reweighted:
            gentler = self._penalty.reweighted(theta, _KNEE * blur)
            theta = minimize(fit, gentler, 2 * lam, start, _TOL, _MAX_ITER, warn=False).theta
        self._latest = theta, blur
        return theta

    def structure(self) -> dict[str, Any]:
        """The parts that are larger than noise alone would typically make any."""
        return self._penalty.describe(self._penalty.prox(*self._latest))


class SpikeSlab(LinearCandidate):
    """The Bayesian counterpart of a sum of group norms."""

    def __init__(self, name: str, partition: Partition) -> None:
        self.name = self.kind = name
        self._partition, self.prior = partition, _SLAB_PRIOR
        self._chain: spike_slab.Chain | None = None

    def solve(self, problem: Problem, start: np.ndarray) -> np.ndarray:
        fit, (features, starts, _) = problem.fit, self._partition
        sizes, linear = np.diff(starts), fit.gradient_at_zero.reshape(len(features), -1)
        draw, prior = self._chain or (np.zeros(linear.shape), None)
        kept = np.arange(len(sizes)) if len(features) <= _MOST_SAMPLED else self._shortlist(fit, start)
        if len(kept) < len(sizes):
            features = features[np.isin(np.arange(len(sizes)), kept).repeat(sizes)]
            starts = np.append(0, sizes[kept].cumsum())
        count = fit.n * linear.shape[1]
        squares = count * fit.residual_size(np.zeros(fit.shape)) ** 2
        sums = spike_slab.Sums(fit.n * fit.hessian_of(features), -fit.n * linear[features].T, squares, count)
        part = spike_slab.Chain(draw[features].T, prior)
        mean, chances, (last, prior) = spike_slab.sample(sums, starts, len(sizes), part, problem.rng)
        theta, draw = np.zeros((2, *linear.shape))
        theta[features], draw[features] = mean.T, last.T
        self._chain, self._support = spike_slab.Chain(draw, prior), kept[chances > 0.9]
        self.name = "ridge" if chances.sum() > len(sizes) / 2 and len(sizes) > 2 else self.kind
        return theta.reshape(fit.shape)

    def structure(self) -> dict[str, Any]:
        return {} if self.name == "ridge" else {"support": self._support.tolist()}

    def _shortlist(self, fit: LeastSquares, theta: np.ndarray) -> np.ndarray:
        """The groups that would be largest after one step of descent."""
        features, starts, _ = self._partition
        stepped, sizes = (
            (theta - fit.gradient(theta) / fit.typical_curvature).reshape(len(features), -1),
            np.diff(starts),
        )
        ranked = np.argsort(-np.add.reduceat((stepped[features] ** 2).sum(axis=1), starts[:-1]) / sizes)
        return np.sort(ranked[: max(np.searchsorted(sizes[ranked].cumsum(), _MOST_SAMPLED), 1)])


class Ridge(LinearCandidate):
    """For parameters without structure."""

    name = "ridge"

    def __init__(self, ratio: float) -> None:
        self._ratio = self.kind = ratio

    def solve(self, problem: Problem, start: np.ndarray) -> np.ndarray:
        fit = problem.fit
        target, n_features = -fit.gradient_at_zero, fit.store.n_features
        ridge = self._ratio * fit.typical_curvature * n_features / fit.n
        if n_features > 128:  # from a warm start, a few products cost less than a factorisation
            operator = LinearOperator(
                (target.size,) * 2, lambda v: fit.hessian_times(v.reshape(fit.shape)).ravel() + ridge * v, dtype=float
            )
            return cg(operator, target.ravel(), start.ravel(), rtol=1e-3, maxiter=_MAX_ITER)[0].reshape(fit.shape)
        systems = zip(fit.hessian + ridge * np.eye(n_features), target.reshape(n_features, -1).T, strict=True)
        return np.stack([linalg.lapack.dposv(*system)[1] for system in systems], axis=-1).reshape(fit.shape)


def linear_candidates(shape: Shape, n_agents: int, labels: np.ndarray | None, rescaled: bool) -> list[LinearCandidate]:
    is_matrix = len(shape) == 2 and min(shape) > 1
    norms = {name: make_penalty(name, shape) for name in (["l1", "group", "nuclear"] if is_matrix else ["l1"])}
    if labels is not None:
        norms["group"] = make_penalty("group", shape, groups=labels)
    candidates: list[LinearCandidate] = []
    for name, norm in norms.items():
        if norm.allows_feature_scaling or not rescaled:
            if (partition := norm.partition(shape, n_agents)) is not None:
                candidates.append(SpikeSlab(name, partition))
            fits = _FITS if partition is None else _FITS_BESIDE_A_SLAB
            candidates += [Penalised(name, norm, multiple, reweighted) for multiple, reweighted in fits]
    candidates += map(Ridge, _RIDGES)
    for one in candidates:
        one.rescaled, one.intercepts = rescaled, np.zeros(n_agents)
        one.coefficients = np.zeros((n_agents, int(np.prod(shape)) // n_agents))
    return candidates
