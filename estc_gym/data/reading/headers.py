"""Finds the row that names the columns."""

from itertools import islice

import numpy as np

from estc_gym.data.reading import cells

_MOST_LOOKED_AT = 300  # cells of a row


def find_header(rows: list[list[str]], header: bool | None, skip_rows: int | None) -> int:
    """The index of the header among a file's first rows, or of the first data row if there is no header."""
    filled = [sum(map(bool, map(str.strip, row))) for row in rows]
    lines = [index for index, count in enumerate(filled) if count and index >= (skip_rows or 0)]
    if not lines:
        raise ValueError("the file has no rows")
    found = lines[0]
    if skip_rows is None:
        width = max(filled[index] for index in lines)
        wide = [i for i in lines if filled[i] >= max(0.6 * width, min(width, 2))]
        if header is False:
            return next((i for i in lines if i == wide[0] or count_numbers(rows[i])), found)
        above = next((i for i in wide if count_numbers(rows[i]) > 0 and i > wide[0]), wide[0] + 1)
        candidates = [i for i in wide if i < above]
        candidates = candidates[:1] + [i for i in candidates[1:] if not _resembles_the_rest(rows[i], rows[i + 1 :], 0)]
        found = max(candidates, key=filled.__getitem__)
    if header is None and (looks_like_data(rows[found]) or _resembles_the_rest(rows[found], rows[found + 1 :], 0.5)):
        raise ValueError(
            f"row {found + 1} should name the columns but looks like data; "
            "pass header=False (--no-header) if there are no names, or header=True if these are they"
        )
    return found


def looks_like_data(row: list[str]) -> bool:
    values = _values(row)
    numbers = values[~np.isnan(values)]
    return len(numbers) == len(values) or (2 * len(numbers) >= len(values) and not _are_names(numbers))


def stands_out(rows: list[list[str]]) -> bool:
    """Whether the first row has fewer numbers than all of the next."""
    return all(count_numbers(rows[0]) < count_numbers(row) for row in rows[1:4])


def count_numbers(row: list[str]) -> int:
    """Among the cells that are looked at."""
    return int(np.isfinite(_values(row)).sum())


def column_names(header_row: list[str] | None, width: int) -> list[str]:
    if header_row is None:
        return [str(position) for position in range(width)]
    return [cells.tidy(name) for name in header_row[:width]] + [""] * (width - len(header_row))


def _values(row: list[str]) -> np.ndarray:
    looked_at = row if len(row) <= _MOST_LOOKED_AT else row[: _MOST_LOOKED_AT // 2] + row[-_MOST_LOOKED_AT // 2 :]
    return np.fmin(*cells.readings([cells.key(cell) for cell in looked_at if cell.strip()]))


def _are_names(numbers: np.ndarray) -> bool:
    """Names can be numbers, such as years or positions, but then they increase."""
    return bool((np.diff(numbers) > 0).all() and (len(numbers) > 4 or not (numbers % 1).any()))


def _resembles_the_rest(row: list[str], below: list[list[str]], least_share: float) -> bool:
    """Whether over that share of its cells are missing values, fractions, or met again further down their column."""
    own = [cell.strip() for cell in row[:_MOST_LOOKED_AT]]
    others = [cut for one in below if (cut := [cell.strip() for cell in islice(one, _MOST_LOOKED_AT)]) != own]
    is_numbered = _are_names((values := _values(own))[~np.isnan(values)]) and np.isfinite(values).sum() > 1
    alike = 0
    for position, cell in enumerate(own):
        number = cells.as_number(cells.key(cell), ".")
        recurs = any(position < len(other) and other[position] == cell for other in others)
        alike += bool(cell) and (cells.key(cell) in cells.MISSING or (recurs if number is None else not is_numbered))
    filled = sum(map(bool, own))
    return alike > least_share * filled or (least_share > 0 and alike >= max(2, least_share * filled))
