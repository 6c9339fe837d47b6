import pickle

import gymnasium as gym
import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import rbf_kernel

import agents
from agents.adaptive import optimism, spike_slab
from agents.adaptive.batch import Batch
from agents.adaptive.kernel import Kernel
from tests.helpers import play, run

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


def table(rule, n_rows=1200, width=6, **arguments):
    rows = np.random.default_rng(0).standard_normal((n_rows, width))
    return gym.make("ClassificationBandit-v1", data=rows, target=rule(rows), **arguments)


def test_learns_a_rule_that_no_linear_model_can_and_says_so():
    env = table(lambda rows: rows[:, 0] * rows[:, 1] > 0)
    agent, _, mistakes = run(NAME, env)
    assert (
        mistakes[-400:].mean() < 0.1 and run("linucb", env)[2][-400:].mean() > 0.25
    )  # no line gets XOR right more often
    assert agent.findings_["model"] == "curved" and agent.theta_.shape == (6, 2)


def test_finds_a_curve_among_each_arms_own_contexts():
    rows = np.random.default_rng(0).standard_normal((3000, 3))
    env = gym.make("SelectionBandit-v1", data=rows, target=-(rows[:, 0] ** 2), horizon=500)
    agent, _, regrets = run(NAME, env)
    assert agent.findings_["model"] == "curved" and regrets[-200:].mean() < 0.1 * run("random", env)[2].mean()


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_linear_world_is_called_linear_and_unchanged(seed):
    found = run(NAME, gym.make("LassoBandit-v0", dim=30, horizon=1500, problem_seed=seed), seed)[0].findings_
    assert (found["model"], found["changes"]) == ("linear", [])


def test_tells_when_theta_jumped_and_recovers():
    env = gym.make("LassoBandit-v0", dim=30, horizon=1100, switch_every=437)
    agent, _, regrets = run(NAME, env)
    np.testing.assert_allclose(agent.findings_["changes"], [437, 874], atol=15)
    assert regrets[-100:].mean() < 0.05 and agent.theta_ @ env.unwrapped.theta > 0.9


def test_keeps_what_is_still_true_when_one_entry_changes():
    def regret_after_the_change(earlier):
        env, theta = gym.make("LassoBandit-v0", dim=40, horizon=10), np.resize([0.3, -0.3, 0.2], 40)
        agent, rng, lost = agents.make(NAME, env, seed=0), np.random.default_rng(0), 0.0
        for t in range(-earlier, 200):
            arms, theta[0] = rng.standard_normal((10, 40)), 0.8 if t < 0 else -0.8
            action = agent.act(arms)
            agent.update(arms, action, arms[action] @ theta + 0.3 * rng.standard_normal())
            lost += (t >= 0) * ((arms @ theta).max() - arms[action] @ theta)
        return lost

    assert regret_after_the_change(600) < 0.6 * regret_after_the_change(0)


def test_follows_a_drift():
    arguments = {"dim": 30, "drift_every": 600, "horizon": 1800}
    assert mean_regret(NAME, "LassoBandit-v0", 2, **arguments) < 0.25 * mean_regret(
        "sa-lasso", "LassoBandit-v0", 2, **arguments
    )


def test_many_labels_learn_from_each_others_rounds(monkeypatch):
    centres = np.random.default_rng(1).standard_normal((6, 15))
    env = table(lambda rows: (rows @ (centres / np.linalg.norm(centres, axis=0))).argmax(axis=1))
    agent, _, mistakes = run(NAME, env)
    assert agent.findings_["one_arm_pays"] and mistakes.sum() < run("linucb", env)[2].sum()
    monkeypatch.setattr("agents.adaptive.row_model.Audit", lambda n_arms: None)
    assert mistakes.sum() < 0.85 * run(NAME, env)[2].sum()


@pytest.mark.parametrize("chances", [(0.7, 0.9, 0.6), (0.02, 0.02, 0.1)])
def test_clicks_are_not_mistaken_for_labels(chances):
    rng = np.random.default_rng(0)
    clicks = (rng.random((3000, 3)) < chances).astype(float)
    agent, actions, _ = run(
        NAME, gym.make("ClassificationBandit-v1", data=rng.standard_normal((3000, 4)), target=clicks)
    )
    assert not agent.findings_["one_arm_pays"] and np.mean(actions[-1000:] == np.argmax(chances)) > 0.8


def test_its_state_stops_growing_once_its_history_is_full():
    """A shorter memory on trial comes and goes, so the largest sizes of two long stretches are compared."""
    env = gym.make("LassoBandit-v0", dim=17, n_arms=4, horizon=30_000)
    agent, contexts, sizes = agents.make(NAME, env, seed=0), env.reset(seed=0)[0], []
    for _ in range(20):
        contexts = play(env, agent, contexts, 1500)[0]
        sizes.append(len(pickle.dumps(agent)))
    assert max(sizes[12:]) < 1.02 * max(sizes[:12])


def test_the_kernel_is_scikit_learns_while_every_row_is_a_landmark():
    rng = np.random.default_rng(0)
    rows, new = rng.standard_normal((2, 15, 3))
    batch, candidate = Batch(rows, 0, np.sin(2 * rows[:, :1]), rng), Kernel(0.7, False, 1.0)
    candidate.refit(batch)

    def similarities(some, others):
        some, others = candidate._metric.place(some), candidate._metric.place(others)
        return rbf_kernel(some, others, gamma=0.7) + 0.3 * (some @ others.T + 1)

    peer = KernelRidge(alpha=0.2, kernel="precomputed").fit(similarities(rows, rows), batch.centred_targets)
    np.testing.assert_allclose(candidate.predict(new), peer.predict(similarities(new, rows)) + batch.levels, atol=0.01)


@pytest.mark.parametrize("group_size", [1, 2])
def test_the_sampler_finds_least_squares_on_the_true_support(group_size):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((400, 12))
    targets = rows[:, 2] - 2 * rows[:, 3] + 0.3 * rng.standard_normal(400)
    sums = spike_slab.Sums((rows.T @ rows)[None], (targets @ rows)[None], targets @ targets, 400)
    chain, starts = spike_slab.Chain(np.zeros((1, 12))), np.arange(0, 13, group_size)
    for _ in range(3):
        mean, chances, chain = spike_slab.sample(sums, starts, len(starts) - 1, chain, rng)
    np.testing.assert_allclose(mean[0], np.pad(np.linalg.lstsq(rows[:, 2:4], targets)[0], (2, 8)), atol=0.005)
    assert (chances > 0.5).repeat(group_size).nonzero()[0].tolist() == [2, 3]
