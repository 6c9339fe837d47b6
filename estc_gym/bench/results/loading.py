"""Finished runs as tidy tables."""

import os
import warnings
import zlib
from bisect import bisect
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estc_gym.bench.results.store import Store

_COLUMNS = [
    "env",
    "agent",
    "phase",
    "seed",
    "horizon",
    "regret",
    "mean_reward",
    "seconds_per_round",
    "env_id",
    "agent_id",
]

#: What a run would have lost at the rate of its first rounds; whether it stopped losing; whether its arms stayed.
#: The spaces keep these columns apart from any metric's.
SIGNS_OF_STICKING = ["stuck regret", "has stopped", "has fixed arms"]
_FIRST_ROUNDS, _LEAST_HORIZON = 5, 40
_SETTLED = 0.25  # the share of the horizon, after which a run that has stopped losing has no regret


@dataclass
class Results:
    """An experiment's index, and its finished runs by key."""

    index: dict[str, Any]
    records: dict[str, dict[str, Any]]

    @classmethod
    def stored_in(cls, folder: str | os.PathLike, everything: bool = False) -> "Results":
        store = Store(folder)
        index = store.read_index()
        listed = {run["key"] for run in index["runs"]}
        records = {key: found for key in (store.run_keys() if everything else listed) if (found := store.read_run(key))}
        index["runs"] += [record["labels"] | {"key": key} for key, record in records.items() if key not in listed]
        return cls(index, records)

    def runs(self) -> pd.DataFrame:
        rows = [self._row(run, self.records[run["key"]]) for run in self.index["runs"] if run["key"] in self.records]
        if not rows:
            return pd.DataFrame(columns=[*_COLUMNS, "code", "key", "timed_in_batch"])
        runs = pd.DataFrame(rows)
        if self.index.get("tuning"):
            tuned = {(one["env"], one["agent"]) for one in self.index["tuning"]}
            pairs = ((run["env"], run["agent"]) for run in self.index["runs"] if run["phase"] == "tune")
            counts = Counter(pair for pair in pairs if pair in tuned)
            runs["tuning_runs"] = [counts[pair] for pair in zip(runs["env"], runs["agent"], strict=True)]
        names = (name for record in self.records.values() for name in record.get("metrics", ()))
        if metrics := [name for name in dict.fromkeys(names) if name in runs]:
            runs.attrs["metrics"] = metrics
        return runs

    def reported(self) -> pd.DataFrame:
        """The runs that are not for tuning, with what their summary needs besides."""
        runs = self.runs()
        runs = runs[runs["phase"] == "report"]
        signs = np.array([_signs_of_sticking(self.records[key]) for key in runs["key"]], float).reshape(-1, 3)
        runs = runs.assign(**dict(zip(SIGNS_OF_STICKING, signs.T, strict=True)))
        runs.attrs |= {name: self.index[name] for name in ("stopped", "n_looks") if name in self.index}
        return runs

    def versions(self) -> list[str]:
        return sorted({f"{name} {number}" for run in self.records.values() for name, number in run["versions"].items()})

    def curves(self, runs: pd.DataFrame) -> pd.DataFrame:
        """One row for each run and checkpoint, with the cumulative regret and reward."""
        records = [self.records[key] for key in runs["key"]]
        repeated = runs.drop(columns=["regret", "mean_reward"]).loc[
            runs.index.repeat([len(r["rounds"]) for r in records])
        ]
        return repeated.reset_index(drop=True).assign(
            round=[t for record in records for t in record["rounds"]],
            regret=[value for record in records for value in record["regret"] or [np.nan] * len(record["rounds"])],
            reward=[value for record in records for value in record["reward"]],
            **{name: np.concatenate([_at_checkpoints(one, name) for one in records]) for name in metrics_of(runs)},
        )

    def tasks(self, runs: pd.DataFrame) -> pd.DataFrame:
        """One row for each run and task, with that task's final regret."""
        each = [self.records[key].get("task_regrets", []) for key in runs["key"]]
        if len(runs) and not any(each):
            raise ValueError("no run has its tasks' regrets; play a multi-agent problem with the metric 'task_regret'")
        repeated = runs.drop(columns=["regret", "mean_reward"]).loc[runs.index.repeat(list(map(len, each)))]
        return repeated.reset_index(drop=True).assign(
            task=[task for own in each for task in range(len(own))],
            task_regret=[regret for own in each for regret in own],
        )

    @staticmethod
    def _row(run: dict[str, Any], record: dict[str, Any]) -> dict[str, Any]:
        config, horizon = record["config"], record["rounds"][-1]
        regret = record["regret"][-1] if record["regret"] else np.nan
        measured = horizon, regret, record["reward"][-1] / horizon, record["seconds"] / horizon
        values = run["env"], run["agent"], run["phase"], config["seed"], *measured, config["env"], config["agent"]
        arguments = {
            f"{side}.{name}": str(value) if isinstance(value, list | dict) else value
            for side in ("env", "agent")
            for name, value in config[f"{side}_args"].items()
        }
        further = {name: np.nan if own[-1] is None else own[-1] for name, own in record.get("metrics", {}).items()}
        if record.get("told_truth") and config["agent"] != "support-oracle":
            further["told_truth"] = True
        if record.get("notes"):
            further["note"] = "; ".join(record["notes"])
        return (
            dict(zip(_COLUMNS, values, strict=True))
            | further
            | arguments
            | {"code": _code_label(config), "key": run["key"], "timed_in_batch": "batch_size" in record}
        )


