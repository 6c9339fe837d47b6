"""MATLAB's .mat, versions 5 to 7."""

import io
import struct
import zlib
from typing import Any

import numpy as np

from estc_gym.data.options import TableOptions
from estc_gym.data.reading.in_memory import from_arrays
from estc_gym.data.reading.table import Table

_HEADER, _COMPRESSED = 128, 15


def recognises(content: bytes) -> bool:
    return content.startswith(b"MATLAB 5.0 MAT-file")


def read(content: bytes, options: TableOptions) -> Table:
    from scipy.io import loadmat, matlab

    _check_unpacked_size(content, options)
    try:
        variables = {name: value for name, value in loadmat(io.BytesIO(content)).items() if not name.startswith("__")}
    except (ValueError, TypeError, IndexError, matlab.MatReadError) as error:
        raise ValueError(f"this MATLAB file is damaged or cut short: {error}") from error
    arrays = {name: array for name, value in variables.items() if (array := _as_array(value)) is not None}
    if not arrays:
        raise ValueError("this MATLAB file has no matrix; save the features and the target as plain variables")
    n_rows = max(arrays.values(), key=lambda array: array.size).shape[0]
    table = from_arrays({name: array for name, array in arrays.items() if array.shape[0] == n_rows})
    if others := [name for name in variables if name not in arrays or arrays[name].shape[0] != n_rows]:
        table.notes.append(f"left out, not being arrays of {n_rows:,} rows: {', '.join(map(repr, others))}")
    return table


def _as_array(value: Any) -> Any:
    """MATLAB has no vectors but matrices of one row or column, and keeps texts in cells."""
    if not isinstance(value, np.ndarray):
        return value if hasattr(value, "tocsr") else None
    if value.dtype.kind == "O" and all(np.size(cell) <= 1 for cell in value.flat):
        value = np.array([cell.item() if np.size(cell) else None for cell in value.flat], object).reshape(value.shape)
    elif value.dtype.kind not in "biufU":
        return None
    return value.ravel() if value.ndim == 2 and min(value.shape) == 1 else value


def _check_unpacked_size(content: bytes, options: TableOptions) -> None:
    """Each variable may be a zlib stream, which SciPy would unpack without a limit."""
    order, at, size = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">", _HEADER, 0
    while at + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, at)
        for start in range(at + 8, min(at + 8 + length, len(content)), 2**13) if kind == _COMPRESSED else ():
            if start == at + 8:
                stream = zlib.decompressobj()
            size += len(stream.decompress(content[start : min(start + 2**13, at + 8 + length)]))
            options.check_unpacked(size)
        at += 8 + length
