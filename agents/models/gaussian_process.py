"""Curved rewards: a Gaussian process for each group, on a bounded number of inducing points."""

import math

import numpy as np

from agents._support import checks
from agents._support.compiling import vectorised
from agents._support.stored import keys
from agents.models.engine import Evidence, Fit, Plan, Rounds, Setting, Traits
from agents.models.kernel_inputs import SLOPE_SAMPLE, InputMap
from agents.models.numerics.filtering import FILTER, Arrays, Filter, absorb, look, new_work
from agents.models.numerics.inducing_points import (
    INDUCING_POINTS,
    ZERO,
    InducingPoints,
    locate,
    self_similarities,
)
from agents.models.numerics.variances import INTERCEPT_VARIANCE, learned_noise, learned_variance
from agents.models.planned import PlannedModel
from agents.models.posterior import with_variances
from agents.rounds.candidates import Candidates, latest, selected

MOST_NUMBERS = 2**22  # in all groups' matrices
PROCESS_VARIANCE = 2.0  # the process's variance before any evidence
MOST_RATIO = 8.0  # of that variance to the noise's; rewards without noise would otherwise be overfitted
MANY_ROWS = 512  # for each group, from which matrix products are quicker than a loop


class GaussianProcess(PlannedModel):
    """A sparse Gaussian process, for rewards that are not linear in the features.

        k(x, y) = (1 + 3 |x - y|^2 / 8)^-4 + 0.3 x . y

    Inputs are the 768 features of most variance, standardised and with outliers squeezed. The process's variance and
    the noise are learned. Where groups have effects of their own, each has a process, about a common intercept. The
    approximation is FITC (Snelson and Ghahramani, NeurIPS 2005), on inducing points chosen among the played rows.

    Args:
        max_inducing_points: For each process. A round costs about their square.
        relevance: At a refit, each direction's inverse length scale is multiplied by this power of the last fit's mean
            squared slope along it. With 0, all length scales stay equal.
    """

    def __init__(self, *, max_inducing_points: int = 192, relevance: float = 0.25) -> None:
        super().__init__()
        self.max_inducing_points = checks.count("max_inducing_points", max_inducing_points)
        self.relevance = checks.number("relevance", relevance)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        return {"process": SparseProcess(setting.schema.has_group_effects, self.max_inducing_points, self.relevance)}


