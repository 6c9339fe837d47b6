"""What one cell of text means: nothing, a number or a label."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "<na>", "nat", "#n/a", "#na", "#null!", "\\n", "?"}
#: These can be labels in their own right, but not numbers.
NOT_A_NUMBER = {"none", "nil", "missing", "unknown", "-", "--", "\u2013", "\u2014", ".", "..", "#div/0!", "#value!"}
_BOOLEANS = {"true": 1.0, "false": 0.0}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_ALL_ONES = str.maketrans("23456789", "1" * 8)  # numbers of one form need only be looked at once
_MONTH = (
    r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
)
_DAY, _YEAR = r"\d\d?(st|nd|rd|th|\.)?", r"(\d{4}|\d\d)"
_DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?([ t].*)?|\d\d?([-/.])\d\d?\3(\d\d|\d{4})( .*)?|\d{8}t\d{4,6}z?|(19|20)\d\d-(0\d|1[012])"
    rf"|((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({_DAY}[-/ ]?{_MONTH}[-/ ,]*{_YEAR}"
    rf"|{_MONTH}[-/ ]({_DAY}[-/ ,]+)?{_YEAR}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]{_DAY})([ ,:t].*)?"
)
_DECORATION = re.compile(r"^'|^([-+]?)[$€£¥] ?| ?[$€£¥%]$")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:e[-+]?\d+)?")


_NUMBER = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}


def tidy(cell: Any) -> str:
    """The cell as text, in one Unicode form and without stray spaces."""
    if type(cell) is str and cell.isascii() and cell.isprintable():
        return " ".join(cell.split())
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        number = float(cell)
        short = format(number, ".15g")  # so that 0.1 + 0.2 is 0.3, but long ids stay apart
        return format(number, ".0f") if 1e15 <= abs(number) < 1e25 else short
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def key(cell: Any) -> str:
    """What two spellings of one name or label have in common."""
    return unicodedata.normalize("NFKC", tidy(cell)).casefold()


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def as_number(text: str, decimal: str) -> float | None:
    """The value of a `key` under that decimal mark, or None if it is not a number there."""
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if text[:1] + text[-1:] == "()":  # an accountant's minus sign
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    bare = _DECORATION.sub(lambda match: match[1] or "", text.replace("\u2212", "-"))
    if not _NUMBER[decimal].fullmatch(bare):
        return None
    value = float(re.sub(rf"[^-+\de{decimal}]", "", bare).replace(",", "."))
    return value / 100 if text.endswith("%") else value


def readings(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each text's value with a decimal point and with a decimal comma; NaN where it has none."""
    point, comma = (np.array([as_number(text, mark) for text in texts], dtype=float) for mark in ".,")
    return point, comma


def proven_decimals(point: np.ndarray, comma: np.ndarray) -> set[str]:
    """The decimal marks without which some of these numbers could not be read."""
    only = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    return {mark for mark, cells in only.items() if cells.any()}


def proven_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark of a whole file, if these cells of it prove one and only one."""
    forms = {text.translate(_ALL_ONES) for text in texts if "," in text or "." in text}
    proven = proven_decimals(*readings(list(map(key, forms))))
    return proven.pop() if len(proven) == 1 else None
