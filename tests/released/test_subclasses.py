"""What a subclass of a public class could do in 0.4.0."""

import gc
import weakref
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
from agents import exploration, models
from estc_gym.data import load_log
from estc_gym.envs.families import LassoBandit
from estc_gym.offline.evaluation import evaluate
from estc_gym.policy import Policy
from estc_gym.wrappers import AvailableArms, Slates
from tests.estc_gym.policy.shop import customers, uniform_log
from tests.helpers import run, small

#: Names that no release has used, and that a subclass may well have.
OWN_NAMES = [
    f"{prefix}{name}"
    for prefix in ("", "_")
    for name in ("tags", "plan", "trainer", "ensemble", "engine", "learned", "fits", "status", "episode", "usual")
]
MODELS = {
    models.BayesianLinear: {},
    models.SpikeAndSlab: {},
    models.Penalized: {},
    models.GaussianProcess: {},
    models.TreeEnsemble: {},
    models.Bootstrap: {"n_copies": 2, "refit_growth": 2},
    models.NeuralLinear: {"n_steps": 2},
    models.ModelAverage: {"models": ["bayesian-linear", "spike-and-slab"]},
    models.Forgetting: {"model": "bayesian-linear"},
    models.Robust: {"model": "bayesian-linear"},
}
EXPLORERS = [getattr(exploration, name) for name in exploration.__all__ if name != "Explorer"]


def with_own_names(parent):
    class Child(parent):
        def __init__(self, *arguments, **named):
            super().__init__(*arguments, **named)
            vars(self).update(dict.fromkeys(OWN_NAMES, "mine"))

    return Child


def actions(name, **arguments):
    return run(name, small("LassoBandit-v0"), **arguments)[1].tolist()


@pytest.mark.parametrize("parent", MODELS)
def test_a_model_may_use_any_name(parent):
    child, plain = with_own_names(parent)(**MODELS[parent]), parent(**MODELS[parent])
    assert actions("model-agent", model=child) == actions("model-agent", model=plain)
    assert actions("adaptive-estc", extra_models=[child]) == actions("adaptive-estc", extra_models=[plain])


@pytest.mark.parametrize("parent", EXPLORERS)
@pytest.mark.parametrize("name", ["model-agent", "adaptive-estc"])
def test_an_explorer_may_use_any_name(name, parent):
    class Plain(parent):
        pass

    assert actions(name, explorer=with_own_names(parent)) == actions(name, explorer=Plain)


@pytest.mark.parametrize("parent", [agents.AdaptiveESTC, agents.ModelAgent, agents.LinUCB, agents.Thompson])
def test_an_agent_may_use_any_name(parent):
    env = small("ClassificationBandit-v1")
    child = with_own_names(parent)
    found = run(lambda observations, arms, seed: child(observations, arms, seed=seed), env)[1]
    expected = run(lambda observations, arms, seed: parent(observations, arms, seed=seed), env)[1]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("wrap", [AvailableArms, Slates])
def test_an_environment_may_use_any_name(wrap):
    rewards = []
    for cls in (LassoBandit, with_own_names(LassoBandit)):
        env = wrap(cls(dim=5, horizon=10))
        info = env.reset(seed=0)[1]
        for _ in range(10):
            _, reward, _, _, info = env.step(int(info["action_mask"].argmax()))
            rewards.append(reward)
    assert rewards[:10] == rewards[10:]


@pytest.mark.parametrize("parent", MODELS)
def test_a_models_own_methods_are_called_and_it_keeps_its_estimate(parent):
    calls = []

    class Child(parent):
        def observe(self, candidates):
            calls.append("observe")
            super().observe(candidates)

        def update(self, played, rewards, weights=None):
            calls.append("update")
            super().update(played, rewards, weights)

        def posterior(self, candidates):
            calls.append("posterior")
            return super().posterior(candidates)

    env = small("LassoBandit-v0")
    child, played, _ = run("model-agent", env, model=Child(**MODELS[parent]), explorer="igw")
    plain, expected, _ = run("model-agent", env, model=parent(**MODELS[parent]), explorer="igw")
    assert calls == ["posterior", "observe", "update"] * 40
    np.testing.assert_array_equal(played, expected)
    np.testing.assert_array_equal(child.theta_, plain.theta_)


