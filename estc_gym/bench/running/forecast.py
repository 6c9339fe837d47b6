"""Says early that something will take hours."""

import math
import sys

from agents._support.compiling import clock

_TRIAL, _LONG = 3.0, 3600.0  # seconds
_said: list[str] = []


def begin() -> None:
    """A new experiment may be warned about again."""
    _said.clear()


class Pace:
    """Extrapolates from the first seconds of `total` steps, which this process has to repeat `times` times.

    It starts at the first check, since what comes before that includes work that is done only once.
    """

    def __init__(self, what: str, total: int, times: float = 1, long: float = _LONG) -> None:
        self._what, self._total, self._times, self._long = what, total, times, long
        self._first: tuple[float, int] | None = None
        self.due = -math.inf

    def check(self, done: int) -> None:
        now = clock()
        if now < self.due:
            return
        if self._first is None:
            self._first = now, done
            self.due = now + _TRIAL
            return
        self.due = math.inf
        started, done_before = self._first
        seconds = (now - started) * self._total / (done - done_before)
        if seconds * self._times > self._long and not _said:
            rest = f", and the rest {_duration(seconds * self._times)} if they are alike" if self._times > 1 else ""
            _said.append(f"estc-gym: at this pace {self._what} will take about {_duration(seconds)}{rest}")
            print(f"{_said[0]}. Ctrl-C stops it.", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    units = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    return f"{seconds / size:,.0f} {name}"
