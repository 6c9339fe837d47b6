"""Weka's and OpenML's ARFF, dense and sparse."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array

from estc_gym.data.options import TableOptions
from estc_gym.data.reading import cells, sparse
from estc_gym.data.reading.table import Table

_DATE = re.compile(r"""(?im)^(\s*@attribute\s+(?:'[^']*'|"[^"]*"|\S+)\s+)date\b.*$""")


def recognises(content: bytes) -> bool:
    return re.match(rb"(?i)(?:\s|%[^\n]*\n)*+@relation\s", content) is not None


def read(content: bytes, options: TableOptions) -> Table:
    import arff

    source = _DATE.sub(r"\1string", content.decode())  # the library has no dates
    is_sparse = re.search(r"(?im)^\s*@data\s*$(?:\s|%.*\n)*+\{", source) is not None
    try:
        found = arff.loads(source, encode_nominal=True, return_type=arff.COO if is_sparse else arff.DENSE)
    except (arff.ArffException, ValueError, TypeError) as error:
        raise ValueError(f"this ARFF file cannot be read: {error}") from error
    names, kinds = [cells.tidy(name) for name, _ in found["attributes"]], [kind for _, kind in found["attributes"]]
    if not found["data"] or not found["data"][0]:
        raise ValueError("the file has no rows below its header")
    if is_sparse:
        n_rows = len(re.findall(r"(?m)^\s*\{", source[re.search(r"(?im)^\s*@data", source).end() :]))  # type: ignore[union-attr]
        return _sparse_table(found["data"], names, kinds, n_rows)
    columns = np.array(found["data"], dtype=object).T
    frame = pd.DataFrame(dict(enumerate(map(_column, columns, kinds))))
    return Table(frame, names, ["read as ARFF"], target=names[-1])


def _column(values: np.ndarray, kind: Any) -> Any:
    if isinstance(kind, list):
        return pd.Categorical.from_codes(np.nan_to_num(values.astype(float), nan=-1).astype(int), kind)
    return values if kind == "STRING" else values.astype(float)


def _sparse_table(data: Any, names: list[str], kinds: list[Any], n_rows: int) -> Table:
    """An entry that is left out is 0 or, for a nominal attribute, its first value."""
    values, rows, columns = np.array(data[0], dtype=object), np.array(data[1]), np.array(data[2])
    is_number = np.array([kind == ["0", "1"] or not (isinstance(kind, list) or kind == "STRING") for kind in kinds])
    is_number[columns[pd.isna(values)]] = False  # a sparse matrix cannot hold a missing value
    apart, own = {}, is_number[columns]
    for position in np.flatnonzero(~is_number).tolist():
        column = np.full(n_rows, None if kinds[position] == "STRING" else 0, dtype=object)
        column[rows[columns == position]] = values[columns == position]
        apart[names[position]] = _column(column, kinds[position])
    if not is_number.any():
        return Table(pd.DataFrame(apart), list(apart), ["read as sparse ARFF"], target=names[-1])
    places = (rows[own], (is_number.cumsum() - 1)[columns[own]])
    matrix = sparse.checked(coo_array((values[own].astype(float), places), (n_rows, int(is_number.sum()))))
    block = sparse.Block(matrix, [name for name, kept in zip(names, is_number, strict=True) if kept])
    frame = pd.DataFrame(apart, index=range(n_rows))
    return Table(frame, list(apart), ["read as sparse ARFF"], block=block, order=names, target=names[-1])
