"""An adapter must decide as its library does when that is driven directly."""

import copy
import sys

import numpy as np
import pytest
import vowpalwabbit
from mabwiser.mab import MAB, LearningPolicy, NeighborhoodPolicy

import agents
from tests.helpers import play, small

REGCB = "--regcb --regcbopt --mellowness 0.001 --cb_type mtr"


def text(row):
    return " ".join(f"{j}:{value!r}" for j, value in enumerate(row.tolist()))


@pytest.mark.parametrize(
    "env_id, flags, implied",
    [
        ("LassoBandit-v0", None, f"{REGCB} --cb_min_cost=-5 --cb_max_cost=5"),
        ("LassoBandit-v0", "--squarecb -l 0.1", ""),
        ("LassoBandit-v0", "--epsilon 0.2 --cb_type dr --coin", ""),
        ("ClassificationBandit-v1", None, f"{REGCB} --cb_min_cost=-1 --cb_max_cost=0 -q sa --ignore_linear s"),
    ],
)
def test_vw_decides_as_the_library(env_id, flags, implied):
    env = small(env_id, horizon=150)
    agent, contexts = agents.make("vw", env, seed=0, **{"flags": flags} if flags else {}), env.reset(seed=0)[0]
    direct = vowpalwabbit.Workspace(f"--cb_explore_adf --quiet -b 16 {flags or implied}")
    for _ in range(150):
        shared = [f"shared |s {text(contexts)}"] if contexts.ndim == 1 else []
        lines = [f"|a arm{arm}" for arm in range(3)] if shared else [f"|a {text(row)}" for row in contexts]
        chances, action = direct.predict(shared + lines), agent.act(contexts)
        chances = np.divide(chances, sum(chances))  # RegCB gives each tied arm a 1
        np.testing.assert_allclose(agent.action_probabilities(contexts), chances, atol=1e-3)
        following, reward, *_ = env.step(action)
        agent.update(contexts, action, reward)
        lines[action] = f"0:{-reward}:{chances[action]} {lines[action]}"
        direct.learn(shared + lines)
        contexts = following


@pytest.mark.parametrize(
    "params, policies",
    [
        ({"alpha": 0.4}, [LearningPolicy.LinUCB(0.4)]),
        ({"policy": "LinTS"}, [LearningPolicy.LinTS()]),
        ({"policy": LearningPolicy.EpsilonGreedy(0.3)}, [LearningPolicy.EpsilonGreedy(0.3)]),
        (
            {"policy": "UCB1", "neighborhood": NeighborhoodPolicy.Radius(3)},
            [LearningPolicy.UCB1(), NeighborhoodPolicy.Radius(3)],
        ),
    ],
)
def test_mabwiser_decides_as_the_library(params, policies):
    env = small("ClassificationBandit-v1", horizon=80)
    agent, row = agents.make("mabwiser", env, seed=0, **params), env.reset(seed=0)[0]
    direct = MAB([0, 1, 2], *policies, seed=agent.model.seed)
    for t in range(80):
        shown, action = [row.astype(float)] if direct.is_contextual else None, agent.act(row)
        shown = shown and np.array(shown)
        assert t == 0 or action == direct.predict(shown)
        following, reward, *_ = env.step(action)
        agent.update(row, action, reward)
        direct.partial_fit([action], [reward], shown)
        row = following


def test_mabwiser_on_a_context_for_each_arm_is_linucb():
    env = small("LassoBandit-v0", horizon=100)
    agent, ours = agents.make("mabwiser", env, seed=0), agents.make("linucb", env, seed=0, exploration=1)
    contexts = env.reset(seed=0)[0]
    for one in (agent, ours):
        one.update(contexts, 0, 1.0)
    twin = copy.deepcopy(env)
    np.testing.assert_array_equal(play(env, agent, contexts, 100)[1], play(twin, ours, contexts, 100)[1])


def test_mistakes_and_missing_extras_are_named(monkeypatch):
    env = small("LassoBandit-v0")
    with pytest.raises(ValueError, match="no_such_flag"):
        agents.make("vw", env, flags="--no_such_flag")
    with pytest.raises(ValueError, match="did you mean 'alpha'"):
        agents.make("mabwiser", env, alpah=1)
    for name, module in (("vw", "vowpalwabbit"), ("mabwiser", "mabwiser.mab")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=f"extra '{name}'"):
            agents.make(name, env)
