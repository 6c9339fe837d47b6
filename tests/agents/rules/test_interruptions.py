"""Wherever an update is interrupted, the agent or the policy goes on to learn.

A sample of the lines is tried. INTERRUPTIONS=9999 tries all.
"""

import copy
import os
from functools import partial

import numpy as np
import pandas as pd
import pytest

import agents
from agents.models import Candidates, Forgetting, ModelAverage, Robust
from agents.models.engine import history
from agents.registry import refusal
from estc_gym.policy import Policy
from estc_gym.policy.learning import learner, sample
from tests.agents.rules.test_built_ins import QUICK
from tests.agents.rules.test_checks import Ridge
from tests.helpers import play, small
from tests.interrupting import lines_of

pytestmark = pytest.mark.filterwarnings("ignore:.*all zero", "ignore:the file has no state", "ignore:.*not seen")
N_TRIED = int(os.environ.get("INTERRUPTIONS", 10))


def spread(lines):
    return lines[:: max(len(lines) // N_TRIED, 1)]


@pytest.mark.parametrize("name", agents.registry.BUILT_IN)
def test_an_agent_goes_on(name):
    envs = (
        small(one, horizon=90)
        for one in ("LassoBandit-v0", "BilinearBandit-v0", "HypercubeBandit-v0", "ClickBandit-v0")
    )
    env = next(one for one in envs if refusal(name, one) is None)
    agent, contexts, firsts = agents.make(name, env, seed=0, **QUICK.get(name, {})), env.reset(seed=0)[0], {}
    for _ in range(30):
        action = agent.act(contexts)
        following, reward, *_ = env.step(action)
        before = copy.deepcopy((agent, env)), following, (contexts, action, reward)
        firsts = dict.fromkeys(lines_of(partial(agent.update, contexts, action, reward)), before) | firsts
        contexts = following
    for line in spread(sorted(firsts)):
        both, contexts, round_ = firsts[line]
        agent, env = copy.deepcopy(both)
        lines_of(partial(agent.update, *round_), line)
        assert len(play(env, agent, contexts, 6)[1]) == 6 and agent.n_updates == both[0].n_updates + 6, line


def test_estc_fits_in_the_round_after_its_fit_was_interrupted(monkeypatch):
    env = small("LassoBandit-v0", noise_std=0.05)
    agent = agents.make("estc", env, seed=0, n_explore=30)
    contexts = play(env, agent, env.reset(seed=0)[0], 29)[0]
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("agents.estc.minimize", lambda *_: 1 / 0)
        play(env, agent, contexts, 1)
    play(env, agent, env.reset(seed=1)[0], 1)
    np.testing.assert_allclose(agent.theta_, env.unwrapped.theta, atol=0.15)


class Fussy(Ridge):
    def update(self, played, rewards, weights):
        if (rewards == 1.25).any():
            raise ArithmeticError
        super().update(played, rewards, weights)


@pytest.mark.parametrize("hold", [Forgetting, Robust, lambda one: ModelAverage([one, "penalized"])])
def test_a_round_that_a_nested_model_refuses_costs_just_its_update_even_late_in_life(hold, monkeypatch):
    monkeypatch.setattr(history, "MOST_ROUNDS", 128)
    rng, model = np.random.default_rng(0), hold(Fussy())
    rows = rng.standard_normal((900, 6))
    rows[100:, 1] = 0
    model.update(Candidates(rows), rows[:, 0] + rows[:, 1] + 0.05 * rng.standard_normal(900))
    with pytest.raises(ArithmeticError):
        model.update(Candidates(rows[:1]), [1.25])
    model.update(Candidates(rows[-1:]), rows[-1:, 0])
    np.testing.assert_allclose(model.posterior(Candidates(rows[:9])).mean, rows[:9, :2].sum(axis=1), atol=0.15)


def decisions(rng, count, cities, actions):
    rows = pd.DataFrame({"x": rng.normal(size=count), "city": rng.choice(["Lima", "Oslo", *cities], count)})
    taken = rng.choice(actions, count)
    return rows, taken, rows.x * (taken == "a") + 3 * (rows.city == "Rome") + 0.2 * rng.normal(size=count)


@pytest.mark.parametrize("how", [{}, {"model": "penalized"}, {"agent": "linucb"}], ids=str)
def test_a_policy_and_its_file_go_on(how, monkeypatch, tmp_path):
    for module, name in ((sample, "MOST_ROWS"), (learner, "MOST_ROWS"), (history, "MOST_ROUNDS")):
        monkeypatch.setattr(module, name, 256)
    rng = np.random.default_rng(0)
    rows, taken, rewards = decisions(rng, 300, [], ["a", "b"])
    before = Policy(seed=0, **how).fit(rows.assign(taken=taken, reward=rewards), "taken", "reward").add_action("c")
    first, later = decisions(rng, 150, ["Rome"], before.actions), decisions(rng, 60, ["Pune"], before.actions)
    lines = lines_of(partial(copy.deepcopy(before).update, *first))
    for line in spread([one for one in lines if "policy" in one[0]]) + spread(
        [one for one in lines if "agents" in one[0]]
    ):
        policy = copy.deepcopy(before)
        lines_of(partial(policy.update, *first), line)
        policy.save(tmp_path / "file")
        found = (
            Policy.load(tmp_path / "file")
            .update(*later)
            .expected_rewards(pd.DataFrame({"x": 1.0, "city": ["Lima", "Pune"]}))
        )
        np.testing.assert_allclose(found["a"], 1, atol=0.5, err_msg=line)
