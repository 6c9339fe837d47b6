"""Effects on any number of features, at a cost that follows a row's non-zero entries."""

import math

import numpy as np
from scipy import sparse

from agents._support.compiling import vectorised
from agents._support.stored import keys
from agents.models.engine.evidence import Evidence
from agents.models.engine.fit import Fit, Slopes, Traits
from agents.models.engine.history import Rounds
from agents.models.numerics.filtering import Arrays
from agents.models.numerics.likelihood import (
    LATENT,
    LIKELIHOOD,
    Likelihood,
    PlainLikelihood,
    as_gaussian,
    reward_moments,
)
from agents.models.numerics.variances import (
    EFFECT_VARIANCE,
    GROUP_VARIANCE,
    INTERCEPT_VARIANCE,
    learned_noise,
    learned_variance,
)
from agents.models.numerics.weight_table import CONSTANT, FIRST, UNSEEN, WeightTable
from agents.rounds.blocks import Block
from agents.rounds.candidates import Candidates
from agents.rounds.scales import Scales

_MOST_ENTRIES = 2**18  # that are learned at a time, since each takes 20 bytes meanwhile


class DiagonalRidge(Fit):
    """`Ridge`'s model, with a posterior that treats all weights as independent."""

    __stored__ = keys(
        is_fitted=("_is_fitted", bool),
        variances=("_variances", list),
        noise=("_noise", float),
        reward_per_latent=("_reward_per_latent", float),
        likelihood=("_likelihood", Likelihood),
        scales=("_scales", Scales),
        weights=("_weights", WeightTable),
        tally=("_tally", np.ndarray),
    )
    name = "ridge"
    traits = Traits(growth=2.0, is_consistent=True)
    _weights: WeightTable
    _scales: Scales

    def __init__(self, has_group_effects: bool) -> None:
        self._has_group_effects = has_group_effects
        self._variances = [EFFECT_VARIANCE] * 2
        self._noise = 0.5
        self._is_fitted = False

    def refit(self, evidence: Evidence) -> None:
        if self._is_fitted:
            seen = self._weights.table[FIRST : FIRST + self._weights.seen.size]
            squares = self._scales.power * np.square(seen[:, 0]).sum(axis=0)
            measured = (1 - seen[:, 1] / self._weights.table[UNSEEN, 1]).sum(axis=0)
            parts = (slice(1), slice(1, None))
            self._variances = [
                learned_variance(EFFECT_VARIANCE, squares[one].sum(), measured[one].sum()) for one in parts
            ]
        self._likelihood = evidence.units.likelihood
        self._reward_per_latent = evidence.reward_per_latent
        if evidence.units.likelihood.is_binary:
            self._noise = 1.0
        self._scales = evidence.units.scales
        n_groups = evidence.schema.n_groups * self._has_group_effects
        self._weights = WeightTable(np.repeat(self._variances, [1, n_groups]) / self._scales.power / self._noise)
        self._weights.table[CONSTANT, 0, 0] = evidence.intercept
        self._weights.table[CONSTANT, 1] = np.repeat([INTERCEPT_VARIANCE, GROUP_VARIANCE], [1, n_groups]) / self._noise
        self._tally, self._is_fitted = np.zeros(2), True
        self.learn(evidence.rounds)

    def moments(self, candidates: Candidates) -> np.ndarray:
        return _predict(
            self._weights.table,
            (*self._likelihood,),
            self._entries(candidates.rows, False),
            candidates.groups,
            self._noise,
        )

    def learn(self, rounds: Rounds) -> np.ndarray:
        played, rewards, weights = rounds
        step = max(_MOST_ENTRIES * len(rewards) // max(played.rows.size(len(rewards)), 1), 1)
        expected = np.empty(len(rewards))
        for first in range(0, len(rewards), step):
            end = min(first + step, len(rewards))
            entries = self._entries(played.rows.between(first, end), True)
            facts = played.groups[first:end], rewards[first:end], weights[first:end]
            expected[first:end] = _learn(self._weights.table, (*self._likelihood,), entries, *facts, self._tally)
        if not self._likelihood[0]:
            self._noise = learned_noise(self._tally)
        return expected

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        entries = self._entries(candidates.rows, False)
        means = _predict(self._weights.table, LATENT, entries, candidates.groups, 1.0)[0]
        starts, features, values = candidates.rows.entries(self._scales)
        distinct, firsts, columns = np.unique(features, return_index=True, return_inverse=True)
        rows = sparse.csr_array((values, columns, starts), (len(starts) - 1, len(distinct)))
        rows = sparse.hstack([np.ones((rows.shape[0], 1)), rows], format="csr")
        rows = rows[np.arange(len(means)) * rows.shape[0] // len(means)]
        spreads = np.sqrt(self._weights.table[np.append(CONSTANT, FIRST + entries[1][firsts]), 1])
        deviations = rows @ (spreads[:, :1] * rng.standard_normal((len(spreads), n)))
        for group in np.unique(candidates.groups) if self._has_group_effects else ():
            own = np.flatnonzero(candidates.groups == group)
            deviations[own] += rows[own] @ (spreads[:, 1 + group, None] * rng.standard_normal((len(spreads), n)))
        return self._likelihood.expected_rewards(means + math.sqrt(self._noise) * deviations.T)

    def slopes(self) -> Slopes:
        order = self._weights.seen.features.argsort()
        features = self._weights.seen.features[order]
        means = self._weights.table[FIRST + order, 0]
        effects = means[:, :1] + means[:, 1:] if self._has_group_effects else means
        return Slopes(features, effects * (self._reward_per_latent * self._scales.columns(features).factors)[:, None])

    def grow(self, evidence: Evidence) -> None:
        self._weights.add_groups(evidence.schema.n_groups, GROUP_VARIANCE / self._noise)

    def _entries(self, rows: Block, may_add: bool) -> Arrays:
        return self._weights.numbered(rows.entries(self._scales), may_add)


_INPUTS = f"f8[:, :, ::1], {LIKELIHOOD}, Tuple((i8[::1], i4[::1], f8[::1])), i8[:]"


@vectorised(f"f8[:, ::1]({_INPUTS}, f8)")
def _predict(
    table: np.ndarray, likelihood: PlainLikelihood, entries: Arrays, groups: np.ndarray, noise: float
) -> np.ndarray:
    starts, numbers, values = entries
    moments = np.empty((2, len(groups)))
    each = len(groups) // (len(starts) - 1)
    n_lines = table.shape[2]
    for row in range(len(starts) - 1):
        sums = table[CONSTANT].copy()
        for at in range(starts[row], starts[row + 1]):
            place, value = FIRST + numbers[at], values[at]
            for line in range(n_lines):
                sums[0, line] += value * table[place, 0, line]
                sums[1, line] += value * value * table[place, 1, line]
        for at in range(row * each, (row + 1) * each):
            mean, variance = sums[0, 0], sums[1, 0]
            if n_lines > 1:
                mean += sums[0, 1 + groups[at]]
                variance += sums[1, 1 + groups[at]]
            moments[0, at], moments[1, at] = reward_moments(likelihood, noise, mean, variance)
    return moments


@vectorised(f"f8[::1]({_INPUTS}, f8[:], f8[:], f8[::1])")
def _learn(
    table: np.ndarray,
    likelihood: PlainLikelihood,
    entries: Arrays,
    groups: np.ndarray,
    rewards: np.ndarray,
    weights: np.ndarray,
    tally: np.ndarray,
) -> np.ndarray:
    starts, numbers, values = entries
    expected = np.empty(len(groups))
    for row in range(len(groups)):
        lines = range(0, min(groups[row] + 2, table.shape[2]), groups[row] + 1)  # the shared one, and the group's
        mean = variance = 0.0
        for at in range(starts[row], starts[row + 1] + 1):
            place, value = (FIRST + numbers[at], values[at]) if at < starts[row + 1] else (CONSTANT, 1.0)
            for line in lines:
                mean += value * table[place, 0, line]
                variance += value * value * table[place, 1, line]
        expected[row] = reward_moments(likelihood, 1.0, mean, variance)[0]
        error, noise = as_gaussian(likelihood, mean, variance, rewards[row], weights[row])
        precision = 1 / (noise + variance)
        tally[0] += error * error * precision
        tally[1] += 1
        for at in range(starts[row], starts[row + 1] + 1):
            place, value = (FIRST + numbers[at], values[at]) if at < starts[row + 1] else (CONSTANT, 1.0)
            for line in lines:
                covariance = value * table[place, 1, line] * (place != UNSEEN)
                table[place, 0, line] += covariance * error * precision
                table[place, 1, line] *= max(1 - value * covariance * precision, 1e-12)
    return expected
