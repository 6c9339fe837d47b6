"""npy, npz, and SciPy's sparse npz."""

import io

import numpy as np
from scipy.sparse import load_npz

from estc_gym.data.options import TableOptions
from estc_gym.data.reading.formats.unpacking import members
from estc_gym.data.reading.in_memory import from_arrays
from estc_gym.data.reading.table import Table


def recognises(content: bytes) -> bool:
    packed = members(content)
    is_npz = bool(packed) and all(member.filename.endswith(".npy") for member in packed)
    return is_npz or content.startswith(b"\x93NUMPY")


def read(content: bytes, options: TableOptions) -> Table:
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {"x": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        if {"format", "shape", "data"} <= set(arrays):
            options.check_size(int(arrays["shape"][0]), 2)
            arrays = {"x": load_npz(io.BytesIO(content))}
    except (ValueError, KeyError) as error:
        if "pickle" in str(error):
            advice = "save arrays of numbers or of fixed-width text"
            raise ValueError(f"this NumPy file holds pickled objects, which could run code; {advice}") from error
        raise ValueError(f"this NumPy file cannot be read: {error}") from error
    return from_arrays(arrays)
