"""The rounds on which fits are refitted and shorter memories start."""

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
    """Holds the places `first` to `end - 1`. From `first_single` on, a place is a round's number, over all agents.

    Those before are pooled: each stands for several older rounds, and has their weight. Every method either changes
    all that it should or nothing, so that fits can be made anew from it after any interruption.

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
        pooled=("_pooled", np.ndarray),
    )

    def __init__(self, like: Candidates) -> None:
        self.schema = like.schema
        self.first = self.end = self._n_shown = 0
        self.outcomes: list[float] = []
        self._rows = like.rows.new_store()
        self._shown = like.rows.new_store()
        self._facts = np.zeros(0, _FACTS)
        self._expected = np.zeros(0)
        self._pooled = np.zeros(0, np.int64)  # the number of the round whose row each has

    @property
    def n_held(self) -> int:
        return self.end - self.first

    @property
    def n_pooled(self) -> int:
        return len(self._pooled)

    @property
    def first_single(self) -> int:
        return self.first + len(self._pooled)

    @property
    def capacity(self) -> int:
        """About how many rounds it holds when it is full."""
        return min(MOST_ROUNDS, MOST_NUMBERS * self.n_held // (self._rows.size(self.n_held) or 1) or MOST_ROUNDS)

    @property
    def is_full(self) -> bool:
        held = self.end - self.first
        return held >= MOST_ROUNDS or self._rows.size(held) >= MOST_NUMBERS

    def place_of(self, round_: int) -> int:
        """That of the first round from that one on."""
        return round_ if round_ >= self.first_single else self.first + int(self._pooled.searchsorted(round_))

    def numbers(self, first: int, end: int) -> np.ndarray:
        """Those of the rounds in these places."""
        return np.append(self._pooled, np.arange(self.first_single, end))[first - self.first : end - self.first]

    def add_one(self, row: Block, group: int, item: int, reward: float, time: int) -> None:
        at = self._write_rows(row)
        self._facts[at] = group, item, reward, 1.0, time
        self.end += 1

    def add(self, rounds: Rounds) -> None:
        """Each round counts as an update of its own."""
        end = self.end + len(rounds.rewards)
        at = self._write_rows(rounds.played.rows)
        _write_facts(self._facts[at : at + len(rounds.rewards)], rounds, np.arange(self.end, end))
        self.end = end

    def grow(self, schema: Schema) -> None:
        rows = widened(self._rows.between(0, self.n_held), schema.width, schema.is_sparse)
        shown = widened(self._shown.between(0, self._n_shown), schema.width, schema.is_sparse)
        vars(self).update(_rows=rows, _shown=shown, schema=schema)

    def set_items(self, items: np.ndarray) -> None:
        """One for each place."""
        self._facts["item"][: self.n_held] = items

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
        return int(self._facts["time"][self.place_of(round_) - self.first])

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

    def replace_before(self, end: int, pooled: Rounds, expected: np.ndarray, numbers: np.ndarray) -> None:
        """All places before `end`, which must not be a pooled one, give way to these rounds."""
        later, count = slice(end - self.first, self.n_held), len(numbers)
        rows = self._rows.new_store()
        rows.write(0, pooled.played.rows)
        rows.write(count, self._rows.between(later.start, later.stop))
        facts = np.append(np.zeros(count, _FACTS), self._facts[later])
        places = self.numbers(self.first, self.end).searchsorted(numbers)
        _write_facts(facts[:count], pooled, np.minimum(self._facts["time"][places], numbers))
        expected = np.append(expected, self._expected[later])
        vars(self).update(first=end - count, _rows=rows, _facts=facts, _expected=expected, _pooled=numbers)

    def write_state(self, arrays: Arrays, prefix: str) -> None:
        """Without its spare room, which may hold rounds that it has dropped."""
        held = self.end - self.first
        rows = self._rows.new_store()
        rows.write(0, self._rows.between(0, held))
        tight = copy.copy(self)
        vars(tight).update(_rows=rows, _facts=self._facts[:held], _expected=self._expected[:held])
        write_keys(tight, arrays, prefix)

    def _write_rows(self, rows: Block) -> int:
        """After the held ones, with room for their facts. Returns where."""
        at = self.end - self.first
        self._rows.write(at, rows)
        if at + len(rows) > len(self._expected):
            self._facts = with_room(self._facts, at + len(rows))
            self._expected = with_room(self._expected, at + len(rows))
        return at


def _write_facts(facts: np.ndarray, rounds: Rounds, times: np.ndarray) -> None:
    facts["group"] = rounds.played.groups
    facts["item"] = items_of(rounds.played)
    facts["reward"] = rounds.rewards
    facts["weight"] = rounds.weights
    facts["time"] = times
