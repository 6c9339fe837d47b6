"""Each rule catches a part that breaks just it, and passes one that keeps all."""

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.checking import of_agents, of_models
from agents.models import Posterior, RewardModel
from estc_gym.wrappers import AvailableArms, DelayedRewards, Slates
from tests.helpers import small


class Plain:
    def __init__(self, dim=6, seed=None):
        self.rng, self.theta_ = np.random.default_rng(seed), np.zeros(dim)

    def act(self, contexts, mask=None):
        scores = contexts @ self.theta_ + self.noise(len(contexts))
        return int(np.where(True if mask is None else mask, scores, -np.inf).argmax())

    def noise(self, count):
        return self.rng.standard_normal(count)

    def update(self, contexts, action, reward):
        self.theta_ += 0.1 * (reward - contexts[action] @ self.theta_) * contexts[action]


class Steps(agents.Agent):
    def learn(self, arms, action, reward):
        self.coefficients += 0.1 * (reward - arms[action] @ self.coefficients) * arms[action]


def variant(parent, **members):
    return type("Variant", (parent,), members | {"__module__": __name__})


def with_closure(self, dim=6, seed=None):
    Plain.__init__(self, dim, seed)
    self.noise = lambda count: self.rng.standard_normal(count)


def remembering_act(self, contexts, mask=None):
    self.last = contexts.copy()
    return Plain.act(self, contexts, mask)


def shrinking(self, arms):
    self.coefficients *= 0.9
    return arms @ self.coefficients


def uniform(self, contexts, mask=None):
    return np.ones(len(contexts))


BROKEN_AGENTS = {
    "It can be made": variant(Plain, act=lambda self, contexts: len(contexts)),
    "The same seed": variant(Plain, noise=lambda self, count: np.random.standard_normal(count)),
    "Asking": variant(Steps, scores=shrinking),
    "Inputs are not changed": variant(Plain, update=lambda self, contexts, action, reward: contexts.fill(0)),
    "Inputs are not kept": variant(Steps, learn=lambda self, arms, action, reward: setattr(self, "last", arms[action])),
    "A copy": variant(Plain, __init__=with_closure),
    "update works": variant(
        Plain, act=remembering_act, update=lambda self, _, *rest: Plain.update(self, self.last, *rest)
    ),
    "Masks": variant(Plain, act=lambda self, contexts, mask=None: Plain.act(self, contexts)),
    "action_probabilities": variant(Plain, action_probabilities=lambda self, contexts: uniform(self, contexts)),
}


class Ridge(RewardModel):
    def __init__(self, width=6):
        self.precision, self.pull = np.eye(width), np.zeros(width)

    def update(self, played, rewards, weights):
        self.precision += played.features.T * weights @ played.features
        self.pull += played.features.T @ (weights * rewards)

    def posterior(self, candidates):
        solved = np.linalg.solve(self.precision, candidates.features.T).T
        covariance = solved @ candidates.features.T
        return Posterior(solved @ self.pull, covariance.diagonal(), covariance=covariance)


def then(more):
    def update(self, played, rewards, weights):
        Ridge.update(self, played, rewards, weights)
        more(self, rewards)

    return update


def answering(change):
    return lambda self, candidates: change(self, Ridge.posterior(self, candidates))


def too_wide(self, found):
    return Posterior(found.mean, found.variance, lambda rng, n: 2 * found.sample(rng, n) - found.mean)


def after_data(self, found):
    return found if self.pull.any() else None


def decaying(self, found):
    self.pull = 0.9 * self.pull
    return found


def bound_to_itself(self):
    Ridge.__init__(self)
    self.update = lambda *given: Ridge.update(self, *given)


BROKEN_MODELS = {
    "It can be made": variant(Ridge, posterior=lambda self, candidates: Posterior([0.0], 1.0)),
    "It answers before": variant(Ridge, posterior=answering(after_data)),
    "A candidate's": variant(Ridge, posterior=answering(lambda self, p: Posterior(p.mean + len(p), p.variance))),
    "Draws agree": variant(Ridge, posterior=answering(too_wide)),
    "The same seed": variant(Ridge, update=then(lambda self, _: self.pull.__iadd__(np.random.random()))),
    "Asking": variant(Ridge, posterior=answering(decaying)),
    "It learns every": variant(
        Ridge,
        update=lambda self, played, rewards, weights: Ridge.update(self, played, rewards[[0] * len(rewards)], weights),
    ),
    "Inputs are not changed": variant(Ridge, update=then(lambda self, rewards: rewards.fill(0))),
    "Inputs are not kept": variant(Ridge, update=then(lambda self, rewards: setattr(self, "last", rewards[-1:]))),
    "A copy": variant(Ridge, __init__=bound_to_itself),
    "state and restore": variant(
        Ridge, state=lambda self: {"pull": self.pull}, restore=lambda self, state: vars(self).update(state)
    ),
    "With can_grow": variant(Ridge, can_grow=True),
    "theta_": variant(Ridge, theta_=np.zeros(7)),
}


def broken_rules(check, *arguments):
    with pytest.raises(AssertionError) as caught:
        check(*arguments)
    return [line[2:] for line in str(caught.value).splitlines() if line.startswith("- ")]


@pytest.mark.parametrize(
    "check, cases, rules",
    [(agents.check_agent, BROKEN_AGENTS, of_agents.RULES), (agents.check_model, BROKEN_MODELS, of_models.RULES)],
    ids=["agents", "models"],
)
def test_each_rule_is_named_with_its_remedy_when_just_it_is_broken(check, cases, rules):
    for (opening, part), rule in zip(cases.items(), rules, strict=True):
        line, *others = broken_rules(check, part)
        assert not others
        assert line.startswith(opening) and line.endswith(rule.remedy)


def test_an_update_that_prefers_the_last_acts_contexts_is_named():
    def update(self, contexts, *rest):
        Plain.update(self, getattr(self, "last", contexts), *rest)

    assert [
        line[:12] for line in broken_rules(agents.check_agent, variant(Plain, act=remembering_act, update=update))
    ] == ["update works"]


def test_every_broken_rule_is_named_at_once():
    both = variant(BROKEN_AGENTS["Masks"], update=BROKEN_AGENTS["Inputs are not changed"].update)
    assert [line[:6] for line in broken_rules(agents.check_agent, both)] == ["Inputs", "Masks "]


def test_sound_classes_and_objects_of_any_size_pass_and_stay_untouched():
    np.random.seed(3)
    agent, model = Plain(dim=31, seed=1), Ridge(width=31)
    for one in (
        Plain,
        Steps,
        agent,
        agents.make("lints", small("SparseFeaturesBandit-v0")),
        agents.make("linucb", small("MultiAgentLassoBandit-v0")),
    ):
        agents.check_agent(one)
    for one in (Ridge, model):
        agents.check_model(one)
    agents.check_model(Ridge, small("LassoBandit-v0"), width=17)
    assert not agent.theta_.any() and not model.pull.any()
    assert np.random.random() == np.random.RandomState(3).random()


@pytest.mark.parametrize(
    "wrap", [AvailableArms, Slates, lambda env: DelayedRewards(env, 3), lambda env: gym.wrappers.TimeLimit(env, 7)]
)
def test_a_given_environment_is_played_by_its_own_protocol(wrap):
    agents.check_agent(Plain, wrap(small("LassoBandit-v0")), dim=17)
    assert broken_rules(agents.check_agent, BROKEN_AGENTS["Inputs are not kept"], wrap(small("LassoBandit-v0")))
