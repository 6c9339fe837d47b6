"""svmlight and LIBSVM: a label, then index:value for each non-zero feature."""

import io
import re

import numpy as np
import pandas as pd

from estc_gym.data.options import TableOptions
from estc_gym.data.reading import sparse
from estc_gym.data.reading.table import Table

_LINE = re.compile(rb"[ \t]*[-+.,\deE]+([ \t]+qid:[-+]?\d+)?(?P<pairs>([ \t]+\d+:[^\s:,;#]+)*)[ \t]*(#.*)?")


def recognises(content: bytes) -> bool:
    lines = content[:200_000].splitlines()
    lines = [line for line in lines[: max(len(lines) - 1, 1)] if line.strip() and line.lstrip()[:1] != b"#"][:500]
    matches = [_LINE.fullmatch(line.rpartition(b" ")[0] if len(line) > 100_000 else line) for line in lines]
    return all(matches) and any(match and match["pairs"] for match in matches)


def read(content: bytes, options: TableOptions) -> Table:
    from sklearn.datasets import load_svmlight_file

    try:
        matrix, labels = load_svmlight_file(io.BytesIO(content), zero_based=True)
    except (ValueError, OverflowError, IndexError) as error:
        several = re.search(rb"(?m)^[^\s,#]+,", content)
        cause = "a line has several labels; keep one" if several else str(error)
        raise ValueError(f"this svmlight file cannot be read: {cause} (line {_faulty_line(content)})") from error
    first = int(matrix.indices.min(initial=1) > 0)  # files count from 1, unless they use 0
    shape = len(labels), max(matrix.shape[1] - first, 1)
    matrix = type(matrix)((matrix.data, matrix.indices - first, matrix.indptr), shape)
    notes = ["read as svmlight; left out: 'qid'" if b"qid:" in content else "read as svmlight"]
    names = sparse.NumberedNames(range(first, first + matrix.shape[1]))
    table = Table(
        pd.DataFrame(labels), ["label"], notes, block=sparse.Block(sparse.checked(matrix), names), target="label"
    )
    table.typed = lambda _: _spelled(labels, content)
    table.absent_is_zero = True
    return table


def _spelled(labels: np.ndarray, content: bytes) -> pd.Series:
    """A label is a number, which keeps its first spelling: +1 and 1.0 are one class."""
    spellings = pd.Series([label.decode() for label in re.findall(rb"(?m)^[^\S\n]*([^\s#]+)", content)])
    return spellings.groupby(labels, dropna=False).transform("first")


def _faulty_line(content: bytes) -> int:
    """By halving, since scikit-learn does not say."""
    from sklearn.datasets import load_svmlight_file

    lines, first = content.split(b"\n"), 1
    while len(lines) > 1:
        half = len(lines) // 2
        try:
            load_svmlight_file(io.BytesIO(b"\n".join(lines[:half])), zero_based=True)
            lines, first = lines[half:], first + half
        except (ValueError, OverflowError, IndexError):
            lines = lines[:half]
    return first
