"""Independent Gaussian weights for the features that have been seen."""

import numpy as np

from agents._support.stored import Stored, keys
from agents.rounds.blocks import Entries
from agents.rounds.vectors import Vocabulary

MOST_WEIGHTS = 2**21
CONSTANT, UNSEEN, FIRST = 0, 1, 2  # rows of the table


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

    def numbered(self, entries: Entries, may_add: bool) -> Entries:
        """Over the features' numbers, with -1 for the unseen."""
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
        return starts, numbers, values

    def add_groups(self, n_groups: int, intercept_variance: float) -> None:
        """Up to that many in all. A table with only the shared line stays so."""
        if self.table.shape[2] > 1:
            new = np.zeros((len(self.table), 2, 1 + n_groups - self.table.shape[2]))
            new[:, 1] = self.table[UNSEEN, 1, -1]
            new[CONSTANT, 1] = intercept_variance
            self.table = np.concatenate([self.table, new], axis=2)
