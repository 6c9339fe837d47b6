"""adaptive-estc with one part taken out at a time.

`python -m benchmarks.ablation FOLDER`, with the folder of `benchmarks.tables`.
"""

import sys
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import pandas as pd

from agents.adaptive import alarm, exploring, forgetting
from agents.adaptive.beliefs import catalogue, landmarks
from agents.adaptive.beliefs.kernel import Kernel
from agents.adaptive.beliefs.linear import Ridge
from agents.adaptive.beliefs.penalised import Penalised
from agents.adaptive.beliefs.spike_slab import SpikeSlab
from benchmarks.common import mean_with_interval, on_two_cores, play, show
from benchmarks.tables import environment

LASSO, MIXED, UNTOLD = "LassoBandit-v0", {"signs": "mixed", "horizon": 1000}, {"one_arm_pays": False}
#: Each problem's id and arguments, or the name of its file and the agent's arguments; and the number of runs.
PROBLEMS: dict[str, tuple[str, dict[str, Any], int]] = {
    "sparse": (LASSO, MIXED, 8),
    "dense": (LASSO, MIXED | {"sparsity": 100}, 20),
    "low rank": ("LowRankBandit-v0", {}, 6),
    "fixed arms": (LASSO, MIXED | {"fixed_arms": True, "n_arms": 200, "dim": 50, "sparsity": 3}, 10),
    "hard instance": ("HardSparseBandit-v0", {}, 10),
    "switch": (LASSO, MIXED | {"switch_every": 500, "horizon": 2000}, 6),
    "drift": (LASSO, MIXED | {"drift_every": 1000, "horizon": 2000}, 6),
    "segment, untold": ("segment", UNTOLD, 6),
    "dna": ("dna", {}, 6),
}
_all_beliefs = catalogue.Catalogue.beliefs


def _without(kind: type) -> Any:
    def others(*arguments: Any) -> list[Any]:
        return [one for one in _all_beliefs(*arguments) if not isinstance(one, kind)]

    return mock.patch.object(catalogue.Catalogue, "beliefs", others)


#: Each part's removal, and the problems that it is there for.
PARTS = {
    "the spike-and-slab": (_without(SpikeSlab), ["sparse"]),
    "the ridges": (_without(Ridge), ["dense"]),
    "the penalised fits": (_without(Penalised), ["low rank"]),
    "the kernel": (_without(Kernel), ["segment, untold"]),
    "the kernel's focus": (mock.patch.object(landmarks, "FOCUS", 0), ["dna"]),
    "persistence": (mock.patch.multiple(exploring, PERSISTENCE=0.0, INSURANCE=1e-9), ["fixed arms"]),
    "uniform plays among many fixed arms": (mock.patch.object(exploring, "BLIND", 1e-30), ["hard instance"]),
    "the alarm": (mock.patch.object(alarm, "THRESHOLD", 1e9), ["switch"]),
    "trials of a shorter memory": (mock.patch.object(forgetting, "FIRST_TRIAL", 10**9), ["drift"]),
}


def regret(part: str | None, problem: str, seed: int, folder: Path) -> float:
    what, arguments, _ = PROBLEMS[problem]
    is_table = not what.endswith("-v0")
    env = environment(next(folder.glob(f"{what}.*"))) if is_table else gym.make(what, problem_seed=seed, **arguments)
    with PARTS[part][0] if part else mock.MagicMock():
        return play("adaptive-estc", env, seed=seed, **arguments if is_table else {})[0]


def main(folder: Path) -> None:
    pairs = [(part, problem) for part, (_, problems) in PARTS.items() for problem in problems]
    cases = [
        (*pair, seed) for pair in [*((None, name) for name in PROBLEMS), *pairs] for seed in range(PROBLEMS[pair[1]][2])
    ]
    found = dict(zip(cases, on_two_cores(regret, [(*case, folder) for case in cases]), strict=True))

    def cell(part: str | None, problem: str) -> str:
        return mean_with_interval([found[part, problem, seed] for seed in range(PROBLEMS[problem][2])])

    rows = [(part, problem, cell(None, problem), cell(part, problem)) for part, problem in pairs]
    show("Regret", pd.DataFrame(rows, columns=["part", "problem", "with it", "without"]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