@pytest.mark.parametrize("hold", [lambda model: model, models.Robust, lambda model: models.ModelAverage([model])])
@pytest.mark.parametrize("method", ["update", "posterior"])
def test_a_policy_obeys_a_subclass_of_a_model(method, hold):
    class Learning(models.BayesianLinear):
        def update(self, played, rewards, weights=None):
            super().update(played, rewards + 5, weights)

    class Answering(models.BayesianLinear):
        def posterior(self, candidates):
            found = super().posterior(candidates)
            return models.Posterior(found.mean + 5, found.variance)

    model = hold(Learning() if method == "update" else Answering())
    policy = Policy(model=model, seed=0).fit(uniform_log(0, 200), "offer", "bought", "p")
    assert policy.expected_rewards(customers(1, 20)).mean(axis=None) == pytest.approx(5.3, abs=0.1)


def test_a_models_settings_can_be_changed_until_it_learns():
    def changed(observations, arms, seed):
        agent = agents.ModelAgent(observations, arms, model="tree-ensemble", seed=seed)
        agent.uncertainty(np.ones(observations.shape))
        agent.model.n_trees = 3
        return agent

    assert actions(changed) == actions("model-agent", model=models.TreeEnsemble(3))
    assert actions(changed) != actions("model-agent", model="tree-ensemble")


def test_an_agents_model_can_be_taught_restored_and_replaced():
    spaces, rows = (
        (gym.spaces.Box(-9, 9, (3, 2)), gym.spaces.Discrete(3)),
        np.random.default_rng(0).normal(size=(99, 2)),
    )
    taught, restored, replaced = (agents.ModelAgent(*spaces, seed=0) for _ in range(3))
    taught.model.update(models.Candidates(rows), rows @ [2, -1], np.ones(99))
    restored.model.restore(taught.model.state())
    replaced.model = taught.model
    for agent in (taught, restored, replaced):
        np.testing.assert_allclose(agent.theta_, [2, -1], atol=0.05)
    assert restored.model.rng is restored.rng


@pytest.mark.parametrize("name", ["model-agent", "adaptive-estc"])
def test_a_models_memory_is_freed_without_the_collector_of_cycles(name):
    gc.disable()
    try:
        model = weakref.ref(run(name, small("LassoBandit-v0"))[0].model)
        assert model() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("parent", MODELS)
def test_a_model_starts_afresh_when_its_constructor_is_called_again(parent):
    agent = run("model-agent", small("LassoBandit-v0"), model=parent(**MODELS[parent]))[0]
    contexts = small("LassoBandit-v0").reset(seed=9)[0]
    agent.model.__init__(**MODELS[parent])
    assert (agent.uncertainty(contexts) == 1).all()
    agent.update(contexts, 0, 1.0)
    assert agent.model.rng is agent.rng and (agent.uncertainty(2 * contexts) != 1).any()


@pytest.mark.parametrize("method", ["observe", "update", "posterior"])
def test_a_method_that_is_patched_later_is_called(method):
    env = small("LassoBandit-v0")
    agent, contexts = agents.make("model-agent", env, seed=0), env.reset(seed=0)[0]
    with mock.patch.object(agent.model, method, wraps=getattr(agent.model, method)) as spy:
        agent.update(contexts, agent.act(contexts), 1.0)
    assert spy.call_count == 1


def test_an_explorer_is_told_of_the_rounds_that_were_learned_offline():
    told = []

    class Idle(models.BayesianLinear):
        def update(self, played, rewards, weights=None):
            pass

    class Listening(exploration.EpsilonGreedy):
        def probabilities(self, posterior, n_rounds, rng):
            told.append(n_rounds)
            return super().probabilities(posterior, n_rounds, rng)

    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=200), "a": rng.integers(2, size=200), "r": rng.random(200), "p": 0.5})
    log = load_log(rows, action="a", reward="r", propensity="p")
    evaluate(log, [("model-agent", {"model": Idle, "explorer": Listening})], 0, print)
    assert told[-1] == 100
