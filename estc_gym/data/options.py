"""How to read and encode a table."""

import dataclasses
import math
from collections.abc import Sequence
from numbers import Real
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
        times: Columns of timestamps, each of which gives an hour and a weekday.
        task: A column whose every value is an agent of its own.
        bins: Edges that cut a numeric target into labels. "<21" and 21 put the edge in the bin above; "<=49" below.
        smaller_is_better: Negate a numeric target.
        row_shape: The matrix that each row's features form.
        standardize: Give numeric columns mean 0 and variance 1. Columns of 0 and 1 are left as they are.
        sparse: Whether the features are a sparse matrix. By default they are if the source is.
        missing: Further spellings of a missing value.
        not_missing: Texts, such as "NA", that are values although they often mean a missing one.
        merge_spellings: Whether texts that differ only in case are one value. By default, if they look it.
        blank_reward: What a missing reward stands for, such as 0. By default its row is dropped.
        transpose: The file has a row for each feature and a column for each sample.
        header: Whether the file has column names. By default it must, and names that look like data are refused.
        skip_rows: Lines above the header. By default a title is found and skipped.
        delimiter, decimal, encoding: Found from the file unless given.
        sheet: The sheet of a workbook that has several.
        max_memory_gb: The most that the encoded features, or an unpacked file, may take.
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
    sparse: bool | None = None
    not_missing: Sequence[str] = ()
    merge_spellings: bool | None = None
    blank_reward: float | None = None
    transpose: bool = False
    times: Sequence[Column] = ()

    @classmethod
    def of(cls, given: dict[str, Any]) -> "TableOptions":
        for name in given:
            _checks.one_of("argument", name, OPTION_NAMES)
        return cls(**given)

    def __post_init__(self) -> None:
        for name in ("drop", "keep", "categorical", "missing", "not_missing", "bins", "times"):
            if isinstance(getattr(self, name), str | int | float):
                setattr(self, name, [getattr(self, name)])
        _checks.flag("smaller_is_better", self.smaller_is_better)
        _checks.flag("standardize", self.standardize)
        _checks.number("max_memory_gb", self.max_memory_gb)
        for name in ("header", "sparse", "merge_spellings", "transpose"):
            if getattr(self, name) is not None:
                _checks.flag(name, getattr(self, name))
        if self.skip_rows is not None:
            self.skip_rows = _checks.integer("skip_rows", self.skip_rows, low=0)
        if self.row_shape is not None:
            self.row_shape = _checks.matrix_shape("row_shape", self.row_shape)
        if self.decimal is not None:
            _checks.one_of("decimal", self.decimal, [".", ","])
        if self.delimiter in ("\\t", "tab"):
            self.delimiter = "\t"
        if self.delimiter in ("\\s+", "space", "whitespace"):
            self.delimiter = " "
        if self.delimiter is not None and (not isinstance(self.delimiter, str) or not self.delimiter.strip("\n")):
            raise ValueError(f"delimiter must be one or more characters, got {self.delimiter!r}")
        if self.blank_reward is not None and not (
            isinstance(self.blank_reward, Real) and math.isfinite(self.blank_reward)
        ):
            raise ValueError(f"blank_reward must be a number, got {self.blank_reward!r}")

    def check_unpacked(self, n_bytes: int) -> None:
        if n_bytes > max(1e9 * self.max_memory_gb, 2**20):
            raise ValueError(
                f"unpacked, the file is larger than the limit of {self.max_memory_gb:g} GB; raise max_memory_gb="
            )

    def check_size(self, n_rows: int, n_features: int, cause: str = "") -> None:
        if (needed := 4e-9 * n_rows * n_features) > self.max_memory_gb:
            raise ValueError(
                f"encoded, {n_rows:,} rows x {n_features:,} features would need {needed:,.3g} GB and the limit is "
                f"{self.max_memory_gb:g} GB{cause}; leave columns out with drop=, or raise max_memory_gb="
            )


OPTION_NAMES = [field.name for field in dataclasses.fields(TableOptions)]
