"""adaptive-estc beside Vowpal Wabbit on public classification sets: `python -m benchmarks.tables FOLDER`.

The folder has a file for each set, with the labels in the column `label` or in svmlight's format.
"""

import sys
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from sklearn.datasets import load_svmlight_file

from benchmarks import peers
from benchmarks.common import mean_with_interval, on_two_cores, play_timed, show

SEEDS, ROWS, LONG_ROWS = range(100, 105), 2000, 10_000  # the agent's constants were chosen on other shuffles
LONG = ("shuttle", "magic")


def name_of(path: Path) -> str:
    return path.name.partition(".")[0]


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if {".csv", ".svm"} & set(path.suffixes))


@cache
def environment(path: Path, most_rows: int = ROWS) -> gym.Env:
    env = gym.make("ClassificationBandit-v1", data=path, target="label")
    env.unwrapped.horizon = min(env.unwrapped.horizon, most_rows)
    return env


def for_vowpal_wabbit(path: Path, features: Any) -> Any:
    """Standardised columns, or log(1 + count) for text."""
    if ".svm" in path.suffixes:
        return load_svmlight_file(path)[0].log1p()
    return (features - features.mean(axis=0)) / np.where(features.std(axis=0) > 0, features.std(axis=0), 1)


def measure(path: Path, most_rows: int, seed: int) -> dict[str, Any]:
    env = environment(path, most_rows)
    dataset, horizon = env.unwrapped.dataset, env.unwrapped.horizon
    regret, ours = play_timed("adaptive-estc", env, seed)
    untold_regret, untold = play_timed("adaptive-estc", env, seed, one_arm_pays=False)
    order = env.unwrapped._orders[0][:horizon]
    accuracy, seconds = peers.cbify(
        for_vowpal_wabbit(path, dataset.features)[order], dataset.target[order], len(dataset.labels)
    )
    about = {
        "set": name_of(path),
        "features": dataset.features.shape[1],
        "labels": len(dataset.labels),
        "rounds": horizon,
    }
    return about | {
        "told": 1 - regret / horizon,
        "untold": 1 - untold_regret / horizon,
        "peer": accuracy,
        "time": ours / horizon,
        "ratio": ours / seconds,
        "untold ratio": untold / seconds,
    }


def main(folder: Path) -> None:
    files = files_in(folder)
    cases = [(path, ROWS) for path in files] + [(path, LONG_ROWS) for path in files if name_of(path) in LONG]
    runs = pd.DataFrame(on_two_cores(measure, [(*case, seed) for case in cases for seed in SEEDS]))
    table = runs.groupby(["set", "features", "labels", "rounds"], sort=False).agg(
        **{"told": ("told", mean_with_interval), "untold": ("untold", mean_with_interval)},
        **{"Vowpal Wabbit": ("peer", mean_with_interval)},
        **{"\u00b5s a round": ("time", lambda times: f"{1e6 * times.median():,.0f}")},
        **{"times Vowpal Wabbit's": ("ratio", lambda ratios: f"{ratios.median():.1f}")},
        **{"the same, untold": ("untold ratio", lambda ratios: f"{ratios.median():.1f}")},
    )
    show(f"Accuracy, {len(SEEDS)} shuffles", table.reset_index())
    print(runs.loc[runs["rounds"] <= ROWS, ["told", "untold", "peer"]].mean().round(3).to_string())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
