"""What a `Policy` costs as its rows grow: `python -m benchmarks.serving [growth] [actions] [logs]`."""

import contextlib
import io
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import on_two_cores, peak_megabytes, show
from benchmarks.speed import duration, timed
from estc_gym import cli
from estc_gym.policy import Policy

N_COLUMNS, BATCH = 30, 100


def clicks(seed: int, n_rows: int, n_actions: int = 10, n_categories: int = 0) -> pd.DataFrame:
    """A uniform log. Three columns matter, and any category."""
    world, rng = np.random.default_rng(0), np.random.default_rng([seed, 1])
    rows = pd.DataFrame(rng.standard_normal((n_rows, N_COLUMNS), np.float32)).add_prefix("x")
    actions = rng.integers(n_actions, size=n_rows)
    latent = np.vecdot(rows.iloc[:, :3].to_numpy(), world.normal(0, 0.5, (n_actions, 3))[actions]) - 1
    if n_categories:
        categories = rng.integers(n_categories, size=n_rows)
        latent += world.normal(0, 0.5, (n_categories, n_actions))[categories, actions]
        rows = rows.iloc[:, :3].assign(town=pd.Categorical(categories).rename_categories("town {}".format))
    return rows.assign(action=actions, reward=(rng.random(n_rows) < expit(latent)).astype(int))


def update(policy: Policy, log: pd.DataFrame) -> None:
    for first in range(0, len(log), BATCH):
        batch = log[first : first + BATCH]
        policy.update(batch.iloc[:, :-2], batch["action"], batch["reward"])


def growth(n_rows: int, is_at_once: bool, n_categories: int) -> dict[str, Any]:
    policy, log = Policy(actions=range(10), seed=0), clicks(0, n_rows, n_categories=n_categories)
    learning = timed(lambda: policy.fit(log, "action", "reward") if is_at_once else update(policy, log))()
    with tempfile.TemporaryDirectory() as folder:
        policy.save(path := Path(folder, "file"))
        size, loading = path.stat().st_size, min(timed(lambda: Policy.load(path))() for _ in range(3))
    held, more = len(pickle.dumps(policy)), clicks(1, 200 * BATCH, n_categories=n_categories)
    return {
        "columns": f"3, and {n_categories} categories" if n_categories else N_COLUMNS,
        "rows": f"{n_rows:,}",
        "given": "at once" if is_at_once else f"{BATCH} at a time",
        "learning": duration(learning),
        "held, MB": f"{held / 1e6:.0f}",
        "file, MB": f"{size / 1e6:.1f}",
        "load": duration(loading),
        "a further update": duration(timed(lambda: update(policy, more))() / 200),
    }


def many_actions() -> dict[str, Any]:
    policy, log = Policy(seed=0), clicks(0, 100_000, n_actions=1000)
    fitting = timed(lambda: policy.fit(log, "action", "reward"))()
    deciding = timed(lambda: policy.decide(log[:1000]))()
    return {"fit": duration(fitting), "1,000 decisions": duration(deciding), "peak MB": f"{peak_megabytes():.0f}"}


def write_log(path: Path) -> None:
    clicks(0, 10**6).round(3).iloc[:, [*range(10), -2, -1]].to_csv(path, index=False)


def training(path: Path, n_logs: int) -> dict[str, Any]:
    arguments = [
        "train",
        *[str(path)] * n_logs,
        "--action",
        "action",
        "--reward",
        "reward",
        "--out",
        f"{path}.{n_logs}",
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        seconds = timed(lambda: cli.main(arguments))()
    return {"logs": n_logs, "time": duration(seconds), "peak MB": f"{peak_megabytes():.0f}"}


def main(names: list[str]) -> None:
    if "growth" in names:
        kinds = [(True, 0), (False, 0), (True, 200)]
        cases = [(n_rows, *kind) for kind in kinds for n_rows in (10**5, 10**6)]
        show("Ten actions", on_two_cores(growth, cases, fresh=True))
    if "actions" in names:
        show("1,000 actions and 100,000 rows", on_two_cores(many_actions, [()], fresh=True))
    if "logs" in names:
        with tempfile.TemporaryDirectory() as folder:
            on_two_cores(write_log, [(path := Path(folder, "log.csv"),)], fresh=True)
            show("`train` on logs of a million rows", on_two_cores(training, [(path, 1), (path, 10)], fresh=True))


if __name__ == "__main__":
    main(sys.argv[1:] or ["growth", "actions", "logs"])
