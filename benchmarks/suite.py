"""Remakes the built-in agents' stored results on the suite, and the leaderboard in docs/results.md.

Give agents' names to remake only theirs, as in `python -m benchmarks.suite adaptive-estc`. Each agent with a grid is
tuned for each problem on two seeds that are not reported.
"""

import json
import sys
from importlib import resources
from pathlib import Path
from typing import Any

from benchmarks import leaderboard
from benchmarks.common import RESULTS, swept
from estc_gym.bench.reporting.findings import is_at_edge
from estc_gym.bench.results.loading import Results
from estc_gym.bench.studies.suite import questions, standings

ALL = list(questions.QUESTIONS)
_ROW_FOR_ALL_ARMS = ["curved", "wheel", "many arms", "real labels"]
#: A d x d matrix takes too long on the first and cannot be held on the second.
_NARROW = [name for name in ALL if name not in ("dimension", "sparse contexts")]
_SPARSE = ["sparse", "group", "dimension", "fixed arms", "correlated", "noise", "delay"]
_FIXED, _MOVING = ["fixed arms", "bilinear"], ["switch", "drift"]
_FEW = ["sparse", "curved", "real labels"]  # for agents that are slow, or were made for a setting that is not here

_BONUS = {"exploration": [0.003, 0.03, 0.15, 0.56, 1.5]}
_LENGTH = {"n_explore": [10, 25, 75, 200, 400]}
_DESIGN = _LENGTH | {"lam": [0.002, 0.01, 0.05, 0.25]}
_VW_FLAGS = [
    "--regcb --regcbopt --mellowness 0.001 --cb_type mtr -l 0.3",
    "--regcb --regcbopt --mellowness 0.001 --cb_type mtr -l 0.03",
    "--squarecb --gamma_scale 100 --coin",
    "--epsilon 0 --coin",
]
#: Each agent's grid, and the problems that it enters.
ENTRIES: dict[str, tuple[dict[str, list[Any]], list[str]]] = {
    "adaptive-estc": ({}, ALL),
    "estc": ({}, ALL),
    "random": ({}, ALL),
    "greedy": ({"ridge": [0.1, 1, 10, 100, 1000, 10_000]}, [*_NARROW, "sparse contexts"]),
    "linucb": ({"exploration": [0, 0.15, 0.6, 2.5, 10], "ridge": [0.1, 1, 10, 100, 1000]}, _NARROW),
    "lints": ({"exploration": [0.01, 0.1, 0.5, 3, 10], "ridge": [1, 30, 300]}, _NARROW),
    "oful": (_BONUS, [*_FIXED, "sparse", "dense", "wheel", "real labels"]),
    "square-cb": ({"gamma_scale": [0.3, 3, 30, 1000], "ridge": [1, 30, 300]}, _NARROW),
    "vw": ({"flags": _VW_FLAGS}, [name for name in ALL if name not in ("dimension", "group", "multi-agent")]),
    "mabwiser": ({"alpha": [0, 0.03, 0.3, 1.5, 8, 30]}, [*_ROW_FOR_ALL_ARMS, "real rewards"]),
    "sa-lasso": ({"lam0": [0.001, 0.005, 0.025, 0.1, 0.2, 0.4, 1]}, ALL),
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
    "low-estr": (_BONUS | _LENGTH, ["bilinear", "low rank"]),
    "low-popart": (_BONUS | _LENGTH, ["bilinear"]),
    "window-linucb": ({"window": [25, 50, 100, 200], "exploration": [0, 0.1, 0.4], "ridge": [1, 10, 40]}, _MOVING),
    "discounted-linucb": (
        {"discount": [0.93, 0.97, 0.985, 0.995], "exploration": [0, 0.1, 0.4], "ridge": [0.1, 3, 15]},
        _MOVING,
    ),
    "logistic-ts": (
        {"exploration": [0, 0.03, 0.3, 1], "ridge": [0.1, 1, 10, 100]},
        ["rare clicks", "curved", "real labels"],
    ),
    "cooperative-lasso": ({"lam0": [0.1, 0.2, 0.35, 0.6, 1]}, ["multi-agent"]),
    "ppo": ({"learning_rate": [0.002, 0.005, 0.012]}, _FEW),
    "a2c": ({"learning_rate": [0.0004, 0.001, 0.0025, 0.006]}, _FEW),
    "dqn": ({"learning_rate": [0.001, 0.005, 0.015, 0.04]}, _FEW),
}
#: With fewer rows than features, a Lasso that all but interpolates takes hours, and does badly.
_WHERE_WIDE = {"sa-lasso": {"lam0": [0.05, 0.1, 0.2, 0.4, 1]}, "thresholded-lasso": {"lam0": [0.01, 0.02, 0.05, 0.12]}}


def grid(agent: str, problem: str) -> dict[str, list[Any]]:
    return ENTRIES[agent][0] if problem in _NARROW else _WHERE_WIDE.get(agent, ENTRIES[agent][0])


def main(names: list[str]) -> None:
    entries = [
        {"id": name, "tune": grid(name, problem), "envs": [problem]}
        for name in names or ENTRIES
        for problem in ENTRIES[name][1]
    ]
    envs = [question.entry(name) for name, question in questions.QUESTIONS.items()]
    swept("suite", {"seeds": questions.SEEDS, "tuning_seeds": 2, "envs": envs, "agents": entries})
    fresh = standings.outcomes_of(Results.stored_in(RESULTS / "suite"), len(questions.SEEDS))
    kept = standings.shipped() if names else {}
    outcomes = {name: kept.get(name, {}) | fresh.get(name, {}) for name in ALL}
    rows = [[name, agent, *outcomes[name][agent]] for name in ALL for agent in ENTRIES if name in ENTRIES[agent][1]]
    lines = ",\n".join(json.dumps(row, separators=(",", ":")) for row in rows)
    stored = Path(str(resources.files(standings.__package__).joinpath("rivals.json")))
    stored.write_text(f'{{"version":{questions.VERSION},"outcomes":[\n{lines}\n]}}\n')
    leaderboard.rewrite_page()
    for name, agent, *_, chosen in rows:
        if edges := [f"{key}={value}" for key, value in chosen.items() if is_at_edge(value, grid(agent, name)[key])]:
            print(f"{agent} on {name}: at the edge of its grid with {', '.join(edges)}")


if __name__ == "__main__":
    main(sys.argv[1:])
