import numpy as np
import pandas as pd
import pytest

from estc_gym.policy import Policy
from tests.estc_gym.policy.shop import OFFERS, bought, chances, customers, true_value, uniform_log

ROWS = customers(99, 3000)
BEST = chances(ROWS).max(axis=1).mean()


def fitted(count=3000, **arguments):
    return Policy(seed=0, **arguments).fit(uniform_log(0, count), "offer", "bought", "p")


@pytest.mark.parametrize("agent", ["adaptive-estc", "linucb", "greedy", "estc", "sa-lasso:lam0=0.02", "square-cb"])
def test_it_learns_the_best_offers_and_their_rewards(agent):
    policy = fitted(agent=agent, min_probability=0)
    assert true_value(policy, ROWS) > BEST - 0.02
    assert (policy.expected_rewards(ROWS) - chances(ROWS)).abs().mean(axis=None) < 0.045
    assert policy.effects(1).set_index("action")["feature"]["coupon"] == "age"


def test_the_whole_loop_against_the_truth():
    policy = fitted(150, min_probability=0.1)
    before, rows = true_value(policy, ROWS), customers(1, 8000)
    decisions = policy.decide(rows)
    log = rows.assign(offer=decisions["action"], bought=bought(rows, decisions["action"], 1), p=decisions["propensity"])
    estimate = policy.evaluate(log).iloc[-1]
    assert estimate["reward_low"] < before < estimate["reward_high"] < estimate["reward_low"] + 0.03
    policy.update(rows, decisions["action"], log["bought"])
    assert true_value(policy, ROWS) > max(before, 0.7 * BEST + 0.1 * chances(ROWS).mean().sum() - 0.01)


def test_propensities_are_the_frequencies_of_the_decisions():
    policy, rows = fitted(min_probability=0.1), ROWS.iloc[[5] * 20_000]
    decisions, expected = policy.decide(rows), policy.probabilities(rows).iloc[0]
    assert sorted(expected.round(9)) == [0.1, 0.1, 0.8] and decisions.index.equals(rows.index)
    np.testing.assert_allclose(decisions["propensity"], expected[decisions["action"]])
    np.testing.assert_allclose(decisions["action"].value_counts(normalize=True)[expected.index], expected, atol=0.01)


@pytest.mark.parametrize("count", [3, 200])
def test_columns_are_matched_by_name(count, tmp_path):
    policy, rows = fitted(), ROWS[:count]
    expected = policy.expected_rewards(rows)
    rows.to_csv(tmp_path / "rows.csv", sep=";", decimal=",", index=False)
    for same in (rows[rows.columns[::-1]].assign(extra="x"), rows.to_dict("records"), tmp_path / "rows.csv"):
        pd.testing.assert_frame_equal(policy.expected_rewards(same), expected, atol=1e-5)
    in_oslo = ROWS.query("city == 'Oslo'")[:count]
    pd.testing.assert_frame_equal(
        policy.expected_rewards(in_oslo), policy.expected_rewards(ROWS).loc[in_oslo.index], atol=1e-4
    )
    with pytest.warns(UserWarning, match="'Rome'"):
        assert policy.expected_rewards(rows.assign(city="Rome", age=np.nan)).notna().all(axis=None)
    with pytest.raises(ValueError, match="lack the column 'age'"):
        policy.decide(rows.drop(columns="age"))


def test_costs_stay_on_their_own_scale():
    log = uniform_log(0, 3000).eval("cost = 500 - 100 * bought").drop(columns="bought")
    policy = Policy(seed=0, min_probability=0).fit(log, "offer", "cost", "p", smaller_is_better=True)
    assert (policy.expected_rewards(ROWS) - (500 - 100 * chances(ROWS))).abs().mean(axis=None) < 4.5
    assert true_value(policy, ROWS) > BEST - 0.02


def test_available_actions_and_the_best_k():
    policy, rows = fitted(min_probability=0), ROWS[:200]
    offered = [["none", "gift"], ["coupon"]] * 100
    decisions = policy.decide(rows, offered)
    assert all(map(list.__contains__, offered, decisions["action"])) and (decisions["propensity"] == 1).all()
    ranked = policy.decide(rows, k=2)
    best = np.sort(policy.expected_rewards(rows), axis=1)[:, :0:-1]
    np.testing.assert_allclose(ranked.pivot(columns="rank", values="expected_reward"), best)
    for call, message in [
        (lambda: policy.decide(rows, offered, k=2), "row 1 has fewer"),
        (lambda: policy.decide(rows, ["gfit"]), "did you mean 'gift'"),
        (lambda: policy.update(rows, ["gift"] * 200, [1] * 199), "each of 200 rows"),
        (lambda: policy.update(rows, ["gift"] * 200, [np.nan] * 200), "row 0 is missing"),
        (lambda: policy.add_action("gift"), "different labels"),
        (lambda: Policy("ppo"), "cannot learn from a log"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    pd.testing.assert_frame_equal(policy.decide(rows, k=2), ranked)


def test_a_new_action_starts_from_those_like_it_and_is_tried():
    described = pd.DataFrame({"is_a_thing": [0, 0, 1], "price": [0, 5, 20]}, OFFERS)
    policy = fitted(action_features=described).add_action("hamper", {"is_a_thing": 1, "price": 21})
    expected = policy.expected_rewards(ROWS)
    assert expected["hamper"].corr(expected["gift"]) > 0.95
    assert policy.probabilities(ROWS)["hamper"].mean() >= 0.2
    assert (policy.uncertainty(ROWS).idxmax(axis=1) == "hamper").mean() > 0.9


@pytest.mark.parametrize("has_features", [True, False])
def test_it_starts_from_nothing(has_features):
    policy = Policy(actions=OFFERS, seed=0)
    np.testing.assert_allclose(policy.probabilities(ROWS[:2]), 1 / 3)
    for day in range(40):
        rows = customers(day, 60) if has_features else customers(day, 60).assign(city="Oslo")
        shown = rows if has_features else rows[[]]
        offers = policy.decide(shown)["action"]
        policy.update(shown, offers, bought(rows, offers, day))
    assert true_value(policy, ROWS) > BEST - 0.05 if has_features else policy.probabilities(1)["gift"][0] > 0.9
