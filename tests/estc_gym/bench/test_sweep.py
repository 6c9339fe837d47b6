import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from estc_gym import bench
from estc_gym.cli import main

OWN_CODE = """
import os, time
import gymnasium as gym
import numpy as np
from agents import Random

class Slow(Random):
    def learn(self, arms, action, reward):
        time.sleep(0.004)

class Raises(Random):
    def learn(self, arms, action, reward):
        raise ZeroDivisionError("no luck")

class Dies(Random):
    def learn(self, arms, action, reward):
        os._exit(9)

class Coins(gym.Env):
    observation_space, action_space = gym.spaces.Box(0, 1, (2, 2)), gym.spaces.Discrete(2)

    def __init__(self, length=30):
        self.length = length

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.left = self.length
        return np.eye(2, dtype=np.float32), {}

    def step(self, action):
        self.left -= 1
        return np.eye(2, dtype=np.float32), float(action), False, self.left == 0, {}
"""
ENV = {"id": "LassoBandit-v0", "args": {"horizon": 40}, "grid": {"dim": [6, 9]}}
CONFIG = {"seeds": 3, "envs": [ENV], "agents": [{"id": "estc"}, {"id": "lints", "grid": {"ridge": [1, 5]}}]}


@pytest.fixture
def own(tmp_path, monkeypatch):
    """The name of a user's module, in a folder that worker processes are not told of."""
    name = "own_code"
    (tmp_path / f"{name}.py").write_text(OWN_CODE)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    yield name
    sys.modules.pop(name, None)


def comparable(runs):
    return runs.drop(columns="seconds_per_round").sort_values("key").reset_index(drop=True).sort_index(axis=1)


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder, "runs").glob("*.json")}


def slow_sweep(tmp_path, own):
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((50, 3)), columns=list("abc"))
    table.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "s.toml").write_text(f"""
        seeds = 8
        [[envs]]
        id = "SelectionBandit-v0"
        args = {{ data = "t.csv", target = "a", horizon = 40 }}
        [[agents]]
        id = "{own}:Slow"
        [[agents]]
        id = "estc"
    """)
    return tmp_path / "s.toml"


