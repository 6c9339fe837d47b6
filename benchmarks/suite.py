"""Remakes the built-in agents' stored results on the suite, and the leaderboard in docs/results.md.

Give agents' names to remake only theirs, as in `python -m benchmarks.suite adaptive-estc`. What is finished is kept in
results/benchmarks/suite until the end, so an interrupted run resumes.
"""

import json
import math
import shutil
import sys
from importlib import resources
from pathlib import Path
from typing import Any

from benchmarks import leaderboard
from benchmarks.common import RESULTS, on_two_cores
from benchmarks.tuning import Arguments, Search
from estc_gym.bench.planning.jobs import Entrant, Setting
from estc_gym.bench.running import play
from estc_gym.bench.studies.suite import questions, standings

ALL, KEPT = list(questions.QUESTIONS), RESULTS / "suite"
_CLICKS = [name for name in ALL if questions.QUESTIONS[name].env_id == "ClickBandit-v0"]
_ROW_FOR_ALL_ARMS = ["curved", "wheel", "many arms", "real labels", *_CLICKS]
_SUMS = ["sparse + low rank", "shared + sparse", "tensor"]
#: A d x d matrix takes too long on the first and cannot be held on the second.
_NARROW = [name for name in ALL if name not in ("dimension", "sparse contexts")]
_SPARSE = ["sparse", "group", "dimension", "fixed arms", "correlated", "noise", "delay"]
_FIXED, _MOVING = ["fixed arms", "bilinear"], ["switch", "drift"]
_FEW = ["sparse", "curved", "real labels"]  # for agents that are slow, or were made for a setting that is not here

_BONUS = {"exploration": [0.003, 0.03, 0.15, 0.56, 1.5]}
_LENGTH = {"n_explore": [10, 25, 75, 200, 400]}
_DESIGN = _LENGTH | {"lam": [0.002, 0.01, 0.05, 0.25]}
_VW_FLAGS = ["--epsilon 0.05", "--squarecb --gamma_scale 100 --coin", "--epsilon 0 --coin"]
_VW_RATES = {"learning_rate": [0.03, 10]}  # tried with the best flags; Vowpal Wabbit's own is 0.5
#: Each agent's grid, and the problems that it enters.
ENTRIES: dict[str, tuple[dict[str, list[Any]], list[str]]] = {
    "adaptive-estc": ({}, ALL),
    "estc": ({}, ALL),
    "random": ({}, ALL),
    "thompson": ({}, [*_ROW_FOR_ALL_ARMS, *_FIXED, "catalogue"]),
    "greedy": ({"ridge": [0.1, 1, 10, 100, 1000, 10_000]}, [*_NARROW, "sparse contexts"]),
    "linucb": ({"exploration": [0, 0.15, 0.6, 2.5, 10], "ridge": [0.1, 1, 10, 100, 1000]}, _NARROW),
    "lints": ({"exploration": [0.01, 0.1, 0.5, 3, 10], "ridge": [1, 30, 300]}, _NARROW),
    "oful": (_BONUS, [*_FIXED, "sparse", "dense", "wheel", "real labels"]),
    "square-cb": ({"gamma_scale": [0.3, 3, 30, 1000], "ridge": [1, 30, 300]}, _NARROW),
    "vw": ({"flags": _VW_FLAGS}, [name for name in ALL if name not in ("dimension", "group", "multi-agent", *_SUMS)]),
    "mabwiser": ({"alpha": [0.03, 0.3, 8]}, [*_ROW_FOR_ALL_ARMS[:6], "real rewards"]),
    "sa-lasso": ({"lam0": [0.005, 0.025, 0.1, 0.2, 1]}, [name for name in ALL if name not in _CLICKS]),
    "fs-wlasso": ({"multiplier": [0.02, 0.05, 0.1, 0.2, 0.4], "n_explore": [1, 10, 50]}, _SPARSE),
    "thresholded-lasso": ({"lam0": [0.0015, 0.005, 0.02, 0.05, 0.12]}, _SPARSE),
    "vbts": ({"rate": [0.3, 1, 3, 10]}, [name for name in _SPARSE if name != "dimension"]),
    "structured-ucb": ({"lam0": [0.02, 0.1, 0.25, 0.6]}, ["sparse", "low rank", "group"]),
    "dr-lasso": ({"lam1": [0.1, 1], "lam2": [0.04, 0.15, 0.5]}, ["sparse"]),
    "lasso-bandit": ({"lam2": [0.01, 0.05, 0.2, 0.6, 1.5]}, _FEW),
    "mcp-bandit": ({"lam2": [0.01, 0.05, 0.2, 0.6, 1.5]}, _FEW),
    "hao-estc": (_DESIGN, [*_FIXED, "sparse"]),
    "phase-elimination": (_DESIGN, _FIXED),
    "popart": (_LENGTH | {"threshold": [0, 0.3, 1]}, _FIXED),
    "estr": (_BONUS | _LENGTH, ["bilinear"]),
    "low-estr": (_BONUS | _LENGTH, ["bilinear", "low rank", "sparse + low rank"]),
    "low-popart": (_BONUS | _LENGTH, ["bilinear"]),
    "window-linucb": ({"window": [25, 50, 100, 200], "exploration": [0, 0.1, 0.4], "ridge": [1, 10, 40]}, _MOVING),
    "discounted-linucb": (
        {"discount": [0.93, 0.97, 0.985, 0.995], "exploration": [0, 0.1, 0.4], "ridge": [0.1, 3, 15]},
        _MOVING,
    ),
    "logistic-ts": (
        {"exploration": [0, 0.03, 0.3, 1], "ridge": [0.1, 1, 10, 100]},
        ["rare clicks", "curved", "real labels", "turnover", *_CLICKS],
    ),
    "cooperative-lasso": ({"lam0": [0.1, 0.2, 0.35, 0.6, 1]}, ["multi-agent", "shared + sparse"]),
    "ppo": ({"learning_rate": [0.002, 0.005, 0.012]}, _FEW),
    "a2c": ({"learning_rate": [0.0004, 0.001, 0.0025, 0.006]}, _FEW),
    "dqn": ({"learning_rate": [0.001, 0.005, 0.015, 0.04]}, _FEW),
}
#: With fewer rows than features, a Lasso that all but interpolates takes hours, and does badly.
_WHERE_WIDE = {"sa-lasso": {"lam0": [0.05, 0.1, 0.2, 1]}, "thresholded-lasso": {"lam0": [0.05, 0.12]}}
_CHEAP = ("greedy", "linucb")  # enough to be tuned on ten seeds, where runs differ most
#: The general rivals, which also play at their defaults.
_ALSO_UNTUNED = ("greedy", "linucb", "lints", "square-cb", "vw", "mabwiser", "sa-lasso", "logistic-ts")


