"""`Policy` beside MABWiser's LinUCB and Vowpal Wabbit, on logs made from classification sets.

`python -m benchmarks.policies FOLDER`, with the folder of `benchmarks.tables`.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mabwiser.mab import MAB, LearningPolicy

from benchmarks import peers
from benchmarks.common import on_two_cores, show
from benchmarks.speed import race, timed
from estc_gym.policy import Policy

SETS, MOST_ROWS = ("spambase", "magic", "segment", "satellite", "letter"), 10_000
_VW_SETTINGS = [f"--cb_type {kind} -l {rate}" for kind in ("mtr", "dr", "ips") for rate in (0.05, 0.5)]


def logged(rows: pd.DataFrame, labels: np.ndarray, is_skewed: bool, rng: np.random.Generator) -> pd.DataFrame:
    """The skewed logger plays one action 70% of the time, and which it is depends on the first column."""
    n_arms = labels.max() + 1
    favourite = np.eye(n_arms)[(rows.iloc[:, 0] > rows.iloc[:, 0].median()).astype(int)]
    chances = 0.7 * favourite + 0.3 / n_arms if is_skewed else np.full(favourite.shape, 1 / n_arms)
    actions = (chances.cumsum(axis=1) < rng.random((len(rows), 1))).sum(axis=1).clip(max=n_arms - 1)
    return rows.assign(action=actions, reward=(actions == labels).astype(int), p=chances[range(len(rows)), actions])


class Trained:
    """All three, trained on one log. The peers get standardised columns."""

    def __init__(self, log: pd.DataFrame) -> None:
        self.ours = Policy(seed=0, min_probability=0).fit(log, "action", "reward", "p")
        rows, n_arms = log.drop(columns=["action", "reward", "p"]), int(log["action"].max()) + 1
        self._mean, self._spread = rows.mean().to_numpy(), rows.std().replace(0, 1).to_numpy()
        self.mabwiser = MAB(list(range(n_arms)), LearningPolicy.LinUCB(alpha=0))
        self.mabwiser.fit(log["action"], log["reward"], self.scaled(rows))
        texts = peers.as_text(self.scaled(rows)[:, 1:])
        lines = [
            f"{row.action + 1}:{-row.reward}:{row.p} | {text}"
            for row, text in zip(log.itertuples(), texts, strict=True)
        ]
        self.vowpal_wabbits = [peers.workspace(f"--cb {n_arms} {flags}") for flags in _VW_SETTINGS]
        for learner in self.vowpal_wabbits:
            for line in lines:
                learner.learn(line)

    def scaled(self, rows: pd.DataFrame) -> np.ndarray:
        return np.column_stack([np.ones(len(rows)), (rows.to_numpy() - self._mean) / self._spread])

    def lines(self, rows: pd.DataFrame) -> list[str]:
        return [f"| {text}" for text in peers.as_text(self.scaled(rows)[:, 1:])]


def prepared(path: Path, is_skewed: bool, seed: int) -> tuple[Trained, pd.DataFrame, np.ndarray]:
    table = pd.read_csv(path).sample(frac=1, random_state=seed, ignore_index=True)
    labels, cut = pd.factorize(table.pop("label"))[0], min(len(table) * 2 // 3, MOST_ROWS)
    return Trained(logged(table[:cut], labels[:cut], is_skewed, np.random.default_rng(seed))), table[cut:], labels[cut:]


def values(path: Path, is_skewed: bool, seed: int) -> dict[str, Any]:
    trained, rows, labels = prepared(path, is_skewed, seed)
    decisions = {
        "Policy": trained.ours.decide(rows)["action"].to_numpy(),
        "MABWiser": np.array(trained.mabwiser.predict(trained.scaled(rows))),
    }
    lines = trained.lines(rows)
    tries = [np.array([learner.predict(line) - 1 for line in lines]) for learner in trained.vowpal_wabbits]
    decisions["Vowpal Wabbit"] = max(tries, key=lambda own: np.mean(own == labels))  # the best in hindsight
    about = {"set": path.name.partition(".")[0], "logger": "skewed" if is_skewed else "uniform"}
    return about | {name: np.mean(own == labels) for name, own in decisions.items()}


def speeds(path: Path) -> list[dict[str, Any]]:
    trained, rows, _ = prepared(path, False, 0)
    many, one = rows.sample(100_000, replace=True, random_state=0), rows[:1]
    lines, scaled, ours = trained.lines(many), trained.scaled(many), timed(lambda: trained.ours.decide(many))
    races = {
        "100,000 rows, beside MABWiser": race(ours, timed(lambda: trained.mabwiser.predict(scaled)), 3),
        "beside Vowpal Wabbit": race(ours, timed(lambda: list(map(trained.vowpal_wabbits[0].predict, lines))), 3),
        "one row, beside MABWiser": race(
            timed(lambda: trained.ours.decide(one), 100), timed(lambda: trained.mabwiser.predict(scaled[:1]), 100), 5
        ),
    }
    return [{"set": path.name.partition(".")[0], "work": work} | row for work, row in races.items()]


def main(folder: Path) -> None:
    files = [next(folder.glob(f"{name}.*")) for name in SETS]
    found = pd.DataFrame(
        on_two_cores(values, [(path, skew, seed) for path in files for skew in (False, True) for seed in range(3)])
    )
    show("True value, mean of 3 logs", found.groupby(["set", "logger"], sort=False).mean().round(3).reset_index())
    print(found.mean(numeric_only=True).round(3).to_string())
    show("Deciding", [row for rows in on_two_cores(speeds, [(files[0],), (files[3],)]) for row in rows])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
