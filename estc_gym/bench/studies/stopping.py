"""When `runs="auto"` has played enough. `benchmarks.intervals` measures its error rate."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from estc_gym.bench.reporting.doubts import doubt_of
from estc_gym.bench.reporting.statistics import half_width, measure_of, simultaneous_half_width

#: The numbers of runs at which it looks. They share the error rate of 5%, so that looking often does not raise it.
LOOKS = (10, 20, 40, 80, 160, 320)
_SMALL_SHARE = 0.1  # of the better agent's regret
_SMALL_SPREAD = 0.25  # of the standard deviation of its runs, since a reward has no natural zero
_UNSEEN = 3  # bad runs: n runs without one leave a chance of up to 3 / n


class Verdict(NamedTuple):
    """Neighbours in the ranking that are `close` enough not to matter, and those that are still `undecided`."""

    close: list[tuple[str, str]]
    undecided: list[tuple[str, str]]


def verdict_on(runs: pd.DataFrame) -> Verdict:
    """Of agents that have all played the same seeds."""
    measure = measure_of(runs)
    by_seed = runs.pivot(index="seed", columns="agent", values=[measure, "stuck_regret"])
    losses = {name: own.to_numpy() * (1 if measure == "regret" else -1) for name, own in by_seed[measure].items()}
    stuck = {name: own.to_numpy() for name, own in by_seed["stuck_regret"].items()}
    return verdict_of(losses, stuck if measure == "regret" else None)


def verdict_of(losses: dict[str, np.ndarray], stuck_regrets: dict[str, np.ndarray] | None) -> Verdict:
    """`losses` are regrets or, without `stuck_regrets`, minus the rewards.

    An agent whose interval is in doubt must keep its lead though a few bad runs have not yet been seen.
    """
    unseen = {}
    for name, own in losses.items():
        doubt = doubt_of(own, half_width(own), () if stuck_regrets is None else stuck_regrets[name])
        unseen[name] = _UNSEEN * doubt.shift if doubt else 0.0
    verdict = Verdict([], [])
    for better, worse in itertools.pairwise(sorted(losses, key=lambda name: losses[name].mean())):
        gaps = losses[worse] - losses[better]
        margin = simultaneous_half_width(gaps, len(losses), len(LOOKS))
        low, high = gaps.mean() - margin - unseen[better], gaps.mean() + margin + unseen[worse]
        small = _SMALL_SPREAD * losses[better].std() if stuck_regrets is None else _SMALL_SHARE * losses[better].mean()
        if low <= 0:
            is_close = max(high, -low) <= small or not gaps.any()
            (verdict.close if is_close else verdict.undecided).append((better, worse))
    return verdict


def reason_for(verdict: Verdict, n_runs: int) -> str:
    """Why it stops with that verdict."""
    if verdict.undecided:
        return f"stopped at the limit of {n_runs} runs, unable to rank {_listed(verdict.undecided)}"
    if verdict.close:
        return f"stopped after {n_runs} runs, as the remaining gaps are too small to matter: {_listed(verdict.close)}"
    return f"stopped after {n_runs} runs, as the ranking is settled"


def _listed(pairs: list[tuple[str, str]]) -> str:
    return ", and ".join(f"{better} against {worse}" for better, worse in pairs)
