"""The documented ways to extend the package, as they were written for 0.1.0."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agents
from agents.estimation import Penalty, solve
from estc_gym.envs.base import BanditEnv, Rounds
from estc_gym.envs.linear import SyntheticBandit
from tests.helpers import rounds_of, run, small


class Averaging(agents.Agent):
    def __init__(self, observation_space, action_space, seed=None):
        super().__init__(observation_space, action_space, seed=seed)
        self.seen = []

    def uniform_probability(self):
        return 1.0 if self.n_updates < 30 else 0.2

    def learn(self, arms, action, reward):
        self.seen.append((type(arms), arms.dtype, arms.shape, self.n_updates))
        self.coefficients += (reward * arms[action] - self.coefficients) / self.n_updates


class Contrary(Averaging):
    def scores(self, arms):
        return -(arms @ self.coefficients)


@pytest.mark.parametrize("cls, sign", [(Averaging, 1), (Contrary, -1)])
def test_an_agent_subclass(cls, sign):
    env = small("LowRankBandit-v0")
    agent, actions, _ = run(cls, env)
    assert agent.seen == [(np.ndarray, np.float64, (4, 15), n) for n in range(1, 41)]
    contexts = rounds_of(env)[0]
    env.reset(seed=0)
    rewards = np.array([env.step(action)[1] for action in actions])
    np.testing.assert_allclose(agent.theta_, np.tensordot(rewards, contexts[range(40), actions], 1) / 40)
    best = np.argmax(sign * (contexts[0] * agent.theta_).sum(axis=(1, 2)))
    np.testing.assert_allclose(agent.action_probabilities(contexts[0]), 0.05 + 0.8 * np.eye(4)[best])


class Euclidean(Penalty):
    def value(self, theta):
        return np.linalg.norm(theta)

    dual = value

    def prox(self, theta, threshold):
        return theta * max(1 - threshold / max(np.linalg.norm(theta), 1e-300), 0)


def test_a_penalty():
    y = np.array([3.0, 4.0])
    np.testing.assert_allclose(solve(np.eye(2), y, 0.5, Euclidean()).theta, 0.8 * y, rtol=1e-6)
    assert run("estc", small("LassoBandit-v0", horizon=600), penalty=Euclidean())[2][-100:].mean() < 0.15


class FirstColumn(SyntheticBandit):
    def __init__(self, **shared):
        super().__init__((4, 3), **shared)

    def draw_theta(self, rng):
        return np.outer(rng.standard_normal(4), [1, 0, 0])


class Squares(BanditEnv):
    def __init__(self, horizon=20):
        super().__init__((2,), 3, horizon)

    def draw_rounds(self, start, count):
        contexts = 1e3 * self.context_rng.standard_normal((count, 3, 2), np.float32)
        values = contexts[..., 0].astype(float) ** 2
        return Rounds(contexts, values, values + self.noise_rng.standard_normal((count, 1)))


@pytest.mark.filterwarnings("ignore:.*Box observation space")
@pytest.mark.parametrize(
    "cls, value",
    [(FirstColumn, lambda env, x: (x * env.theta).sum(axis=(1, 2))), (Squares, lambda env, x: x[:, 0] ** 2)],
)
def test_an_environment_subclass(cls, value):
    env = gym.make(gym.envs.registration.EnvSpec("Own-v0", cls), horizon=20).unwrapped
    check_env(env, skip_render_check=True)
    for contexts, action, _, info in zip(*rounds_of(env), strict=False):
        values = value(env, contexts.astype(float))
        assert info["regret"] == pytest.approx(values.max() - values[action])
    assert len(run("linucb", env)[1]) == 20
