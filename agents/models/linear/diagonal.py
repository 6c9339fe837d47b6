"""Effects on any number of features, at a cost that follows a row's non-zero entries."""

import math

import numpy as np
from scipy import sparse

from agents._support.compiling import vectorised
from agents._support.stored import keys
from agents.models.engine import Evidence, Fit, Rounds, Slopes, Traits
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
from agents.models.numerics.weight_table import (
    CONSTANT,
    FIRST,
    LOOKUP,
    UNSEEN,
    WeightTable,
    add_weights,
    narrow_weights,
    played_moments,
)
from agents.models.posterior import with_variances
from agents.rounds.candidates import Candidates, between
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
        return self._moments(self._lookup(candidates, False), (*self._likelihood,), self._noise)

    def learn(self, rounds: Rounds) -> np.ndarray:
        played, rewards, weights = rounds
        step = max(_MOST_ENTRIES * len(rewards) // max(played.rows.size(len(rewards)), 1), 1)
        expected = np.empty(len(rewards))
        for first in range(0, len(rewards), step):
            end = min(first + step, len(rewards))
            lookup = self._lookup(between(played, first, end), True)
            facts = rewards[first:end], weights[first:end]
            expected[first:end] = _learn(lookup, (*self._likelihood,), *facts, self._tally)
        if not self._likelihood[0]:
            self._noise = learned_noise(self._tally)
        return expected

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        lookup = self._lookup(candidates, False)
        means = self._moments(lookup, LATENT, 1.0)[0]
        rows, spreads = self._rows_and_spreads(candidates, lookup)
        deviations = rows @ (spreads[:, :1] * rng.standard_normal((len(spreads), n)))
        for group in np.unique(candidates.groups) if self._has_group_effects else ():
            own = np.flatnonzero(candidates.groups == group)
            deviations[own] += rows[own] @ (spreads[:, 1 + group, None] * rng.standard_normal((len(spreads), n)))
        return self._likelihood.expected_rewards(means + math.sqrt(self._noise) * deviations.T)

    def covariance(self, candidates: Candidates) -> np.ndarray:
        rows, spreads = self._rows_and_spreads(candidates, self._lookup(candidates, False))
        latent = (rows.multiply(spreads[:, 0] ** 2) @ rows.T).toarray()
        for group in np.unique(candidates.groups) if self._has_group_effects else ():
            own = np.flatnonzero(candidates.groups == group)
            latent[np.ix_(own, own)] += (rows[own].multiply(spreads[:, 1 + group] ** 2) @ rows[own].T).toarray()
        return with_variances(latent, self.moments(candidates)[1])

    def slopes(self) -> Slopes:
        features, effects = self._weights.effects()
        return Slopes(features, effects * (self._reward_per_latent * self._scales.columns(features).factors)[:, None])

    def grow(self, evidence: Evidence) -> None:
        self._weights.add_groups(evidence.schema.n_groups, GROUP_VARIANCE / self._noise)

    def _rows_and_spreads(self, candidates: Candidates, lookup: Arrays) -> tuple[sparse.csr_array, np.ndarray]:
        """Over a constant and the features that occur: each candidate's row, and the weights' standard deviations."""
        starts, features, values = candidates.rows.entries(self._scales)
        distinct, firsts, columns = np.unique(features, return_index=True, return_inverse=True)
        rows = sparse.csr_array((values, columns, starts), (len(starts) - 1, len(distinct)))
        rows = sparse.hstack([np.ones((rows.shape[0], 1)), rows], format="csr")
        spreads = np.sqrt(self._weights.table[np.append(CONSTANT, FIRST + lookup[2][firsts]), 1])
        return rows[np.arange(len(candidates)) * rows.shape[0] // len(candidates)], spreads

    def _lookup(self, candidates: Candidates, may_add: bool) -> Arrays:
        entries = candidates.rows.entries(self._scales)
        return self._weights.lookup(entries, np.zeros(len(entries[1]), np.int32), candidates.groups, may_add)

    def _moments(self, lookup: Arrays, likelihood: PlainLikelihood, noise: float) -> np.ndarray:
        return add_weights(lookup, np.zeros((2, len(lookup[-1]))), likelihood, noise)


@vectorised(f"f8[::1]({LOOKUP}, {LIKELIHOOD}, f8[:], f8[:], f8[::1])")
def _learn(
    lookup: Arrays, likelihood: PlainLikelihood, rewards: np.ndarray, weights: np.ndarray, tally: np.ndarray
) -> np.ndarray:
    expected = np.empty(len(rewards))
    for row in range(len(rewards)):
        mean, variance = played_moments(lookup, row)
        expected[row] = reward_moments(likelihood, 1.0, mean, variance)[0]
        error, noise = as_gaussian(likelihood, mean, variance, rewards[row], weights[row])
        precision = 1 / (noise + variance)
        tally[0] += error * error * precision
        tally[1] += 1
        narrow_weights(lookup, row, error, precision)
    return expected