class SparseProcess(Fit):
    """reward = common intercept + f(row) + Gaussian noise, with an independent process f for each group of own effects.

    Binary rewards are fitted as they are, which does better here than a link, and the mean is kept between them.
    """

    __stored__ = keys(
        is_fitted=("_is_fitted", bool),
        variance=("_variance", float),
        noise=("_noise", float),
        origin=("_origin", float),
        unit=("_unit", float),
        ratio=("_ratio", float),
        bounds=("_bounds", tuple),
        input_map=("_input_map", InputMap),
        points=("_points", InducingPoints),
        filter=("_filter", Filter),
    )
    name = "kernel"
    traits = Traits(kind="curved")
    _unit: float
    _ratio: float
    _points: InducingPoints

    def __init__(self, has_group_effects: bool, most_points: int, relevance: float) -> None:
        self._has_group_effects = has_group_effects
        self._most_points = most_points
        self._relevance = relevance
        self._variance, self._noise, self._is_fitted = PROCESS_VARIANCE, 0.5, False

    def refit(self, evidence: Evidence) -> None:
        is_binary, origin, unit = evidence.units.likelihood
        self._bounds = (origin, origin + unit) if is_binary else (-1e300, 1e300)
        origin, unit = evidence.reward_scale
        slopes = None
        guess = PROCESS_VARIANCE / evidence.usual_weight
        if not self._is_fitted:
            self._variance = guess
        else:
            change = (self._unit / unit) ** 2
            measured = (1 - self._filter.own_variances() / self._ratio).sum()
            self._variance = learned_variance(guess, change * np.square(self._filter.own_weights()).sum(), measured)
            self._noise *= change
            slopes = self._slopes_at(latest(evidence.rounds.played, SLOPE_SAMPLE))
            if evidence.n_pooled:  # or directions that mattered only in old rounds would be lost
                places = np.linspace(0, evidence.n_pooled - 1, SLOPE_SAMPLE).astype(int)
                slopes = np.concatenate([slopes, self._slopes_at(selected(evidence.rounds.played, places))])
        self._origin = origin
        self._unit = unit
        self._ratio = min(self._variance / self._noise, MOST_RATIO)
        n_groups = evidence.schema.n_groups if self._has_group_effects else 1
        self._input_map: InputMap = InputMap(evidence, slopes, n_groups, self._relevance)
        inputs, groups = self._inputs(evidence.rounds.played)
        share = MOST_NUMBERS // n_groups
        most = min(
            self._most_points, math.isqrt(share), share // inputs.shape[1] + 1, 2 * np.bincount(groups).max() + 16
        )
        self._points = InducingPoints.chosen(inputs, groups, evidence.misfits, n_groups, most, evidence.rng)
        intercept = np.array([INTERCEPT_VARIANCE / self._noise])
        self._filter: Filter = Filter.from_prior(intercept, np.full((n_groups + 1, most), self._ratio))
        self._is_fitted = True
        self._learn(inputs, groups, evidence.rounds, room=0)

    def grow(self, evidence: Evidence) -> None:
        """A new feature counts from the next refit on."""
        n_new = evidence.schema.n_groups - len(self._points.sizes) if self._has_group_effects else 0
        if n_new:
            self._filter = self._filter.with_groups(np.full((n_new, self._points.lengths.shape[1]), self._ratio))
            padded = (np.pad(one, [(0, n_new)] + [(0, 0)] * (one.ndim - 1)) for one in self._points)
            self._points = InducingPoints._make(padded)

    def moments(self, candidates: Candidates) -> np.ndarray:
        inputs, groups = self._inputs(candidates)
        if len(groups) < MANY_ROWS * len(self._points.sizes):
            return _predict(*self._model(), inputs, groups, self._noise)
        moments = np.empty((2, len(groups)))
        for group in range(len(self._points.sizes)):
            own = np.flatnonzero(groups == group)
            moments[:, own] = self._moments_of_many(group, inputs[own * len(inputs) // len(groups)])
        return moments

    def learn(self, rounds: Rounds) -> np.ndarray:
        return self._learn(*self._inputs(rounds.played), rounds, room=self._points.lengths.shape[1])

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        """What the inducing points do not span is drawn independently."""
        groups, coordinates, outside = self._located(candidates)
        deviations = self._filter.deviations(groups, np.ones((len(groups), 1)), coordinates, rng, n)
        deviations += np.sqrt(self._ratio * outside) * rng.standard_normal(deviations.shape)
        return self.moments(candidates)[0] + self._unit * math.sqrt(self._noise) * deviations

    def covariance(self, candidates: Candidates) -> np.ndarray:
        groups, coordinates, outside = self._located(candidates)
        inside = self._filter.covariance(groups, np.ones((len(groups), 1)), coordinates)
        return with_variances(inside + np.diag(self._ratio * outside), self.moments(candidates)[1])

    def _located(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each one's process, its coordinates there, and its variance outside their span."""
        inputs, groups = self._inputs(candidates)
        inputs = inputs[np.arange(len(groups)) * len(inputs) // len(groups)]
        coordinates = np.zeros((len(groups), self._points.lengths.shape[1]), np.float32)
        for group in np.unique(groups):
            coordinates[groups == group, : self._points.sizes[group]] = self._points.coordinates(
                group, inputs[groups == group]
            )
        return groups, coordinates, np.maximum(self_similarities(inputs) - np.vecdot(coordinates, coordinates), 0)

    def _moments_of_many(self, group: int, inputs: np.ndarray) -> np.ndarray:
        """What `_predict` gives, by matrix products."""
        state, size = self._filter, self._points.sizes[group]
        ratio = (1 + 1e-5) * self._ratio  # so that rounding leaves the next matrix positive
        root = state.own_roots[group, :size, :size].astype(float)
        explained = np.linalg.cholesky(ratio * np.eye(size) - root.T @ root)
        directions = np.column_stack([state.own_means[group, :size], state.links[group, :size]])
        moments = np.empty((2, len(inputs)))
        priors = ratio * self_similarities(inputs)
        for part, found, known in self._points.along(group, inputs, directions, explained):
            common = 1 - found[:, 1]
            means = self._origin + self._unit * (found[:, 0] + common * state.shared_mean[0])
            variances = np.maximum(priors[part] - known, 0) + np.square(common * state.shared_root[0, 0])
            moments[:, part] = means.clip(*self._bounds), self._unit**2 * self._noise * variances
        return moments

    def _learn(self, inputs: np.ndarray, groups: np.ndarray, rounds: Rounds, room: int) -> np.ndarray:
        expected = _learn(*self._model(), inputs, groups, rounds.rewards, rounds.weights, room)
        self._noise = learned_noise(self._filter.tally)
        return expected

    def _model(self) -> tuple[Arrays, Arrays, tuple[float, ...]]:
        return (*self._filter,), (*self._points,), (self._origin, self._unit, self._ratio, *self._bounds)

    def _inputs(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
        groups = candidates.groups if self._has_group_effects else np.zeros(len(candidates.groups), np.int64)
        return self._input_map.apply(candidates.rows), groups

    def _slopes_at(self, candidates: Candidates) -> np.ndarray:
        inputs, groups = self._inputs(candidates)
        weights = self._filter.own_weights()
        slopes = [
            self._points.slopes(one, inputs[groups == one], weights[one, None], slice(1)) for one in np.unique(groups)
        ]
        return self._input_map.pulled_back(np.concatenate(slopes))


_MODEL = f"{FILTER}, {INDUCING_POINTS}, UniTuple(f8, 5), f4[:, ::1], i8[:]"


@vectorised(f"f8[:, ::1]({_MODEL}, f8)")
def _predict(
    state: Arrays, points: Arrays, scalars: tuple[float, ...], inputs: np.ndarray, groups: np.ndarray, noise: float
) -> np.ndarray:
    origin, unit, ratio, low, high = scalars
    moments = np.empty((2, len(groups)))
    work = new_work(state)
    own = new_work(state)
    own[2, 0] = 1  # the common intercept's feature
    for at in range(len(groups)):
        group = groups[at]
        outside = locate(points, group, inputs[at * len(inputs) // len(groups)], own, ZERO)
        mean, own_variance, shared_variance = look(state, group, own[2], own[1, : points[3][group]], work)
        moments[0, at] = min(max(origin + unit * mean, low), high)
        moments[1, at] = unit * unit * noise * (own_variance + shared_variance + ratio * outside)
    return moments


@vectorised(f"f8[::1]({_MODEL}, f8[:], f8[:], i8)")
def _learn(
    state: Arrays,
    points: Arrays,
    scalars: tuple[float, ...],
    inputs: np.ndarray,
    groups: np.ndarray,
    rewards: np.ndarray,
    weights: np.ndarray,
    room: int,
) -> np.ndarray:
    origin, unit, ratio, low, high = scalars
    expected = np.empty(len(groups))
    work = new_work(state)
    own = new_work(state)
    own[2, 0] = 1
    likelihood = (unit < 0, origin, unit)  # never binary
    for at in range(len(groups)):
        group = groups[at]
        besides = (0.0, ratio * locate(points, group, inputs[at], own, room))
        coordinates = own[1, : points[3][group]]
        mean = absorb(state, likelihood, group, own[2], coordinates, besides, rewards[at], weights[at], work)[0]
        expected[at] = min(max(mean, low), high)
    return expected
