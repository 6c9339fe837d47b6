"""What was learned from a table's columns, to be applied to the next table by name."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from estc_gym import _checks
from estc_gym.data.encoding import spellings, vectors
from estc_gym.data.encoding.columns import Column
from estc_gym.data.options import TableOptions
from estc_gym.data.reading import cells
from estc_gym.data.reading.in_memory import from_frame
from estc_gym.data.reading.table import Table, loose

_FEW_ROWS = 32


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

    @cached_property
    def _lookups(self) -> tuple[dict[str, int], dict[Any, int]]:
        exact = {label: index for index, label in enumerate(self.labels or [])}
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
        features, positions = np.zeros((len(table.frame), self.starts[-1]), np.float32), self._positions(table)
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
                    notes.append(_new_values(rule, new))
            if rule.flags:
                features[:, start + len(rule.names) - 1] = missing
        if not np.isfinite(features).all():
            raise ValueError(
                f"{self.names[np.isfinite(features).all(axis=0).argmin()]!r} has numbers too large for float32"
            )
        return features

    def apply_to_frame(self, frame: pd.DataFrame, notes: list[str]) -> np.ndarray:
        """As `apply`. A few rows of plain numbers and known labels take a path with less overhead."""
        quick = self._few_rows(frame) if len(frame) <= _FEW_ROWS and not self.options.missing else None
        return self.apply(from_frame(frame, self.options), notes) if quick is None else quick

    def _few_rows(self, frame: pd.DataFrame) -> np.ndarray | None:
        places = {name: place for place, name in enumerate(frame.columns.tolist())}
        if len(places) < frame.shape[1] or not all(rule.column in places for rule in self.rules):
            return None
        rows: list[list[float]] = []
        for given in frame.to_numpy(dtype=object).tolist():
            rows.append(row := [])
            for rule in self.rules:
                cell = given[places[rule.column]]
                if rule.labels is None and type(cell) in (int, float, bool) and abs(cell) < 1e30:
                    row.append((cell - rule.centre) * rule.factor)
                elif rule.labels is not None and type(cell) is str and cell in rule.labels:
                    row += [float(cell == label) for label in rule.labels]
                else:
                    return None
                row += [0.0] * rule.flags
        return np.array(rows, np.float32).reshape(len(frame), self.starts[-1])

    def _positions(self, table: Table) -> list[int]:
        wanted = [rule.column for rule in self.rules]
        for source in {name.rpartition("[")[0] for name in set(wanted) - set(table.names) if name.endswith("]")}:
            if source in table.names:
                vectors.expand(table, table.names.index(source))
        exact, alike = _by_name(table.names, lambda name: name), _by_name(table.names, loose)
        if table.absent_is_zero and (zeros := [name for name in wanted if name not in exact]):
            added = table.add_columns(zeros, pd.DataFrame(np.zeros((len(table.frame), len(zeros)))))
            exact |= {name: [position] for name, position in zip(zeros, added, strict=True)}
        found = [exact.get(name) or alike.get(loose(name), []) for name in wanted]
        if absent := [name for name, places in zip(wanted, found, strict=True) if not places]:
            hint = _checks.suggestion(absent[0], [name for name in table.names[:5000] if name not in wanted] or [""])
            listed = ", ".join(map(repr, absent[:10])) + ", ..." * (len(absent) > 10)
            raise ValueError(f"these rows lack the column {listed}" + f"; {hint}" * hint.startswith("did"))
        if twice := next((name for name, places in zip(wanted, found, strict=True) if len(places) > 1), None):
            raise ValueError(f"several columns are called {twice!r}, so they cannot be matched by name")
        return [places[0] for places in found]


def _by_name(names: list[str], key: Any) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        places.setdefault(key(name or f"column {position}"), []).append(position)
    return places


def _new_values(rule: Rule, texts: list[str]) -> str:
    listed = ", ".join(map(repr, texts[:5])) + ", ..." * (len(texts) > 5)
    return f"column {rule.column!r} has new values, which count as none of the known ones: {listed}"
