"""Every form of round as one thing: candidates, each with a row, an arm and perhaps an item."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from agents.contexts.blocks import Block, DenseBlock, SparseBlock
from agents.contexts.form import Form
from agents.estimation.sparse_rows import SparseVector, Vocabulary

#: A round as a form reads it: an array, or a `CompactRound` that acts as one.
Arms = Any
NO_ITEM = -1
_MOST_ITEMS = 2**14
_ALL_CHECKED, _LATER_CHECKED = 256, 8  # if none of the first played rows came back, only one in eight is looked up


class Offer(NamedTuple):
    """Candidates for play. Each row serves an equal run of them: one, or all the arms of its round.

    `owners` has the arm of each or, if several agents play, its agent. `items` has a number for each row that has been
    played before, once some row has come back; and otherwise NO_ITEM.
    """

    rows: Block
    owners: np.ndarray
    items: np.ndarray

    def row_of(self, candidate: int) -> Block:
        row = candidate * len(self.rows) // len(self.owners)
        return self.rows.between(row, row + 1)

    def last(self, count: int) -> "Offer":
        """Of candidates with a row each."""
        first = max(len(self.owners) - count, 0)
        return Offer(self.rows.between(first, len(self.owners)), self.owners[first:], self.items[first:])


def repeats_one_row(arms: Arms, n_arms: int) -> bool:
    """Whether it is an array in which arm a has the same row in block a, and zeros elsewhere."""
    if not isinstance(arms, np.ndarray) or arms.shape[:-1] != (n_arms,) or n_arms < 2 or arms.shape[1] % n_arms:
        return False
    blocks = arms.reshape(n_arms, n_arms, -1).diagonal().T
    return bool((blocks == blocks[0]).all()) and np.count_nonzero(arms) == np.count_nonzero(blocks)


class OfferReader:
    """Turns a form's `arms` into offers, and says which parts a reward can have.

    Attributes:
        has_own_effects: Whether features can act differently for each owner.
        in_blocks: Whether rounds are arrays in which each row fills one owner's block, as in `repeats_one_row`.
        shape: One owner's coefficients, as a norm sees them.
        n_items: The rows that have been played, once one of them has come back.
    """

    def __init__(self, form: Form, n_arms: int, n_agents: int | None, in_blocks: bool) -> None:
        self._is_compact, self._n_features, self._n_agents = form.is_compact, form.n_features, n_agents
        self.is_single = in_blocks or (form.is_compact and form.is_single)
        self.in_blocks = in_blocks
        self.is_dense = not (form.is_compact and form.is_sparse)
        self.has_own_effects = self.is_single or n_agents is not None
        self.n_owners, self.n_items = n_agents or n_arms, 0
        self.shape = form.penalised_shape[:-1] if self.has_own_effects else form.penalised_shape
        if in_blocks:
            self.shape = (form.n_features // n_arms,)
        self._owners = self._no_items = np.zeros(0, np.int64)
        self._played, self._n_plays = Vocabulary(), 0

    def read(self, arms: Arms) -> Offer:
        count = len(arms) if self._n_agents is None else arms.shape[0] * arms.shape[1]
        if count != len(self._owners):
            self._owners = np.arange(count) // (1 if self._n_agents is None else arms.shape[1])
            self._no_items = np.full(count, NO_ITEM)
        rows: Block
        if self.in_blocks:
            return self._read_blocks(arms)
        if not self._is_compact:
            rows = DenseBlock(arms.reshape(count, -1).copy())
        elif self.is_dense:
            rows = DenseBlock(arms.dense_row())
        else:
            rows = SparseBlock(*arms.rows)
        items = self._played.find(rows.keys()).astype(np.int64) if self.n_items else self._no_items
        return Offer(rows, self._owners, items)

    def _read_blocks(self, arms: np.ndarray) -> Offer:
        if repeats_one_row(arms, self.n_owners):
            return Offer(DenseBlock(arms[:1, : self.shape[0]].copy()), self._owners, self._no_items)
        blocks = arms.reshape(len(arms), self.n_owners, -1)
        owners = np.abs(blocks).sum(axis=2).argmax(axis=1)
        return Offer(DenseBlock(blocks[self._owners, owners]), owners, self._no_items)

    def can_read(self, arms: Arms) -> bool:
        return not self.in_blocks or arms.reshape(len(arms), self.n_owners, -1).any(axis=2).sum(axis=1).max() <= 1

    def out_of_blocks(self, played: Offer) -> Offer:
        """The rows as they were given."""
        count = len(played.owners)
        rows = np.zeros((count, self.n_owners, *self.shape))
        rows[np.arange(count), played.owners] = played.rows.as_matrix(self.shape[0])
        return Offer(DenseBlock(rows.reshape(count, -1)), played.owners, played.items)

    def pairs(self, rows: Block, arms: np.ndarray | None) -> Offer:
        """Each row with its arm or, for None, with every arm."""
        owners = np.tile(np.arange(self.n_owners), len(rows)) if arms is None else arms.astype(np.int64)
        return Offer(rows, owners, np.full(len(owners), NO_ITEM))

    def plays(self, arms: Arms, action: Any, reward: Any) -> Iterable[tuple[int, float]]:
        """The candidate and the reward of each agent."""
        if self._n_agents is None:
            return [(action, reward)]
        return zip((action + arms.shape[1] * np.arange(len(action))).tolist(), reward.tolist(), strict=True)

    def note_play(self, offer: Offer, candidate: int) -> int:
        """The candidate's item, which may be new."""
        known, self._n_plays = self._played.size, self._n_plays + 1
        is_skipped = not self.n_items and known >= _ALL_CHECKED and self._n_plays % _LATER_CHECKED
        if self.has_own_effects or is_skipped or known >= _MOST_ITEMS or offer.items.item(candidate) != NO_ITEM:
            return offer.items.item(candidate)
        item = self._played.add(offer.row_of(candidate).keys()).item(0)
        if self.n_items or item < known:
            self.n_items = self._played.size
        return item

    def as_coefficients(self, features: np.ndarray, values: np.ndarray) -> np.ndarray | SparseVector:
        """As the form holds them, from values (features, 1 or owners)."""
        n_columns = self.n_owners if self.has_own_effects else 1
        values = np.broadcast_to(values, (len(features), n_columns))
        if self._is_compact:
            entries = features[:, None] * n_columns + np.arange(n_columns)
            return SparseVector.of(entries.ravel(), values.ravel(), self._n_features)
        coefficients = np.zeros((n_columns, math.prod(self.shape)))
        coefficients[:, features] = values.T
        return coefficients if self._n_agents else coefficients.ravel()
