"""Levels and linear effects, partly pooled."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from agents._compiled import inner, vectorised
from agents.adaptive.beliefs import base
from agents.adaptive.beliefs.base import Belief, Slopes, learned_noise, learned_size
from agents.adaptive.beliefs.filtering import FILTER, Arrays, Filter, absorb, look, new_work
from agents.adaptive.evidence import Evidence
from agents.adaptive.history import Rounds
from agents.adaptive.likelihood import LIKELIHOOD, PlainLikelihood, reward_moments
from agents.contexts.offers import Offer
from agents.contexts.scales import Columns


class Prior(NamedTuple):
    """A Gaussian prior on the effects of the standardised features in `columns`.

    It has the mean `means`, (1 or owners, columns). Around that, effects vary independently along the columns of
    `basis` or, without one, along the features: by `shared` (directions,) for all, and `own` (owners, directions).
    """

    columns: Columns
    means: np.ndarray
    shared: np.ndarray
    own: np.ndarray | None = None
    basis: np.ndarray | None = None


class Linear(Belief):
    """latent = common level + the owner's level + row . (shared effects + the owner's effects), all Gaussian.

    A subclass gives the effects' prior and the noise. The levels' variance is learned here. The owner is the arm or
    the agent; or, `by_item`, the row itself if rows come back.
    """

    def __init__(self, has_own_effects: bool, by_item: bool) -> None:
        self._has_own_effects, self._by_item = has_own_effects, by_item
        self._level_size = self._level_guess = base.ITEM_GUESS if by_item else base.LEVEL_GUESS
        self._noise, self._is_fitted = 0.5, False

    @abstractmethod
    def _effects_prior(self, evidence: Evidence) -> Prior: ...

    def refit(self, evidence: Evidence) -> None:
        if self._is_fitted:
            own_prior = self._own_prior
            measured = (1 - self._filter.own_variances() / np.maximum(own_prior, 1e-300)) * (own_prior > 0)
            self._learn_sizes(np.square(self._filter.own_weights()).sum(axis=0), measured.sum(axis=0))
        self._likelihood = evidence.units.likelihood.plain()
        self._reward_per_latent = evidence.reward_per_latent
        self._has_levels = not self._by_item or evidence.n_items > 0
        prior = self._prior = self._effects_prior(evidence)
        if evidence.units.likelihood.is_binary:
            self._noise = 1.0
        n_places = 2 * evidence.n_items if self._by_item else evidence.n_owners
        own = np.zeros((n_places + 1, 1 if prior.own is None else 1 + prior.own.shape[1]))
        own[:, 0] = self._level_size * self._has_levels
        if prior.own is not None:
            own[:-1, 1:] = prior.own
        self._own_prior: np.ndarray = own / self._noise
        self._filter: Filter = Filter.from_prior(_after(base.COMMON_GUESS, prior.shared) / self._noise, self._own_prior)
        self._offsets = _after(evidence.level, prior.means)
        self._basis = None
        if prior.basis is not None:
            self._basis = np.zeros((len(prior.basis) + 1, prior.basis.shape[1] + 1), np.float32)
            self._basis[0, 0] = 1
            self._basis[1:, 1:] = prior.basis
        self._is_fitted = True
        self.learn(evidence.rounds)

    def posterior(self, offer: Offer) -> np.ndarray:
        return _predict(self._inputs(offer), (*self._filter,), self._likelihood, self._noise)

    def learn(self, rounds: Rounds) -> np.ndarray:
        return _learn(self._inputs(rounds.offer), (*self._filter,), self._likelihood, rounds.rewards, rounds.weights)

    def slopes(self) -> Slopes:
        prior, moved = self._prior, self._filter.shared_mean[None, 1:]
        if prior.own is not None:
            moved = moved + self._filter.own_weights()[:-1, 1:]
        effects = prior.means + (moved if prior.basis is None else moved @ prior.basis.T)
        return Slopes(prior.columns.features, self._reward_per_latent * (effects * prior.columns.factors).T)

    def _inputs(self, offer: Offer) -> Arrays:
        whole = offer.rows.pick(self._prior.columns)
        rows = whole if self._basis is None else whole.dot(self._basis)
        return rows, whole, self._offsets, offer.items if self._by_item else offer.owners

    def _learn_sizes(self, own_squares: np.ndarray, own_measured: np.ndarray) -> None:
        """From the last fit. The arguments are sums over the owners, for their level and each of their effects."""
        self._level_size = learned_size(self._level_guess, own_squares[0], own_measured[0])

    def _design(self, evidence: Evidence, columns: Columns, targets: np.ndarray) -> np.ndarray:
        """(rounds, 1 + columns): the targets and then the features, such that least squares integrates levels out."""
        offer = evidence.rounds.offer
        design = offer.rows.pick(columns)
        design[:, 0] = targets
        owners = ((offer.items if self._by_item else offer.owners) + 1) * self._has_levels
        _remove_levels(design, evidence.regression[1], owners, self._level_size / self._noise)
        return design


class Ridge(Linear):
    """All shared effects have one prior variance, and all own effects another. With no features, it is levels alone."""

    name = "ridge"
    is_consistent = True

    def __init__(self, width: int, has_own_effects: bool, by_item: bool, prior: float = 1.0) -> None:
        super().__init__(has_own_effects, by_item)
        self._width, self.prior = width, prior
        self._shared_size = self._own_size = base.EFFECT_GUESS

    def _effects_prior(self, evidence: Evidence) -> Prior:
        scales, width = evidence.units.scales, self._width
        self._power = scales.power
        own = np.full((evidence.n_owners, width), self._own_size / scales.power) if self._has_own_effects else None
        shared = np.full(width, self._shared_size / scales.power)
        return Prior(scales.columns(np.arange(width)), np.zeros((1, width)), shared, own)

    def _learn_sizes(self, own_squares: np.ndarray, own_measured: np.ndarray) -> None:
        super()._learn_sizes(own_squares, own_measured)
        state, guess = self._filter, base.EFFECT_GUESS
        measured = (1 - state.shared_variances()[1:] * self._noise / self._prior.shared).sum()
        self._shared_size = learned_size(guess, self._power * np.square(state.shared_mean[1:]).sum(), measured)
        self._own_size = learned_size(guess, self._power * own_squares[1:].sum(), own_measured[1:].sum())
        self._noise = learned_noise(state.tally)


def _after(first: float, rest: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    joined = np.full((*rest.shape[:-1], rest.shape[-1] + 1), first)
    joined[..., 1:] = rest
    return joined


_INPUTS = "Tuple((f4[:, ::1], f4[:, ::1], f8[:, ::1], i8[:]))"


@inner
def _place_and_offset(inputs: Arrays, state: Arrays, candidate: int, row: int) -> tuple[int, float]:
    """The owner's place in the filter, and the latent value's prior mean."""
    _, whole_rows, offsets, owners = inputs
    place = owners[candidate] if 0 <= owners[candidate] < len(state[2]) else len(state[2]) - 1
    line, offset = min(place, len(offsets) - 1), 0.0
    for j in range(offsets.shape[1]):
        offset += offsets[line, j] * whole_rows[row, j]
    return place, offset


@vectorised(f"f8[:, ::1]({_INPUTS}, {FILTER}, {LIKELIHOOD}, f8)")
def _predict(inputs: Arrays, state: Arrays, likelihood: PlainLikelihood, noise: float) -> np.ndarray:
    rows, count = inputs[0], len(inputs[3])
    moments, work = np.empty((2, count)), new_work(state)
    for at in range(count):
        row = at * len(rows) // count
        place, offset = _place_and_offset(inputs, state, at, row)
        mean, own, shared = look(state, place, rows[row], rows[row, : state[2].shape[1]], work)
        moments[0, at], moments[1, at] = reward_moments(likelihood, noise, mean + offset, own + shared)
    return moments


@vectorised(f"f8[::1]({_INPUTS}, {FILTER}, {LIKELIHOOD}, f8[:], f8[:])")
def _learn(
    inputs: Arrays, state: Arrays, likelihood: PlainLikelihood, rewards: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    expected, work = np.empty(len(rewards)), new_work(state)
    for at in range(len(rewards)):
        place, offset = _place_and_offset(inputs, state, at, at)
        row, own = inputs[0][at], inputs[0][at, : state[2].shape[1]]
        expected[at] = absorb(state, likelihood, place, row, own, (offset, 0.0), rewards[at], weights[at], work)
    return expected


@vectorised("void(f4[:, ::1], f8[:], i8[::1], f8)")
def _remove_levels(design: np.ndarray, weights: np.ndarray, owners: np.ndarray, ratio: float) -> None:
    """The random-effects transform: each owner's mean is taken out as far as its level could explain it.

    Owner 0 has no level. `ratio` is the levels' variance over the noise's.
    """
    n_rows, width = design.shape
    counts = np.zeros(owners.max() + 1)
    sums = np.zeros((len(counts), width))
    common = np.zeros(width)
    total = 0.0
    for row in range(n_rows):
        counts[owners[row]] += weights[row]
        for j in range(width):
            sums[owners[row], j] += weights[row] * design[row, j]
    for owner in range(len(counts)):
        unexplained = 1 / (1 + counts[owner] * ratio) if owner else 1.0
        total += unexplained * counts[owner]
        for j in range(width):
            common[j] += unexplained * sums[owner, j]
    for row in range(n_rows):
        owner, root = owners[row], math.sqrt(weights[row])
        kept = 1 / math.sqrt(1 + counts[owner] * ratio) if owner else 1.0
        for j in range(width):
            level = (1 - kept) / counts[owner] * sums[owner, j] + kept / total * common[j]
            design[row, j] = root * (design[row, j] - level)
