"""CSV and its kin: columns separated by commas, tabs, semicolons, bars, spaces or "::"."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from functools import partial
from typing import Any

import pandas as pd

from estc_gym.data.options import TableOptions
from estc_gym.data.reading import cells, headers
from estc_gym.data.reading.table import Table

_SAMPLE_ROWS, _SAMPLE_BYTES, _FEWEST_ROWS = 60, 2**18, 4
_STAND_IN = "\x1f"  # for a delimiter of several bytes, which pandas' fast parser does not take


def recognises(content: bytes) -> bool:
    return True


def read(content: bytes, options: TableOptions) -> Table:
    notes: list[str] = []
    lines = _first_lines(content, options.skip_rows or 0)
    declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0]) if lines else None
    shown = delimiter = options.delimiter or (declared[1] if declared else _find_delimiter(lines))
    if len(delimiter.encode()) > 1:
        content, delimiter = content.replace(delimiter.encode(), _STAND_IN.encode()), _STAND_IN
    content = _without_comments(content[content.index(b"\n") :] if declared else content, delimiter, options, notes)
    rows, line_after = _split(_first_lines(content, options.skip_rows or 0), delimiter)
    start = headers.find_header(rows, options.header, options.skip_rows)
    if any(cell.strip() for row in rows[:start] for cell in row):
        notes.append(f"skipped the {line_after[start]} lines above the table")
    header = None if options.header is False else rows[start]
    first_data = start + (header is not None)
    sample, skipped = rows[first_data:], line_after[first_data]
    if not sample:
        raise ValueError("the file has no rows below its header")
    if header is not None and _has_row_names(header, sample):
        header = ["", *header]
        notes.append("the header is one cell short, so the first column is taken for row names")
    # A target, a task and an identifier at most are not features. A number takes two bytes or more, and is kept in 4.
    least_features = headers.count_numbers(sample[0]) * max(len(sample[0]) // 300, 1) - len(options.drop) - 3
    if 2e-9 * len(content) > options.max_memory_gb and not options.transpose:
        options.check_size(content.count(b"\n") - skipped, least_features)
    settled = options.decimal or cells.proven_decimal(cell for row in sample for cell in row[:300])
    # The mark that pandas may parse by itself. Numbers with the other stay text, and are looked at more closely.
    decimal = "." if delimiter == "," and not options.decimal else settled or ("," if delimiter == ";" else ".")
    width = max(map(len, rows[start:]))
    parse = partial(_parse, content, skipped, delimiter, decimal, width)
    frame = parse(dtype=object) if options.transpose else parse()
    if header is not None:
        _check_nothing_spills(frame, len(header), shown)
    if (delimiter, decimal) != (",", "."):
        commas = " and decimal commas" if decimal == "," else ""
        notes.append(f"read with the delimiter {shown!r}{commas}")
    names = headers.column_names(header, width)
    notes += _equal_numbers(frame, names, sample)
    typed = _Typed(frame, parse)
    return Table(frame, names, notes, settled, "line", named_by_user=header is not None, typed=typed)


class _Typed:
    """Parsing turns "01" into 1 and "NA" into nothing, so a column of labels is read again, as text."""

    def __init__(self, frame: pd.DataFrame, parse: Any) -> None:
        self._frame, self._parse, self._read = frame, parse, dict[int, pd.Series]()

    def __call__(self, position: int) -> pd.Series | None:
        if position not in self._read and not _is_intact_text(self._frame[position]):
            kinds = enumerate(self._frame.dtypes)
            others = [i for i, kind in kinds if kind.kind == "O" and not _is_intact_text(self._frame[i])]
            self.prepare([position, *others])
        return self._read.get(position)

    def prepare(self, positions: list[int]) -> None:
        if wanted := sorted(set(positions) - set(self._read)):
            self._read |= dict(self._parse(usecols=wanted, dtype=object).items())


def _is_intact_text(column: pd.Series) -> bool:
    return not column.hasnans and pd.api.types.infer_dtype(column, skipna=False) == "string"


def _first_lines(content: bytes, skip_rows: int) -> list[str]:
    """A wide file gives fewer."""
    lines, n_long, size = [], 0, 0
    for line in itertools.islice(io.BytesIO(content), 5000 + skip_rows):
        lines.append(line.decode())
        if line.strip() and not line.startswith(b"#") and len(lines) > skip_rows:
            n_long, size = n_long + 1, size + len(line)
        if n_long >= _SAMPLE_ROWS or (size > _SAMPLE_BYTES and sum(len(one) > 4096 for one in lines) >= _FEWEST_ROWS):
            break
    return lines


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines come before each (a quoted cell can span several)."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    reader, rows, before = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [], [0]
    limit = csv.field_size_limit(2**31 - 1)
    try:
        for row in reader:
            rows.append(row)
            before.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be split into cells: {error}") from error
    finally:
        csv.field_size_limit(limit)
    return rows, before


def _find_delimiter(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip() and not line.startswith("#")] or lines

    def agreeing_rows(delimiter: str) -> int:
        if not any(delimiter in line for line in lines):
            return 0
        own = [line.replace(delimiter, _STAND_IN) for line in lines] if len(delimiter) > 1 else lines
        widths = Counter(len(row) for row in _split(own, delimiter if len(delimiter) == 1 else _STAND_IN)[0])
        return max((count for width, count in widths.items() if width > 1), default=0)

    # On a tie the comma loses, since decimal commas also come evenly in every row.
    agreement = {delimiter: agreeing_rows(delimiter) for delimiter in ("::", "\t", ";", "|", ",")}
    best = max(agreement, key=agreement.__getitem__)
    if 2 * agreement[best] <= len(lines) and agreeing_rows(" ") > max(agreement[best], len(lines) / 2):
        return " "
    return best if agreement[best] else ","


def _without_comments(content: bytes, delimiter: str, options: TableOptions, notes: list[str]) -> bytes:
    """Comments become blank lines. A line such as "#ff0000,1" is data, and the last comment may be the header."""
    if not content.startswith(b"#") and b"\n#" not in content:
        return content
    lines = _first_lines(content, options.skip_rows or 0)[options.skip_rows or 0 :]
    plain = [row for row in _split([line for line in lines if not line.startswith("#")], delimiter)[0] if row]
    width = Counter(map(len, plain)).most_common(1)[0][0] if plain else 0
    may_lack_header = options.header is not False and bool(plain) and headers.count_numbers(plain[0]) > 0
    may_lack_header = may_lack_header and (headers.looks_like_data(plain[0]) or not headers.stands_out(plain))
    top = re.match(rb"(?:#[^\n]*+\n|[ \t]*+\n)*+", content)[0].rstrip()  # type: ignore[index]
    count = quotes = seen = 0

    def replacement(match: re.Match[bytes]) -> bytes:
        nonlocal count, quotes, seen
        quotes, seen, line = quotes + content.count(b'"', seen, match.start()), match.start(), match[0]
        is_spaced = re.match(rb"#+[ \t]", line) and not (delimiter == "\t" and line.startswith(b"#\t"))
        bare = line.lstrip(b"#").lstrip(b" ") if is_spaced else line
        fits = not plain or len(_split([bare.decode()], delimiter)[0][0]) == width if bare.strip() else False
        if quotes % 2 or (
            fits
            and not is_spaced
            and (match.start() >= len(top) or headers.count_numbers([*re.split(r"\W", line.decode())]))
        ):
            return line
        if fits and may_lack_header and match.start() < len(top) <= match.end():
            return bare
        count, seen = count + 1, match.end()
        return b""

    content = re.sub(rb"(?m)^#.*", replacement, content)
    if count:
        notes.append(f"skipped {count} comment lines, which start with #")
    return content


def _has_row_names(header: list[str], sample: list[list[str]]) -> bool:
    """As R's write.table leaves them."""
    rows = [row for row in sample if row]
    is_one_short = all(len(row) == len(header) + 1 for row in rows) and any(row[-1].strip() for row in rows)
    return is_one_short and len({row[0] for row in rows}) == len(rows) > 1


