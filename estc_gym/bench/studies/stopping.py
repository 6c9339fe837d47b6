"""When `runs="auto"` has played enough. `benchmarks.intervals` measures its error rate."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from estc_gym.bench.reporting.doubts import doubt_of
from estc_gym.bench.reporting.statistics import half_width, measure_of, simultaneous_half_width
from estc_gym.bench.results.loading import SIGNS_OF_STICKING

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
    by_agent = dict(iter(runs.sort_values("seed").groupby("agent")))
    if measure_of(runs) != "regret":
        return verdict_of({name: -own["mean_reward"].to_numpy() for name, own in by_agent.items()}, None)
    signs = {name: own[SIGNS_OF_STICKING].to_numpy() for name, own in by_agent.items()}
    return verdict_of({name: own["regret"].to_numpy() for name, own in by_agent.items()}, signs)


def verdict_of(losses: dict[str, np.ndarray], signs: dict[str, np.ndarray] | None) -> Verdict:
    """`losses` are regrets, with their `SIGNS_OF_STICKING`; or, without those, minus the rewards.

    An agent whose interval is in doubt must keep its lead though a few bad runs have not yet been seen.
    """
    unseen = {}
    for name, own in losses.items():
        doubt = doubt_of(own, half_width(own), None if signs is None else signs[name])
        unseen[name] = _UNSEEN * doubt.shift if doubt else 0.0
    verdict = Verdict([], [])
    for better, worse in itertools.pairwise(sorted(losses, key=lambda name: losses[name].mean())):
        gaps = losses[worse] - losses[better]
        margin = simultaneous_half_width(gaps, len(losses), len(LOOKS))
        low, high = gaps.mean() - margin - unseen[better], gaps.mean() + margin + unseen[worse]
        small = _SMALL_SPREAD * losses[better].std() if signs is None else _SMALL_SHARE * losses[better].mean()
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
