"""Checks an experiment, runs what is missing from it, and keeps the results."""

import os
import warnings
from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from agents._support import compiling
from agents.batch_players import plays_batches
from estc_gym import _checks
from estc_gym.bench.planning.jobs import Entrant, Job, Setting
from estc_gym.bench.results.store import Store
from estc_gym.bench.running import batching, cluster, forecast, in_process, metrics, play, pool, resuming, shipping
from estc_gym.bench.running.records import Record
from estc_gym.envs import ENV_IDS


class SweepError(RuntimeError):
    """Some runs crashed. The others finished, and `results` is what would have been returned for them.

    Args:
        failures: Each crashed run's labels, seed and traceback.
    """

    def __init__(self, failures: list[dict[str, Any]], results: Any) -> None:
        self.failures, self.results = failures, results
        seeds: dict[str, list[int]] = {}
        for failure in failures:
            cause = failure["error"].strip().splitlines()[-1]
            seeds.setdefault(f"{failure['agent']} on {failure['env']}: {cause}", []).append(failure["seed"])
        lines = [f"{what} (seeds {', '.join(map(str, sorted(which)))})" for what, which in seeds.items()]
        super().__init__("\n  ".join([f"{len(failures)} runs crashed; tracebacks are in index.json", *lines]))


class Runner:
    def __init__(
        self, title: str, out: str | os.PathLike | None, jobs: int, scheduler: str | None, progress: bool, resume: bool
    ) -> None:
        self.n_processes = pool.usable_cores() if jobs == -1 else _checks.integer("jobs", jobs)
        self.scheduler, self.resume = scheduler, resume
        self.store = None if out is None else Store(out)
        self.console = Console(
            stderr=True, quiet=not progress, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self.index: dict[str, Any] = {"title": title, "envs": {}, "runs": [], "failures": []}
        self.records: dict[str, Record] = {}

    def check_setting(self, setting: Setting, seed: int, say_notes: bool = True) -> None:
        """Make the environment once, so that bad arguments are refused before anything runs."""
        env = play.environment(setting, seed).unwrapped
        about: dict[str, Any] = {"notes": list(getattr(env, "notes", []))}
        about |= getattr(env, "describe_features", dict)()
        self.index["envs"][setting.label] = about
        for note in about["notes"] if say_notes else ():
            self.console.print(f"{setting.label}: {note}")
        metrics.check_names(setting.metrics, play.environment(setting, seed), seed)
        if _is_one_instance(setting, seed):
            advice = "for a new instance in each run, its class or factory must take problem_seed"
            self.tell(f"{setting.label} has the same theta in every run; {advice}")

    def refusal(self, setting: Setting, entrant: Entrant, seed: int) -> str | None:
        try:
            with warnings.catch_warnings(action="ignore"):  # its runs will repeat them
                entrant.make(play.environment_for(setting, entrant, seed), seed)
        except (ValueError, TypeError, ImportError, MemoryError) as error:
            return f"{entrant.label} on {setting.label}: {error}"
        except Exception:  # a crash, not a refusal: its runs will report it, and the other agents' go ahead
            return None
        return None

    def run(self, jobs: list[Job]) -> None:
        self.index["runs"] += [job.labels | {"key": job.key} for job in jobs]
        if self.store is not None:
            self.store.prepare()
            self.store.write_index(self.index)
            if self.resume:
                self.records |= {job.key: found for job in jobs if (found := self.store.read_run(job.key))}
        missing = list({job.key: job for job in jobs if job.key not in self.records}.values())
        if self.store is not None and self.resume:
            reused = [self.records[job.key] for job in jobs if job.key in self.records]
            for notice in resuming.notices(missing, reused, self.store):
                self.tell(notice)
        if missing and self.scheduler is None:
            compiling.announce_if_nothing_is_cached()
        self.console.print(f"{len(missing):,} runs to do, {len(jobs) - len(missing):,} already done")
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with (
            Progress(*columns, console=self.console, disable=self.console.quiet) as bar,
            closing(self._outcomes(missing)) as outcomes,
        ):
            task = bar.add_task("running", total=len(missing))
            pace = forecast.Pace(f"the {len(missing):,} runs", len(missing))
            for done, (job, record) in enumerate(outcomes, start=1):
                self._keep(job, record)
                if done >= 4 * self.n_processes:  # before that, starting the workers dominates
                    pace.check(done)
                bar.advance(task)
        play.forget_table()
        self._print_warnings(jobs)
        self._point_out_empty_metrics(jobs)

    def note_stop(self, reason: str) -> None:
        """Why an experiment that chooses its number of runs has ended."""
        self.index["stopped"] = reason
        if self.store is not None:
            self.store.write_index(self.index)

    def finish(self, results: Any) -> Any:
        if self.index["failures"]:
            raise SweepError(self.index["failures"], results)
        return results

    def tell(self, notice: str) -> None:
        """For what the user must hear even without `progress`."""
        if self.console.quiet:
            warnings.warn(notice, stacklevel=2)
        else:
            self.console.print(notice)

    def _outcomes(self, jobs: list[Job]) -> Generator[tuple[Job, Record], None, None]:
        """The runs of a batch that failed are played again alone, so that a crash costs only the run that had it."""
        forecast.begin()
        failed: dict[Job, str] = {}
        with closing(self._played(batching.batches_of(jobs, self.n_processes))) as outcomes:
            for batch, records in outcomes:
                if len(batch) > 1 and "error" in records[0]:
                    failed |= dict.fromkeys(batch, records[0]["error"].strip().splitlines()[-1])
                else:
                    yield from zip(batch, records, strict=True)
        slowed = {job.entrant.label: cause for job, cause in failed.items() if plays_batches(job.entrant.factory)}
        for label, cause in slowed.items():
            self.tell(f"a batch of {label} failed, so its runs are played one by one: {cause}")
        with closing(self._played([(job,) for job in failed])) as outcomes:
            for batch, records in outcomes:
                yield batch[0], records[0]

    def _played(self, batches: list[batching.Batch]) -> shipping.Outcomes:
        if not batches:
            return
        if self.scheduler is not None:
            yield from cluster.on_cluster(batches, self.scheduler, self.tell)
        elif self.n_processes > 1:
            yield from pool.in_pool(batches, self.n_processes)
        else:
            yield from in_process.one_by_one(batches, None if self.store is None else self.store.folder)

    def _keep(self, job: Job, record: Record) -> None:
        if "error" in record:
            self.index["failures"].append(job.labels | {"seed": job.seed} | record)
            if self.store is not None:
                self.store.write_index(self.index)
            return
        self.records[job.key] = {"key": job.key, "config": job.config, "labels": job.labels} | record
        if self.store is not None:
            self.store.write_run(self.records[job.key])

    def _print_warnings(self, jobs: list[Job]) -> None:
        warned: dict[str, list[str]] = {}
        for job in jobs:
            if job.phase == "report" and (messages := self.records.get(job.key, {}).get("warnings")):
                warned.setdefault(f"{job.entrant.label} on {job.setting.label}", []).append(messages[0])
        for who, messages in warned.items():
            self.tell(f"warning from {who}, in {len(messages)} runs: {messages[0]}")

    def _point_out_empty_metrics(self, jobs: list[Job]) -> None:
        """A function that fails for every agent is more likely misspelt than beyond them all."""
        records = [self.records[job.key] for job in jobs if job.key in self.records]
        for name, cause in {n: c for one in records for n, c in one.get("lacking_metrics", {}).items()}.items():
            if all(value is None for one in records for value in one.get("metrics", {}).get(name, ())):
                self.tell(f"no agent gives the metric {name!r}: {cause}")


def _is_one_instance(setting: Setting, seed: int) -> bool:
    if "problem_seed" in setting.accepted or {"problem_seed", "theta"} & set(setting.args) or setting.id in ENV_IDS:
        return False
    thetas: list[Any] = []
    for one in (seed, seed + 1):
        env = play.environment(setting, one)
        env.reset(seed=one)
        thetas.append(getattr(env.unwrapped, "theta", None))
    return thetas[0] is not None and np.array_equal(thetas[0], thetas[1])
