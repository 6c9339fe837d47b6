"""Rows that recur, as the items of a catalogue do. Each can then have a random intercept."""

from functools import lru_cache

import numpy as np

from agents._support.stored import Stored, keys
from agents.rounds.blocks import Block
from agents.rounds.candidates import Candidates, candidates_of, row_of
from agents.rounds.vectors import Vocabulary

NO_ITEM = -1
MOST_ITEMS = 2**14
_ALL_CHECKED, _LATER_CHECKED = 256, 8  # if none of the first played rows came back, only one in eight is looked up


class Items(Stored):
    """Numbers the played rows.

    Attributes:
        count: The number of different ones, once any has come back; until then 0.
    """

    __stored__ = keys(count=("count", int), n_plays=("_n_plays", int), played=("_played", Vocabulary))

    def __init__(self) -> None:
        self.count = 0
        self._played = Vocabulary()
        self._n_plays = 0

    def numbered(self, candidates: Candidates) -> Candidates:
        if not self.count:
            return candidates
        items = self._played.find(candidates.rows.keys()).astype(np.int64)
        return candidates_of(candidates.rows, candidates.groups, candidates.schema, items)

    def note_plays(self, played: Candidates) -> Candidates:
        """With their numbers. Where groups have effects, a row is no item."""
        if played.schema.has_group_effects:
            return candidates_of(played.rows, played.groups, played.schema)
        items = np.array([self.note_play(row_of(played, at)) for at in range(len(played))])
        return candidates_of(played.rows, played.groups, played.schema, items)

    def note_play(self, row: Block) -> int:
        """The row's number, which may be new."""
        known = self._played.size
        self._n_plays += 1
        if not self.count and known >= _ALL_CHECKED and self._n_plays % _LATER_CHECKED:
            return NO_ITEM
        if known >= MOST_ITEMS:
            return self._played.find(row.keys()).item(0) if self.count else NO_ITEM
        item = self._played.add(row.keys()).item(0)
        if self.count or item < known:
            self.count = self._played.size
        return item


def items_of(candidates: Candidates) -> np.ndarray:
    return _no_items(len(candidates.groups)) if candidates.items is None else candidates.items


@lru_cache(maxsize=4)
def _no_items(count: int) -> np.ndarray:
    return np.full(count, NO_ITEM)
