"""The effects of features and groups that came after a linear posterior was last refitted."""

import numpy as np

from agents._support.compiling import inner, vectorised
from agents._support.stored import Stored, keys
from agents.models.numerics.filtering import FILTER, Arrays, absorb, look, new_work
from agents.models.numerics.likelihood import LIKELIHOOD, PlainLikelihood, as_gaussian, reward_moments
from agents.models.numerics.variances import EFFECT_VARIANCE
from agents.models.numerics.weight_table import FIRST, UNSEEN, WeightTable
from agents.rounds.candidates import Candidates, Schema
from agents.rounds.scales import Scales


class LateEffects(Stored):
    """Independent weights, which are added to a filter's latent value. Their variances are in units of the noise's.

    `covered` has the numbers of features and of groups whose effects the filter holds.
    """

    __stored__ = keys(
        covered=("_covered", tuple),
        scales=("_scales", Scales),
        weights=("_weights", WeightTable),
    )

    def __init__(self, covered: tuple[int, int], schema: Schema, scales: Scales, noise: float) -> None:
        self._covered = covered
        self._scales = scales
        n_lines = 1 + schema.n_groups * schema.has_group_effects
        self._weights = WeightTable(np.full(n_lines, EFFECT_VARIANCE / scales.power / noise))

    def grow(self, schema: Schema) -> None:
        self._weights.add_groups(schema.n_groups, 0.0)

    def moments(
        self, candidates: Candidates, latent: np.ndarray, likelihood: PlainLikelihood, noise: float
    ) -> np.ndarray:
        """The expected reward's, from those of the filter's part of the latent value."""
        return _predict(self._inputs(candidates, False), latent, likelihood, noise)

    def learn(self, played: Candidates, *of_filter: object) -> np.ndarray:
        """Together with the filter; see `_learn`."""
        return _learn(self._inputs(played, True), *of_filter)

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Its features, and the latent value's change for a unit of each: (features, 1 or groups)."""
        features = self._weights.seen.features
        means = self._weights.table[FIRST : FIRST + len(features), 0]
        effects = means[:, :1] + means[:, 1:] if means.shape[1] > 1 else means
        order = features.argsort()
        return features[order], (effects * self._scales.columns(features).factors[:, None])[order]

    def _inputs(self, candidates: Candidates, may_add: bool) -> tuple[object, ...]:
        starts, features, values = candidates.rows.entries(self._scales)
        is_late = features >= self._covered[0]
        if self._weights.table.shape[2] - 1 <= self._covered[1]:  # no group is late, so only late features matter
            starts = np.append(0, is_late.cumsum())[starts]
            features, values, is_late = features[is_late], values[is_late], is_late[is_late]
        _, numbers, _ = self._weights.numbered((starts, features, values), may_add)
        return self._weights.table, starts, numbers, values, is_late, candidates.groups, self._covered[1]


_INPUTS = "Tuple((f8[:, :, ::1], i8[::1], i4[::1], f8[::1], b1[::1], i8[:], i8))"


@inner
def _lines(inputs: Arrays, entry: int, candidate: int) -> range:
    """Those on which that entry has a weight: the shared one and the group's, or only a late group's."""
    table, _, _, _, is_late, groups, n_covered_groups = inputs
    own = 1 + groups[candidate]
    end = min(own + 1, table.shape[2])
    return range(0 if is_late[entry] else own if own > n_covered_groups else end, end, own)


@inner
def _moments(inputs: Arrays, row: int, candidate: int) -> tuple[float, float]:
    table, starts, numbers, values, _, _, _ = inputs
    mean = variance = 0.0
    for entry in range(starts[row], starts[row + 1]):
        for line in _lines(inputs, entry, candidate):
            mean += values[entry] * table[FIRST + numbers[entry], 0, line]
            variance += values[entry] ** 2 * table[FIRST + numbers[entry], 1, line]
    return mean, variance


@vectorised(f"f8[:, ::1]({_INPUTS}, f8[:, ::1], {LIKELIHOOD}, f8)")
def _predict(inputs: Arrays, latent: np.ndarray, likelihood: PlainLikelihood, noise: float) -> np.ndarray:
    count = latent.shape[1]
    moments = np.empty((2, count))
    for at in range(count):
        mean, variance = _moments(inputs, at * (len(inputs[1]) - 1) // count, at)
        moments[0, at], moments[1, at] = reward_moments(
            likelihood, noise, latent[0, at] + mean, latent[1, at] + variance
        )
    return moments


@vectorised(f"f8[::1]({_INPUTS}, f4[:, ::1], i8[::1], f8[::1], {FILTER}, {LIKELIHOOD}, f8[:], f8[:])")
def _learn(
    inputs: Arrays,
    rows: np.ndarray,
    places: np.ndarray,
    offsets: np.ndarray,
    state: Arrays,
    likelihood: PlainLikelihood,
    rewards: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    table, starts, numbers, values, _, _, _ = inputs
    expected = np.empty(len(rewards))
    work = new_work(state)
    for at in range(len(rewards)):
        row = rows[at]
        own = rows[at, : state[2].shape[1]]
        late_mean, late_variance = _moments(inputs, at, at)
        besides = offsets[at] + late_mean, late_variance
        mean, own_variance, shared_variance = look(state, places[at], row, own, work)
        variance = own_variance + shared_variance + late_variance
        error, noise = as_gaussian(likelihood, mean + besides[0], variance, rewards[at], weights[at])
        expected[at] = absorb(state, likelihood, places[at], row, own, besides, rewards[at], weights[at], work)
        for entry in range(starts[at], starts[at + 1]):
            place = FIRST + numbers[entry]
            for line in _lines(inputs, entry, at):
                gain = values[entry] * table[place, 1, line] * (place != UNSEEN) / (noise + variance)
                table[place, 0, line] += gain * error
                table[place, 1, line] *= max(1 - values[entry] * gain, 1e-12)
    return expected
