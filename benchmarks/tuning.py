"""Tunes one agent on one problem, on seeds that are never reported."""

import itertools
import math
from collections.abc import Callable
from typing import Any

from estc_gym.bench.reporting.findings import is_at_edge

Arguments = dict[str, Any]
Grid = dict[str, list[Any]]

FIRST_SEED = 1_000_000
_HOPELESS, _FIRST_HEAT = 2.0, 0.4  # a setting with twice the best regret on this share of the seeds plays no more
_STEP, _MOST_WIDENINGS = 3.0, 4


class Search:
    """`regret(arguments, seed)` is infinite for a setting that is refused or crashes."""

    def __init__(self, regret: Callable[[Arguments, int], float], n_seeds: int) -> None:
        self._regret, self._n_seeds = regret, n_seeds
        self._tried: dict[tuple, list[float]] = {}

    def best_of(self, candidates: list[Arguments]) -> Arguments:
        heat = [self._mean(one, round(_FIRST_HEAT * self._n_seeds)) for one in candidates]
        finalists = [one for one, regret in zip(candidates, heat, strict=True) if regret <= _HOPELESS * min(heat)]
        return min(finalists, key=lambda one: self._mean(one, self._n_seeds))

    def tune(self, grid: Grid, given: Arguments, may_shrink: bool = True) -> Arguments:
        """The best of `given` alone and of the grid on top of it, which grows while the best is at its edge."""
        grid = {key: list(values) for key, values in grid.items()}
        points = [given | dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
        best = self.best_of([given, *points])
        for _ in range(_MOST_WIDENINGS):
            edges = [key for key in grid if key in best and is_at_edge(best[key], grid[key])]
            edges = [key for key in edges if may_shrink or best[key] == max(grid[key])]
            for key in edges:
                grid[key].append(_beyond(key, best[key], is_top=best[key] == max(grid[key])))
            best = self.best_of([best, *(best | {key: grid[key][-1]} for key in edges)])
        return best

    def _mean(self, arguments: Arguments, n_seeds: int) -> float:
        found = self._tried.setdefault(tuple(sorted(arguments.items())), [])
        while len(found) < n_seeds:
            found.append(self._regret(arguments, FIRST_SEED + len(found)))
        return sum(found[:n_seeds]) / n_seeds


def _beyond(key: str, value: float, is_top: bool) -> float:
    factor = _STEP if is_top else 1 / _STEP
    if key == "discount":
        return round(1 - (1 - value) / factor, 6)
    if key in ("n_explore", "window"):
        return math.ceil(value * factor)
    return float(f"{value * factor:.2g}")
