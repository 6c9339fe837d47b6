"""The effects of features and groups that came after a linear posterior was last refitted."""

import numpy as np

from agents._support.stored import Stored, keys
from agents.models.engine import Slopes
from agents.models.numerics.filtering import Arrays
from agents.models.numerics.variances import EFFECT_VARIANCE
from agents.models.numerics.weight_table import WeightTable
from agents.rounds.candidates import Candidates, Schema
from agents.rounds.scales import Scales


class LateEffects(Stored):
    """Independent weights, which are added to a filter's latent value. Their variances are in units of the noise's.

    `covered` has the numbers of features and of groups whose effects the filter holds.
    """

    __stored__ = keys(covered=("_covered", tuple), scales=("_scales", Scales), weights=("_weights", WeightTable))

    def __init__(self, covered: tuple[int, int], schema: Schema, scales: Scales, noise: float) -> None:
        self._covered = covered
        self._scales = scales
        n_lines = 1 + schema.n_groups * schema.has_group_effects
        self._weights = WeightTable(np.full(n_lines, EFFECT_VARIANCE / scales.power / noise))

    def grow(self, schema: Schema) -> None:
        self._weights.add_groups(schema.n_groups, 0.0)

    def slopes(self) -> Slopes:
        """Of the latent value."""
        features, effects = self._weights.effects()
        return Slopes(features, effects * self._scales.columns(features).factors[:, None])

    def lookup(self, candidates: Candidates, may_add: bool) -> Arrays:
        """A late feature has weights on all lines, and any other only on those of late groups."""
        starts, features, values = candidates.rows.entries(self._scales)
        is_late = features >= self._covered[0]
        n_lines = self._weights.table.shape[2]
        if n_lines - 1 <= self._covered[1]:  # no group is late, so only late features matter
            starts = np.append(0, is_late.cumsum())[starts]
            features, values, is_late = features[is_late], values[is_late], is_late[is_late]
        first_lines = np.where(is_late, 0, min(1 + self._covered[1], n_lines)).astype(np.int32)
        return self._weights.lookup((starts, features, values), first_lines, candidates.groups, may_add)
