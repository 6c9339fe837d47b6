import gymnasium as gym
import numpy as np

import agents
import estc_gym

_rng = np.random.default_rng(0)
_ROWS = _rng.standard_normal((300, 6))
_RATINGS = np.c_[*np.divmod(np.arange(300), 20), _ROWS[:, 0]]

#: Small arguments for every id, with no two sizes equal so that a swapped axis shows.
SMALL = {
    "LassoBandit-v0": {"dim": 17, "sparsity": 2, "n_arms": 4},
    "LowRankBandit-v0": {"shape": (5, 3), "rank": 1, "n_arms": 4},
    "GroupSparseBandit-v0": {"shape": (7, 3), "sparsity": 2, "n_arms": 4},
    "MultiAgentLassoBandit-v0": {"dim": 11, "sparsity": 2, "n_agents": 3, "n_arms": 4},
    "PerArmLassoBandit-v0": {"dim": 7, "sparsity": 2, "n_arms": 3},
    "HardSparseBandit-v0": {"dim": 9, "sparsity": 3, "n_informative": 20, "n_cheap": 12},
    "BilinearBandit-v0": {"shape": (4, 3), "n_left": 6, "n_right": 5},
    "HypercubeBandit-v0": {"dim": 7, "sparsity": 2},
    "SelectionBandit-v0": {"data": _ROWS, "target": _ROWS[:, 0] - _ROWS[:, 3], "n_arms": 4},
    "ClassificationBandit-v0": {"data": _ROWS, "target": _ROWS[:, :3].argmax(axis=1)},
    "DigitsBandit-v0": {},
    "WheelBandit-v0": {"delta": 0.5},
    "SparseFeaturesBandit-v0": {"dim": 60, "sparsity": 3, "n_frequent": 9, "n_active": 7, "n_arms": 4},
    "SparsePlusLowRankBandit-v0": {"shape": (5, 3), "rank": 1, "sparsity": 2, "n_arms": 4},
    "SharedPlusSparseBandit-v0": {"dim": 11, "sparsity": 2, "n_agents": 3, "n_arms": 4},
    "TensorBandit-v0": {"shape": (5, 3, 2), "ranks": (2, 2, 1), "n_arms": 4},
    "MultiTaskBandit-v0": {"dim": 7, "n_agents": 9, "n_arms": 4},
    "ClickBandit-v0": {"n_arms": 4, "n_active": 2, "n_idle": 3, "base_rate": 0.3, "segment_share": 0.2},
    "CatalogueBandit-v0": {"n_arms": 4, "dim": 6, "lifetime": 15},
    "RatingsBandit-v0": {"data": _RATINGS, "n_factors": 1, "n_arms": 4},
}
SMALL |= {f"{name}Bandit-v1": SMALL[f"{name}Bandit-v0"] for name in ("Selection", "Classification", "Digits")}
assert set(SMALL) == set(estc_gym.envs.ENV_IDS)


def small(env_id, **changes):
    return gym.make(env_id, **SMALL[env_id] | {"horizon": 40} | changes)


def play(env, agent, contexts, rounds):
    """Returns the next contexts, the actions and each round's regret."""
    actions, regrets = [], []
    for _ in range(rounds):
        action = agent.act(contexts)
        following, reward, _, _, info = env.step(action)
        agent.update(contexts, action, info.get("rewards", reward))
        contexts = following
        actions.append(action)
        regrets.append(info["regret"])
    return contexts, np.array(actions), np.array(regrets)


def run(name, env, seed=0, **params):
    """One whole episode. Returns the agent, the actions and each round's regret."""
    agent = agents.make(name, env, seed=seed, **params)
    return agent, *play(env, agent, env.reset(seed=seed)[0], env.unwrapped.horizon)[1:]


def rounds_of(env, seed=0, action_seed=0):
    """One episode of random actions: observations, actions, rewards and infos."""
    env.action_space.seed(action_seed)
    observations, actions, rewards, infos, done = [env.reset(seed=seed)[0]], [], [], [], False
    while not done:
        actions.append(env.action_space.sample())
        observation, reward, _, done, info = env.step(actions[-1])
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
    return np.array(observations), np.array(actions), np.array(rewards), infos
