import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

import agents
from tests.helpers import run


def rounds(env_id, count=4000, **arguments):
    env = gym.make(env_id, **arguments).unwrapped
    env.reset(seed=0)
    return env.draw_rounds(0, count)


def test_given_rates_are_the_arms_chances_and_the_clicks_follow_them():
    rows, chances, clicks = rounds("ClickBandit-v0", base_rate=[0.1, 0.2, 0.4], n_active=0, n_idle=0)
    np.testing.assert_allclose(np.sort(chances, axis=1), [[0.1, 0.2, 0.4]] * 4000)
    np.testing.assert_allclose(clicks.mean(axis=0), chances[0], atol=0.02)
    assert rows.shape == (4000, 1) and (rows == 1).all()


def test_log_odds_are_linear_in_the_active_features_alone():
    rows, chances, _ = rounds("ClickBandit-v0", n_arms=300, n_active=2, n_idle=3, shared_effect=1.5)
    weights = np.linalg.lstsq(np.c_[np.ones(4000), rows], logit(chances))[0]
    np.testing.assert_allclose(weights.std(axis=1), [0.4, 0.6, 0.6, 0, 0, 0], atol=0.06)
    np.testing.assert_allclose(
        [weights[0].mean(), np.linalg.norm(weights[1:].mean(axis=1))], [logit(0.1), 1.5], atol=0.1
    )


def test_one_arm_is_best_in_the_segment_and_worst_elsewhere():
    rows, chances, _ = rounds("ClickBandit-v0", n_arms=4, n_active=0, segment_share=0.1)
    inside = rows[:, -1] == 1
    assert inside.mean() == pytest.approx(0.1, abs=0.015)
    assert len({*chances[inside].argmax(axis=1), *chances[~inside].argmin(axis=1)}) == 1


def test_an_items_worth_is_its_features_effect_plus_its_quality():
    items, worth, _ = rounds("CatalogueBandit-v0", 1, n_arms=3000, n_active=2)
    weights, squares, *_ = np.linalg.lstsq(items[0], worth[0])
    found = [np.linalg.norm(weights[:2]), np.linalg.norm(weights[2:]), np.sqrt(squares[0] / 3000)]
    np.testing.assert_allclose(found, [0.5, 0, 0.4], atol=0.03)


def test_items_last_their_lifetime_and_go_in_turn():
    items, worth, _ = rounds("CatalogueBandit-v0", 41, n_arms=4, lifetime=20)
    is_new = (items[1:] != items[:-1]).any(axis=2)
    assert (is_new == (worth[1:] != worth[:-1])).all()
    assert np.argwhere(is_new).tolist() == [[4 + 5 * turn, (3 - turn) % 4] for turn in range(8)]


@pytest.mark.parametrize(
    "env_id, arguments, message",
    [
        ("ClickBandit-v0", {"base_rate": 0}, "above 0 and below 1"),
        ("ClickBandit-v0", {"base_rate": [0.1, 0.2], "n_arms": 3}, "one for each of 3 arms"),
        ("CatalogueBandit-v0", {"n_active": 9}, "n_active must be"),
        ("TensorBandit-v0", {"ranks": (1, 1, 2)}, "no tensor has the ranks"),
    ],
)
def test_refusals(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **arguments)


def test_the_sums_have_their_structure():
    tensor = gym.make("TensorBandit-v0", shape=(4, 5, 6), ranks=(2, 3, 4)).unwrapped.theta
    assert [np.linalg.matrix_rank(np.moveaxis(tensor, mode, 0).reshape(4 + mode, -1)) for mode in range(3)] == [2, 3, 4]
    shared = gym.make("SharedPlusSparseBandit-v0").unwrapped.theta
    differences = shared - np.median(shared, axis=1, keepdims=True)
    assert np.count_nonzero(differences, axis=0).tolist() == [2] * 5
    np.testing.assert_allclose(np.linalg.norm(differences, axis=0), 0.7)
    summed = gym.make("SparsePlusLowRankBandit-v0", rank=2, sparsity=3).unwrapped.theta
    assert np.linalg.matrix_rank(summed) in (4, 5) and np.linalg.norm(summed) == pytest.approx(1)


def test_thompson_draws_from_the_textbook_posteriors():
    env = gym.make("ClickBandit-v0", n_arms=2, n_active=0, n_idle=0)
    coins = agents.make("thompson", env, seed=0)
    normal = agents.make("thompson", env, seed=0)
    for arm, reward in [(0, 1), (0, 1), (0, 0), (1, 0), (1, 1), (1, 0), (1, 0)]:
        coins.update([1], arm, reward)
        normal.update([1], arm, reward + 5)
    grid = np.linspace(0, 1, 2001)
    first_wins = np.mean(stats.beta.pdf(grid, 3, 2) * stats.beta.cdf(grid, 2, 4))
    assert coins.action_probabilities([1])[0] == pytest.approx(first_wins, abs=0.03)
    spread = np.sqrt((2 / 3 + 3 / 4) / 5 * (1 / 3 + 1 / 4))
    assert normal.action_probabilities([1])[0] == pytest.approx(stats.norm.cdf((2 / 3 - 1 / 4) / spread), abs=0.03)
    assert run("thompson", gym.make("CatalogueBandit-v0", n_arms=8, horizon=1500))[2][-300:].mean() < 0.05
