"""Independent Gaussian weights for the features that have been seen."""

import numpy as np

from agents._support.compiling import inner, vectorised
from agents._support.stored import Stored, keys
from agents.models.numerics.filtering import Arrays
from agents.models.numerics.likelihood import LIKELIHOOD, PlainLikelihood, reward_moments
from agents.rounds.blocks import Entries
from agents.rounds.vectors import Vocabulary

MOST_WEIGHTS = 2**21
CONSTANT, UNSEEN, FIRST = 0, 1, 2  # rows of the table
#: numba's type of a `lookup`.
LOOKUP = "Tuple((f8[:, :, ::1], i8[::1], i4[::1], f8[::1], i4[::1], i8[:]))"


class WeightTable(Stored):
    """Features that come once it is full stay unseen.

    Attributes:
        table: (rows, mean and variance, lines). Line 0 is shared, and line 1 + g is group g's.
        seen: Numbers the features; that of number i has the row FIRST + i.
    """

    __stored__ = keys(table=("table", np.ndarray), seen=("seen", Vocabulary))

    def __init__(self, prior_variances: np.ndarray) -> None:
        self.table = np.zeros((FIRST, 2, len(prior_variances)))
        self.table[UNSEEN, 1] = prior_variances
        self.seen = Vocabulary()

    def lookup(self, entries: Entries, first_lines: np.ndarray, groups: np.ndarray, may_add: bool) -> Arrays:
        """What the kernels below take. An entry has weights on the lines from its own of `first_lines` on."""
        starts, features, values = entries
        numbers = self.seen.find(features)
        room = MOST_WEIGHTS // self.table.shape[2] - self.seen.size
        if may_add and room > 0 and numbers.min(initial=0) < 0:
            new, counts = np.unique(features[numbers < 0], return_counts=True)
            self.seen.add(new[np.argsort(-counts, kind="stable")[:room]])
            numbers = self.seen.find(features)
            if FIRST + self.seen.size > len(self.table):
                more = FIRST + self.seen.size * 3 // 2 - len(self.table)
                self.table = np.concatenate([self.table, self.table[[UNSEEN]].repeat(more, axis=0)])
        return self.table, starts, numbers, values, first_lines, groups

    def effects(self) -> tuple[np.ndarray, np.ndarray]:
        """The features in increasing order, and their means: (features, 1 or groups)."""
        order = self.seen.features.argsort()
        means = self.table[FIRST + order, 0]
        return self.seen.features[order], means[:, :1] + means[:, 1:] if means.shape[1] > 1 else means

    def add_groups(self, n_groups: int, intercept_variance: float) -> None:
        """Up to that many in all. A table with only the shared line stays so."""
        if self.table.shape[2] > 1:
            new = np.zeros((len(self.table), 2, 1 + n_groups - self.table.shape[2]))
            new[:, 1] = self.table[UNSEEN, 1, -1]
            new[CONSTANT, 1] = intercept_variance
            self.table = np.concatenate([self.table, new], axis=2)


@vectorised(f"f8[:, ::1]({LOOKUP}, f8[:, ::1], {LIKELIHOOD}, f8)")
def add_weights(lookup: Arrays, moments: np.ndarray, likelihood: PlainLikelihood, noise: float) -> np.ndarray:
    """In place: from the `moments` of the latent value's other parts to those of the expected reward."""
    table, starts, numbers, values, first_lines, groups = lookup
    each = len(groups) // (len(starts) - 1)
    for row in range(len(starts) - 1):
        sums = table[CONSTANT].copy()
        for at in range(starts[row], starts[row + 1]):
            place, value = FIRST + numbers[at], values[at]
            for line in range(np.uint64(first_lines[at]), np.uint64(table.shape[2])):
                sums[0, line] += value * table[place, 0, line]
                sums[1, line] += value * value * table[place, 1, line]
        for at in range(row * each, (row + 1) * each):
            mean, variance = moments[0, at] + sums[0, 0], moments[1, at] + sums[1, 0]
            if table.shape[2] > 1:
                mean += sums[0, 1 + groups[at]]
                variance += sums[1, 1 + groups[at]]
            moments[0, at], moments[1, at] = reward_moments(likelihood, noise, mean, variance)
    return moments


@inner
def _entry(lookup: Arrays, row: int, at: int) -> tuple[int, float, range]:
    """Its place in the table, its value, and its lines: the shared one and the group's. The constant comes last."""
    table, starts, numbers, values, first_lines, groups = lookup
    own = 1 + groups[row]
    end = min(own + 1, table.shape[2])
    if at == starts[row + 1]:
        return CONSTANT, 1.0, range(0, end, own)
    first = 0 if first_lines[at] == 0 else own if own >= first_lines[at] else end
    return FIRST + numbers[at], values[at], range(first, end, own)


@inner
def played_moments(lookup: Arrays, row: int) -> tuple[float, float]:
    """The mean and variance of what the weights add to a played row's latent value."""
    table, starts = lookup[:2]
    mean = variance = 0.0
    for at in range(starts[row], starts[row + 1] + 1):
        place, value, lines = _entry(lookup, row, at)
        for line in lines:
            mean += value * table[place, 0, line]
            variance += value * value * table[place, 1, line]
    return mean, variance


@inner
def narrow_weights(lookup: Arrays, row: int, error: float, precision: float) -> None:
    table, starts = lookup[:2]
    for at in range(starts[row], starts[row + 1] + 1):
        place, value, lines = _entry(lookup, row, at)
        for line in lines:
            covariance = value * table[place, 1, line] * (place != UNSEEN)
            table[place, 0, line] += covariance * error * precision
            table[place, 1, line] *= max(1 - value * covariance * precision, 1e-12)
