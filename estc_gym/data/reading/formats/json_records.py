"""JSON Lines, a JSON list of records, and the layouts of pandas' to_json."""

import json
import re
from typing import Any

import pandas as pd

from estc_gym.data.options import TableOptions
from estc_gym.data.reading import cells
from estc_gym.data.reading.table import Table

_NOT_JSON = re.compile(rb"(?m)^[ \t]*(//|#|```).*")  # lines of comment, and Markdown's fences


def recognises(content: bytes) -> bool:
    start = _NOT_JSON.sub(b"", content[: 2**20])
    return re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]]|\[[-\d".,\s\w]*\]\s*\n\s*\[)', start) is not None


def read(content: bytes, options: TableOptions) -> Table:
    content, n_comments = _NOT_JSON.subn(b"", content)
    values, notes = _values(content.decode()), ["read as JSON" + ", without its comment lines" * bool(n_comments)]
    records = _records(values[0], notes) if len(values) == 1 else values
    if not records:
        raise ValueError("the file has no rows")
    if not (all(isinstance(one, dict) for one in records) or all(isinstance(one, list) for one in records)):
        raise ValueError("this JSON is not a table; give a list of records, or one record on each line")
    is_named = isinstance(records[0], dict)
    rows = [_flat(record) for record in records] if is_named else [dict(enumerate(record)) for record in records]
    options.check_size(len(rows), len({name for row in rows for name in row}))
    typed = pd.DataFrame(rows, dtype=object, index=range(1, len(rows) + 1))
    names = [cells.tidy(name) for name in typed.columns]
    table = Table(typed.infer_objects(), names, notes, row_word="record", named_by_user=is_named)
    table.typed = lambda position: typed.iloc[:, position]
    return table


def _values(source: str) -> list[Any]:
    decoder, blank, values, at = json.JSONDecoder(), re.compile(r"\s*"), [], 0
    try:
        while (at := blank.match(source, at).end()) < len(source):  # type: ignore[union-attr]
            value, at = decoder.raw_decode(source, at)
            values.append(value)
    except json.JSONDecodeError as error:
        raise ValueError(f"this JSON is damaged or cut short, at line {error.lineno}, column {error.colno}") from error
    except RecursionError as error:
        raise ValueError("this JSON is nested too deeply to be a table") from error
    return values


def _records(document: Any, notes: list[str]) -> Any:
    if not isinstance(document, dict) or not document:
        return document
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [dict(zip(document["columns"], row, strict=True)) for row in document["data"]]
    lists = [
        name for name, value in document.items() if value and isinstance(value, list) and isinstance(value[0], dict)
    ]
    if len(lists) == 1:
        if len(document) > 1:
            notes.append(
                f"read the list {lists[0]!r}; left out: {', '.join(repr(k) for k in document if k != lists[0])}"
            )
        return document[lists[0]]
    if all(isinstance(column, list) for column in document.values()) and len(set(map(len, document.values()))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*document.values(), strict=True)]
    if all(isinstance(inner, dict) for inner in document.values()):
        if all(name.isdecimal() for name in document):  # keyed by row, and otherwise by column
            return list(document.values())
        rows = dict.fromkeys(row for column in document.values() for row in column)
        return [{name: column.get(row) for name, column in document.items()} for row in rows]
    return [document]


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in record.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat
