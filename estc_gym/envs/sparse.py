"""Sparse observations: a Dict of `indices` and `data`, as SciPy calls them, padded with zeros to one length.

The key cannot be "values": Stable-Baselines3 keeps a module for each key in a torch ModuleDict, which refuses that one.
"""

from typing import Any

import numpy as np
from gymnasium import spaces


def sparse_space(shape: tuple[int, ...], width: int, bound: float) -> spaces.Dict:
    indices = spaces.Box(0, width - 1, shape, np.int64)
    return spaces.Dict({"indices": indices, "data": spaces.Box(-bound, bound, shape, np.float32)})


class PaddedRounds:
    """Consecutive sparse observations, indexed as an array of dense ones would be."""

    def __init__(self, indices: np.ndarray, values: np.ndarray) -> None:
        self.indices, self.values = indices, values

    @classmethod
    def of_rows(cls, matrix: Any, rows: np.ndarray, length: int) -> "PaddedRounds":
        """Those rows of a CSR matrix, in the shape of `rows`."""
        starts = matrix.indptr[rows.ravel()]
        counts = matrix.indptr[rows.ravel() + 1] - starts
        owners = np.arange(rows.size).repeat(counts)
        places = np.arange(len(owners)) - (counts.cumsum() - counts).repeat(counts)
        indices, values = np.zeros((rows.size, length), np.int64), np.zeros((rows.size, length), np.float32)
        entries = starts[owners] + places
        indices[owners, places], values[owners, places] = matrix.indices[entries], matrix.data[entries]
        return cls(indices.reshape(*rows.shape, -1), values.reshape(*rows.shape, -1))

    def __getitem__(self, at: int | slice) -> "PaddedRounds":
        return PaddedRounds(self.indices[at], self.values[at])

    def copy(self) -> dict[str, np.ndarray]:
        """As an observation that belongs to the caller."""
        return {"indices": self.indices.copy(), "data": self.values.copy()}
