"""Which runs count as the same, and what the user is told while they run."""

import json
import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from estc_gym import bench
from estc_gym.bench.planning import code, identity, jobs
from estc_gym.bench.running import cluster, pool, shipping

CONFIG = {"seeds": 2, "envs": [{"id": "LassoBandit-v0", "args": {"horizon": 9}}], "agents": [{"id": "random"}]}
AGENT = """
import os, threading
from own_helper import ARM
LOCK = threading.Lock()

class Fixed:
    def __init__(self, observation_space, action_space): pass
    def act(self, contexts):
        with LOCK: return ARM
    def update(self, contexts, action, reward): pass

class Dies(Fixed):
    def update(self, contexts, action, reward): os._exit(9)
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    (tmp_path / "own_agent.py").write_text(AGENT)
    (tmp_path / "own_helper.py").write_text("ARM = 0")
    monkeypatch.syspath_prepend(tmp_path)
    yield CONFIG | {"agents": [{"id": "own_agent:Fixed"}]}
    forget_own_modules()


def forget_own_modules():
    for name in ("own_agent", "own_helper"):
        sys.modules.pop(name, None)


def test_runs_by_other_code_of_ours_are_run_again_and_kept(tmp_path, monkeypatch):
    first = bench.sweep(CONFIG, tmp_path)
    monkeypatch.setattr(jobs, "own_code", lambda: code.own_code() | {"estc_gym_code": "edited"})
    with pytest.warns(UserWarning, match="2 stored runs of random will be run again, because estc-gym's code"):
        assert not set(bench.sweep(CONFIG, tmp_path)["key"]) & set(first["key"])
    with pytest.warns(UserWarning, match="different code"):
        assert bench.load(tmp_path, everything=True)["code"].value_counts().tolist() == [2, 2]


def test_the_digest_of_our_code_follows_an_agents_file(tmp_path, monkeypatch):
    monkeypatch.setattr(code, "__file__", str(tmp_path / "estc_gym/bench/planning/code.py"))
    (file := tmp_path / "agents/baselines/linear.py").parent.mkdir(parents=True)
    digests = []
    for text in (b"a = 1\n", b"a = 1\r\n", b"a = 2\n"):
        file.write_bytes(text)
        digests.append(code.own_code.__wrapped__())
    assert digests[0] == digests[1] != digests[2]


def test_an_edit_to_a_module_that_the_agent_imports_is_noticed(tmp_path, own):
    before = bench.sweep(own, tmp_path / "out")["regret"]
    (tmp_path / "own_helper.py").write_text("ARM = 0 + 1")
    forget_own_modules()
    with pytest.warns(UserWarning, match="the agent's code has changed"):
        assert (bench.sweep(own, tmp_path / "out")["regret"] != before).all()


def test_reusing_runs_of_other_libraries_is_announced(tmp_path):
    path = tmp_path / "runs" / f"{bench.sweep(CONFIG, tmp_path)['key'][0]}.json"
    record = json.loads(path.read_text())
    path.write_text(json.dumps(record | {"versions": record["versions"] | {"numpy": "1.0"}}))
    with pytest.warns(UserWarning, match=r"numpy 1\.0 \(now"):
        bench.sweep(CONFIG, tmp_path)


def test_equal_data_has_one_digest_and_other_data_another():
    array = np.arange(12.0).reshape(4, 3)
    frame = pd.DataFrame({"a": array[:, 0], "s": list("uvuv")})
    frame["b"] = array[:, 1]
    matrix = sparse.csr_array(array)
    for value, equal, others in [
        (array, np.asfortranarray(array), [array + 1, array.reshape(3, 4)]),
        (frame, frame.copy(), [frame.assign(s="u"), frame.rename(columns={"a": "c"}), frame.astype({"a": "category"})]),
        (matrix, sparse.csr_array(matrix.tocoo()), [2 * matrix]),
    ]:
        assert identity.describe(value) == identity.describe(equal)
        assert identity.describe(value) not in map(identity.describe, others)


@pytest.mark.parametrize("seeds", [np.arange(2), list(np.arange(2)), range(2), 2.0, np.int64(2)])
def test_seeds_may_come_from_numpy(seeds, tmp_path):
    assert bench.sweep(CONFIG | {"seeds": seeds}, tmp_path)["seed"].tolist() == [0, 1]


def test_a_module_with_a_lock_runs_in_workers_and_an_unsendable_agent_stops_no_other(tmp_path, own):
    lock = threading.Lock()

    def unsendable(observation_space, action_space):
        with lock:
            return sys.modules["own_agent"].Fixed(observation_space, action_space)

    with pytest.raises(bench.SweepError, match="cannot be sent to a worker") as raised:
        bench.sweep(own | {"agents": [*own["agents"], {"id": unsendable}]}, tmp_path / "two", jobs=2)
    assert raised.value.results["regret"].tolist() == bench.sweep(own, tmp_path / "one")["regret"].tolist()


def test_a_worker_with_other_code_refuses():
    order = shipping.Order(code.own_code() | {"estc_gym": "0.0.1"}, 1)
    assert "install the same" in shipping.execute(b"", b"", [0], order)[0]["error"]


def test_a_death_with_one_job_says_what_is_kept_and_how_to_go_on(tmp_path, own):
    words = "-m estc_gym compare LassoBandit-v0 --env horizon=5 --agents random own_agent:Dies --out out"
    done = subprocess.run([sys.executable, *words.split()], cwd=tmp_path, capture_output=True, text=True)
    assert all(part in done.stderr for part in ("own_agent:Dies on LassoBandit-v0", "kept in out", "--jobs 2"))
    assert bench.load(tmp_path / "out")["agent"].tolist() == ["random"] * 10


def test_a_scheduler_without_workers_is_pointed_out(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "_PATIENCE", 0.05)
    job, told = jobs.Job(jobs.Setting.of("LassoBandit-v0", {"horizon": 3}), jobs.Entrant.of("random", {}), 0), []
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **place) as empty:

        def tell(notice):
            told.append(notice)
            empty.scale(1)

        ((_, (record,)),) = cluster.on_cluster([(job,)], empty.scheduler_address, tell)
    assert "no workers" in told[0] and record["rounds"][-1] == 3


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs an affinity mask")
def test_all_cores_means_those_allowed(monkeypatch):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert pool.usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert pool.usable_cores() == 1


@pytest.mark.parametrize("tick, is_long", [(1e-4, False), (100.0, True)])
def test_a_run_of_hours_says_so_once(tick, is_long, monkeypatch, capsys):
    readings = iter(np.arange(10_000) * tick)
    clock = type("Clock", (), {"perf_counter": staticmethod(lambda: next(readings))})
    monkeypatch.setattr("agents._support.compiling.time", clock)
    bench.compare("LassoBandit-v0", "random", env_args={"horizon": 50}, runs=2)
    assert capsys.readouterr().err.count("random on LassoBandit-v0 will take about 7 hours") == is_long