def metrics_of(table: pd.DataFrame) -> list[str]:
    """The names of the further measures in a table of runs, or in its summary."""
    return table.attrs.get("metrics", [])


def _at_checkpoints(record: dict[str, Any], metric: str) -> np.ndarray:
    taken = dict(zip(record.get("metric_rounds", ()), record.get("metrics", {}).get(metric, ()), strict=False))
    return np.array([taken.get(one) for one in record["rounds"]], float)


def _signs_of_sticking(record: dict[str, Any]) -> tuple[float, float, float]:
    rounds, regret = record["rounds"], record["regret"]
    if not regret or rounds[-1] < _LEAST_HORIZON:
        return 0.0, 0.0, 0.0
    early, settled = (bisect(rounds, one) - 1 for one in (_FIRST_ROUNDS, _SETTLED * rounds[-1]))
    return regret[early] / rounds[early] * rounds[-1], regret[-1] <= regret[settled], record.get("fixed_arms", False)


def _code_label(config: dict[str, Any]) -> str:
    """Such as "0.2.0+1a2b3c4d": the version, and a digest of all code behind the run where that was recorded."""
    digests = [config.get(f"{part}_code") or "" for part in ("estc_gym", "agent", "env")]
    suffix = f"+{zlib.crc32(' '.join(digests).encode()):08x}" if any(digests) else ""
    return config["estc_gym"] + suffix


def _mixes_code(runs: pd.DataFrame, latest: set[str]) -> bool:
    """Whether an earlier experiment's runs of some agent have other code. A model or an explorer has its own."""
    parts = runs.filter(regex=r"^agent\..*(model|models|explorer)$").astype(str)
    kinds = [parts[name].str.replace(r":[0-9a-f]{32}", "", regex=True) for name in parts]
    groups = runs.groupby([runs["env_id"], runs["agent_id"], *kinds], dropna=False)
    return any(own["code"].nunique() > 1 and not latest.issuperset(own["key"]) for _, own in groups)


def load(
    folder: str | os.PathLike, *, curves: bool = False, everything: bool = False, tasks: bool = False
) -> pd.DataFrame:
    """One row for each finished run of the folder's latest experiment or, with `everything`, of all in it.

    With `curves` there is a row for each run and checkpoint. With `tasks` there is one for each run and `task`, with
    its own `task_regret`, if that metric was taken.
    """
    if curves and tasks:
        raise ValueError("give curves=True or tasks=True, not both")
    results = Results.stored_in(folder, everything)
    runs = results.runs()
    if everything and _mixes_code(runs, {run["key"] for run in Store(folder).read_index()["runs"]}):
        warnings.warn("these runs were made by different code; the column 'code' tells them apart", stacklevel=2)
    if tasks:
        return results.tasks(runs)
    return results.curves(runs) if curves else runs
