"""Users' text, made safe to show."""

import itertools
import re
from collections.abc import Iterable
from typing import Any


def printable(text: Any) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def abridged(texts: Iterable[str], most: int) -> str:
    """The first few, with commas between them and an ellipsis for any more."""
    shown = list(itertools.islice(texts, most + 1))
    return ", ".join(shown if len(shown) <= most else [*shown[:most], "..."])
