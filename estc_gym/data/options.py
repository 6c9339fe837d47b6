"""How to read and encode a table."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from estc_gym import _checks

Column = str | int


@dataclasses.dataclass
class TableOptions:
    """A column is named without regard to case or spaces, or by its position from 0 (-1 is the last).

    Args:
        drop: Columns to leave out.
        keep: Numeric columns to use although they look like identifiers.
        categorical: Columns to one-hot encode, whatever they hold.
        task: A column whose every value is an agent of its own.
        bins: Edges that cut a numeric target into labels. "<21" and 21 put the edge in the bin above; "<=49" below.
        smaller_is_better: Negate a numeric target.
        row_shape: The matrix that each row's features form.
        standardize: Give numeric columns mean 0 and variance 1. Columns of 0 and 1 are left as they are.
        missing: Further spellings of a missing value.
        header: Whether the file has column names. By default it must, and names that look like data are refused.
        skip_rows: Lines above the header. By default a title is found and skipped.
        delimiter, decimal, encoding: Found from the file unless given.
        sheet: The sheet of a workbook that has several.
        max_memory_gb: The most that the encoded features may take.
    """

    drop: Sequence[Column] = ()
    keep: Sequence[Column] = ()
    categorical: Sequence[Column] = ()
    task: Column | None = None
    bins: Sequence[float | str] | None = None
    smaller_is_better: bool = False
    row_shape: tuple[int, int] | None = None
    standardize: bool = True
    missing: Sequence[str | float] = ()
    header: bool | None = None
    skip_rows: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    max_memory_gb: float = 2.0

    @classmethod
    def of(cls, given: dict[str, Any]) -> "TableOptions":
        for name in given:
            _checks.one_of("argument", name, OPTION_NAMES)
        return cls(**given)

    def __post_init__(self) -> None:
        for name in ("drop", "keep", "categorical", "missing", "bins"):
            if isinstance(getattr(self, name), str | int | float):
                setattr(self, name, [getattr(self, name)])
        _checks.flag("smaller_is_better", self.smaller_is_better)
        _checks.flag("standardize", self.standardize)
        _checks.number("max_memory_gb", self.max_memory_gb)
        if self.header is not None:
            _checks.flag("header", self.header)
        if self.skip_rows is not None:
            self.skip_rows = _checks.integer("skip_rows", self.skip_rows, low=0)
        if self.row_shape is not None:
            self.row_shape = _checks.matrix_shape("row_shape", self.row_shape)
        if self.decimal is not None:
            _checks.one_of("decimal", self.decimal, [".", ","])
        if self.delimiter in ("\\t", "tab"):
            self.delimiter = "\t"
        if self.delimiter is not None and len(str(self.delimiter)) != 1:
            raise ValueError(f"delimiter must be one character, got {self.delimiter!r}")

    def check_size(self, n_rows: int, n_features: int, cause: str = "") -> None:
        if (needed := 4e-9 * n_rows * n_features) > self.max_memory_gb:
            raise ValueError(
                f"encoded, {n_rows:,} rows x {n_features:,} features would need {needed:,.3g} GB and the limit is "
                f"{self.max_memory_gb:g} GB{cause}; leave columns out with drop=, or raise max_memory_gb="
            )


OPTION_NAMES = [field.name for field in dataclasses.fields(TableOptions)]
