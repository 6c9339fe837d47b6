"""Curved rewards: a Gaussian process for each owner, on a bounded number of landmarks."""

import math

import numpy as np

from agents._compiled import vectorised
from agents.adaptive.beliefs import base
from agents.adaptive.beliefs.base import Belief, learned_noise, learned_size
from agents.adaptive.beliefs.filtering import FILTER, Arrays, Filter, absorb, look, new_work
from agents.adaptive.beliefs.landmarks import LANDMARKS, ZERO, Landmarks, Metric, locate, self_similarities
from agents.adaptive.evidence import Evidence
from agents.adaptive.history import Rounds
from agents.contexts.offers import Offer

MOST_LANDMARKS, MOST_NUMBERS = 192, 2**22  # for each owner; and in all owners' matrices
CURVE_GUESS = 2.0  # the process's variance before any evidence
MOST_RATIO = 8.0  # of that variance to the noise's; rewards without noise would otherwise be overfitted
SLOPE_SAMPLE = 256  # rounds
MANY_ROWS = 512  # for each owner, from which matrix products are quicker than a loop


class Kernel(Belief):
    """reward = common level + f(row) + Gaussian noise, with an independent process f for each owner of own effects.

    Binary rewards are fitted as they are, which does better here than a link, and the mean is kept between them.
    """

    name = "kernel"
    _unit: float
    _ratio: float

    def __init__(self, has_own_effects: bool, prior: float) -> None:
        self._has_own_effects, self.prior = has_own_effects, prior
        self._size, self._noise, self._is_fitted = CURVE_GUESS, 0.5, False

    def refit(self, evidence: Evidence) -> None:
        is_binary, origin, unit = evidence.units.likelihood
        self._bounds = (origin, origin + unit) if is_binary else (-1e300, 1e300)
        if is_binary:
            origin = origin + unit * evidence.rate
            unit = unit * math.sqrt(evidence.rate * (1 - evidence.rate))
        slopes = None
        if self._is_fitted:
            change = (self._unit / unit) ** 2
            measured = (1 - self._filter.own_variances() / self._ratio).sum()
            self._size = learned_size(CURVE_GUESS, change * np.square(self._filter.own_weights()).sum(), measured)
            self._noise *= change
            slopes = self._recent_slopes(evidence.rounds.offer)
        self._origin = origin
        self._unit = unit
        self._ratio = min(self._size / self._noise, MOST_RATIO)
        n_owners = evidence.n_owners if self._has_own_effects else 1
        self._metric: Metric = Metric(evidence, slopes, n_owners)
        places, owners = self._inputs(evidence.rounds.offer)
        share = MOST_NUMBERS // n_owners
        most = min(MOST_LANDMARKS, math.isqrt(share), share // places.shape[1] + 1, 2 * np.bincount(owners).max() + 16)
        self._marks: Landmarks = Landmarks.chosen(evidence, places, owners, n_owners, most)
        level = np.array([base.COMMON_GUESS / self._noise])
        self._filter: Filter = Filter.from_prior(level, np.full((n_owners + 1, most), self._ratio))
        self._is_fitted = True
        self._learn(places, owners, evidence.rounds, room=0)

    def posterior(self, offer: Offer) -> np.ndarray:
        places, owners = self._inputs(offer)
        if len(owners) < MANY_ROWS * len(self._marks.sizes):
            return _predict(*self._model(), places, owners, self._noise)
        moments = np.empty((2, len(owners)))
        for owner in range(len(self._marks.sizes)):
            own = np.flatnonzero(owners == owner)
            moments[:, own] = self._posterior_of_many(owner, places[own * len(places) // len(owners)])
        return moments

    def learn(self, rounds: Rounds) -> np.ndarray:
        return self._learn(*self._inputs(rounds.offer), rounds, room=self._marks.lengths.shape[1])

    def _posterior_of_many(self, owner: int, places: np.ndarray) -> np.ndarray:
        """What `_predict` gives, by matrix products."""
        state, size = self._filter, self._marks.sizes[owner]
        ratio = (1 + 1e-5) * self._ratio  # so that rounding leaves the next matrix positive
        root = state.own_roots[owner, :size, :size].astype(float)
        explained = np.linalg.cholesky(ratio * np.eye(size) - root.T @ root)
        directions = np.column_stack([state.own_means[owner, :size], state.links[owner, :size]])
        moments = np.empty((2, len(places)))
        priors = ratio * self_similarities(places)
        for part, found, known in self._marks.along(owner, places, directions, explained):
            common = 1 - found[:, 1]
            means = self._origin + self._unit * (found[:, 0] + common * state.shared_mean[0])
            variances = np.maximum(priors[part] - known, 0) + np.square(common * state.shared_root[0, 0])
            moments[:, part] = means.clip(*self._bounds), self._unit**2 * self._noise * variances
        return moments

    def _learn(self, places: np.ndarray, owners: np.ndarray, rounds: Rounds, room: int) -> np.ndarray:
        expected = _learn(*self._model(), places, owners, rounds.rewards, rounds.weights, room)
        self._noise = learned_noise(self._filter.tally)
        return expected

    def _model(self) -> tuple[Arrays, Arrays, tuple[float, ...]]:
        return (*self._filter,), (*self._marks,), (self._origin, self._unit, self._ratio, *self._bounds)

    def _inputs(self, offer: Offer) -> tuple[np.ndarray, np.ndarray]:
        owners = offer.owners if self._has_own_effects else np.zeros(len(offer.owners), np.int64)
        return self._metric.place(offer.rows), owners

    def _recent_slopes(self, offer: Offer) -> np.ndarray:
        places, owners = self._inputs(offer.last(SLOPE_SAMPLE))
        weights = self._filter.own_weights()
        slopes = [self._marks.slopes(one, places[owners == one], weights[one, None]) for one in np.unique(owners)]
        return self._metric.pulled_back(np.concatenate(slopes))


_MODEL = f"{FILTER}, {LANDMARKS}, UniTuple(f8, 5), f4[:, ::1], i8[:]"


@vectorised(f"f8[:, ::1]({_MODEL}, f8)")
def _predict(
    state: Arrays, marks: Arrays, sizes: tuple[float, ...], places: np.ndarray, owners: np.ndarray, noise: float
) -> np.ndarray:
    origin, unit, ratio, low, high = sizes
    moments = np.empty((2, len(owners)))
    work = new_work(state)
    own = new_work(state)
    own[2, 0] = 1  # the common level's feature
    for at in range(len(owners)):
        owner = owners[at]
        outside = locate(marks, owner, places[at * len(places) // len(owners)], own, ZERO)
        mean, own_variance, shared_variance = look(state, owner, own[2], own[1, : marks[3][owner]], work)
        moments[0, at] = min(max(origin + unit * mean, low), high)
        moments[1, at] = unit * unit * noise * (own_variance + shared_variance + ratio * outside)
    return moments


@vectorised(f"f8[::1]({_MODEL}, f8[:], f8[:], i8)")
def _learn(
    state: Arrays,
    marks: Arrays,
    sizes: tuple[float, ...],
    places: np.ndarray,
    owners: np.ndarray,
    rewards: np.ndarray,
    weights: np.ndarray,
    room: int,
) -> np.ndarray:
    origin, unit, ratio, low, high = sizes
    expected = np.empty(len(owners))
    work = new_work(state)
    own = new_work(state)
    own[2, 0] = 1
    likelihood = (unit < 0, origin, unit)  # never binary
    for at in range(len(owners)):
        owner = owners[at]
        besides = (0.0, ratio * locate(marks, owner, places[at], own, room))
        coordinates = own[1, : marks[3][owner]]
        mean = absorb(state, likelihood, owner, own[2], coordinates, besides, rewards[at], weights[at], work)
        expected[at] = min(max(mean, low), high)
    return expected
