"""Users' text, made safe to show."""

import re
from typing import Any


def printable(text: Any) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))
