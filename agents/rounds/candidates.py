"""The one type of round that models see."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from agents._support import checks
from agents._support.stored import stored_as
from agents.rounds.blocks import Block, block_of


@stored_as("shape", "n_groups", "has_group_effects", "shares_rows", "is_sparse")
class Schema(NamedTuple):
    """What all the rounds of a problem have in common.

    Attributes:
        shape: One candidate's features, before they are flattened.
        n_groups: The number of arms or, if several agents play, of agents.
        has_group_effects: Whether a feature can act differently in each group.
        shares_rows: Whether all arms of a round have the same row, so that only their groups tell them apart.
    """

    shape: tuple[int, ...]
    n_groups: int
    has_group_effects: bool
    shares_rows: bool
    is_sparse: bool

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    @property
    def n_functions(self) -> int:
        """How many reward functions there are: one, or one for each group."""
        return self.n_groups if self.has_group_effects else 1

    def joined(self, other: "Schema") -> "Schema":
        """That of rounds which may have the features and groups of either."""
        if other.has_group_effects != self.has_group_effects:
            raise ValueError("candidates must all have groups, or all lack them")
        if other.shape != self.shape and max(len(self.shape), len(other.shape)) > 1:
            raise ValueError(f"each candidate's features must have the shape {self.shape}, got {other.shape}")
        n_groups = max(self.n_groups, other.n_groups)
        is_sparse = self.is_sparse or other.is_sparse
        return self._replace(shape=max(self.shape, other.shape), n_groups=n_groups, is_sparse=is_sparse)

    def pooled(self) -> "Schema":
        """The same, with effects that all groups share."""
        return self._replace(has_group_effects=False, shares_rows=False)


class Candidates:
    """The things that could be played in a round, or that were played in several.

    Args:
        features: (n, d), or (n, *shape) for matrices and tensors: an array or a SciPy sparse matrix.
        groups: (n,) integers from 0. Give them where each arm or agent has a reward function of its own.

    Attributes:
        features: (n, d) float64: a CSR matrix on sparse rounds, and otherwise an array.
        context_shape: That of one candidate's features before they were flattened, in C order: (d,), or a matrix's or
            a tensor's. `features.reshape(-1, *context_shape)` gives those back.
        groups: (n,): each candidate's arm or, if several agents play, its agent.
        n_groups: How many groups there are, whether or not each has a candidate here.
        has_group_effects: Whether each group has a reward function of its own. That is so if one row serves all
            arms, and if several agents play. Otherwise the features alone describe a candidate.
    """

    __slots__ = ("groups", "items", "rows", "schema")
    rows: Block  # each serves an equal run of candidates: one, or all the arms of its round
    groups: np.ndarray
    schema: Schema
    items: np.ndarray | None  # a model's numbers for the rows that recur

    def __init__(self, features: Any, groups: Any = None) -> None:
        is_sparse = sparse.issparse(features)
        if is_sparse:
            features = sparse.csr_array(features, dtype=float, copy=True)
            features.sum_duplicates()
            checks.finite_array("features", features.data)
        else:
            features = checks.finite_array("features", features).copy()
        count, *shape = features.shape or (0,)
        if not count or not shape or not all(shape):
            raise ValueError(f"features must have a row for each candidate, (n, d); got shape {features.shape}")
        numbers = np.zeros(count, np.int64) if groups is None else np.asarray(groups)
        if numbers.shape != (count,) or numbers.dtype.kind not in "iu" or numbers.min() < 0:
            raise ValueError(f"groups must be {count} integers from 0, one for each row of features; got {groups!r}")
        self.rows = block_of(features if is_sparse else features.reshape(count, -1))
        self.groups = numbers.astype(np.int64)
        self.schema = Schema(tuple(shape), int(numbers.max()) + 1, groups is not None, False, is_sparse)
        self.items = None

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def features(self) -> Any:
        matrix = self.rows.as_matrix().astype(float)
        if len(self.rows) == len(self):
            return matrix
        return matrix[np.arange(len(self)) * len(self.rows) // len(self)]

    @property
    def context_shape(self) -> tuple[int, ...]:
        return self.schema.shape

    @property
    def n_groups(self) -> int:
        return self.schema.n_groups

    @property
    def has_group_effects(self) -> bool:
        return self.schema.has_group_effects


def candidates_of(rows: Block, groups: np.ndarray, schema: Schema, items: np.ndarray | None = None) -> Candidates:
    """From parts that need no checks."""
    made = object.__new__(Candidates)
    made.rows = rows
    made.groups = groups
    made.schema = schema
    made.items = items
    return made


def with_every_group(rows: Block, schema: Schema) -> Candidates:
    return candidates_of(rows, np.tile(np.arange(schema.n_groups), len(rows)), schema)


def for_arms(rows: Any, n_arms: int, arms: np.ndarray | None = None) -> Candidates:
    """Where one row serves all arms: each row of an array or a CSR matrix, with its own of `arms` or with every arm."""
    schema = Schema(rows.shape[1:], n_arms, True, True, sparse.issparse(rows))
    if arms is None:
        return with_every_group(block_of(rows), schema)
    return candidates_of(block_of(rows), arms.astype(np.int64), schema)


def row_of(candidates: Candidates, index: int) -> Block:
    row = index * len(candidates.rows) // len(candidates.groups)
    return candidates.rows.between(row, row + 1)


def between(candidates: Candidates, first: int, end: int) -> Candidates:
    """A view of some candidates that have a row each."""
    items = None if candidates.items is None else candidates.items[first:end]
    return candidates_of(candidates.rows.between(first, end), candidates.groups[first:end], candidates.schema, items)


def latest(candidates: Candidates, count: int) -> Candidates:
    return between(candidates, max(len(candidates) - count, 0), len(candidates))


def selected(candidates: Candidates, indices: Sequence[int] | np.ndarray) -> Candidates:
    """A copy of those, with a row each."""
    places = np.asarray(indices, np.int64)
    rows = candidates.rows.take(places * len(candidates.rows) // len(candidates.groups))
    return candidates_of(rows, candidates.groups[places], candidates.schema)
