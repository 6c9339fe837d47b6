"""Any order of wrappers pays what it reports, or is refused when it is made."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from estc_gym.wrappers import ArrayInfo, AvailableArms, DelayedRewards, PreviousPlay, Slates
from tests.helpers import small

HORIZON, FACTOR = 6, 3.0
OURS = {
    "masks": lambda env: AvailableArms(env, 0.75),
    "slates": lambda env: Slates(env, 2),
    "delay": lambda env: DelayedRewards(env, 1, 2),
    "second delay": lambda env: DelayedRewards(env, 2),
    "arrays": ArrayInfo,
    "last play": PreviousPlay,
}
GYMNASIUMS = {
    "statistics": wrappers.RecordEpisodeStatistics,
    "scale": lambda env: wrappers.TransformReward(env, lambda reward: FACTOR * reward),
    "autoreset": wrappers.Autoreset,
    "limit": lambda env: wrappers.TimeLimit(env, 99),
}
WRAPPERS = OURS | GYMNASIUMS


def episode(env, contexts, info):
    """The sum of the rewards, all infos, and each step's contexts and action."""
    paid, infos, steps, is_over = 0.0, [], [], False
    while not is_over:
        action = env.action_space.sample(info.get("action_mask"))
        steps.append((contexts, action))
        contexts, reward, _, is_over, info = env.step(action)
        paid += reward
        infos.append(info)
    return paid, infos, [(rows_of(contexts), action) for contexts, action in steps]


def rows_of(contexts):
    return contexts["contexts"] if isinstance(contexts, dict) else contexts


def value(env, rows, action):
    theta = env.unwrapped.theta
    return rows[action] @ theta if theta.ndim == 1 else np.sum(rows[np.arange(len(rows)), action] * theta.T)


@pytest.mark.parametrize("env_id", ["LassoBandit-v0", "MultiAgentLassoBandit-v0"])
@pytest.mark.parametrize("innermost", WRAPPERS)
def test_any_three_pay_the_value_of_what_was_played_and_report_it(env_id, innermost):
    n_played = 0
    for others in itertools.permutations([name for name in WRAPPERS if name != innermost], 2):
        order = (innermost, *others)
        env = small(env_id, horizon=HORIZON, noise_std=0)
        try:
            for name in order:
                env = WRAPPERS[name](env)
        except ValueError:
            continue
        n_played += 1
        env.action_space.seed(0)
        contexts, info = env.reset(seed=0)
        for is_first in (True, False):
            paid, infos, steps = episode(env, contexts, info)
            earned = [value(env, *step) for step in steps]
            factor = FACTOR if "scale" in order else 1.0
            assert paid == pytest.approx(factor * sum(earned), abs=1e-4), order
            below = order[: order.index("statistics")] if "statistics" in order else None
            if below is not None and (is_first or "autoreset" not in below):  # Gymnasium's adds up such episodes
                inside = factor if "scale" in below else 1.0
                assert infos[-1]["episode"]["r"] == pytest.approx(inside * sum(earned), abs=1e-4)
            if "feedback" in infos[-1] and "scale" not in order:
                listed = [one for info in infos for one in info["feedback"]]
                assert [one.round for one in listed] == list(range(len(steps))), order
                np.testing.assert_allclose([np.sum(one.reward) for one in listed], earned, atol=1e-4, err_msg=order)
            contexts, *_, info = env.step(steps[0][1]) if "autoreset" in order else env.reset()
    assert n_played or (innermost, env_id) == ("slates", "MultiAgentLassoBandit-v0")


def test_a_change_of_the_reward_that_slates_cannot_follow_is_refused_or_told():
    class Doubling(gym.Wrapper):
        def step(self, action):
            contexts, reward, *rest = self.env.step(action)
            return contexts, 2 * reward, *rest

    with pytest.raises(ValueError, match="Slates must go inside NormalizeReward"):
        Slates(wrappers.NormalizeReward(small("LassoBandit-v0")))
    env = Slates(Doubling(small("LassoBandit-v0")), 1)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="leaves out a change"):
        env.step(0)


def test_two_delays_add_up():
    env = DelayedRewards(DelayedRewards(small("LassoBandit-v0"), 2), 3)
    env.reset(seed=0)
    assert [[one.round for one in env.step(0)[4]["feedback"]] for _ in range(7)] == [[]] * 5 + [[0], [1]]


@pytest.mark.parametrize("env_id", ["ClickBandit-v0", "PerArmLassoBandit-v0", "CatalogueBandit-v0", "LassoBandit-v0"])
def test_a_billion_arms_are_refused(env_id):
    with pytest.raises(ValueError, match="limit"):
        gym.make(env_id, n_arms=10**9)
