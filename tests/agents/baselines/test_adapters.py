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
        ({"policy": "LinGreedy", "epsilon": 0.2}, [LearningPolicy.LinGreedy(0.2)]),
        ({"policy": "UCB1", "neighborhood": "Clusters"}, [LearningPolicy.UCB1(), NeighborhoodPolicy.Clusters()]),
        (
            {"policy": "UCB1", "neighborhood": NeighborhoodPolicy.KNearest(4)},
            [LearningPolicy.UCB1(), NeighborhoodPolicy.KNearest(4)],
        ),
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
    constant = [1.0] if type(policies[0]).__name__.startswith("Lin") else []
    n_needed = getattr(policies[-1], "n_clusters", getattr(policies[-1], "k", 1))
    held = []
    for t in range(80):
        shown = np.append(row, constant)[None].astype(float)
        action = agent.act(row)
        assert t < n_needed or action == direct.predict(shown if direct.is_contextual else None)
        following, reward, *_ = env.step(action)
        agent.update(row, action, reward)
        held.append((action, reward, shown[0]))
        if t + 1 >= n_needed:
            actions, rewards, rows = map(np.array, zip(*held, strict=True))
            direct.partial_fit(actions, rewards, rows if direct.is_contextual else None)
            held = []
        row = following


def test_mabwiser_explores_in_a_share_epsilon_of_the_rounds_however_many_arms_there_are():
    agent = agents.make("mabwiser", small("LassoBandit-v0"), seed=0, policy="LinGreedy", epsilon=0.2)
    arms = np.eye(4, 17)
    for arm in range(4):
        agent.update(arms, arm, 0.02 * (arm == 3))
    np.testing.assert_allclose(agent.action_probabilities(arms), [0.05, 0.05, 0.05, 0.85])
    assert np.mean([agent.act(arms) == 3 for _ in range(600)]) == pytest.approx(0.85, abs=0.04)


def test_mabwisers_predict_draws_afresh():
    env = small("ClassificationBandit-v1")
    agent = agents.make("mabwiser", env, seed=0, policy="LinTS")
    row = play(env, agent, env.reset(seed=0)[0], 12)[0]
    predicted = np.bincount([int(agent.predict(row)[0]) for _ in range(300)], minlength=3)
    np.testing.assert_allclose(predicted, np.bincount([agent.act(row) for _ in range(300)], minlength=3), atol=40)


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
