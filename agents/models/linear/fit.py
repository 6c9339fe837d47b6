"""Intercepts and linear effects, partly pooled."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from agents._support.compiling import inner, vectorised
from agents._support.stored import keys, stored_as
from agents.models.engine import Evidence, Fit, Rounds, Slopes, mean_slopes
from agents.models.engine.items import items_of
from agents.models.linear.late_effects import LateEffects
from agents.models.numerics.filtering import FILTER, Arrays, Filter, absorb, look, new_work
from agents.models.numerics.likelihood import LATENT, LIKELIHOOD, Likelihood, PlainLikelihood, reward_moments
from agents.models.numerics.variances import GROUP_VARIANCE, INTERCEPT_VARIANCE, ITEM_VARIANCE, learned_variance
from agents.models.numerics.weight_table import LOOKUP, add_weights, narrow_weights, played_moments
from agents.models.posterior import with_variances
from agents.rounds.candidates import Candidates, Schema
from agents.rounds.scales import Columns


@stored_as("columns", "means", "shared", "own", "basis")
class Prior(NamedTuple):
    """A Gaussian prior on the effects of the standardised features in `columns`.

    It has the mean `means`, (1 or groups, columns). Around that, effects vary independently along the columns of
    `basis` or, without one, along the features: by `shared` (directions,) for all, and `own` (groups, directions).
    """

    columns: Columns
    means: np.ndarray
    shared: np.ndarray
    own: np.ndarray | None = None
    basis: np.ndarray | None = None


class Linear(Fit):
    """latent = common intercept + the group's intercept + row . (shared effects + the group's effects), all Gaussian.

    A subclass gives the effects' prior and the noise. The intercepts' variance is learned here. The group is the arm or
    the agent; or, `by_item`, the row itself if rows come back.
    """

    __stored__ = keys(
        is_fitted=("_is_fitted", bool),
        has_intercepts=("_has_intercepts", bool),
        intercept_variance=("_intercept_variance", float),
        noise=("_noise", float),
        reward_per_latent=("_reward_per_latent", float),
        likelihood=("_likelihood", Likelihood),
        prior=("_prior", Prior),
        filter=("_filter", Filter),
        own_prior=("_own_prior", np.ndarray),
        offsets=("_offsets", np.ndarray),
        basis=("_basis", np.ndarray),
        coverage=("_coverage", tuple),
        late=("_late", LateEffects),
    )

    uses_items = True

    def __init__(self, has_group_effects: bool, by_item: bool) -> None:
        self._has_group_effects, self._by_item = has_group_effects, by_item
        self._intercept_variance = self._first_intercept_variance = ITEM_VARIANCE if by_item else GROUP_VARIANCE
        self._noise, self._is_fitted = 0.5, False

    @abstractmethod
    def _effects_prior(self, evidence: Evidence) -> Prior: ...

    def refit(self, evidence: Evidence) -> None:
        if self._is_fitted:
            self._learn_variances(*self._sizes_of_own_weights())
        self._likelihood = evidence.units.likelihood
        self._reward_per_latent = evidence.reward_per_latent
        self._has_intercepts = not self._by_item or (self.uses_items and evidence.n_items > 0)
        prior = self._effects_prior(evidence)
        self._prior: Prior = prior
        if evidence.units.likelihood.is_binary:
            self._noise = 1.0
        n_places = 2 * evidence.n_items if self._by_item else evidence.schema.n_groups
        own = np.zeros((n_places + 1, 1 if prior.own is None else 1 + prior.own.shape[1]))
        own[:, 0] = self._intercept_variance * self._has_intercepts
        if prior.own is not None:
            own[:-1, 1:] = prior.own
        self._own_prior: np.ndarray = own / self._noise
        self._filter: Filter = Filter.from_prior(
            _after(INTERCEPT_VARIANCE, prior.shared) / self._noise, self._own_prior
        )
        self._offsets: np.ndarray = _after(evidence.intercept, prior.means)
        self._basis = None
        if prior.basis is not None:
            self._basis = np.zeros((len(prior.basis) + 1, prior.basis.shape[1] + 1), np.float32)
            self._basis[0, 0] = 1
            self._basis[1:, 1:] = prior.basis
        self._coverage = self._covered(evidence.schema)
        self._late: LateEffects | None = self._late_effects(evidence)
        self._is_fitted = True
        self.learn(evidence.rounds)

    def grow(self, evidence: Evidence) -> None:
        n_new = 0 if self._by_item else evidence.schema.n_groups - (len(self._own_prior) - 1)
        if n_new:
            new_prior = np.tile(self._prior_of_a_new_group(), (n_new, 1))
            self._filter = self._filter.with_groups(new_prior)
            self._own_prior = np.concatenate([self._own_prior[:-1], new_prior, self._own_prior[-1:]])
        if n_new and self._prior.own is not None:
            self._offsets = with_mean_rows(self._offsets, evidence.schema.n_groups)
            self._prior = self._prior._replace(means=self._offsets[:, 1:])
        if self._late is None:
            self._late = self._late_effects(evidence)
        else:
            self._late.grow(evidence.schema)

    def keep_items(self, kept: np.ndarray, n_places: int) -> None:
        if not (self._by_item and self.uses_items):
            return
        squares, measured = self._sizes_of_own_weights()
        self._intercept_variance = learned_variance(self._first_intercept_variance, squares[0], measured[0])
        known = kept[kept < len(self._own_prior) - 1]
        new_prior = np.full((n_places - len(known) + 1, 1), self._intercept_variance / self._noise)
        self._filter = self._filter.of_groups(known).with_groups(new_prior[1:])
        self._filter.own_roots[-1] = np.sqrt(new_prior[0])
        self._own_prior = np.concatenate([self._own_prior[known], new_prior])
        self._has_intercepts = True

    def moments(self, candidates: Candidates) -> np.ndarray:
        inputs = self._inputs(candidates)
        if self._late is None:
            return _predict(inputs, (*self._filter,), (*self._likelihood,), self._noise)
        latent = _predict(inputs, (*self._filter,), LATENT, 1.0)
        return add_weights(self._late.lookup(candidates, False), latent, (*self._likelihood,), self._noise)

    def learn(self, rounds: Rounds) -> np.ndarray:
        played, rewards, weights = rounds
        late = _NOTHING_LATE if self._late is None else self._late.lookup(played, True)
        return _learn(self._inputs(played), late, (*self._filter,), (*self._likelihood,), rewards, weights)

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        """Late effects are drawn for each candidate apart."""
        inputs = self._inputs(candidates)
        latent = _predict(inputs, (*self._filter,), LATENT, 1.0)
        deviations = self._filter.deviations(*self._places_and_rows(inputs), rng, n)
        if self._late is not None:
            late = add_weights(self._late.lookup(candidates, False), np.zeros(latent.shape), LATENT, 1.0)
            latent += late
            deviations += np.sqrt(late[1]) * rng.standard_normal(deviations.shape)
        return self._likelihood.expected_rewards(latent[0] + math.sqrt(self._noise) * deviations)

    def covariance(self, candidates: Candidates) -> np.ndarray:
        """Through a link, the correlations are taken to be those of the latent values."""
        latent = self._filter.covariance(*self._places_and_rows(self._inputs(candidates)))
        if self._late is not None:
            late = add_weights(self._late.lookup(candidates, False), np.zeros((2, len(candidates))), LATENT, 1.0)
            latent += np.diag(late[1])
        return with_variances(latent, self.moments(candidates)[1])

    def slopes(self) -> Slopes:
        columns = self._prior.columns
        slopes = Slopes(columns.features, self._reward_per_latent * (self._effects() * columns.factors).T)
        if self._late is None:
            return slopes
        late = self._late.slopes()
        if slopes.values.shape[1] > 1:
            n_late_groups = max(late.values.shape[1] - slopes.values.shape[1], 0)
            slopes = slopes._replace(values=np.pad(slopes.values, [(0, 0), (0, n_late_groups)]))
        return mean_slopes([(1.0, slopes), (self._reward_per_latent, late)])

    def _places_and_rows(self, inputs: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each candidate's place in the filter, and what its shared and its own weights multiply."""
        rows, _, _, groups = inputs
        rows = rows[np.arange(len(groups)) * len(rows) // len(groups)]
        last = len(self._filter.links) - 1
        return np.where((groups < 0) | (groups > last), last, groups), rows, rows[:, : self._filter.links.shape[1]]

    def _covered(self, schema: Schema) -> tuple[int, int]:
        """The numbers of features and of groups whose effects a refit to such rounds holds."""
        return schema.width, schema.n_groups

    def _prior_of_a_new_group(self) -> np.ndarray:
        return self._own_prior[-1]

    def _late_effects(self, evidence: Evidence) -> LateEffects | None:
        schema = evidence.schema
        n_features, n_groups = self._coverage
        if schema.width <= n_features and (schema.n_groups <= n_groups or not schema.has_group_effects):
            return None
        return LateEffects(self._coverage, schema, evidence.units.scales, self._noise)

    def _effects(self) -> np.ndarray:
        """(1 or groups, columns): the posterior means."""
        prior, moved = self._prior, self._filter.shared_mean[None, 1:]
        if prior.own is not None:
            moved = moved + self._filter.own_weights()[:-1, 1:]
        return prior.means + (moved if prior.basis is None else moved @ prior.basis.T)

    def _standardised(self, candidates: Candidates, columns: Columns) -> np.ndarray:
        """float32 (rows, 1 + effects): a constant 1, and what the effects multiply."""
        return candidates.rows.pick(columns)

    def _inputs(self, candidates: Candidates) -> Arrays:
        whole = self._standardised(candidates, self._prior.columns)
        rows = whole if self._basis is None else whole.dot(self._basis)
        return rows, whole, self._offsets, items_of(candidates) if self._by_item else candidates.groups

    def _sizes_of_own_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The arguments of `_learn_variances`."""
        own_prior = self._own_prior
        measured = (1 - self._filter.own_variances() / np.maximum(own_prior, 1e-300)) * (own_prior > 0)
        return np.square(self._filter.own_weights()).sum(axis=0), measured.sum(axis=0)

    def _learn_variances(self, own_squares: np.ndarray, own_measured: np.ndarray) -> None:
        """From the last fit. The arguments are sums over the groups, for their intercept and each of their effects."""
        self._intercept_variance = learned_variance(self._first_intercept_variance, own_squares[0], own_measured[0])

    def _design(self, evidence: Evidence, columns: Columns, targets: np.ndarray) -> np.ndarray:
        """(rounds, 1 + columns): the targets and then the features, with the intercepts integrated out."""
        candidates = evidence.rounds.played
        design = self._standardised(candidates, columns)
        design[:, 0] = targets
        groups = ((items_of(candidates) if self._by_item else candidates.groups) + 1) * self._has_intercepts
        _remove_intercepts(design, evidence.regression[1], groups, self._intercept_variance / self._noise)
        return design


def with_mean_rows(array: np.ndarray, n_rows: int) -> np.ndarray:
    """A new group starts from what the others have on average."""
    return np.concatenate([array, np.tile(array.mean(axis=0), (n_rows - len(array), 1))])


def _after(first: float, rest: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    joined = np.full((*rest.shape[:-1], rest.shape[-1] + 1), first)
    joined[..., 1:] = rest
    return joined


_NOTHING_LATE = np.zeros((0, 0, 0)), *(np.zeros(0, kind) for kind in ("i8", "i4", "f8", "i4", "i8"))
_INPUTS = "Tuple((f4[:, ::1], f4[:, ::1], f8[:, ::1], i8[:]))"


@inner
def _place_and_offset(inputs: Arrays, state: Arrays, candidate: int, row: int) -> tuple[int, float]:
    """The group's place in the filter, and the latent value's prior mean."""
    _, whole_rows, offsets, groups = inputs
    place = groups[candidate] if 0 <= groups[candidate] < len(state[2]) else len(state[2]) - 1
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


@vectorised(f"f8[::1]({_INPUTS}, {LOOKUP}, {FILTER}, {LIKELIHOOD}, f8[:], f8[:])")
def _learn(
    inputs: Arrays, late: Arrays, state: Arrays, likelihood: PlainLikelihood, rewards: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    expected, work = np.empty(len(rewards)), new_work(state)
    has_late = len(late[-1]) > 0
    for at in range(len(rewards)):
        place, offset = _place_and_offset(inputs, state, at, at)
        row, own = inputs[0][at], inputs[0][at, : state[2].shape[1]]
        mean, variance = played_moments(late, at) if has_late else (0.0, 0.0)
        besides = offset + mean, variance
        expected[at], error, whole = absorb(state, likelihood, place, row, own, besides, rewards[at], weights[at], work)
        if has_late:
            narrow_weights(late, at, error, 1 / whole)
    return expected


@vectorised("void(f4[:, ::1], f8[:], i8[::1], f8)")
def _remove_intercepts(design: np.ndarray, weights: np.ndarray, groups: np.ndarray, ratio: float) -> None:
    """The random-effects transform: each group's mean is taken out as far as its intercept could explain it.

    Group 0 has no intercept. `ratio` is the intercepts' variance over the noise's.
    """
    n_rows, width = design.shape
    counts = np.zeros(groups.max() + 1)
    sums = np.zeros((len(counts), width))
    common = np.zeros(width)
    total = 0.0
    for row in range(n_rows):
        counts[groups[row]] += weights[row]
        for j in range(width):
            sums[groups[row], j] += weights[row] * design[row, j]
    for group in range(len(counts)):
        unexplained = 1 / (1 + counts[group] * ratio) if group else 1.0
        total += unexplained * counts[group]
        for j in range(width):
            common[j] += unexplained * sums[group, j]
    for row in range(n_rows):
        group, root = groups[row], math.sqrt(weights[row])
        kept = 1 / math.sqrt(1 + counts[group] * ratio) if group else 1.0
        for j in range(width):
            intercept = (1 - kept) / counts[group] * sums[group, j] + kept / total * common[j]
            design[row, j] = root * (design[row, j] - intercept)
