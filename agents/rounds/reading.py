"""Checks and splits observations: arrays, SciPy matrices, and padded indices and values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from agents._support import checks
from agents._support.compiling import compiled
from agents.rounds.blocks import Block, DenseBlock, SparseBlock
from agents.rounds.spaces import Shape


def read_array(contexts: Any, shape: Shape) -> np.ndarray:
    array = checks.finite_array("contexts", contexts)
    if array.shape != shape:
        raise ValueError(f"contexts must have shape {shape}; got {array.shape}")
    return array


def read_dense(
    contexts: Any, shape: Shape, arms_shape: Shape, row_shape: Shape, any_number_of_arms: bool
) -> np.ndarray:
    """(*arms_shape, features), from an observation of that `shape`, flattened or not."""
    lead = arms_shape[:-1]
    if type(contexts) is not np.ndarray and sparse.issparse(contexts):
        if contexts.shape[-1] != math.prod(row_shape) or lead:
            raise ValueError(f"contexts must have shape {shape}; got a sparse matrix of {contexts.shape}")
        contexts = contexts.toarray().reshape(-1, *row_shape)
    array = checks.finite_array("contexts", contexts)
    if array.shape in (shape, (math.prod(shape),)):
        return array.reshape(*arms_shape, -1)
    if array.ndim > len(lead) and array.size:
        n_arms = array.shape[len(lead)] if any_number_of_arms else arms_shape[-1]
        if array.shape == (*lead, n_arms, *row_shape):
            return array.reshape(*lead, n_arms, -1)
    note = ", with any number of arms" * any_number_of_arms
    raise ValueError(f"contexts must have shape {shape}{note}; got {array.shape}")


def read_one_row(contexts: Any, row_shape: Shape, is_sparse: bool) -> Block:
    if type(contexts) is np.ndarray and contexts.shape == row_shape and not is_sparse:
        return DenseBlock(checks.finite_array("contexts", contexts).reshape(1, -1).copy())
    row = read_rows(contexts, math.prod(row_shape), row_shape)
    return row if is_sparse else DenseBlock(row.dense(0)[None])


def read_rows(contexts: Any, width: int, row_shape: Shape | None) -> SparseBlock:
    """Duplicates are added up and zeros left out. `row_shape` is that of a single row, if just one is expected."""
    if isinstance(contexts, Mapping):
        starts, indices, values = _from_padded(contexts, 1 if row_shape else 2)
    elif sparse.issparse(contexts):
        if contexts.shape[-1] != width or contexts.shape[:-1] not in (
            [(), (1,)] if row_shape else [contexts.shape[:1]]
        ):
            raise _wrong_shape(contexts.shape, width, row_shape)
        matrix = contexts.reshape(1, -1).tocsr() if contexts.ndim == 1 else contexts.tocsr()
        starts, indices, values = matrix.indptr, matrix.indices, matrix.data
    else:
        array = checks.finite_array("contexts", contexts)
        if array.shape not in ([row_shape, (width,)] if row_shape else [(*array.shape[:1], width)]):
            raise _wrong_shape(array.shape, width, row_shape)
        if row_shape:
            used = (array := array.ravel()).nonzero()[0]
            return SparseBlock(np.array([0, len(used)]), used, array[used], width)
        starts, indices, values = (
            np.arange(len(array) + 1) * width,
            np.tile(np.arange(width), len(array)),
            array.ravel(),
        )
    if len(starts) < 2:
        raise ValueError("contexts must have a row for at least one arm")
    values = np.array(checks.finite_array("contexts", values))
    ends, used, values, wrong = _tidy(starts.astype(np.int64), indices.astype(np.int64), values, width)
    if wrong >= 0:
        raise ValueError(f"contexts must have indices from 0 to {width - 1}; got {indices[wrong]}")
    return SparseBlock(ends, used, values, width)


def content_of(contexts: object) -> object:
    """What only equal observations share; None for any but a plain array of numbers or a dict of those."""
    if type(contexts) is np.ndarray and not contexts.dtype.hasobject:
        return contexts.dtype, contexts.shape, contexts.tobytes()
    if type(contexts) is not dict:
        return None
    parts = {name: content_of(part) for name, part in contexts.items()}
    return None if None in parts.values() else parts


def is_padded(observation: Any) -> bool:
    return isinstance(observation, Mapping)


def split_agents(contexts: Any, shape: Shape) -> list[Any]:
    if is_padded(contexts):
        parts: list[Any] = _split_padded(contexts)
    elif isinstance(contexts, list | tuple):
        parts = list(contexts)
    else:
        array = np.atleast_1d(contexts)
        parts = list(array.reshape(shape) if array.shape == (math.prod(shape),) else array)
    if len(parts) != shape[0]:
        raise ValueError(f"contexts must have a part for each of {shape[0]} agents; got {len(parts)}")
    return parts


def split_arrays(observation: Any, shape: Shape) -> list[Any] | None:
    """The members of a batch of arrays of that shape, flattened or not."""
    array = checks.finite_array("observation", observation)
    is_flat_batch = array.shape[1:] == (math.prod(shape),) and array.shape != shape
    return list(array) if is_flat_batch or array.ndim == len(shape) + 1 else None


def split_matrix(rows: Any) -> list[Any] | None:
    """Those of a SciPy matrix, if it has several."""
    if rows.ndim != 2 or rows.shape[0] <= 1:
        return None
    matrix = rows.tocsr()
    return [matrix[at : at + 1] for at in range(matrix.shape[0])]


def split_padded_batch(observation: Mapping[str, Any], n_axes: int) -> list[Any] | None:
    """A single round has indices of `n_axes`."""
    return _split_padded(observation) if _parts(observation)[0].ndim == n_axes + 1 else None


def _split_padded(observation: Mapping[str, Any]) -> list[dict[str, Any]]:
    indices, values = _parts(observation)
    return [{"indices": own, "data": values[at]} for at, own in enumerate(indices)]


def _parts(contexts: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    given = contexts.get("data", contexts.get("values"))
    if "indices" not in contexts or given is None:
        raise ValueError(f"sparse contexts must have the keys 'indices' and 'data' (or 'values'); got {list(contexts)}")
    indices, values = np.asarray(contexts["indices"]), np.asarray(given)
    if indices.shape != values.shape or not indices.ndim:
        raise ValueError(f"contexts must have indices and values of one shape; got {indices.shape} and {values.shape}")
    return indices, values


def _from_padded(contexts: Mapping[str, Any], n_axes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    indices, values = _parts(contexts)
    if indices.ndim != n_axes:
        raise ValueError(f"contexts must have indices of shape ({'arms, ' * (n_axes - 1)}entries); got {indices.shape}")
    if indices.dtype.kind not in "iu" and indices.size:
        raise ValueError(f"contexts must have integer indices; got {indices.dtype}")
    return np.arange(math.prod(indices.shape[:-1]) + 1) * indices.shape[-1], indices.ravel(), values.ravel()


def _wrong_shape(shape: Shape, width: int, row_shape: Shape | None) -> ValueError:
    return ValueError(f"contexts must have shape {row_shape or f'(arms, {width})'}; got {shape}")


@compiled("Tuple((i8[::1], i8[::1], f8[::1], i8))(i8[::1], i8[::1], f8[::1], i8)")
def _tidy(
    starts: np.ndarray, indices: np.ndarray, values: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Sorts each row, in place. The last result is the position of an index that is out of range, or -1."""
    ends, size = np.zeros_like(starts), 0
    for row in range(len(starts) - 1):
        first, is_increasing = size, True
        for at in range(starts[row], starts[row + 1]):
            if not 0 <= indices[at] < width:
                return ends, indices, values, at
            if values[at]:
                is_increasing &= size == first or indices[size - 1] < indices[at]
                indices[size], values[size], size = indices[at], values[at], size + 1
        if not is_increasing:
            order = first + np.argsort(indices[first:size])
            own_indices, own_values, size = indices[order], values[order], first
            for at in range(len(order)):
                if at and own_indices[at] == own_indices[at - 1]:
                    values[size - 1] += own_values[at]
                else:
                    indices[size], values[size], size = own_indices[at], own_values[at], size + 1
        ends[row + 1] = size
    return ends, indices[:size], values[:size], -1
