"""Agents on public data sets: `python -m benchmarks.real_data FOLDER`. docs/your-data.md describes the files."""

import sys
from pathlib import Path

import pandas as pd

from benchmarks.common import RESULTS, mean_with_interval, show, swept
from estc_gym import bench

UNTUNED = [{"id": "adaptive-estc"}, {"id": "estc"}, {"id": "random"}]


def baselines(exploration: list[float], ridge: list[float], lam0: list[float]) -> list[dict]:
    return [
        {"id": "linucb", "tune": {"exploration": exploration, "ridge": ridge}},
        {"id": "sa-lasso", "tune": {"lam0": lam0}},
    ]


def measure(name: str, env_id: str, args: dict, agents: list[dict], seeds: int, column: str) -> None:
    runs = swept(name, {"seeds": seeds, "tuning_seeds": 4, "envs": [{"id": env_id, "args": args}], "agents": agents})
    show(
        f"{name}: {column}, {seeds} runs",
        runs.groupby("agent", sort=False)[column].agg(mean_with_interval).reset_index(),
    )


def main(folder: Path) -> None:
    leaks = ["INR on Reported Therapeutic Dose of Warfarin", "Subject Reached Stable Dose of Warfarin"]
    warfarin = {
        "data": str(folder / "warfarin.csv"),
        "target": "Therapeutic Dose of Warfarin",
        "bins": ["<21", "<=49"],
        "drop": leaks,
    }
    agents = UNTUNED + baselines([0.05, 0.2, 0.6], [3, 10, 60, 200], [0.003, 0.01, 0.03, 0.1])
    measure("warfarin", "ClassificationBandit-v1", warfarin, agents, 10, "mean_reward")
    curves = bench.load(RESULTS / "warfarin", curves=True).query("phase == 'report' and round in (200, 1000)")
    early = curves.assign(accuracy=curves["reward"] / curves["round"])
    show(
        "warfarin: accuracy so far",
        early.pivot_table("accuracy", "agent", "round", aggfunc=mean_with_interval).reset_index(),
    )
    agents = UNTUNED + baselines([0.05, 0.2, 0.6], [3, 10, 40], [0.0003, 0.0015, 0.005, 0.02])
    measure("digits", "DigitsBandit-v1", {}, agents, 10, "mean_reward")
    chembl = {"data": str(folder / "chembl2321810_morgan1024.csv"), "target": "activity", "horizon": 500}
    agents = UNTUNED + baselines([0, 0.1, 0.3], [2, 10, 30, 100], [0.002, 0.007, 0.02, 0.06])
    measure("chembl", "SelectionBandit-v1", chembl, agents, 10, "regret")
    images = pd.read_csv(folder / "mnist_5k.csv.gz", header=None).to_numpy()
    mnist = {"data": images[:, :-1].reshape(-1, 28, 28), "target": images[:, -1] == 3, "horizon": 500}
    agents = [*UNTUNED, {"id": "estc", "name": "estc, nuclear", "args": {"penalty": "nuclear"}}]
    agents += baselines([0, 0.1, 0.3], [100, 300, 1000, 3000], [0.007, 0.02, 0.06, 0.15])
    measure("mnist", "SelectionBandit-v1", mnist, agents, 10, "regret")
    schools = {"data": str(folder / "school.csv"), "target": "score", "task": "school", "horizon": 100}
    agents = [{"id": name, "grid": {"independent": [False, True]}} for name in ("adaptive-estc", "estc")]
    agents += [{"id": "random"}, *baselines([0, 2, 5, 12], [0.3, 1, 5], [0.03, 0.1, 0.3, 1])]
    measure("schools", "SelectionBandit-v1", schools, agents, 4, "regret")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
