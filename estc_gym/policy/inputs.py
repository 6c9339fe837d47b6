"""What a user hands a policy, as DataFrames and as values that JSON can hold."""

import os
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from estc_gym.data import TableOptions
from estc_gym.data.encoding.columns import Column
from estc_gym.data.encoding.features import encode
from estc_gym.data.logs.roles import rewards
from estc_gym.data.reading import cells
from estc_gym.data.reading.in_memory import from_frame
from estc_gym.data.reading.sources import read
from estc_gym.data.reading.table import Table

#: The options that say what the cells mean. They hold for later rows too, unlike those that say how a file was saved.
LASTING = ("missing", "not_missing", "merge_spellings", "decimal", "smaller_is_better", "blank_reward")


def as_frame(rows: Any, options: TableOptions) -> tuple[pd.DataFrame, Table | None]:
    """The rows and, if they came from a file, the table that knows how they were typed."""
    if isinstance(rows, pd.DataFrame):
        return rows, None
    if isinstance(rows, str | os.PathLike | bytes):
        table = read(rows, options)
        table.frame = table.frame.dropna(how="all")
        return table.frame.set_axis(table.names, axis=1).reset_index(drop=True), table
    if isinstance(rows, Integral):
        return pd.DataFrame(index=range(int(rows))), None
    if isinstance(rows, Mapping | pd.Series):
        is_one = isinstance(rows, pd.Series) or not all(np.ndim(value) for value in rows.values()) or not rows
        return pd.DataFrame([dict(rows)] if is_one else rows), None
    if isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows):
        return pd.DataFrame(rows), None
    table = read(np.asarray(rows), options)
    return table.frame.set_axis(table.names, axis=1), None


def aligned(name: str, values: Any, index: pd.Index) -> pd.Series:
    """One value for each row. A Series with the rows' labels in another order is matched by them."""
    if isinstance(values, pd.Series) and not values.index.equals(index) and values.index.is_unique:
        values = values.loc[index] if len(values) == len(index) and index.isin(values.index).all() else values
    series = pd.Series(values if np.ndim(values) else [values]).reset_index(drop=True)
    if len(series) != len(index):
        raise ValueError(f"{name} must have a value for each of {len(index)} rows; got {len(series)}")
    return series


def as_rewards(values: pd.Series, options: TableOptions) -> np.ndarray:
    table = Table(values.to_frame(), ["rewards"])
    column = Column(table, 0, options)
    if options.blank_reward is None and column.is_missing.any():
        raise ValueError(f"rewards must all be known, but that of row {column.is_missing.argmax()} is missing")
    return rewards(column, table, options, "a reward is a number, or yes or no")


def plain(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(plain, value))
    if pd.isna(value):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else cells.tidy(value)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    names = list(map(cells.tidy, frame.columns))
    return [dict(zip(names, map(plain, row), strict=True)) for row in frame.to_numpy(dtype=object)]


def action_matrix(described: list[dict[str, Any]]) -> np.ndarray | None:
    """The actions' own features, encoded; None if none has any."""
    frame = pd.DataFrame(described)
    if not frame.shape[1]:
        return None
    return encode(from_frame(frame, TableOptions()), list(range(frame.shape[1])), TableOptions(), True).values.astype(
        float
    )