def measure(agent: str, problem: str) -> list[list[Any]]:
    """Its rows of rivals.json."""
    if (path := KEPT / f"{agent} on {problem.replace('/', '-')}.json").exists():
        return json.loads(path.read_text())
    question = questions.QUESTIONS[problem]
    setting = Setting.of(question.env_id, question.entry(problem)["args"], problem)

    def record(arguments: Arguments, seed: int) -> play.Record:
        return play.execute(setting, Entrant.of(agent, arguments), seed)

    def regret(arguments: Arguments, seed: int) -> float:
        return record(arguments, seed).get("regret", [math.inf])[-1]

    def outcome(arguments: Arguments) -> standings.Outcome:
        records = [record(arguments, seed) for seed in question.seeds()]
        if failed := [one["error"] for one in records if "error" in one]:
            raise RuntimeError(f"{agent} crashed on {problem} with {arguments}: {failed[0]}")
        return standings.outcome_of(records, arguments)

    chosen = {}
    search = Search(regret, 10 if question.n_seeds > 10 and agent in _CHEAP else 5)
    is_wide = agent in _WHERE_WIDE and problem in ("dimension", "sparse contexts", "group", *_SUMS)
    if ENTRIES[agent][0]:
        chosen = search.tune(_WHERE_WIDE[agent] if is_wide else ENTRIES[agent][0], {}, may_shrink=not is_wide)
    if agent == "vw" and "--coin" not in chosen.get("flags", ""):
        chosen = search.tune(_VW_RATES, chosen)
    rows = [[problem, agent, *outcome(chosen)]]
    if agent in _ALSO_UNTUNED:
        rows.append([problem, agent + standings.UNTUNED, *(outcome({}) if chosen else rows[0][2:])])
    path.write_text(json.dumps(rows))
    return rows


def main(names: list[str]) -> None:
    KEPT.mkdir(parents=True, exist_ok=True)
    outcomes = standings.shipped() if names else {}
    pairs = [(agent, problem) for agent in names or ENTRIES for problem in ENTRIES[agent][1]]
    for rows in on_two_cores(measure, pairs):
        for problem, agent, *outcome in rows:
            outcomes.setdefault(problem, {})[agent] = standings.Outcome(*outcome)
    rows = [[problem, agent, *outcome] for problem in ALL for agent, outcome in outcomes.get(problem, {}).items()]
    lines = ",\n".join(json.dumps(row, separators=(",", ":")) for row in rows)
    stored = Path(str(resources.files(standings.__package__).joinpath("rivals.json")))
    stored.write_text(f'{{"version":{questions.VERSION},"outcomes":[\n{lines}\n]}}\n')
    leaderboard.rewrite_page()
    shutil.rmtree(KEPT)


if __name__ == "__main__":
    main(sys.argv[1:])
