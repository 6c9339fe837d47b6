"""When Student's interval for a mean cannot be trusted. `benchmarks.intervals` measures these rules."""

import math
from typing import Any, NamedTuple

import numpy as np

_STOPPED = 0.4  # the share of the runs that must have stopped losing, for others to be able to stick
_WIDE = 0.35  # the standard deviation of the runs' regrets, over their mean
_STUCK_SHARE = 0.3  # of the regret of its first rounds, which a stuck run goes on losing
_LEAST_SKEW, _RUNS_PER_SQUARED_SKEW = 2.0, 10  # Cochran's rule has 25, for intervals that are right on each side
_LEAST_ADVISED = 100  # runs
DOUBT = "the interval cannot be trusted"


class Doubt(NamedTuple):
    """`shift` is how far one more bad run would move the mean."""

    note: str
    shift: float


def doubt_of(values: Any, margin: float, signs: np.ndarray | None = None) -> Doubt | None:
    """Of the interval mean ± `margin`. For regrets, `signs` has each run's `SIGNS_OF_STICKING`.

    Few runs often hold no bad one, and then show no skew. But an agent commits to an arm if its runs stop losing
    altogether, or if they differ widely among arms that never change. In another run that arm may be a wrong one.
    """
    values = np.asarray(values, float)
    n_runs, deviations = len(values), values - values.mean()
    spread = math.sqrt(np.mean(deviations**2))
    if spread <= 1e-9 * abs(values.mean()):  # one run, or nothing is left to chance
        return None
    skew = abs(np.mean((deviations / spread) ** 3))
    stuck_regret, stopped, fixed = (0, 0, 0) if signs is None else signs.mean(axis=0)
    commits = stopped >= _STOPPED or (fixed == 1 and values.std(ddof=1) > _WIDE * values.mean())
    shift = _STUCK_SHARE * stuck_regret / n_runs if commits else 0.0
    if skew > _LEAST_SKEW and n_runs < _RUNS_PER_SQUARED_SKEW * skew**2:
        cause = "a few runs decide the mean"
        shift = max(shift, np.abs(deviations).max() / n_runs)
    elif shift > margin:
        cause = "runs commit to an arm, and a rare one may stick to a wrong arm"
    else:
        return None
    return Doubt(
        f"{DOUBT}, as {cause}: play {max(4 * n_runs, _LEAST_ADVISED):,} runs or more, and see the median", shift
    )