def start(*words, **options):
    return subprocess.Popen(
        [sys.executable, "-m", *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_results_depend_on_neither_jobs_nor_order_nor_company(tmp_path):
    alone = bench.sweep(CONFIG, tmp_path / "a")
    crowd = CONFIG | {"seeds": [4, 2, 1, 0], "agents": [{"id": "random"}, *CONFIG["agents"][::-1]]}
    together = bench.sweep(crowd, tmp_path / "b", jobs=2)
    assert len(alone) == 18 and set(alone["env.dim"]) == {6, 9}
    pd.testing.assert_frame_equal(comparable(alone), comparable(together[together["key"].isin(alone["key"])]))
    pd.testing.assert_frame_equal(alone, bench.load(tmp_path / "a"))
    curves = bench.load(tmp_path / "a", curves=True)
    np.testing.assert_array_equal(curves.loc[curves["round"] == 40, "regret"], alone["regret"])


def test_only_what_is_missing_damaged_or_changed_is_run(tmp_path, own):
    config, out = slow_sweep(tmp_path, own), tmp_path / "out"
    config.write_text(config.read_text().replace("seeds = 8", "seeds = 2"))
    first, before = bench.sweep(config, out), files(out)
    damaged, *intact = before
    (out / "runs" / damaged).write_bytes(before[damaged][:50])
    pd.testing.assert_frame_equal(comparable(bench.sweep(config, out)), comparable(first))
    assert all(files(out)[name] == before[name] for name in intact)
    for path, old, new, n_files in [
        (tmp_path / f"{own}.py", "0.004", "0.0003", 6),
        (tmp_path / "t.csv", "1", "2", 10),
        (config, "horizon = 40", "horizon = 30", 14),
    ]:
        path.write_text(path.read_text().replace(old, new))
        del sys.modules[own]
        assert len(bench.sweep(config, out, progress=True)) == 4 and len(files(out)) == n_files
    with pytest.warns(UserWarning, match="different code"):
        assert len(bench.load(out, everything=True)) == 14


@pytest.mark.parametrize("blow, status", [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_sweep_resumes_and_leaves_no_workers(tmp_path, own, blow, status):
    config, out = slow_sweep(tmp_path, own), tmp_path / "out"
    process = start(
        "estc_gym",
        "sweep",
        config,
        "--out",
        out,
        "--jobs",
        2,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: len(files(out)) >= 2)
    workers = psutil.Process(process.pid).children()
    process.send_signal(blow)
    assert process.wait(60) == status
    kept = files(out)
    assert len(kept) < 16
    pd.testing.assert_frame_equal(
        comparable(bench.sweep(config, out)), comparable(bench.sweep(config, tmp_path / "whole"))
    )
    assert kept.items() <= files(out).items()
    wait_until(lambda: not any(worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE for worker in workers))


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def fills_up(descriptor):
        if len(files(tmp_path / "out")) == 5:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*same command"):
        patch.setattr(os, "fsync", fills_up)
        bench.sweep(CONFIG, tmp_path / "out")
    assert len(list((tmp_path / "out/runs").iterdir())) == len(bench.load(tmp_path / "out")) == 5
    pd.testing.assert_frame_equal(
        comparable(bench.sweep(CONFIG, tmp_path / "out")), comparable(bench.sweep(CONFIG, tmp_path / "whole"))
    )


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(tmp_path, own):
    from distributed import Client

    config, out, elsewhere = slow_sweep(tmp_path, own), tmp_path / "out", tmp_path / "elsewhere"
    elsewhere.mkdir()
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        tmp_path / "scheduler.json",
    ]
    processes = [start("distributed.cli.dask_scheduler", "--port", 0, *local)]
    try:
        processes += [
            start("distributed.cli.dask_worker", "--no-nanny", "--nthreads", 1, *local, cwd=elsewhere) for _ in range(2)
        ]
        with Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        assert address.startswith("tcp://127.0.0.1:")
        expected = bench.sweep(config, tmp_path / "local")
        processes.append(start("estc_gym", "sweep", config, "--out", out, "--scheduler", address))
        wait_until(lambda: (out / "index.json").exists())
        (tmp_path / "t.csv").unlink()  # the workers must get the data from the client
        wait_until(lambda: len(files(out)) >= 2)
        processes[1].kill()
        assert len(files(out)) < 16 and processes[-1].wait(90) == 0
        pd.testing.assert_frame_equal(comparable(bench.load(out)), comparable(expected))
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.parametrize(
    "culprit, jobs, message", [("Raises", 1, "ZeroDivisionError: no luck"), ("Dies", 2, "process died")]
)
def test_a_crashing_agent_is_reported_and_stops_no_other(tmp_path, own, culprit, jobs, message, capsys):
    config = slow_sweep(tmp_path, own)
    config.write_text(config.read_text().replace("Slow", culprit).replace("seeds = 8", "seeds = 1"))
    assert main(["sweep", str(config), "--out", str(tmp_path / "out"), "--jobs", str(jobs)]) == 1
    assert message in capsys.readouterr().err
    assert bench.load(tmp_path / "out")["agent"].tolist() == ["estc"]
    assert message in bench.report(tmp_path / "out").read_text()


def test_tuning_chooses_on_seeds_that_are_not_reported(tmp_path):
    tuned = {"id": "sa-lasso", "tune": {"lam0": [50, 0.2, 1e-4]}}
    runs = bench.sweep(CONFIG | {"agents": [tuned], "tuning_seeds": [8, 9]}, tmp_path)
    trials, reported = (runs[runs["phase"] == phase] for phase in ("tune", "report"))
    assert (set(trials["seed"]), set(reported["seed"])) == ({8, 9}, {0, 1, 2})
    best = trials.pivot_table(index="agent.lam0", columns="env", values="regret").idxmin()
    assert reported["agent.lam0"].tolist() == best[reported["env"]].tolist()


def test_a_users_environment_without_regret_is_judged_by_reward(tmp_path, own):
    tuned = {"id": "linucb", "tune": {"exploration": [1000, 1]}}
    runs = bench.sweep(
        {"seeds": 2, "envs": [{"id": f"{own}:Coins", "args": {"length": 20}}], "agents": [tuned]}, tmp_path / "out"
    )
    assert (
        runs["regret"].isna().all() and runs.iloc[-1]["agent.exploration"] == 1 and runs.iloc[-1]["mean_reward"] > 0.8
    )
    assert "mean reward" in bench.report(tmp_path / "out").read_text()


def test_unplayable_pairs_are_skipped_only_on_request(tmp_path):
    config = {
        "seeds": 1,
        "envs": [ENV, {"id": "HypercubeBandit-v0"}],
        "agents": [{"id": "estc"}, {"id": "selective-etc"}],
    }
    with pytest.raises(ValueError, match="selective-etc on LassoBandit"):
        bench.sweep(config, tmp_path)
    assert bench.sweep(config | {"skip_unplayable": True}, tmp_path)["agent"].tolist() == [
        "estc",
        "estc",
        "selective-etc",
    ]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"seed": 3}, "'seed'; did you mean 'seeds'"),
        ({"seeds": 10**9}, "the limit for one experiment"),
        ({"seeds": "3"}, "'seeds' in the sweep must be"),
        ({"tuning_seeds": [2]}, r"share \[2\]"),
        ({"envs": [ENV | {"gird": {}}]}, "'gird'; did you mean 'grid'"),
        ({"envs": [ENV | {"grid": {"dims": [3]}}]}, "'dims'; did you mean 'dim'"),
        ({"envs": [ENV | {"grid": {"dim": [3, -1]}}]}, "dim must be"),
        ({"envs": [ENV | {"grid": {"dim": 3}}]}, "'dim'.*list"),
        ({"envs": [ENV, ENV]}, "occurs twice"),
        ({"agents": [{"name": "estc"}]}, "needs the key 'id'"),
        ({"agents": [{"id": "estc", "tune": {"lamb": [1]}}], "skip_unplayable": True}, "'lamb'; did you mean 'lam'"),
        ({"agents": [{"id": "estc", "envs": ["Lasso"]}]}, "did you mean 'LassoBandit-v0'"),
    ],
)
def test_a_typo_is_refused_before_anything_runs(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        bench.sweep(CONFIG | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_folder_of_a_later_format_is_left_alone(tmp_path):
    (tmp_path / "index.json").write_text(json.dumps({"format_version": 2}))
    for call in (lambda: bench.load(tmp_path), lambda: bench.sweep(CONFIG, tmp_path)):
        with pytest.raises(ValueError, match="upgrade"):
            call()
    assert [path.name for path in tmp_path.iterdir()] == ["index.json"]
