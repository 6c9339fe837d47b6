"""Drops the rows that are not data, and says which."""

import re
from typing import Any

import numpy as np
import pandas as pd

from estc_gym.data.reading import cells
from estc_gym.data.reading.table import Table

_SUMMARY = re.compile(
    r"((grand|sub|column|overall)[ -]?)?(totals?|sum|average|avg|mean|median|min(imum)?|max(imum)?|count|std|st\.? ?dev"
    r"|standard deviation|overall|gesamt|summe|mittelwert|moyenne|totale?)( ?\(.*\))?[:.]?"
)
_TOTAL = re.compile(r"(?i)\s*(sub[ -]?total|grand total|.+ total)\b")
_TAIL, _MOST_COLUMNS = 20, 200


def drop_rows_that_are_not_data(table: Table, target: int) -> None:
    if table.block is not None:
        return
    _drop_header_repeats(table, target)
    _drop_subtotals(table)
    _drop_the_foot(table)


def _drop(table: Table, labels: list[Any], note: str) -> None:
    if labels:
        table.frame = table.frame.drop(labels)
        table.notes.append(note)


def _drop_header_repeats(table: Table, target: int) -> None:
    """As in files joined end to end."""
    frame, names = table.frame, table.names[: table.n_read]
    probe = next((i for i in (target, *range(len(names))) if i < len(names) and re.search(r"[^\W\d]", names[i])), None)
    if probe is None or not table.named_by_user or frame[probe].dtype.kind in "iufb":
        return
    suspects = frame[frame[probe].astype(str).str.strip().str.lstrip("\ufeff") == names[probe]]
    repeats = [
        label
        for label, row in zip(suspects.index, suspects.to_numpy(dtype=object), strict=True)
        if all(_text(cell) == name for cell, name in zip(row, names, strict=False))
    ]
    _drop(table, repeats, f"dropped {len(repeats)} repeats of the header")


def _drop_the_foot(table: Table) -> None:
    """Rows of totals and averages at the end, and lines of text among or under them."""
    tail = table.frame.iloc[-_TAIL:, : min(table.n_read, _MOST_COLUMNS)]
    found: list[tuple[Any, str]] = []
    for label, row in list(zip(tail.index, tail.to_numpy(dtype=object), strict=True))[:0:-1]:
        filled = [position for position, cell in enumerate(row) if _text(cell)]
        words = [i for i in filled[:3] if isinstance(row[i], str) and cells.as_number(cells.key(row[i]), ".") is None]
        lone = [i for i in words if (table.frame[i] == row[i]).sum() == 1]
        is_footer = table.n_read > 2 and len(filled) == 1 and (" " in _text(row[filled[0]]) or found)
        names = [row[i] for i in lone if is_footer or _SUMMARY.fullmatch(cells.key(row[i]))]
        if names:
            found.append((label, f"is labelled {cells.tidy(names[0])[:60]!r}"))
        elif filled and _adds_up(table.frame.iloc[:, :_MOST_COLUMNS], label, [one for one, _ in found]):
            found.append((label, "holds the sums of the others"))
        elif filled and 2 * len(filled) > len(row):
            break
    for label, reason in found[::-1]:
        _drop(table, [label], f"dropped {table.row_word} {label}, which {reason}")


def _drop_subtotals(table: Table) -> None:
    """Rows such as "North total" in the first column, if they do hold the sums of the rows since the last; and a
    total above the data."""
    frame = table.frame.iloc[:, :_MOST_COLUMNS]
    if not table.n_read or len(frame) < 4 or frame[0].dtype.kind in "iufbmM" or len(frame) > 100_000:
        return
    found, start = [], 0
    if _SUMMARY.fullmatch(cells.key(_text(frame.iat[0, 0]))) and _adds_up(frame, frame.index[0], [], least=1):
        found, start = [frame.index[0]], 1
    totals = [value for value in pd.unique(frame[0].astype(str)) if isinstance(value, str) and _TOTAL.match(value)]
    for at in np.flatnonzero(frame[0].astype(str).isin(totals))[:1000]:
        if at > start and _adds_up(frame.iloc[start : at + 1], frame.index[at], [], least=1):
            found.append(frame.index[at])
            start = at + 1
    _drop(table, found, f"dropped {len(found)} rows of totals: {table.row_word} {', '.join(map(str, found[:20]))}")


def _adds_up(frame: pd.DataFrame, label: Any, ignored: list[Any], least: int = 2) -> bool:
    """Whether every number in that row is the sum of at least two others in its column."""
    row, matches = frame.loc[label], 0
    for position in (position for position, kind in frame.dtypes.items() if kind.kind in "iuf"):
        if pd.notna(own := row[position]):
            others = frame[position].drop([label, *ignored])
            if not np.isclose(others.sum(), own, rtol=1e-3, atol=0):
                return False
            matches += (others.fillna(0) != 0).sum() > least
    return matches >= least


def _text(cell: Any) -> str:
    return "" if cell is None or cell is pd.NA or (isinstance(cell, float) and cell != cell) else cells.tidy(cell)
