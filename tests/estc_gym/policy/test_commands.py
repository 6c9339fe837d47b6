"""`estc-gym train` and `decide`."""

import io

import numpy as np
import pandas as pd
import pytest

from estc_gym.cli import main
from estc_gym.policy import Policy
from tests.estc_gym.policy.shop import bought, chances, customers, true_value, uniform_log

ROWS = customers(99, 1000)
ROLES = ["--action", "offer", "--reward", "bought", "--propensity", "p"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_train_and_decide_from_a_shell(capsys):
    uniform_log(0, 1500).replace("gift", "=gift()").to_csv("log.csv", index=False)
    ROWS[:300].assign(id="007", version="1.10").to_csv("rows.csv", index=False)
    assert main(["train", "log.csv", *ROLES, "--out", "a.policy"]) == 0
    capsys.readouterr()
    assert main(["decide", "a.policy", "rows.csv", "--seed", "3"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype=str)
    expected = Policy.load("a.policy").decide(ROWS[:300], seed=3)["action"].replace("=gift()", "'=gift()")
    assert printed["action"].tolist() == expected.tolist()
    assert "'=gift()" in set(expected)
    assert (set(printed["id"]), set(printed["version"])) == ({"007"}, {"1.10"})
    assert main(["decide", "a.policy", "rows.csv", "--out", "rows.csv"]) == 2


@pytest.mark.parametrize("carries_on", [False, True])
def test_decisions_with_their_rewards_are_the_next_log(carries_on):
    log = uniform_log(0, 600).rename(columns={"offer": "action", "p": "propensity"})
    log.replace("coupon", "-10%").to_csv("0.csv", index=False)
    roles = ["--action", "action", "--reward", "bought", "--propensity", "propensity"]
    assert main(["train", "0.csv", *roles, "--min-probability", "0.1", "--out", "0.policy"]) == 0
    for day in (1, 2, 3):
        rows = customers(day, 1500)
        rows.to_csv("rows.csv", index=False)
        assert main(["decide", f"{day - 1}.policy", "rows.csv", "--seed", str(day), "--out", "decided.csv"]) == 0
        decided = pd.read_csv("decided.csv")
        decided["bought"] = bought(rows, decided["action"].replace("'-10%", "coupon"), day)
        decided.to_csv(f"{day}.csv", index=False)
        start = ["--from", f"{day - 1}.policy"] if carries_on else [*roles, "--min-probability", "0.1"]
        assert main(["train", f"{day}.csv", *start, "--out", f"{day}.policy"]) == 0
    expected = Policy.load("3.policy").expected_rewards(ROWS).rename(columns={"-10%": "coupon"})
    assert sorted(expected) == ["coupon", "gift", "none"]
    assert (expected - chances(ROWS)).abs().mean(axis=None) < 0.05


def test_several_logs_are_one_after_another_from_a_stored_policy(capsys):
    for day in range(3):
        uniform_log(day, 1000).to_csv(f"{day}.csv", index=False)
    assert main(["train", "0.csv", "1.csv", "2.csv", *ROLES, "--out", "all.policy"]) == 0
    assert "(3 of 3)" in capsys.readouterr().err
    assert main(["train", "0.csv", *ROLES, "--out", "a.policy"]) == 0
    assert main(["train", "1.csv", "2.csv", "--from", "a.policy", "--out", "a.policy"]) == 0
    at_once, resumed = Policy.load("all.policy"), Policy.load("a.policy")
    pd.testing.assert_frame_equal(at_once.expected_rewards(ROWS), resumed.expected_rewards(ROWS), check_exact=True)
    assert true_value(at_once, ROWS) > chances(ROWS).max(axis=1).mean() - 0.03
    assert main(["train", "1.csv", "--from", "a.policy", "--agent", "linucb", "--out", "b.policy"]) == 2


@pytest.mark.parametrize("flags, n_different", [([], 2), (["--seed", "0"], 1)])
def test_loads_draw_alike_only_if_it_was_trained_with_a_seed(flags, n_different):
    uniform_log(0, 50).to_csv("log.csv", index=False)
    assert main(["train", "log.csv", *ROLES, *flags, "--out", "a.policy"]) == 0
    assert len({tuple(Policy.load("a.policy").decide(ROWS)["action"]) for _ in range(2)}) == n_different


def test_decide_reads_rows_as_train_read_the_log(capsys):
    log = uniform_log(0, 900)
    log.loc[::5, "age"] = np.nan
    log.to_csv("log.csv", index=False, sep=";", decimal=",", na_rep="-999")
    assert main(["train", "log.csv", *ROLES, "--table", "missing=-999", "decimal=,", "--out", "a.policy"]) == 0
    assert main(["decide", "a.policy", "log.csv", "--seed", "0", "--out", "decided.csv"]) == 0
    decided = pd.read_csv("decided.csv", dtype={"age": str})
    np.testing.assert_allclose(
        decided["expected_reward"], Policy.load("a.policy").decide(log, seed=0)["expected_reward"]
    )
    assert decided["age"].tolist() == pd.read_csv("log.csv", sep=";", dtype=str)["age"].tolist()


def test_evaluate_shows_the_gain_over_an_action(capsys):
    uniform_log(0, 900).to_csv("log.csv", index=False)
    assert main(["evaluate", "log.csv", *ROLES, "--agents", "linucb", "--against", "none", "--out", "report"]) == 0
    assert "gain" in capsys.readouterr().out
