"""DataFrames, arrays and sparse matrices as a `Table`."""

from typing import Any

import numpy as np
import pandas as pd

from estc_gym.data.options import TableOptions
from estc_gym.data.reading import cells, sparse
from estc_gym.data.reading.table import Table


def from_frame(frame: pd.DataFrame, options: TableOptions, index_is_data: bool = False) -> Table:
    """A file's named index is data like any column, for the user may not know that it is one."""
    names, index = [cells.tidy(name) for name in frame.columns], frame.index
    named = not isinstance(frame.columns, pd.RangeIndex)
    table = Table(frame.reset_index(drop=True), names, decimal=options.decimal, named_by_user=named)
    for level, name in enumerate(index.names):
        if name is not None and index_is_data and cells.tidy(name) not in names:
            table.add_column(cells.tidy(name), index.get_level_values(level))
        elif name is not None or index.dtype.kind not in "iu":
            table.notes.append(f"left out, being the index (reset_index() makes it a column): {name or 'row names'!r}")
    return table


def from_arrays(arrays: dict[str, Any]) -> Table:
    """A vector is a column of that name, and a matrix several. One of them may be sparse."""
    arrays = {name: _with_plain_kind(name, one) if isinstance(one, np.ndarray) else one for name, one in arrays.items()}
    if len(arrays) == 1 and (fields := (only := next(iter(arrays.values()))).dtype.names):
        arrays = {name: _with_plain_kind(name, only[name]) for name in fields}
    shapes = {name: array.shape for name, array in arrays.items()}
    if len({shape[:1] for shape in shapes.values()}) != 1 or not all(1 <= len(shape) <= 3 for shape in shapes.values()):
        raise ValueError(f"data must be arrays of numbers, vectors or matrices with equally many rows, got {shapes}")
    if any(0 in shape for shape in shapes.values()):
        raise ValueError(f"the data is empty: {shapes}")
    widest = max((name for name in arrays if hasattr(arrays[name], "tocsr")), key=shapes.__getitem__, default=None)
    dense = {name: one.toarray() if hasattr(one, "tocsr") else one for name, one in arrays.items() if name != widest}
    parts = [pd.DataFrame(array.reshape(len(array), -1)) for array in dense.values()]
    names = [name + (str(list(at)) if at else "") for name in dense for at in np.ndindex(shapes[name][1:])]
    matrices = [shape[1:] for shape in shapes.values() if len(shape) == 3]
    frame = pd.concat(parts, axis=1) if parts else pd.DataFrame(index=range(next(iter(shapes.values()))[0]))
    table = Table(frame, names, named_by_user=all(len(shape) == 1 for shape in shapes.values()))
    table.row_shape = matrices[0] if matrices else None
    table.aliases = {name: f"{name}[0]" for name in dense if shapes[name][1:] == (1,)}
    if widest is not None:
        table.block = sparse.Block(sparse.checked(arrays[widest]), sparse.NumberedNames(range(shapes[widest][1])))
        table.order = table.order or table.block.names
    return table


def _with_plain_kind(name: str, array: np.ndarray) -> np.ndarray:
    """pandas takes neither another machine's byte order nor every width of float, and would show bytes as b'...'."""
    kind = array.dtype.kind
    if kind == "c" or (kind == "V" and not array.dtype.names):
        raise ValueError(f"{name!r} has the type {array.dtype}; give real numbers, texts or dates")
    if kind == "S":
        return np.char.decode(array, "utf-8", "backslashreplace")
    if kind == "f" and array.itemsize not in (4, 8):
        return array.astype(np.float32 if array.itemsize < 4 else float)
    return array if kind == "V" or array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))
