"""A summary says when its interval cannot be trusted."""

import numpy as np
import pandas as pd
import pytest

from estc_gym import bench
from estc_gym.bench.reporting import statistics
from estc_gym.bench.reporting.doubts import DOUBT, doubt_of
from estc_gym.bench.results.loading import Results

LASSO = {"dim": 6, "n_arms": 12, "horizon": 200}
PROBLEMS = {
    "fixed arms": ("LassoBandit-v0", LASSO | {"fixed_arms": True}),
    "pairs of arms": ("BilinearBandit-v0", {"shape": (3, 3), "n_left": 5, "n_right": 5, "horizon": 400}),
    "fresh contexts": ("LassoBandit-v0", LASSO),
}


@pytest.fixture(scope="module", params=PROBLEMS)
def played(request, tmp_path_factory):
    folder, (env_id, args) = tmp_path_factory.mktemp("runs"), PROBLEMS[request.param]
    bench.compare(env_id, ["linucb"], env_args=args, runs=150, seed=7000, out=folder)
    return request.param != "fresh contexts", Results.stored_in(folder).reported()


def test_an_interval_is_seldom_both_wrong_and_silent_and_the_note_is_rare_where_runs_behave(played):
    can_stick, runs = played
    rng, wrong, noted = np.random.default_rng(0), [], []
    for _ in range(300):
        some = runs.sample(10, random_state=rng)
        wrong.append(abs(some["regret"].mean() - runs["regret"].mean()) > statistics.half_width(some["regret"]))
        noted.append(statistics.doubt_about(some, "regret") is not None)
    assert np.mean(np.array(wrong) & ~np.array(noted)) <= 0.1
    assert np.mean(noted) > 0.5 if can_stick else np.mean(noted) < 0.05


def test_the_median_the_worst_run_and_the_doubt_are_shown_everywhere(tmp_path):
    args = {"dim": 10, "n_arms": 20, "fixed_arms": True}
    summary = bench.compare("LassoBandit-v0", ["linucb", "random"], env_args=args, out=tmp_path).set_index("agent")
    by_agent = bench.load(tmp_path).groupby("agent")
    expected = [by_agent["regret"].median(), by_agent["regret"].max(), by_agent["mean_reward"].min()]
    np.testing.assert_allclose(
        summary[["regret_median", "regret_worst", "mean_reward_worst"]], pd.concat(expected, axis=1)
    )
    assert DOUBT in summary.loc["linucb", "note"] and "100 runs" in summary.loc["linucb", "note"]
    assert not summary.loc["random", "note"]
    page = bench.report(tmp_path).read_text("utf-8")
    assert all(text in page for text in (DOUBT, "median regret", "worst regret", "dim=10, n_arms=20, fixed_arms=True"))
    assert (tmp_path / "summary.tex").read_text().count("ddagger") == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_one_far_run_is_doubted_and_equal_runs_are_not(sign):
    assert doubt_of(sign * np.array([1.0] * 9 + [50]), margin=11).shift == pytest.approx(4.41)
    assert doubt_of([0.1] * 10, margin=0) is None and doubt_of([0.0] * 10, 0, np.array([[0, 1, 1]])) is None
