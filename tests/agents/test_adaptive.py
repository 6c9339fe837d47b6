import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.adaptive import optimism
from tests.helpers import run

NAME = "adaptive-estc"


@pytest.mark.parametrize(
    "env_id, arguments, norm",
    [
        ("LassoBandit-v0", {"dim": 60, "theta": np.eye(60)[3] - 0.5 * np.eye(60)[7]}, "l1"),
        ("LassoBandit-v0", {"dim": 60, "theta": np.full(60, 0.13)}, "ridge"),
        ("LowRankBandit-v0", {"shape": (9, 8)}, "nuclear"),
        (
            "GroupSparseBandit-v0",
            {"shape": (20, 6), "theta": np.eye(20)[:, :3] @ np.sign(np.sin(np.arange(1, 19) ** 2).reshape(3, 6)) / 4},
            "group",
        ),
    ],
)
def test_finds_the_structure_and_the_noise(env_id, arguments, norm):
    env = gym.make(env_id, horizon=600, **arguments)
    found, theta = run(NAME, env)[0].findings_, env.unwrapped.theta
    assert found["norm"] == norm and sum(found["weights"].values()) == pytest.approx(1)
    assert found["noise_std"] == pytest.approx(0.5, rel=0.2)
    if norm == "nuclear":
        assert found["rank"] == 2
    elif norm != "ridge":
        assert found["support"] == np.flatnonzero(theta.reshape(len(theta), -1).any(axis=1)).tolist()


@pytest.mark.parametrize("arguments", [{}, {"fixed_arms": True, "n_arms": 30}])
@pytest.mark.parametrize("shift, reward_unit, context_unit", [(1000, 1, 1), (0, 1e-4, 1), (-3, 50, 1e3), (0, 1, 1e-4)])
def test_units_do_not_matter(arguments, shift, reward_unit, context_unit):
    env = gym.make("LassoBandit-v0", dim=30, horizon=200, **arguments)
    moved = gym.wrappers.TransformReward(env, lambda reward: reward * reward_unit + shift)
    moved = gym.wrappers.TransformObservation(moved, lambda contexts: contexts.astype(float) * context_unit, None)
    assert run(NAME, moved)[2].sum() == pytest.approx(run(NAME, env)[2].sum(), rel=0.01)


def test_is_told_nothing_but_the_spaces():
    env = gym.make("LassoBandit-v0", dim=20, horizon=50)
    direct = agents.AdaptiveESTC(env.observation_space, env.action_space, seed=0)
    np.testing.assert_array_equal(run(lambda observation_space, action_space: direct, env)[1], run(NAME, env)[1])


def mean_regret(name, env_id, seeds=4, params=None, **arguments):
    envs = [gym.make(env_id, problem_seed=seed, **arguments) for seed in range(seeds)]
    return np.mean([run(name, env, seed, **params or {})[2].sum() for seed, env in enumerate(envs)])


def test_explores_fixed_arms_where_greedy_play_is_stuck():
    arguments = {"fixed_arms": True, "n_arms": 200, "dim": 50, "sparsity": 3, "horizon": 1000}
    assert (
        mean_regret(NAME, "LassoBandit-v0", **arguments) < 130 < mean_regret("sa-lasso", "LassoBandit-v0", **arguments)
    )


@pytest.mark.parametrize(
    "env_id, arguments, radius",
    [("LassoBandit-v0", {}, 0.03), ("PerArmLassoBandit-v0", {}, 0.22), ("LassoBandit-v0", {"fixed_arms": True}, 0.7)],
)
def test_the_bonus_follows_how_arms_come_back(env_id, arguments, radius):
    env = gym.make(env_id, **arguments)
    before, after = env.reset(seed=0)[0].astype(float), env.step(0)[0].astype(float)
    assert optimism._radius(before, after) == pytest.approx(radius, abs=0.03)


def test_is_no_worse_than_estc_on_the_hard_instance():
    assert mean_regret(NAME, "HardSparseBandit-v0", 2) <= mean_regret("estc", "HardSparseBandit-v0", 2)


def test_pools_the_support_of_several_agents():
    joint, apart = (
        mean_regret(NAME, "MultiAgentLassoBandit-v0", 2, {"independent": flag}, horizon=150) for flag in (False, True)
    )
    assert joint < 0.85 * apart


def test_reads_digits_from_zero_one_rewards():
    assert 1 - run(NAME, gym.make("DigitsBandit-v0"))[2].mean() >= 0.83


def test_wide_contexts_need_no_square_matrix():
    env = gym.make("LassoBandit-v0", dim=2500, sparsity=2, horizon=150, noise_std=0.1)
    agent, _, regrets = run(NAME, env)
    assert regrets[-30:].mean() < 0.1 and agent._memories.leader.store.gram is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "arguments", [{"theta": np.zeros(4)}, {"dim": 1}, {"n_arms": 1}, {"contexts": lambda rng, shape: np.ones(shape)}]
)
@pytest.mark.parametrize("noise_std", [0, 1])
def test_degenerate_problems_stay_finite(arguments, noise_std):
    agent = run(NAME, gym.make("LassoBandit-v0", **{"dim": 4, "horizon": 300, "noise_std": noise_std} | arguments))[0]
    assert np.isfinite(agent.theta_).all()


def test_takes_groups_of_unequal_size():
    groups = np.repeat(np.arange(12), [8, 2, 5] * 4)
    env = gym.make("LassoBandit-v0", theta=(groups == 3) * 0.35, horizon=400)
    found = run(NAME, env, groups=groups)[0].findings_
    assert (found["norm"], found["support"]) == ("group", [3])
