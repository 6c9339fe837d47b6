"""Each shortcut against the plain computation."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse

import agents
from agents.models import BayesianLinear, Candidates, ModelAverage, TreeEnsemble, penalized
from agents.models.linear import diagonal
from agents.models.numerics import filtering
from agents.models.numerics.likelihood import LATENT
from agents.models.tree_ensemble import Trees
from agents.rounds import scales


def test_the_filter_is_exact_while_features_appear_one_by_one():
    rng, width = np.random.default_rng(0), 48
    rows = np.c_[np.ones(40), rng.standard_normal((40, width - 1)) * (rng.random((40, width - 1)) < 0.04)].astype("f4")
    rewards, prior = rng.standard_normal(40), rng.uniform(0.5, 2, width)
    state = filtering.Filter.from_prior(prior, np.zeros((2, 1)))
    work = filtering.new_work(state)
    for row, reward in zip(rows, rewards, strict=True):
        filtering.absorb(state, LATENT, 0, row, row[:1], (0.0, 0.0), reward, 1.0, work)
    assert 0 < np.count_nonzero(rows[:, 32:].any(axis=0)) < 16
    covariance = np.linalg.inv(np.diag(1 / prior) + rows.T @ rows)
    probe = np.r_[1, rng.standard_normal(width - 1)].astype("f4")
    mean, _, variance = filtering.look(state, 0, probe, probe[:1], work)
    expected = probe @ covariance @ rows.T @ rewards, probe @ covariance @ probe
    assert (mean, variance) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_diagonal_ridge_learns_the_same_in_parts(form, monkeypatch):
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((300, 20)) * (rng.random((300, 20)) < 0.3)
    played, rewards, found = Candidates(form(rows), np.arange(300) % 3), rows[:, 0] + rng.standard_normal(300), []
    for most in (2**30, 100):
        monkeypatch.setattr(diagonal, "_MOST_ENTRIES", most)
        model = BayesianLinear(max_full_features=0)
        model.update(played, rewards)
        found.append(model.posterior(played).mean)
    np.testing.assert_allclose(*found, rtol=1e-12)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_the_columns_sums_are_numpys(kind):
    rng = np.random.default_rng(2)
    rows = np.c_[rng.normal(5, 2, (200, 3)), rng.random(200) < 0.1, np.full(200, 0.1)].astype(kind)
    deviations = np.abs(rows - rows.mean(axis=0, dtype=float))
    expected = (
        rows.mean(axis=0, dtype=float),
        (rows != 0).sum(axis=0),
        deviations.sum(axis=0),
        (deviations**2).sum(axis=0),
    )
    found = scales._summaries(rows)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert found[2, -1] == 0


def test_a_place_in_the_list_is_learned_although_its_model_starts_suspended():
    agent = agents.AdaptiveESTC(gym.spaces.Box(-9, 9, (6, 10)), gym.spaces.Discrete(6), seed=0)
    rng, played = np.random.default_rng(3), []
    for _ in range(1500):
        rows = rng.standard_normal((6, 10))
        played.append(agent.act(rows))
        agent.update(rows, played[-1], 0.2 * rows[played[-1], 0] + (played[-1] == 4) + rng.standard_normal())
    assert np.mean(np.array(played[500:]) == 4) > 0.9


def test_a_model_that_is_not_refitted_has_no_part_in_the_estimate():
    for seed in range(8):
        agent = agents.AdaptiveESTC(gym.spaces.Box(-9, 9, (6, 2)), gym.spaces.Discrete(6), seed=0)
        rng = np.random.default_rng(seed)
        for at, rows in enumerate(rng.standard_normal((600, 6, 2))):
            agent.update(rows, at % 6, rows[at % 6].sum() + 2 * rng.standard_normal())
        means = agent.model.posterior(Candidates([[0.0, 0], [1, 0], [0, 1]])).mean
        np.testing.assert_allclose(agent.theta_, means[1:] - means[0], atol=0.01)


def curved_refits(signal, monkeypatch, n_groups=1):
    """The sizes of the history at which the trees of an average with a linear model are refitted."""
    sizes, refit = [], Trees.refit
    monkeypatch.setattr(Trees, "refit", lambda *given: sizes.append(len(given[1].expected)) or refit(*given))
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((4000, 10))
    rewards = signal(rows) + 0.3 * rng.standard_normal(4000)
    model = ModelAverage([BayesianLinear(), TreeEnsemble()])
    for part in np.split(np.arange(4000), 200):
        model.update(Candidates(rows[part], part % n_groups if n_groups > 1 else None), rewards[part])
    return sizes


def test_a_suspended_curved_model_is_not_refitted_while_a_linear_one_misses_nothing(monkeypatch):
    assert max(curved_refits(lambda x: x.sum(axis=1), monkeypatch)) < 500


@pytest.mark.parametrize(
    "missed",
    [lambda x: 0.1 * x[:, 0] * x[:, 1], lambda x: 0.1 * x[:, 2] ** 2, lambda x: np.tanh(x.sum(axis=1) / 2)],
    ids=["product", "square", "link"],
)
def test_it_is_tried_again_if_the_linear_one_misses_something(missed, monkeypatch):
    assert max(curved_refits(lambda x: x.sum(axis=1) + missed(x), monkeypatch)) > 1000


@pytest.mark.parametrize("shape", [(1, 2), (64, 3), (200, 2), (130, 90)])
def test_a_design_loses_its_first_column_in_place(shape):
    design = np.random.default_rng(0).standard_normal(shape, np.float32)
    expected = design[:, 1:].copy()
    rows = penalized._without_first_column(design)
    np.testing.assert_array_equal(rows, expected)
    assert rows.flags.c_contiguous and np.shares_memory(rows, design)


def test_it_is_tried_again_while_the_rounds_are_too_few_to_tell(monkeypatch):
    assert max(curved_refits(lambda x: x.sum(axis=1), monkeypatch, n_groups=150)) > 1000
