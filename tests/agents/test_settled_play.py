import gymnasium as gym
import numpy as np

import agents


def test_among_fixed_prices_it_does_not_return_to_a_loser_once_it_has_a_favourite():
    env, prices = gym.Env(), np.linspace(1, 10, 10)[:, None]
    env.observation_space, env.action_space = gym.spaces.Box(0, 10, (10, 1), float), gym.spaces.Discrete(10)
    means = prices[:, 0] * np.exp(-np.square(prices[:, 0] / 5))
    for seed in range(6):
        rng, agent, played = np.random.default_rng(seed), agents.make("adaptive-estc", env, seed=0), []
        for _ in range(10_000):
            played.append(agent.act(prices))
            agent.update(prices, played[-1], means[played[-1]] + 0.3 * rng.normal())
        assert (means.max() - means[played[4000:]]).sum() < 100


def mistakes_on_labels(rows, labels, **arguments):
    env = gym.make("estc_gym:ClassificationBandit-v1", data=rows, target=labels)
    agent, (contexts, _), mistakes = agents.make("adaptive-estc", env, seed=0, **arguments), env.reset(seed=0), []
    for _ in rows:
        action = agent.act(contexts)
        following, reward, *_ = env.step(action)
        agent.update(contexts, action, reward)
        contexts = following
        mistakes.append(1 - reward)
    return np.array(mistakes), agent


def test_a_model_that_only_forecasts_success_does_not_keep_the_lead():
    """Once nearly every play pays, a model without features forecasts those plays best."""
    for seed in range(3):
        rows = np.random.default_rng(seed).standard_normal((8000, 4)).round()
        mistakes, _ = mistakes_on_labels(rows, (rows[:, 0] > 0) * (1 + (rows[:, 1] > 0)), one_arm_pays=False)
        assert mistakes[1000:].sum() < 70


def test_a_head_start_is_not_reported_as_evidence():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((600, 3))
    shells = np.digitize(np.linalg.norm(rows, axis=1), [1.2, 1.9])
    assert mistakes_on_labels(rows, shells)[1].findings_["model"] == "curved"
    assert mistakes_on_labels(rows, rows.argmax(axis=1))[1].findings_["model"] == "linear"
    of_noise = [mistakes_on_labels(rows, rng.integers(3, size=600))[1].findings_["model"] for _ in range(6)]
    assert of_noise.count("linear") >= 5
