"""Between a batch, in the form that vector environments give it, and each copy's part."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse


def split(name: str, batch: Any, n_copies: int) -> list[Any]:
    """Dicts and tuples hold a batch in each entry, as with Gymnasium's Dict and Tuple spaces. A list has the parts."""
    if isinstance(batch, Mapping):
        columns = [split(name, entry, n_copies) for entry in batch.values()]
        return [dict(zip(batch, own, strict=True)) for own in zip(*columns, strict=True)]
    if isinstance(batch, tuple) and not any(isinstance(entry, str) for entry in batch):
        return list(zip(*(split(name, entry, n_copies) for entry in batch), strict=True))
    if sparse.issparse(batch):
        parts = [batch.tocsr()[at : at + 1] for at in range(batch.shape[0])]
    elif isinstance(batch, list | tuple):
        parts = list(batch)
    else:
        array = np.asarray(batch)
        parts = array.tolist() if array.ndim == 1 else list(array) if array.ndim else []
    if len(parts) != n_copies:
        raise ValueError(f"{name} must have a first axis for the {n_copies} copies; got {len(parts)} entries")
    return parts


def join(parts: Sequence[Any]) -> Any:
    """The inverse of `split`. Nothing is cast to a space's type."""
    first = parts[0]
    if isinstance(first, Mapping):
        return {name: join([part[name] for part in parts]) for name in first}
    if isinstance(first, tuple):
        return tuple(map(join, zip(*parts, strict=True)))
    return list(parts) if sparse.issparse(first) else np.array(parts)