def _equal_numbers(frame: pd.DataFrame, names: list[str], sample: list[list[str]]) -> list[str]:
    """Tells of codes such as 1.1 and 1.10 in the first rows, which are one number if they serve as a feature."""
    notes = []
    for position, kind in enumerate(frame.dtypes.iloc[:300]):
        spelled: dict[Any, set[str]] = {}
        for row, value in zip(sample, frame[position].iloc[: len(sample)], strict=False) if kind.kind in "iuf" else ():
            if position < len(row) and value == value:
                spelled.setdefault(value, set()).add(row[position].strip().removesuffix(".0"))
        if texts := next((sorted(texts) for texts in spelled.values() if len(texts) > 1), None):
            notes.append(
                f"as a feature, column {names[position]!r} has {texts} as one number; categorical= keeps them apart"
            )
    return notes


class _Undecoded:
    """pandas would decode a BytesIO to text, only for its parser to encode it again."""

    def __init__(self, stream: io.BytesIO) -> None:
        self.read, self.__iter__ = stream.read, stream.__iter__


def _parse(content: bytes, skipped: int, delimiter: str, decimal: str, width: int, **overrides: Any) -> pd.DataFrame:
    stream = io.BytesIO(content)
    for _ in range(skipped):
        stream.readline()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are sorted out later
            frame = pd.read_csv(
                _Undecoded(stream),
                sep=r"\s+" if delimiter == " " else delimiter,
                decimal=decimal,
                names=range(width),
                keep_default_na=False,
                skipinitialspace=content.find(b" ", stream.tell()) >= 0,  # it slows the parser by a quarter
                skip_blank_lines=False,
                low_memory=width < 5000,  # its chunks shrink as rows widen, which makes the time quadratic
                index_col=False if "usecols" in overrides else None,
                **{"na_values": [""] if "dtype" in overrides else ["", "NA", "NaN", "nan"]} | overrides,
            )
    except pd.errors.ParserError as error:
        cause = re.sub(r"(line|row) (\d+)", lambda m: f"line {int(m[2]) + skipped + (m[1] == 'row')}", str(error))
        advice = "check its quotes" if "inside string" in cause else f"quote the cells that contain {delimiter!r}"
        advice += ", or give delimiter= or skip_rows="
        raise ValueError(f"the file is not a table ({cause.split('error: ')[-1].strip()}); {advice}") from error
    frame.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(frame))
    return frame


def _check_nothing_spills(frame: pd.DataFrame, header_width: int, delimiter: str) -> None:
    spilled = frame.iloc[:, header_width:].notna().any(axis=1)
    if spilled.any():
        raise ValueError(
            f"line {spilled.idxmax()} has more cells than the header's {header_width}; "
            f"quote the cells that contain {delimiter!r}, or give delimiter= or skip_rows="
        )
