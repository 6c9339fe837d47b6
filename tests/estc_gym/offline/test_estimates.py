"""Logs are made from a labelled table, where every policy's true value is known."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from estc_gym import bench
from estc_gym.cli import main
from estc_gym.data import load_log
from tests.helpers import run

X = np.random.default_rng(0).standard_normal((3000, 3))
LABELS = (X + np.random.default_rng(1).standard_normal(X.shape) / 2).argmax(axis=1)


def logged(seed, n_rows=3000):
    """The logging policy looks at the features, and favours one action."""
    probabilities = np.where(X[:n_rows, :1] > 0, [0.6, 0.2, 0.2], [0.2, 0.2, 0.6])
    actions = (np.random.default_rng(seed).random((n_rows, 1)) > probabilities.cumsum(axis=1)).sum(axis=1)
    columns = {
        "a": np.array(list("xyz"))[actions],
        "r": actions == LABELS[:n_rows],
        "p": probabilities[range(n_rows), actions],
    }
    return pd.DataFrame(X[:n_rows], columns=["f0", "f1", "f2"]).assign(**columns)


def test_the_estimators_are_unbiased_and_their_intervals_cover():
    policy = np.eye(3)[X[:600].argmax(axis=1)] * 0.85 + 0.05
    truth = policy[range(600), LABELS[:600]].mean()
    found = pd.concat(bench.policy_value(load_log(logged(seed, 600), "a", "r", "p"), policy) for seed in range(10, 70))
    by_estimator = found.assign(covers=found["reward_low"].lt(truth) & found["reward_high"].gt(truth)).groupby(
        "estimator"
    )
    np.testing.assert_allclose(by_estimator["reward"].mean().drop("direct method"), truth, atol=0.015)
    assert by_estimator["covers"].mean().min() >= 0.9
    assert by_estimator["reward"].std()["doubly robust"] < by_estimator["reward"].std()["IPS"]


def test_the_logging_policy_itself_has_the_whole_sample():
    log = load_log(logged(5), "a", "r", "p")
    found = bench.policy_value(log, lambda features: np.where(X[:, :1] > 0, [0.6, 0.2, 0.2], [0.2, 0.2, 0.6]))
    np.testing.assert_allclose(found["effective_sample_size"], 3000)
    np.testing.assert_allclose(found["reward"][:2], log.rewards.mean())
    assert bench.policy_value(log, "Y")["effective_sample_size"][0] == pytest.approx((log.actions == 1).sum())


def test_replay_agrees_with_playing_online():
    replayed = pd.concat(
        bench.replay(load_log(logged(seed), "a", "r", "p"), ["linucb", "random"], seed=seed) for seed in range(5, 9)
    )
    env = gym.make("ClassificationBandit-v0", data=X, target=LABELS, horizon=600)
    online = 1 - np.mean([run("linucb", env, seed)[2] for seed in range(4)])
    means = replayed.groupby("agent").mean()
    np.testing.assert_allclose(means["reward"], [online, 1 / 3], atol=0.03)
    np.testing.assert_allclose(means["rounds"], 600, rtol=0.06)


def test_the_command_prints_both_tables_and_its_assumption(tmp_path, capsys):
    logged(5, 300).drop(columns="p").to_csv(tmp_path / "log.csv", index=False)
    assert main(["evaluate", str(tmp_path / "log.csv"), "--action", "a", "--reward", "r"]) == 0
    out = capsys.readouterr().out
    assert all(
        text in out for text in ("no propensity column", "Replay", "always x", "estc, trained on half", "doubly robust")
    )


def test_bad_propensities_and_policies_are_refused():
    with pytest.raises(ValueError, match=r"\(0, 1\], but row 0 has 0"):
        load_log(logged(0).assign(p=0), "a", "r", "p")
    with pytest.raises(ValueError, match="rows sum to 1"):
        bench.policy_value(load_log(logged(0), "a", "r", "p"), np.ones((3000, 3)))
