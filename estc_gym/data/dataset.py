"""A table with a target."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estc_gym.data import cells
from estc_gym.data.columns import Column
from estc_gym.data.features import encode
from estc_gym.data.options import TableOptions
from estc_gym.data.sources import read
from estc_gym.data.table import Table

_SUMMARY_WORDS = {"total", "totals", "grand total", "sum"}


@dataclass
class Dataset:
    features: np.ndarray  # float32, (rows, *row shape)
    target: np.ndarray  # rewards, or indices into `labels`
    feature_names: list[str]
    groups: np.ndarray
    labels: list[str]
    tasks: np.ndarray | None  # indices into `task_names`
    task_names: list[str]
    notes: list[str]

    def spreads(self) -> np.ndarray:
        """Each feature's standard deviation, from at most 5,000 evenly spaced rows."""
        return self.features[:: len(self.target) // 5000 + 1].std(axis=0).ravel()

    def rows_of_task(self) -> list[np.ndarray]:
        if self.tasks is None:
            return [np.arange(len(self.target))]
        return np.split(self.tasks.argsort(kind="stable"), np.bincount(self.tasks).cumsum()[:-1])


def load(data: Any, target: Any, *, labels: bool = False, **table_options: Any) -> Dataset:
    """Read and encode `data`. `target` is a column or an array; with `labels` it holds classes, not rewards."""
    options = TableOptions.of(table_options)
    if data is None or target is None:
        raise ValueError("data and target are needed (--data FILE --target COLUMN): a table, and its column to predict")
    roles = {"target": target} | ({} if options.task is None else {"task": options.task})
    table, columns, rest = read_with_roles(data, roles, options)
    names: list[str] = []
    if labels:
        values, names = _classes(columns["target"], options, table.notes)
    else:
        values = rewards(columns["target"], options)
    features = encode(table, rest, options)
    tasks, task_names = columns["task"].labels() if "task" in columns else (None, [])
    summary = f"{len(values):,} rows, {len(features.names):,} features" + f", {len(task_names)} tasks" * bool(
        task_names
    )
    notes = [summary, *table.notes]
    return Dataset(features.values, values, features.names, features.groups, names, tasks, task_names, notes)


def read_with_roles(
    data: Any, roles: dict[str, Any], options: TableOptions
) -> tuple[Table, dict[str, Column], list[int]]:
    """The table without the rows that lack any of the roles, those columns, and the other columns' positions."""
    table = read(data, options)
    positions = {}
    for role, column in roles.items():
        if isinstance(column, str | int | np.integer):
            positions[role] = table.find(column, role)
    dropped = {table.find(column, "drop") for column in options.drop}
    rest = [i for i in range(len(table.names)) if i not in dropped and i not in positions.values()]
    for role in [role for role in roles if role not in positions]:
        if np.shape(roles[role]) != (len(table.frame),):
            raise ValueError(f"{role} must be a column or {len(table.frame)} values, got shape {np.shape(roles[role])}")
        positions[role] = len(table.names)
        table.frame = pd.concat(
            [table.frame, pd.Series(np.asarray(roles[role]), table.frame.index, name=positions[role])], axis=1
        )
        table.names.append(role)
    if len(set(positions.values())) < len(positions):
        raise ValueError(f"{' and '.join(roles)} must be different columns")
    _drop_rows_that_are_not_data(table, positions[next(iter(roles))])
    for role, position in positions.items():
        lacking = Column(table, position, options).is_missing
        if lacking.all():
            raise ValueError(f"no row has a value in the {role} column {table.names[position]!r}")
        if lacking.any():
            if count := int(table.frame[lacking].notna().any(axis=1).sum()):
                table.notes.append(f"dropped {count:,} rows without a {role}")
            table.frame = table.frame[~lacking]
    return table, {role: Column(table, position, options) for role, position in positions.items()}, rest


def rewards(column: Column, options: TableOptions) -> np.ndarray:
    if options.bins is not None:
        raise ValueError("bins turn the target into labels, which is for ClassificationBandit-v0")
    if not column.is_numeric:
        raise ValueError(f"column {column.name!r} holds labels, not rewards; use ClassificationBandit-v0 for labels")
    return -column.numbers() if options.smaller_is_better else column.numbers().copy()


def _drop_rows_that_are_not_data(table: Table, target: int) -> None:
    """Repeats of the header, as in files joined end to end, and a last row of totals."""
    frame = table.frame
    if frame[target].dtype.kind not in "iufb" and table.named_by_user:
        suspects = frame[frame[target].astype(str).str.strip() == table.names[target]]
        named = [position for position, name in enumerate(table.names) if name][:3]
        repeats = [i for i, row in suspects.iterrows() if all(cells.tidy(row[p]) == table.names[p] for p in named)]
        if repeats:
            table.frame = frame = frame.drop(repeats)
            table.notes.append(f"dropped {len(repeats)} repeats of the header")
    last = frame.tail(20).dropna(how="all").tail(1)
    if len(last) and cells.key(first := last.iloc[0].dropna().iloc[0]).rstrip(":") in _SUMMARY_WORDS:
        position = last.iloc[0].first_valid_index()
        if (frame[position] == first).sum() == 1:
            table.frame = frame.drop(last.index)
            table.notes.append(f"dropped {table.row_word} {last.index[0]}, which is labelled {first!r}")


def _classes(column: Column, options: TableOptions, notes: list[str]) -> tuple[np.ndarray, list[str]]:
    if options.smaller_is_better:
        raise ValueError("smaller_is_better is for a numeric reward, as in SelectionBandit-v0; labels have no order")
    codes, labels = column.labels() if options.bins is None else _binned(column.numbers(), options.bins)
    if len(labels) < 2:
        raise ValueError(f"the target {column.name!r} has only one label, {labels[0]!r}")
    if options.bins is None and len(labels) > 20 and (len(labels) > len(codes) / 2 or _has_fractions(column)):
        raise ValueError(
            f"the target {column.name!r} has {len(labels):,} different values, too many for labels; "
            "cut it with bins=, or use SelectionBandit-v0"
        )
    counts = [
        f"{label!r} ({count:,})" for label, count in zip(labels, np.bincount(codes, minlength=len(labels)), strict=True)
    ]
    notes.append("labels: " + ", ".join(counts[:20]) + ", ..." * (len(counts) > 20))
    return codes, labels


def _has_fractions(column: Column) -> bool:
    return column.is_numeric and bool((column.numbers() % 1).any())


def _binned(values: np.ndarray, bins: Sequence[float | str]) -> tuple[np.ndarray, list[str]]:
    edges = []
    for edge in bins:
        match = re.fullmatch(r"(<=?)?\s*(.+)", str(edge).strip())
        if match is None or (value := cells.as_number(match[2], ".")) is None:
            raise ValueError(f"each of bins must be a number, '<number' or '<=number', got {edge!r}")
        edges.append((value, match[1] == "<="))
    if not edges or any(lower >= upper for lower, upper in itertools.pairwise(edges)):
        raise ValueError(f"bins must be one or more increasing edges, got {list(bins)}")
    codes = np.sum([values > edge if inclusive else values >= edge for edge, inclusive in edges], axis=0)
    lower = ["", *(f"{edge:g} {'<' if inclusive else '<='} " for edge, inclusive in edges)]
    upper = [*(f" {'<=' if inclusive else '<'} {edge:g}" for edge, inclusive in edges), ""]
    return codes, [f"{low}y{high}" for low, high in zip(lower, upper, strict=True)]
