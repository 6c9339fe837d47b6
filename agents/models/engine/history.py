"""The latest rounds, on which fits are refitted and shorter memories start."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agents._support import checks
from agents._support.stored import Arrays, Stored, keys, write_keys
from agents.models.engine.items import items_of
from agents.rounds.blocks import BLOCKS, Block, block_of, widened
from agents.rounds.candidates import Candidates, Schema, candidates_of
from agents.rounds.vectors import with_room

MOST_ROUNDS, MOST_NUMBERS = 2**15, 2**26
_SHOWN_ROWS = 1024
_SHOWN_NUMBERS = 2**21
_SHOWN_IN_A_ROUND = 16
_FACTS = np.dtype([("group", "i8"), ("item", "i8"), ("reward", "f8"), ("weight", "f8"), ("time", "i8")])


class Rounds(NamedTuple):
    """Played candidates. A weight of w counts as w rounds with that mean reward."""

    played: Candidates
    rewards: np.ndarray
    weights: np.ndarray


def checked_rounds(played: Candidates, rewards: ArrayLike, weights: ArrayLike | None) -> Rounds:
    if not isinstance(played, Candidates):
        raise ValueError(f"played must be Candidates, such as Candidates(features); got a {type(played).__name__}")
    paid = checks.finite_array("rewards", rewards)
    counts = np.ones(len(played)) if weights is None else checks.finite_array("weights", weights)
    if paid.shape != (len(played),) or counts.shape != paid.shape:
        shapes = f"got shapes {paid.shape} and {counts.shape}"
        raise ValueError(f"rewards and weights must have a number for each of {len(played)} candidates; {shapes}")
    if counts.min() <= 0:
        raise ValueError(f"weights must be positive, got {counts.min():g}")
    if len(played.rows) != len(played):
        played = candidates_of(block_of(played.features), played.groups, played.schema)
    return Rounds(played, paid, counts)


class History(Stored):
    """Holds rounds `first` to `end - 1`, counted over all agents.

    Attributes:
        outcomes: Up to three different rewards, in order. With just two, rewards are binary.
    """

    __stored__ = keys(
        schema=("schema", Schema),
        first=("first", int),
        end=("end", int),
        n_shown=("_n_shown", int),
        outcomes=("outcomes", list),
        rows=("_rows", BLOCKS),
        shown=("_shown", BLOCKS),
        facts=("_facts", np.ndarray),
        expected=("_expected", np.ndarray),
    )

    def __init__(self, like: Candidates) -> None:
        self.schema = like.schema
        self.first = self.end = self._n_shown = 0
        self.outcomes: list[float] = []
        self._rows = like.rows.new_store()
        self._shown = like.rows.new_store()
        self._facts = np.zeros(0, _FACTS)
        self._expected = np.zeros(0)

    def add_one(self, row: Block, group: int, item: int, reward: float, time: int) -> None:
        at = self._extend(row)
        self._facts[at] = group, item, reward, 1.0, time

    def add(self, rounds: Rounds) -> None:
        """Each round counts as an update of its own."""
        first = self.end
        at = self._extend(rounds.played.rows)
        facts = self._facts[at : at + len(rounds.rewards)]
        facts["group"] = rounds.played.groups
        facts["item"] = items_of(rounds.played)
        facts["reward"] = rounds.rewards
        facts["weight"] = rounds.weights
        facts["time"] = np.arange(first, self.end)

    def grow(self, schema: Schema) -> None:
        self._rows = widened(self._rows.between(0, self.end - self.first), schema.width, schema.is_sparse)
        self._shown = widened(self._shown.between(0, self._n_shown), schema.width, schema.is_sparse)
        self.schema = schema

    def note_outcome(self, reward: float) -> bool:
        """Whether it is a new one of the first three."""
        if len(self.outcomes) == 3 or reward in self.outcomes:
            return False
        self.outcomes = sorted([*self.outcomes, reward])
        return True

    def between(self, first: int, end: int) -> Rounds:
        first, end = first - self.first, end - self.first
        facts = self._facts[first:end]
        played = candidates_of(self._rows.between(first, end), facts["group"], self.schema, facts["item"])
        return Rounds(played, facts["reward"], facts["weight"])

    def expected(self, first: int, end: int) -> np.ndarray:
        """A view of what the model expected of those rounds before it learned from them."""
        return self._expected[first - self.first : end - self.first]

    def time_of(self, round_: int) -> int:
        """The update that brought it, counted from 0."""
        return int(self._facts["time"][max(round_ - self.first, 0)])

    def show(self, rows: Block, rng: np.random.Generator) -> None:
        """Keep a few of the first rows on offer, played or not."""
        if self._n_shown < _SHOWN_ROWS and self._shown.size(self._n_shown) < _SHOWN_NUMBERS:
            count = min(len(rows), _SHOWN_IN_A_ROUND)
            first = int(rng.integers(len(rows) - count + 1)) if count < len(rows) else 0
            self._shown.write(self._n_shown, rows.between(first, first + count))
            self._n_shown += count

    def sample(self, coming: Block | None = None) -> Block:
        """Rows that show the features' scales: the first on offer; once those are old, the latest played; and some of
        those that are `coming`."""
        sample = self._shown.new_store()
        held = self.end - self.first
        latest = min(max(held - self._n_shown, 0), max(self._n_shown, _SHOWN_ROWS // 2))
        sample.write(0, self._shown.between(0, self._n_shown))
        sample.write(self._n_shown, self._rows.between(held - latest, held))
        count = self._n_shown + latest
        if coming is not None:
            more = coming.between(0, min(len(coming), _SHOWN_ROWS // 2))
            sample.write(count, more)
            count += len(more)
        return sample.between(0, count)

    @property
    def is_full(self) -> bool:
        held = self.end - self.first
        return held >= MOST_ROUNDS or self._rows.size(held) >= MOST_NUMBERS

    def drop_oldest(self) -> None:
        held = self.end - self.first
        dropped = held // 4
        self._rows.write(0, self._rows.between(dropped, held))
        for array in (self._facts, self._expected):
            array[: held - dropped] = array[dropped:held]
        self.first += dropped

    def write_state(self, arrays: Arrays, prefix: str) -> None:
        """Without its spare room, which may hold rounds that it has dropped."""
        held = self.end - self.first
        rows = self._rows.new_store()
        rows.write(0, self._rows.between(0, held))
        tight = copy.copy(self)
        vars(tight).update(_rows=rows, _facts=self._facts[:held], _expected=self._expected[:held])
        write_keys(tight, arrays, prefix)

    def _extend(self, rows: Block) -> int:
        at = self.end - self.first
        self.end += len(rows)
        self._rows.write(at, rows)
        if self.end - self.first > len(self._facts):
            self._facts = with_room(self._facts, self.end - self.first)
            self._expected = with_room(self._expected, self.end - self.first)
        return at
