"""runs="auto"."""

import numpy as np
import pytest
from scipy import stats

from estc_gym import bench
from estc_gym.bench.studies import stopping
from estc_gym.cli import main

LASSO, SMALL = "LassoBandit-v0", {"dim": 4, "horizon": 30}
NO_SIGNS = np.zeros((1, 3))
REGRETS = {
    "normal": lambda rng, shape: rng.normal(10, 3, shape),
    "log-normal": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "rarely stuck": lambda rng, shape: rng.gamma(4, 3, shape) + (rng.random(shape) < 0.1) * rng.exponential(300, shape),
    "two values": lambda rng, shape: rng.integers(2, size=shape) * 100.0,
}


def ranks_some_pair(regrets):
    for n_runs in stopping.LOOKS:
        losses = dict(enumerate(regrets[:, :n_runs]))
        verdict = stopping.verdict_of(losses, dict.fromkeys(losses, NO_SIGNS))
        if not verdict.undecided:
            break
    return len(verdict.close) + len(verdict.undecided) < len(regrets) - 1


@pytest.mark.parametrize("n_agents", [2, 4])
@pytest.mark.parametrize("kind", REGRETS)
def test_equal_agents_are_seldom_ranked_however_often_it_looks(kind, n_agents):
    rng = np.random.default_rng(0)
    assert np.mean([ranks_some_pair(REGRETS[kind](rng, (n_agents, 320))) for _ in range(300)]) <= 0.05


def test_a_real_gap_is_found():
    rng = np.random.default_rng(0)
    assert np.mean([ranks_some_pair(rng.normal([[10], [12]], 3, (2, 320))) for _ in range(100)]) > 0.95


def test_an_agent_that_may_stick_does_not_win_on_runs_that_show_no_bad_one():
    losses = {"lucky": np.linspace(9, 11, 10), "steady": np.linspace(39, 41, 10)}
    assert not stopping.verdict_of(losses, dict.fromkeys(losses, NO_SIGNS)).undecided
    signs = {"lucky": np.array([[1500, 1, 1]]), "steady": NO_SIGNS}
    assert stopping.verdict_of(losses, signs).undecided == [("lucky", "steady")]


def test_a_settled_ranking_has_the_runs_of_a_fixed_number_and_gaps_that_allow_for_the_looks(tmp_path):
    auto = bench.compare(LASSO, ["linucb", "random"], env_args=SMALL, runs="auto", seed=3, out=tmp_path)
    fixed = bench.compare(LASSO, ["linucb", "random"], env_args=SMALL, runs=10, seed=3)
    assert auto["regret"].tolist() == fixed["regret"].tolist()
    assert "after 10 runs, as the ranking is settled" in auto["note"][0]
    by_seed = bench.load(tmp_path).pivot(index="seed", columns="agent", values="regret")
    expected = stats.ttest_rel(by_seed["random"], by_seed["linucb"]).confidence_interval(1 - 0.05 / 6)
    np.testing.assert_allclose(auto.loc[1, ["gap_low", "gap_high"]].astype(float), expected)
    assert "ranking is settled" in bench.report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    "agents, said",
    [
        (["linucb", "linucb:ridge=1.001"], "too small to matter: linucb"),
        (["lints", "lints:seed=1"], "at the limit of 20 runs, unable to rank lints"),
    ],
)
def test_the_command_says_why_it_stopped(agents, said, tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "LOOKS", (10, 20))
    words = ["compare", LASSO, "--env", "dim=4", "horizon=30", "--runs", "auto", "--out", str(tmp_path), "--agents"]
    assert main([*words, *agents]) == 0 and said in (tmp_path / "summary.csv").read_text("utf-8-sig")


def test_a_crash_stops_it():
    class Crashes:
        def act(self, contexts):
            raise RuntimeError

    with pytest.raises(bench.SweepError, match=r"^10 runs crashed") as raised:
        bench.compare(LASSO, [Crashes, "random"], env_args=SMALL, runs="auto")
    assert "some crashed" in raised.value.results["note"][0]
