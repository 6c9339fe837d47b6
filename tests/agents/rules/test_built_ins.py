"""The users' rules, and those that only the built-in parts promise, over all of them."""

import copy
import itertools

import numpy as np
import pytest

import agents
from agents.checking import of_agents
from agents.exploration import Explorer
from agents.models import (
    BayesianLinear,
    Bootstrap,
    Candidates,
    Forgetting,
    ModelAverage,
    NeuralLinear,
    Posterior,
    RewardModel,
    Robust,
)
from agents.models.engine import history
from agents.models.named import MODELS, make_model
from agents.registry import refusal
from estc_gym.wrappers import AvailableArms
from tests.helpers import run, small

pytestmark = pytest.mark.filterwarnings("ignore:.*out of date", "ignore:.*all zero")

FORMS = {
    "rows": "LassoBandit-v0",
    "one row": "ClickBandit-v0",
    "blocks": "ClassificationBandit-v0",
    "sparse": "SparseFeaturesBandit-v0",
    "fixed matrices": "BilinearBandit-v0",
    "agents": "MultiAgentLassoBandit-v0",
    "cube": "HypercubeBandit-v0",
}
QUICK = {
    "neural-linear": {"n_steps": 1},
    "tree-ucb": {"n_trees": 1},
    "tree-ts": {"n_trees": 1},
    "ppo": {"n_steps": 4, "batch_size": 4, "n_epochs": 1},
}
HOLDERS = {"average": lambda one: ModelAverage([one]), "forgetting": Forgetting, "robust": Robust}
PLAIN = {name: name for name in MODELS if name not in ("model-average", "forgetting", "robust")}
PLAIN |= {"diagonal": BayesianLinear(max_full_features=0), "bootstrap": Bootstrap(n_copies=2, refit_growth=2)}
PLAIN |= {"neural-linear": NeuralLinear(n_steps=1)}


@pytest.mark.parametrize("name", agents.registry.BUILT_IN)
def test_every_agent_keeps_the_rules_on_every_form_that_it_plays(name, monkeypatch):
    monkeypatch.setattr(of_agents, "N_ROUNDS", 12)
    agents.check_agent(name, **QUICK.get(name, {}))
    for env in [*map(small, FORMS.values()), small("MultiAgentLassoBandit-v0", arrivals="random")]:
        if refusal(name, env) is None:
            agents.check_agent(name, env, **QUICK.get(name, {}))


@pytest.mark.parametrize("form", [form for form in FORMS if form != "cube"])
@pytest.mark.parametrize("name", PLAIN)
def test_every_model_keeps_the_rules_on_every_form(name, form, monkeypatch):
    monkeypatch.setattr(history, "MOST_ROUNDS", 32)
    agents.check_model(PLAIN[name], small(FORMS[form]))


@pytest.mark.parametrize("outer, inner", [*itertools.product(HOLDERS, PLAIN), *itertools.product(HOLDERS, HOLDERS)])
def test_every_nesting_of_two_keeps_the_rules(outer, inner, monkeypatch):
    monkeypatch.setattr(history, "MOST_ROUNDS", 32)
    agents.check_model(HOLDERS[outer](PLAIN.get(inner) or HOLDERS[inner]("spike-and-slab")))


class Recording(RewardModel):
    can_grow = True
    needs_facts = ("horizon",)
    theta_, support_ = np.arange(17.0), np.arange(17) > 14

    def __init__(self):
        self.counts = np.zeros(2)

    def observe(self, candidates):
        self.counts[0] += len(candidates)

    def update(self, played, rewards, weights):
        assert self.counts[0] and self.horizon == 40
        self.counts[1] += weights.sum()

    def posterior(self, candidates):
        return Posterior(np.full(len(candidates), self.counts[0]), self.counts[1] + 1)

    def state(self):
        return {"counts": self.counts}

    def restore(self, state):
        self.counts = state["counts"].copy()


NESTINGS = [(), *itertools.product(HOLDERS), *itertools.product(HOLDERS, HOLDERS)]


def nested(model, holders):
    for name in holders:
        model = Forgetting(model, threshold=None) if name == "forgetting" else HOLDERS[name](model)
    return model


@pytest.mark.parametrize("holders", NESTINGS, ids="-".join)
def test_nesting_passes_on_what_a_users_model_asks_for_and_offers(holders):
    agent = run("model-agent", small("LassoBandit-v0"), model=nested(Recording(), holders))[0]
    (counts,) = [array for key, array in agent.model.state().items() if key.endswith("counts")]
    assert counts[1] == 40 and 4 * 39 <= counts[0] <= 4 * 40
    np.testing.assert_array_equal([agent.theta_, agent.__support__()], [Recording.theta_, Recording.support_])


