"""What was learned from a table's columns, to be applied to the next table by name."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from estc_gym import _checks
from estc_gym._text import abridged
from estc_gym.data.encoding import spellings, vectors
from estc_gym.data.encoding.columns import Column
from estc_gym.data.options import TableOptions
from estc_gym.data.reading import cells
from estc_gym.data.reading.table import Table, loose


@dataclass
class Rule:
    """A number becomes (number - centre) * factor, with `fill` for a missing one. A category becomes an indicator for
    each of `labels`; one that is not among them has none. With `flags`, one more feature marks a missing value."""

    column: str
    flags: bool
    labels: list[str] | None = None
    spellings: dict[str, int] = field(default_factory=dict)  # further texts that stand for a label
    fill: float = 0.0
    centre: float = 0.0
    factor: float = 1.0

    @property
    def names(self) -> list[str]:
        own = [self.column] if self.labels is None else [f"{self.column} = {label}" for label in self.labels]
        return own + [f"{self.column} (missing)"] * self.flags

    def code(self, text: str) -> int:
        """The label's index, or -1."""
        exact, alike = self._lookups
        return exact.get(text, alike.get(_likeness(text), -1) if text not in exact else -1)

    def exact_code(self, text: str) -> int:
        return self._exact.get(text, -1)

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {label: index for index, label in enumerate(self.labels or [])}

    @cached_property
    def _lookups(self) -> tuple[dict[str, int], dict[Any, int]]:
        exact = self._exact
        counts = Counter(map(_likeness, exact))
        return self.spellings | exact, {_likeness(one): i for one, i in exact.items() if counts[_likeness(one)] == 1}


def _likeness(text: str) -> Any:
    """The same value may come as "Yes" and "yes", or as "01" from a file and 1 from a DataFrame."""
    number = cells.as_number(cells.key(text), ".")
    return spellings.folded(text) if number is None or abs(number) > 2**53 else number


@dataclass
class Encoder:
    rules: list[Rule]
    options: TableOptions = field(default_factory=TableOptions)

    @cached_property
    def names(self) -> list[str]:
        return [name for rule in self.rules for name in rule.names]

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum([0] + [(1 if one.labels is None else len(one.labels)) + one.flags for one in self.rules])

    @property
    def groups(self) -> np.ndarray:
        return np.arange(len(self.rules)).repeat(np.diff(self.starts))

    def translate(self, features: np.ndarray, source: "Encoder") -> np.ndarray:
        """Features that `source` made, as this encoder would have made them."""
        if source.rules == self.rules:
            return features
        theirs = {loose(rule.column): (rule, start) for rule, start in zip(source.rules, source.starts, strict=False)}
        result = np.zeros((len(features), self.starts[-1]), np.float32)
        for rule, start, end in zip(self.rules, self.starts, self.starts[1:], strict=False):
            other, at = theirs.get(loose(rule.column), (None, 0))
            if other is None or (other.labels is None) != (rule.labels is None):
                advice = "load it with like= the earlier log, or use Policy.evaluate"
                raise ValueError(f"this log lacks the column {rule.column!r}, or has it in another form; {advice}")
            missing = features[:, at + len(other.names) - 1] == 1 if other.flags else np.zeros(len(features), bool)
            for offset, label in enumerate(other.labels or []):
                if (code := rule.code(label)) >= 0:
                    result[:, start + code] += features[:, at + offset]
            if rule.labels is None:
                numbers = features[:, at].astype(float) / (other.factor or 1) + other.centre
                result[:, start] = (np.where(missing, rule.fill, numbers) - rule.centre) * rule.factor
            if rule.flags:
                result[:, end - 1] = missing
        return result

    def apply(self, table: Table, notes: list[str]) -> np.ndarray:
        """float32 (rows, features). Adds to `notes` what it met that the first table did not have."""
        positions = positions_of(table, [rule.column for rule in self.rules])
        features = np.zeros((len(table.frame), self.starts[-1]), np.float32)
        for rule, position, start in zip(self.rules, positions, self.starts, strict=False):
            column = Column(table, position, self.options, as_typed=rule.labels is not None)
            if rule.labels is None:
                numbers = np.full(len(features), np.nan) if column.is_missing.all() else column.numbers()
                missing = np.isnan(numbers)
                features[:, start] = (np.where(missing, rule.fill, numbers) - rule.centre) * rule.factor
            else:
                codes, texts = column.texts()
                known, missing = np.array([*map(rule.code, texts), -1])[codes], codes < 0
                features[np.flatnonzero(known >= 0), start + known[known >= 0]] = 1
                if new := [text for text in texts if rule.code(text) < 0]:
                    notes.append(new_values(rule, new))
            if rule.flags:
                features[:, start + len(rule.names) - 1] = missing
        if not np.isfinite(features).all():
            raise ValueError(
                f"{self.names[np.isfinite(features).all(axis=0).argmin()]!r} has numbers too large for float32"
            )
        return features

    def decoded(self, features: np.ndarray) -> pd.DataFrame:
        """The columns from which it made them, as nearly as float32 allows."""
        columns = {}
        for rule, start, end in zip(self.rules, self.starts, self.starts[1:], strict=False):
            if rule.labels is None:
                numbers = features[:, start].astype(float) / (rule.factor or 1) + rule.centre
                columns[rule.column] = np.where(rule.flags & (features[:, end - 1] == 1), np.nan, numbers)
            else:
                own = features[:, start : start + len(rule.labels)]
                codes = np.where(own.any(axis=1), own.argmax(axis=1), -1)
                columns[rule.column] = pd.Categorical.from_codes(codes, rule.labels)
        return pd.DataFrame(columns, range(len(features)))


def positions_of(table: Table, wanted: list[str], optional: Collection[str] = ()) -> list[int]:
    """Each column's position, or -1 for an optional one that is absent."""
    for source in {name.rpartition("[")[0] for name in set(wanted) - set(table.names) if name.endswith("]")}:
        if source in table.names:
            vectors.expand(table, table.names.index(source))
    if table.absent_is_zero and (absent := [name for name in wanted if name not in table.names]):
        taken = {name: None if table.block is None else table.block.take(name) for name in absent}
        columns = {name: 0.0 if values is None else values[table.frame.index] for name, values in taken.items()}
        table.add_columns(absent, pd.DataFrame(columns, table.frame.index))
    exact = _by_name(table.names, lambda name: name)
    alike = {} if set(wanted) <= set(exact) else _by_name(table.names, loose)
    found = {name: exact.get(name) or alike.get(loose(name), []) for name in wanted}
    if absent := [name for name, places in found.items() if not places and name not in optional]:
        hint = _checks.suggestion(absent[0], [name for name in table.names[:5000] if name not in wanted] or [""])
        message = f"these rows lack the column {abridged(map(repr, absent), 10)}"
        raise ValueError(f"{message}; {hint}" if hint.startswith("did") else message)
    if twice := next((name for name, places in found.items() if len(places) > 1), None):
        raise ValueError(f"several columns are called {twice!r}, so they cannot be matched by name")
    return [found[name][0] if found[name] else -1 for name in wanted]


def _by_name(names: list[str], key: Any) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        places.setdefault(key(name or f"column {position}"), []).append(position)
    return places


def new_values(rule: Rule, texts: list[str]) -> str:
    listed = abridged(map(repr, texts), 5)
    return f"column {rule.column!r} has new values, which count as none of the known ones: {listed}"
