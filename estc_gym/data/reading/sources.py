"""Any supported file, DataFrame or array -> a `Table`."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estc_gym import _checks
from estc_gym.data.options import TableOptions
from estc_gym.data.reading import cells
from estc_gym.data.reading.formats import read_bytes
from estc_gym.data.reading.in_memory import from_arrays, from_frame
from estc_gym.data.reading.table import Table


def read(data: Any, options: TableOptions) -> Table:
    """`data` is a path, a file's bytes, a DataFrame, an array or a sparse matrix."""
    if isinstance(data, str | os.PathLike):
        data = file_bytes(data)
    if isinstance(data, bytes):
        # A transposed file's first row is one more column, and what lies below it is not alike.
        table = read_bytes(data, dataclasses.replace(options, header=False) if options.transpose else options)
    elif isinstance(data, pd.DataFrame):
        by_name = options.transpose and data.index.dtype.kind not in "iu"
        return from_frame(data.T.infer_objects(), options) if by_name else _turned(from_frame(data, options), options)
    else:
        table = from_arrays({"x": data if hasattr(data, "tocsr") else np.asarray(data)})
    return _turned(table, options)


def file_bytes(path: str | os.PathLike) -> bytes:
    file = Path(path).expanduser()
    if not file.is_file():
        beside = sorted(other.name for other in file.parent.glob("*") if other.is_file())
        hint = _checks.suggestion(file.name, beside) if beside else ""
        message = f"there is no file {str(path)!r}"
        raise FileNotFoundError(f"{message}; {hint}" if hint.startswith("did") else message)
    return file.read_bytes()


def _turned(table: Table, options: TableOptions) -> Table:
    """With `transpose`, each row becomes a column, named by its first cell unless there is no header."""
    if not options.transpose or table.is_turned:
        return table
    if table.block is not None:
        if table.names:
            raise ValueError("transpose does not apply to a sparse file that has labels")
        return from_arrays({"x": table.block.matrix.T})
    typed = table.frame.dropna(how="all").to_numpy(dtype=object).T
    if table.named_by_user:
        typed = np.column_stack([np.array(table.names, dtype=object), typed])
    is_named = options.header is not False and any(isinstance(cell, str) for cell in typed[0])
    if is_named and pd.isna(typed[-1, 0]) and pd.notna(typed[0, 0]) and pd.notna(typed[-1, 1:]).all():
        typed[:, 0] = np.roll(typed[:, 0], 1)  # R gives the corner no cell
    names = ["" if pd.isna(cell) else cells.tidy(cell) for cell in typed[0]] if is_named else []
    typed, columns = typed[is_named:], {}
    for position, column in enumerate(typed.T):
        columns[position] = column
        with contextlib.suppress(ValueError, TypeError):
            if table.decimal != ",":
                columns[position] = column.astype(float)
    frame = pd.DataFrame(columns).set_axis(range(1 + is_named, len(typed) + 1 + is_named))
    notes = [*table.notes, "transposed: each row of the file is a column"]
    turned = Table(frame, names or list(map(str, columns)), notes, table.decimal, "the file's column", is_named)
    turned.typed = lambda position: pd.Series(typed[:, position], frame.index)
    return turned
