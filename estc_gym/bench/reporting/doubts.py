"""When Student's interval for a mean cannot be trusted. `benchmarks.intervals` measures these rules."""

import math
from typing import Any, NamedTuple

import numpy as np

_STOPPED = 0.4  # the share of the runs that must have stopped losing, for others to be able to stick
_STUCK_SHARE = 0.3  # of the regret of its first rounds, which a stuck run goes on losing
_LEAST_SKEW, _RUNS_PER_SQUARED_SKEW = 2.0, 10  # Cochran's rule has 25, for intervals that are right on each side
_LEAST_ADVISED = 100  # runs
DOUBT = "the interval cannot be trusted"


class Doubt(NamedTuple):
    """`shift` is how far one more bad run would move the mean."""

    note: str
    shift: float


def doubt_of(values: Any, margin: float, stuck_regrets: Any = ()) -> Doubt | None:
    """Of the interval mean ± `margin`.

    Few runs often hold no bad one, and then show no skew. But if they stop losing altogether, the agent commits to an
    arm, and in another run that may be a wrong one. `stuck_regrets` is as in `Results.reported`.
    """
    values, stuck_regrets = np.asarray(values, float), np.asarray(stuck_regrets, float)
    n_runs, deviations = len(values), values - values.mean()
    spread = math.sqrt(np.mean(deviations**2))
    is_constant = spread <= 1e-9 * abs(values.mean())
    skew = 0.0 if is_constant else abs(np.mean((deviations / spread) ** 3))
    stopped = stuck_regrets[~np.isnan(stuck_regrets)]
    shift = _STUCK_SHARE * stopped.mean() / n_runs if len(stopped) >= _STOPPED * n_runs else 0.0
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
