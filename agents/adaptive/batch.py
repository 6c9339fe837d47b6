"""The rounds of one refit, as the candidates that work from rows see them."""

from functools import cached_property
from typing import Any

import numpy as np

from agents.adaptive.history import SparseBlock
from agents.adaptive.scales import units_of


class Batch:
    """A regression with `targets` (rows, outputs). With `owners`, row i says something of output owners[i] alone.

    Attributes:
        rows: An array or a `SparseBlock`; `matrix` is the same as an array or a SciPy matrix.
        first: The round of the first row.
        failures: Where the targets are `Shares`, the arm that failed in each row, or -1. A candidate may revise those
            rows' targets in place.
    """

    def __init__(
        self, rows: Any, first: int, targets: np.ndarray, rng: Any, owners: Any = None, failures: Any = None
    ) -> None:
        self.failures = failures
        self.rows, self.first, self.targets, self.owners, self.rng = rows, first, targets, owners, rng
        self.matrix = rows.as_matrix() if isinstance(rows, SparseBlock) else rows

    @cached_property
    def seen(self) -> np.ndarray:
        """(rows, outputs) or (rows, 1): 1 where the target was seen."""
        if self.owners is None:
            return np.ones((len(self.targets), 1))
        return (self.owners[:, None] == np.arange(self.targets.shape[1])).astype(float)

    @cached_property
    def counts(self) -> np.ndarray:
        return self.seen.sum(axis=0)

    @cached_property
    def levels(self) -> np.ndarray:
        """Each output's mean, drawn towards the mean of all as if it had been seen there once."""
        totals = (self.targets * self.seen).sum(axis=0)
        return (totals + totals.sum() / (self.counts * np.ones_like(totals)).sum()) / (self.counts + 1)

    @cached_property
    def centred_targets(self) -> np.ndarray:
        return (self.targets - self.levels) * self.seen

    @cached_property
    def means(self) -> np.ndarray:
        return self.matrix.T @ np.full(len(self.targets), 1 / len(self.targets))

    @cached_property
    def units(self) -> np.ndarray:
        """What to divide each feature by. Sparse features keep their sizes, or the rare ones would be blown up."""
        if isinstance(self.rows, SparseBlock):
            return np.ones(self.rows.shape[1])
        return units_of(self.rows[:: len(self.rows) // 512 + 1])

    @cached_property
    def variances(self) -> np.ndarray:
        """In those units."""
        if isinstance(self.rows, SparseBlock):
            _, indices, values = self.rows.rows
            return np.maximum(np.bincount(indices, values**2, len(self.means)) / len(self.rows) - self.means**2, 0)
        return self.rows[:: len(self.rows) // 512 + 1].var(axis=0) / self.units**2