@pytest.mark.parametrize("holders", NESTINGS, ids="-".join)
def test_nesting_keeps_a_linear_models_estimate_and_support(holders):
    env = small("LassoBandit-v0", horizon=150, noise_std=0.05)
    agent = run("model-agent", env, model=nested("spike-and-slab", holders))[0]
    np.testing.assert_allclose(agent.theta_, env.unwrapped.theta, atol=0.03)
    np.testing.assert_array_equal(agent.__support__(), env.unwrapped.theta != 0)
    assert not agent.__trainer__().summary().is_curved()


def test_the_estimate_is_up_to_date_while_another_model_leads_and_asking_for_it_changes_nothing():
    env = small("LassoBandit-v0", dim=40, sparsity=40, horizon=600, noise_std=0.3)

    class Perfect(RewardModel):
        def update(self, played, rewards, weights):
            pass

        def posterior(self, candidates):
            return Posterior(candidates.features @ env.unwrapped.theta, 1e-6)

    agent = run("adaptive-estc", env, extra_models=[Perfect])[0]
    before = copy.deepcopy(agent.rng.bit_generator.state)
    assert agent.findings_["model"] == "Perfect" and np.linalg.norm(agent.theta_ - env.unwrapped.theta) < 0.12
    assert agent.rng.bit_generator.state == before


def test_the_covariance_of_a_linear_model_is_that_of_its_weights():
    rng, model = np.random.default_rng(0), BayesianLinear()
    rows = rng.standard_normal((3000, 3)) @ (np.eye(3) + 0.5)
    model.update(Candidates(rows), rows[:, 0] + 0.5 * rng.standard_normal(3000))
    design, asked = np.c_[np.ones(3000), rows], np.c_[np.ones(5), rows[:5] + 1]
    expected = 0.25 * asked @ np.linalg.solve(design.T @ design, asked.T)
    found = model.posterior(Candidates(asked[:, 1:])).covariance()
    np.testing.assert_allclose(found, expected, atol=0.07 * expected.max())


class Looking(Explorer):
    needs_facts = ("horizon", "noise_std", "left_arms")

    def __init__(self, horizon):
        self.told = horizon

    def probabilities(self, posterior, n_rounds, rng):
        self.seen = posterior.candidates, posterior.covariance(), posterior.variance
        return np.full(len(posterior), 1 / len(posterior))


@pytest.mark.parametrize("form", ["rows", "one row", "sparse", "fixed matrices", "agents"])
@pytest.mark.parametrize("name", ["model-agent", "adaptive-estc"])
def test_an_explorer_sees_the_candidates_that_a_mask_leaves(name, form):
    env = AvailableArms(small(FORMS[form]), 0.5)
    agent = agents.make(name, env, seed=0, explorer=Looking)
    contexts, info = env.reset(seed=0)
    for _ in range(5):
        action = agent.act(contexts, mask := info["action_mask"])
        shown, (contexts, reward, _, _, info) = contexts, env.step(action)
        agent.update(shown, action, info.get("rewards", reward))
    candidates, covariance, variance = agent.explorer.seen
    np.testing.assert_allclose(covariance.diagonal(), variance, rtol=1e-4)
    if form == "agents":
        np.testing.assert_array_equal(candidates.features, shown[-1][mask[-1] == 1])
    else:
        np.testing.assert_array_equal(candidates.groups, np.flatnonzero(mask))
    if form == "fixed matrices":
        np.testing.assert_array_equal(candidates.features.reshape(-1, *candidates.context_shape), shown[mask == 1])


def test_parts_get_the_facts_that_they_ask_for_and_no_others():
    class Silent(Looking):
        needs_facts = ()

        def __init__(self, horizon=7):
            self.told = horizon

    env = small("LassoBandit-v0", noise_std=0.2)
    explorer = agents.make("model-agent", env, explorer=Looking).explorer
    assert (explorer.told, explorer.noise_std, explorer.left_arms) == (40, 0.2, None)
    assert agents.make("model-agent", env, explorer=Looking, explorer__horizon=9).explorer.told == 9
    assert agents.make("adaptive-estc", env, explorer=Silent).explorer.told == 7
    assert make_model(Recording).horizon is None
    with pytest.raises(ValueError, match="true_theta"):
        agents.make("model-agent", env, explorer=type("Cheat", (Silent,), {"needs_facts": ("true_theta",)}))


def test_a_posteriors_subclass_may_use_the_new_names_for_its_own():
    class Mine(Posterior):
        def __init__(self):
            super().__init__([0.0, 1.0], 1.0)
            self.candidates, self.covariance = "mine", np.eye(2)

    assert Mine().candidates == "mine" and Posterior([0.0], 1.0).candidates is None


def test_each_of_many_agents_draws_for_its_own_candidates_alone():
    sizes = []

    class Counting(BayesianLinear):
        def posterior(self, candidates):
            found = super().posterior(candidates)
            return Posterior(
                found.mean, found.variance, lambda rng, n: sizes.append(len(found)) or found.sample(rng, n)
            )

    run("model-agent", small("MultiAgentLassoBandit-v0", horizon=3, n_agents=11), model=Counting)
    assert sizes == [4] * 33
