"""adaptive-estc with one part taken out at a time.

`python -m benchmarks.ablation FOLDER`, with the folder of `benchmarks.tables`.
"""

import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

import agents
from agents.adaptive.default_models import DefaultModels
from agents.exploration import AdaptiveUCB
from agents.models import Forgetting, Robust
from agents.models.engine import Fit, Plan, RefitSchedule, Setting
from agents.models.engine.changes import ChangeRules
from agents.models.engine.outliers import OutlierRules
from agents.models.numerics.growing import Growing
from agents.models.planned import PlannedModel
from benchmarks.common import mean_with_interval, on_two_cores, play, show
from benchmarks.tables import LONG, LONG_ROWS, ROWS, environment
from estc_gym.bench.planning.jobs import Setting as Problem
from estc_gym.bench.studies.suite.questions import QUESTIONS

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
    "changed taste": ("ClickBandit-v0", {"n_arms": 3, "base_rate": 0.3, "effect_size": 0.7, "horizon": 4000}, 20),
    "segment, untold": ("segment", UNTOLD, 6),
    "dna": ("dna", {}, 6),
    "madelon": ("madelon", {}, 6),
    "mushroom, untold": ("mushroom", UNTOLD, 6),
    "shuttle, untold": ("shuttle", UNTOLD, 10),
    "Student-t noise": (LASSO, MIXED | {"noise": "student-t", "noise_std": 2}, 20),
}
#: These are questions of the suite.
SUITE = (
    "heavy tails",
    "unequal noise",
    "interactions",
    "wrong link",
    "large pool",
    "real rewards",
    "wheel",
    "segment",
    "ten adverts",
    "several pay",
)
N_RUNS = {name: one[2] for name, one in PROBLEMS.items()} | dict.fromkeys(SUITE, 20)
FIRST_SEED = 300  # no constant was chosen on these


class Ablated(PlannedModel):
    """The default models under other rules, and `without` the fits whose names start in one of these ways."""

    def __init__(self, models: DefaultModels, without: tuple[str, ...] = (), **rules: Any) -> None:
        super().__init__()
        self._plan = Forgetting(Robust(models)).__plan__()._replace(**rules)
        self._without = without

    def __plan__(self) -> Plan:
        return self._plan._replace(fits=self._new_fits)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        return {name: fit for name, fit in self._plan.fits(setting).items() if not name.startswith(self._without)}


class ChangedTaste(gym.ActionWrapper):
    """Halfway, each arm takes over the next one's rewards."""

    _round = 0

    def action(self, action: int) -> int:
        self._round += 1
        return (action + (2 * self._round > self.unwrapped.horizon)) % self.action_space.n


#: Each part's removal, as arguments of `DefaultModels`, `Ablated` or `AdaptiveUCB`; and its problems.
PARTS: dict[str, tuple[type, dict[str, Any], list[str]]] = {
    "the spike-and-slab": (Ablated, {"without": ("slab",)}, ["sparse"]),
    "the ridges": (Ablated, {"without": ("ridge", "intercepts")}, ["dense"]),
    "the penalised fits": (Ablated, {"without": ("nuclear", "tensor")}, ["low rank"]),
    "the Gaussian process": (Ablated, {"without": ("process",)}, ["segment, untold"]),
    "its learned length scales": (DefaultModels, {"relevance": 0}, ["dna"]),
    "the trees": (Ablated, {"without": ("trees",)}, ["interactions", "wrong link", "mushroom, untold", "sparse"]),
    "their screening": (DefaultModels, {"growing": Growing(screens=False)}, ["interactions", "madelon", "wrong link"]),
    "the copies that resist outliers": (
        Ablated,
        {"outliers": OutlierRules(least_inflation=np.inf)},
        ["heavy tails", "Student-t noise", "wheel"],
    ),
    "each arm's own noise": (
        Ablated,
        {"outliers": OutlierRules(weighs_sources=False)},
        ["unequal noise", "heavy tails", "interactions"],
    ),
    "the reserve of former leaders": (
        Ablated,
        {"schedule": RefitSchedule(burst=1e300, reserve_growth=0)},
        ["shuttle, untold", "mushroom, untold", "switch"],
    ),
    "the discount on passing rows": (
        AdaptiveUCB,
        {"passing_share": 1},
        ["large pool", "real rewards", "segment, untold", "segment"],
    ),
    "leverage against an arm's own noise": (
        Ablated,
        {"reports_noise": False},
        ["unequal noise", "heavy tails", "ten adverts", "segment, untold"],
    ),
    "the test before a curved model resumes": (
        Ablated,
        {"schedule": RefitSchedule(tests_before_resuming=False)},
        ["sparse", "interactions", "wrong link"],
    ),
    "the test of lost skill": (
        Ablated,
        {"changes": ChangeRules(tests_skill=False)},
        ["changed taste", "several pay", "segment"],
    ),
    "the bonus for neglected arms": (AdaptiveUCB, {"log_level": 0, "forced_plays_per_root_round": 0}, ["fixed arms"]),
    "uniform plays among many fixed arms": (AdaptiveUCB, {"least_squared_lead": 0}, ["hard instance"]),
    "the alarm": (Ablated, {"changes": ChangeRules(threshold=None)}, ["switch"]),
    "trials of a shorter memory": (Ablated, {"changes": ChangeRules(first_trial=None)}, ["drift"]),
}


def environment_of(problem: str, seed: int, folder: Path) -> tuple[gym.Env, bool]:
    """And whether the agent is told that one arm pays."""
    if problem in SUITE:
        entry = QUESTIONS[problem].entry(problem)
        return Problem.of(entry["id"], entry["args"]).make(seed), False
    what, arguments, _ = PROBLEMS[problem]
    if problem == "changed taste":
        return ChangedTaste(gym.make(what, problem_seed=seed, **arguments)), False
    if what.endswith("-v0"):
        return gym.make(what, problem_seed=seed, **arguments), False
    return environment(next(folder.glob(f"{what}.*")), LONG_ROWS if what in LONG else ROWS), arguments != UNTOLD


def regret(part: str | None, problem: str, seed: int, folder: Path) -> float:
    env, is_told = environment_of(problem, FIRST_SEED + seed, folder)
    changes = {PARTS[part][0]: PARTS[part][1]} if part else {}

    def ablated(observation_space: gym.Space, action_space: gym.Space, seed: int) -> agents.AdaptiveESTC:
        explorer = AdaptiveUCB(**changes.get(AdaptiveUCB, {}))
        agent = agents.AdaptiveESTC(observation_space, action_space, explorer=explorer, seed=seed)
        models = DefaultModels(one_arm_pays=is_told, **changes.get(DefaultModels, {}))
        agent.model = Ablated(models, **changes.get(Ablated, {}))
        return agent

    return play(ablated, env, seed=FIRST_SEED + seed)[0]


def main(folder: Path) -> None:
    pairs = [(part, problem) for part, (_, _, problems) in PARTS.items() for problem in problems]
    cases = [(*pair, seed) for pair in [*((None, name) for name in N_RUNS), *pairs] for seed in range(N_RUNS[pair[1]])]
    found = dict(zip(cases, on_two_cores(regret, [(*case, folder) for case in cases]), strict=True))

    def cell(part: str | None, problem: str) -> str:
        return mean_with_interval([found[part, problem, seed] for seed in range(N_RUNS[problem])])

    rows = [(part, problem, cell(None, problem), cell(part, problem)) for part, problem in pairs]
    show("Regret", pd.DataFrame(rows, columns=["part", "problem", "with it", "without"]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
