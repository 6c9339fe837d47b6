"""Tables on the terminal."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from estc_gym._text import printable

_NUMERIC_STARTS = tuple("-0123456789")


def print_frame(frame: Any, title: str | None = None) -> None:
    print_table(list(frame.columns), frame.to_numpy(), title)


def print_table(columns: Sequence[Any], rows: Iterable[Sequence[Any]], title: str | None = None) -> None:
    texts = [
        [f"{cell:,.4g}" if isinstance(cell, float) and abs(cell) < 1e4 else printable(cell) for cell in row]
        for row in rows
    ]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, column in enumerate(columns):
        is_numeric = all(row[position].startswith(_NUMERIC_STARTS) for row in texts if row[position])
        table.add_column(printable(column), justify="right" if is_numeric else "left", overflow="fold")
    for row in texts:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 130)
    console.print(*([f"\n{printable(title)}"] if title else []), table)
