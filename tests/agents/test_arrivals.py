"""Copies, pooling and joint play where there are many agents."""

import gymnasium as gym
import numpy as np
import pytest

import agents
from estc_gym.wrappers import AvailableArms, DelayedRewards
from tests.helpers import rounds_of, run, small

pytestmark = pytest.mark.filterwarnings("ignore:.*all zero")
JOINT = ["estc", "adaptive-estc", "model-agent", "club", "trace-norm", "hier-ts", "dis-linucb", "async-linucb"]


def tasks(**changes):
    return small("MultiTaskBandit-v0", **{"arrivals": "random", "horizon": 120} | changes)


def plays_of(env):
    """(agent, row, reward) for each play of a random episode, and its rounds."""
    episode = list(zip(*rounds_of(env), strict=False))
    if "agent" in episode[0][3]:
        return [(one["agent"], one["contexts"][arm], reward) for one, arm, reward, _ in episode], episode
    plays = [(i, one[i, arms[i]], info["rewards"][i]) for one, arms, _, info in episode for i in range(len(arms))]
    return plays, episode


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("arrivals", ["together", "random", "in-turn"])
def test_a_copy_learns_its_own_rounds_and_a_pooled_learner_all(arrivals, pooled):
    env = tasks(arrivals=arrivals)
    agent, (plays, episode) = agents.make("greedy", env, pooled=pooled, fit_intercept=False), plays_of(env)
    for observation, action, reward, info in episode:
        agent.update(observation, action, info.get("rewards", reward))
    for task in range(9):
        _, rows, rewards = (
            np.array(part, float) for part in zip(*(one for one in plays if pooled or one[0] == task), strict=True)
        )
        expected = np.linalg.solve(np.eye(7) + rows.T @ rows, rows.T @ rewards)
        np.testing.assert_allclose(agent.theta_[:, task], expected, atol=1e-7)


@pytest.mark.parametrize("arrivals", ["random", "in-turn"])
@pytest.mark.parametrize("name", JOINT)
def test_a_joint_agent_learns_each_agents_column_and_predicts_a_batch(name, arrivals):
    # The federated agents assume one theta. In turn, tasks that have not come yet keep CLUB's graph connected.
    pools_all = name.endswith("linucb") or (name, arrivals) == ("club", "in-turn")
    env = tasks(arrivals=arrivals, horizon=450, noise_std=0.2, **{"sharing": "prior", "spread": 0} if pools_all else {})
    agent, _, regrets = run(name, env)
    assert not hasattr(agent, "copies") and regrets.sum() < 0.5 * run("random", env)[2].sum()
    assert np.linalg.norm(agent.theta_ - env.unwrapped.theta) < 0.4 * np.linalg.norm(env.unwrapped.theta)
    observations = rounds_of(env)[0][::50]
    batch = {key: np.array([one[key] for one in observations]) for key in ("agent", "contexts")}
    each = [agent.predict(one, deterministic=True)[0] for one in observations]
    np.testing.assert_array_equal(agent.predict(batch, deterministic=True)[0], each)


@pytest.mark.parametrize("name, params", [*((name, {}) for name in JOINT), ("lints", {}), ("lints", {"pooled": True})])
def test_masks_late_rewards_and_vector_environments_work_with_arrivals(name, params):
    def wrapped():
        return DelayedRewards(AvailableArms(tasks(horizon=30), 0.5), 3)

    agents.check_agent(name, wrapped(), **params)
    agents.check_agent(agents.make(name, tasks(), seed=0, **params))
    envs = gym.vector.SyncVectorEnv([tasks, tasks])
    learners, observations = agents.make_vec(name, envs, seed=0, **params), envs.reset(seed=0)[0]
    alone = run(name, tasks(), **params)[1]
    for expected in alone[:30]:
        actions = learners.act(observations)
        following, rewards, *_ = envs.step(actions)
        learners.update(observations, actions, rewards)
        observations = following
        assert actions[0] == expected


@pytest.mark.parametrize("arrivals", ["together", "random"])
@pytest.mark.parametrize("sharing", ["subspace", "clusters"])
def test_adaptive_estc_gains_from_what_agents_share(sharing, arrivals):
    env = gym.make("MultiTaskBandit-v0", n_agents=40, dim=12, sharing=sharing, arrivals=arrivals)
    assert run("adaptive-estc", env)[2].sum() < 0.75 * run("greedy", env)[2].sum()


@pytest.mark.parametrize("name", ["linucb", "club"])
@pytest.mark.parametrize("agent", [-1, 9, 0.5, None])
def test_an_unknown_agent_is_refused(name, agent):
    env = tasks()
    with pytest.raises(ValueError, match="an agent from 0 to 8"):
        agents.make(name, env).act(env.reset(seed=0)[0] | {"agent": agent})


def test_a_users_own_argument_named_pooled_stays_theirs():
    class Own(agents.Greedy):
        def __init__(self, observation_space, action_space, *, pooled=False):
            super().__init__(observation_space, action_space)
            self.pooled = pooled

    copies = agents.make(Own, tasks(), pooled=True).copies
    assert copies[0].pooled and copies[0] is not copies[1]
    with pytest.raises(ValueError, match="not both"):
        agents.make("linucb", tasks(), pooled=True, independent=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [one for one in JOINT if one != "estc"])
def test_very_large_features_are_played_and_learned(name):
    env = tasks(n_agents=2, sharing="prior", spread=0, contexts=lambda rng, shape: 1e9 * rng.standard_normal(shape))
    assert run(name, env)[2][-40:].sum() < 0.3 * run("random", env)[2][-40:].sum()


def test_an_arm_scoring_policy_names_the_one_that_can_play():
    from agents.networks import ArmScorer

    with pytest.raises(ValueError, match="MultiInputPolicy"):
        ArmScorer(tasks().observation_space, tasks().action_space)
