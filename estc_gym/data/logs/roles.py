"""The columns that are not features: the target, the action, the reward and so on."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from estc_gym._text import abridged
from estc_gym.data.encoding import times
from estc_gym.data.encoding.columns import Column
from estc_gym.data.encoding.spellings import folded
from estc_gym.data.options import TableOptions
from estc_gym.data.reading.rows import drop_rows_that_are_not_data
from estc_gym.data.reading.table import Table

_NOT_REWARDS = ("propensity", "weight")
_YES_AND_NO = ({"yes": 1.0, "no": 0.0}, {"y": 1.0, "n": 0.0}, {"t": 1.0, "f": 0.0})


def locate(table: Table, roles: dict[str, Any], options: TableOptions) -> tuple[dict[str, int], list[int]]:
    """The position of each role, which is a column or an array, and those of the features. It drops junk rows."""
    named = {role: column for role, column in roles.items() if isinstance(column, str | int | np.integer)}
    positions = {role: table.find(column, role) for role, column in named.items()}
    dropped = {table.find(column, "drop") for column in options.drop}
    for column in options.categorical:  # a sparse column must be moved among the others first
        table.find(column, "categorical")
    if dropped:
        table.notes.append(f"left out, as asked: {', '.join(repr(table.names[one]) for one in sorted(dropped))}")
    rest = sorted(set(range(len(table.names))) - dropped - set(positions.values()))
    for role in (role for role in roles if role not in named):
        if np.shape(roles[role]) != (len(table.frame),):
            raise ValueError(f"{role} must be a column or {len(table.frame)} values, got shape {np.shape(roles[role])}")
        positions[role] = table.add_column(role, np.asarray(roles[role]))
    if len(set(positions.values())) < len(positions):
        raise ValueError(f"{' and '.join(roles)} must be different columns")
    drop_rows_that_are_not_data(table, positions[next(iter(roles))])
    for column in options.times:
        position = table.find(column, "times")
        rest = [*(one for one in rest if one != position), *times.expand(table, position, options)]
    return {role: positions[role] for role in roles}, rest


def complete_rows(
    table: Table, positions: dict[str, int], options: TableOptions, labels: Collection[str]
) -> dict[str, Column]:
    """Drops the rows that lack any of the roles. Those in `labels` hold names, and the others numbers."""

    def column(role: str) -> Column:
        return Column(table, positions[role], options, as_typed=role in labels, role=role if role in labels else None)

    for role, position in positions.items():
        if role not in labels and role not in _NOT_REWARDS and options.blank_reward is not None:
            continue
        lacking = (own := column(role)).is_missing
        if lacking.all():
            raise ValueError(f"no row has a value in the {role} column {table.names[position]!r}")
        if lacking.any():
            rows = table.frame.index[lacking][table.frame[lacking].notna().any(axis=1).to_numpy()]
            if len(rows):
                table.notes.append(_dropped(table, rows, role, own.missing_words() if role in labels else None))
            table.frame = table.frame[~lacking]
    return {role: column(role) for role in positions}


def _dropped(table: Table, rows: pd.Index, role: str, words: list[str] | None) -> str:
    where = f"{table.row_word} {abridged(map(str, rows), 8)}"
    advice = f"; not_missing={words[0]!r} keeps that as a label" if words else ""
    if words is None and role not in _NOT_REWARDS:
        advice = "; if a blank means 0, pass blank_reward=0"
    return f"dropped {len(rows):,} rows without {'an' if role[0] in 'aeiou' else 'a'} {role} ({where}){advice}"


def rewards(column: Column, table: Table, options: TableOptions, advice: str) -> np.ndarray:
    """`advice` is for a column of labels."""
    if options.bins is not None:
        raise ValueError("bins turn the target into labels, which is for ClassificationBandit-v1")
    if column.is_numeric:
        values = column.numbers().copy()
    else:
        codes, texts = column.texts()
        if (meaning := next((one for one in _YES_AND_NO if set(map(folded, texts)) <= set(one)), None)) is None:
            raise ValueError(f"column {column.name!r} holds labels, not rewards; {advice}")
        values = np.array([*(meaning[folded(text)] for text in texts), np.nan])[codes]
        table.notes.append(f"in column {column.name!r}, {' and '.join(map(repr, meaning))} were read as 1 and 0")
    if options.blank_reward is not None and (blank := np.isnan(values)).any():
        values[blank] = options.blank_reward
        table.notes.append(
            f"{blank.sum():,} blanks in column {column.name!r} count as {options.blank_reward:g} (blank_reward=)"
        )
    return 0 - values if options.smaller_is_better or column.name == table.costs else values
