"""The tree, bootstrap and neural models, and the agents on them, against the libraries and closed forms."""

import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

import agents
from agents.baselines import neural_tangent
from agents.models import Bootstrap, Candidates, Forgetting, ModelAverage, NeuralLinear, TreeEnsemble
from agents.models.numerics.growing import Growing, Grown
from agents.models.tree_ensemble import Forest, _leaf
from tests.agents.test_model_agent import FORMS, problem
from tests.helpers import play, run

QUICK = {
    "neural-linear": {"n_steps": 10},
    "neural-ucb": {},
    "neural-ts": {},
    "tree-ucb": {"n_trees": 8},
    "tree-ts": {"n_trees": 8},
    "sparse-ids": {"n_draws": 100},
}
QUICK_MODELS = {
    "trees": TreeEnsemble(),
    "bootstrap": Bootstrap(n_copies=3, refit_growth=1.5),
    "network": NeuralLinear(n_steps=10),
    "all": Forgetting(ModelAverage([TreeEnsemble(), Bootstrap(n_copies=2), NeuralLinear(n_steps=5)])),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", QUICK)
def test_each_agent_learns_on_each_form(name, form):
    regrets = run(name, problem(form), **QUICK[name])[2]
    assert regrets[-100:].mean() < 0.5 * run("random", problem(form))[2].mean()


@pytest.mark.parametrize("form", ["a row for each arm", "one sparse row"])
@pytest.mark.parametrize("model", QUICK_MODELS)
def test_each_model_learns_and_a_pickle_continues_identically(model, form):
    env = problem(form)
    agent = agents.make("model-agent", env, seed=0, model=QUICK_MODELS[model], explorer="ucb")
    contexts = play(env, agent, env.reset(seed=0)[0], 220)[0]
    copies = pickle.loads(pickle.dumps((env, agent)))
    _, actions, regrets = play(env, agent, contexts, 80)
    np.testing.assert_array_equal(play(*copies, contexts, 80)[1], actions)
    assert regrets.mean() < 0.5 * run("random", problem(form))[2].mean()


@pytest.mark.parametrize("name", ["neural-linear", "neural-ts", "tree-ts"])
def test_they_learn_a_rule_that_no_line_can(name):
    rows = np.random.default_rng(0).standard_normal((1000, 3))
    env = gym.make("ClassificationBandit-v1", data=rows, target=rows[:, 0] * rows[:, 1] > 0)
    assert run(name, env, **QUICK[name])[2][-300:].mean() < 0.15


@pytest.mark.parametrize("name", QUICK)
def test_every_point_of_a_grid_is_accepted(name):
    grid = agents.registry.lookup(name).grid
    assert [agents.make(name, problem("one row"), **{key: one}) for key, values in grid.items() for one in values]


def test_the_flat_forest_finds_scikit_learns_leaves(monkeypatch):
    rng, trees, fit = np.random.default_rng(0), [], DecisionTreeRegressor.fit
    rows = rng.standard_normal((200, 5)).astype(np.float32)

    def recording(self, *arguments, **named):
        trees.append(fit(self, *arguments, **named).tree_)
        return self

    monkeypatch.setattr(DecisionTreeRegressor, "fit", recording)
    targets = np.sin(3 * rows[:, 1]).astype(float)
    grown = Growing(3, "best", None, None).trees(rows, targets, np.ones(200), [np.arange(200)], rng)
    forest = Forest.empty(3).with_groups([Grown.leaves(3), *grown])
    for tree, root in zip(trees, forest.roots[1], strict=True):
        assert tree.max_depth > 2
        assert [_leaf(forest, root, row) - root for row in rows] == tree.apply(rows[:, 1:].copy()).tolist()


def test_leaves_learn_between_refits_and_have_the_variance_of_a_mean():
    rng, model = np.random.default_rng(0), TreeEnsemble(max_depth=1, refit_growth=1000)
    rows = np.arange(4000.0)[:, None] % 2
    rewards = 5 * rows[:, 0] + (1 + rows[:, 0]) * rng.standard_normal(4000)
    model.update(Candidates(rows), rewards)
    posterior, halves = model.posterior(Candidates([[0.0], [1.0]])), [rewards[rows[:, 0] == one] for one in (0, 1)]
    np.testing.assert_allclose(posterior.mean, [half.mean() for half in halves], atol=2e-3)
    np.testing.assert_allclose(posterior.variance, [half.var() / len(half) for half in halves], rtol=0.01)


def test_trees_grow_and_are_restored():
    rng, model, other = np.random.default_rng(0), TreeEnsemble(), TreeEnsemble()
    rows, arms = rng.standard_normal((300, 2)), rng.integers(2, size=300)
    model.update(Candidates(rows, arms), rows[:, 0] * arms)
    before = model.posterior(Candidates(rows, arms))
    assert model.posterior(Candidates(np.ones((1, 3)), [2])).variance[0] > 5 * before.variance.max()
    other.restore(model.state())
    np.testing.assert_array_equal(other.posterior(Candidates(rows, arms)).mean, before.mean)


def test_the_bootstrap_of_a_pipeline_has_the_variance_of_least_squares():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((400, 1))
    rewards = 0.2 * rows[:, 0] ** 2 + rng.standard_normal(400)
    model = Bootstrap(make_pipeline(PolynomialFeatures(2), LinearRegression()), n_copies=150, refit_growth=1)
    model.update(Candidates(rows), rewards)
    design, new = np.vander(rows[:, 0], 3), np.vander([1.5, 1.5, -2.0], 3)
    posterior = model.posterior(Candidates(new[:, 1:2]))
    variances = np.vecdot(new @ np.linalg.inv(design.T @ design), new)
    np.testing.assert_allclose(posterior.mean, new @ np.linalg.lstsq(design, rewards)[0], atol=0.05)
    np.testing.assert_allclose(posterior.variance, variances + 1 / 400, rtol=0.35)
    assert np.corrcoef(posterior.sample(rng, 2000)[:, :2].T)[0, 1] > 0.6


def test_the_last_layer_on_the_identity_is_the_normal_inverse_gamma_regression():
    rng, model = np.random.default_rng(0), NeuralLinear(torch.nn.Identity(), n_steps=1)
    rows = rng.standard_normal((19, 3))
    rewards = rows[:, 0] + rng.standard_normal(19)
    model.update(Candidates(rows), rewards)  # it is fitted to 16 rounds, and learns the rest one by one
    scales, (_, origin, unit) = model.__ensemble__().learned.units.scales, model.__ensemble__().learned.units.likelihood
    design, targets = np.c_[(rows - scales.centres[:3]) * scales.factors[:3], np.ones(19)], (rewards - origin) / unit
    covariance = np.linalg.inv(design.T @ design + 0.25 * np.eye(4))
    means = design @ covariance @ design.T @ targets
    noise = (6 + targets @ (targets - means) / 2) / (6 + 19 / 2 - 1)
    posterior, expected = model.posterior(Candidates(rows)), unit**2 * noise * design @ covariance @ design.T
    np.testing.assert_allclose(
        [posterior.mean, posterior.variance], [origin + unit * means, expected.diagonal()], atol=1e-5
    )
    np.testing.assert_allclose(np.cov(posterior.sample(rng, 50_000).T), expected, atol=0.03 * expected.max())


def test_a_users_network_and_torchs_generator_are_left_alone():
    network = torch.nn.Sequential(torch.nn.Linear(6, 8), torch.nn.Dropout(0.1), torch.nn.Tanh())
    weights, state = network[0].weight.clone(), torch.get_rng_state()
    first, second = (
        run("neural-linear", problem("a row for each arm", 60), network=network, n_steps=5)[1] for _ in "ab"
    )
    assert (first == second).all() and torch.equal(network[0].weight, weights)
    assert torch.equal(torch.get_rng_state(), state)
    with pytest.raises(ValueError, match=r"network must take inputs of shape \(n, 4\)"):
        agents.make("neural-linear", problem("one row"), network=network)


def test_a_missing_torch_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match="the extra 'torch'"):
        NeuralLinear()


