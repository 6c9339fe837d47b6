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
        item = self._played.add(row.keys()).item(0)
        if self.count or item < known:
            self.count = self._played.size
        return item

    @property
    def is_full(self) -> bool:
        return self._played.size >= MOST_ITEMS

    def retire_some(self, played: Candidates, weights: np.ndarray) -> np.ndarray:
        """Frees a quarter of the room: of the items that were `played` longest ago, those that were played least.

        Returns the old numbers of the others, which are numbered from 0 in that order.
        """
        size, places = self._played.size, np.flatnonzero(items_of(played) != NO_ITEM)
        items = items_of(played)[places]
        last_plays = np.full(size, -1)
        np.maximum.at(last_plays, items, places)
        older = np.argsort(last_plays, kind="stable")[: size - MOST_ITEMS // 2]
        counts = np.bincount(items, weights[places], size)
        retired = older[np.argsort(counts[older], kind="stable")[: size - 3 * MOST_ITEMS // 4]]
        kept = np.setdiff1d(np.arange(size), retired)
        features = self._played.features[kept]
        self._played = Vocabulary()
        self._played.add(features)
        self.count = len(kept) if self.count else 0
        return kept


def renumbered(items: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """After `retire_some`."""
    return np.where(np.isin(items, kept), kept.searchsorted(items), NO_ITEM)


def items_of(candidates: Candidates) -> np.ndarray:
    return _no_items(len(candidates.groups)) if candidates.items is None else candidates.items


@lru_cache(maxsize=4)
def _no_items(count: int) -> np.ndarray:
    return np.full(count, NO_ITEM)
