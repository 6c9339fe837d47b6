"""adaptive-estc with one part taken out at a time.

`python -m benchmarks.ablation FOLDER`, with the folder of `benchmarks.tables`.
"""

import sys
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd

from agents.adaptive import alarm, memories, metric, norms, optimism, row_model, row_optimism
from benchmarks.common import mean_with_interval, on_two_cores, play, show
from benchmarks.tables import environment

_FADING = 1 / np.arange(1, 101)
#: Each problem's arguments, or the name of its file; and the number of runs.
PROBLEMS: dict[str, tuple[Any, int]] = {
    "d = 1,000": ({"dim": 1000, "horizon": 300}, 30),
    "nearly sparse": ({"theta": _FADING / np.linalg.norm(_FADING), "horizon": 2000}, 20),
    "dense, d = 20, noise 2": ({"dim": 20, "sparsity": 20, "noise_std": 2, "horizon": 500}, 60),
    "fixed arms": ({"fixed_arms": True, "n_arms": 200, "dim": 50, "sparsity": 3}, 10),
    "switch": ({"switch_every": 500, "horizon": 2000}, 6),
    "drift": ({"drift_every": 1000, "horizon": 2000}, 6),
    "segment": ("segment", 6),
    "vowel": ("vowel", 6),
    "isolet": ("isolet", 6),
}
_all_for_rows, _all_for_arms = row_model._candidates, norms.linear_candidates


def _without(kind: type) -> Any:
    kept = lambda *args: [one for one in _all_for_arms(*args) if not isinstance(one, kind)]  # noqa: E731
    return mock.patch("agents.adaptive.dense_model.linear_candidates", kept)


#: Each part's removal, and the problems that it is there for.
PARTS = {
    "the spike-and-slab": (_without(norms.SpikeSlab), ["d = 1,000"]),
    "the penalised fits": (_without(norms.Penalised), ["d = 1,000", "nearly sparse"]),
    "the ridges": (_without(norms.Ridge), ["dense, d = 20, noise 2"]),
    "the bonus for arms that come back": (
        mock.patch.object(optimism.Optimism, "bonus", lambda *_: 0.0),
        ["fixed arms"],
    ),
    "the alarm": (mock.patch.object(alarm.Alarm, "rounds_since_change", lambda _: 0), ["switch", "drift"]),
    "trials of a shorter memory": (mock.patch.object(memories, "_FIRST_TRIAL", 10**9), ["drift"]),
    "the kernels": (
        mock.patch.object(row_model, "_candidates", lambda *args: _all_for_rows(*args)[:-2]),
        ["segment", "vowel"],
    ),
    "the kernel's focus": (mock.patch.object(metric, "_FOCUS", 0), ["segment"]),
    "reading rewards as labels": (mock.patch.object(row_model, "Audit", lambda _: None), ["segment", "vowel"]),
    "the bonus for new labels": (mock.patch.object(row_optimism, "_DISCOVERY", 0), ["vowel", "isolet"]),
}


def regret(part: str | None, problem: str, seed: int, folder: Path) -> float:
    what = PROBLEMS[problem][0]
    is_table = isinstance(what, str)
    env = (
        environment(next(folder.glob(f"{what}.*")))
        if is_table
        else gym.make("LassoBandit-v0", problem_seed=seed, **what)
    )
    with PARTS[part][0] if part else mock.MagicMock():
        return play("adaptive-estc", env, seed=seed)[0]


def main(folder: Path) -> None:
    pairs = [(part, problem) for part, (_, problems) in PARTS.items() for problem in problems]
    cases = [
        (*pair, seed) for pair in [*((None, name) for name in PROBLEMS), *pairs] for seed in range(PROBLEMS[pair[1]][1])
    ]
    found = dict(zip(cases, on_two_cores(regret, [(*case, folder) for case in cases]), strict=True))

    def cell(part: str | None, problem: str) -> str:
        return mean_with_interval([found[part, problem, seed] for seed in range(PROBLEMS[problem][1])])

    rows = [(part, problem, cell(None, problem), cell(part, problem)) for part, problem in pairs]
    show("Regret", pd.DataFrame(rows, columns=["part", "problem", "with it", "without"]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