def test_the_compiled_networks_step_and_variance_are_torchs():
    rng = np.random.default_rng(0)
    weights = rng.normal(0, 0.3, (2, 4, 7)).astype(np.float32), rng.normal(0, 0.3, 8).astype(np.float32)
    precisions = rng.uniform(1, 2, (2, 4, 7)), rng.uniform(1, 2, 8)
    row, group = rng.standard_normal((1, 4)).astype(np.float32), np.array([1])
    first, second = (torch.tensor(one, requires_grad=True) for one in weights)
    value = torch.relu(torch.tensor(row[0]) @ first[1]) @ second[:7] + second[7]
    gradients = [one.numpy() for one in torch.autograd.grad(value, [first, second])]
    width = sum((gradient**2 / precision).sum() for gradient, precision in zip(gradients, precisions, strict=True))
    wanted = [precision + gradient**2 for gradient, precision in zip(gradients, precisions, strict=True)]
    found = neural_tangent._predict(weights, precisions, row, group, True)
    np.testing.assert_allclose(found.ravel(), [value.item(), width], rtol=1e-5)
    neural_tangent._descend(weights, row, group, np.array([2.0]), np.array([0]), 0.01)
    for at, start in enumerate((first, second)):
        np.testing.assert_allclose(precisions[at], wanted[at], rtol=1e-5)
        np.testing.assert_allclose(
            weights[at], start.detach().numpy() - 0.02 * (value.item() - 2) * gradients[at], atol=1e-6
        )


def test_sparse_ids_plays_the_informative_arms_of_the_hard_instance_and_then_leaves_them():
    env = gym.make("HardSparseBandit-v0", dim=12, sparsity=3, n_informative=30, n_cheap=20, horizon=400)
    is_informative = env.reset(seed=0)[0][run("sparse-ids", env)[1], -1] == 1
    assert is_informative[:50].any() and not is_informative[-100:].any()
