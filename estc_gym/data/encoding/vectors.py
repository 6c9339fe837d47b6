"""A column with a vector in each cell becomes a column for each entry."""

import re
from typing import Any

import numpy as np
import pandas as pd

from estc_gym.data.reading import cells
from estc_gym.data.reading.table import Table

_NUMBER = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|null|none)"
_BRACKETED = re.compile(rf"(?i)\s*(?:array\(|c(?=\())?[\[({{]\s*{_NUMBER}(?:[\s,;]+{_NUMBER})+[\s,]*[\])}}]\)?\s*")
_BARE = re.compile(rf"(?i)\s*{_NUMBER}(?:(?:[\s;|]+|, ?){_NUMBER}){{2,}}\s*")


def expand(table: Table, position: int) -> list[int] | None:
    """The positions of the new columns; None if this one does not hold vectors."""
    column, name = table.frame[position], table.names[position]
    if column.dtype.kind in "iufbmM" or not (present := column.notna().to_numpy()).any():
        return None
    given = column.to_numpy(dtype=object)[present]
    if _entries(given[0]) is None:
        return None
    vectors = [None if isinstance(cell, str) and cells.key(cell) in cells.MISSING else _entries(cell) for cell in given]
    lengths = sorted({len(vector) for vector in vectors if vector is not None and len(vector)})
    strays = [
        cell for cell, one in zip(given, vectors, strict=True) if one is None and cells.key(cell) not in cells.MISSING
    ]
    if len(lengths) != 1 or strays:
        if isinstance(given[0], str):
            return None
        raise ValueError(f"column {name!r} holds lists of different lengths, {lengths[:5]}; leave it out with drop=")
    entries = np.full((len(column), lengths[0]), np.nan)
    for row, vector in zip(np.flatnonzero(present), vectors, strict=True):
        if vector is not None and len(vector):
            entries[row] = vector
    return table.add_columns([f"{name}[{i}]" for i in range(lengths[0])], pd.DataFrame(entries))


def _entries(cell: Any) -> np.ndarray | None:
    if isinstance(cell, list | tuple | np.ndarray):
        try:
            return np.array(list(cell), dtype=float).ravel()
        except (TypeError, ValueError):
            return None
    if not isinstance(cell, str) or not (_BRACKETED.fullmatch(cell) or _BARE.fullmatch(cell)):
        return None
    if any(cells.as_number(cells.key(cell), mark) is not None for mark in ".,"):  # such as 1 234 567
        return None
    return np.array([word if word[0] != "n" else "nan" for word in re.findall(_NUMBER, cell.lower())], dtype=float)
