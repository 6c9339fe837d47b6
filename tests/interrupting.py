"""Ctrl-C at a chosen line of the packages."""

import contextlib
import sys
from pathlib import Path

import agents
import estc_gym

_ROOTS = tuple(str(Path(package.__file__).parent) for package in (agents, estc_gym))


def lines_of(call, interrupt_at=None):
    """Those that it runs, as (file, number), in the order in which it first reaches them."""
    seen = {}

    def on_line(frame, event, _):
        if event == "line":
            seen[line := (frame.f_code.co_filename, frame.f_lineno)] = None
            if line == interrupt_at:
                raise KeyboardInterrupt
        return on_line

    def on_call(frame, *_):
        name = frame.f_code.co_filename
        return on_line if name.startswith(_ROOTS) and Path(name).parent.name != "_support" else None

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            call()
    finally:
        sys.settrace(before)
    return list(seen)
