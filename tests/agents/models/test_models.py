"""The public models: their draws, their average and their forgetting, each against an independent answer."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from agents.models import (
    BayesianLinear,
    Candidates,
    Forgetting,
    ModelAverage,
    Penalized,
    Posterior,
    RewardModel,
    SpikeAndSlab,
)
from agents.models.numerics import gibbs, variances
from agents.models.trainers import trainer_for
from tests.agents.models.test_growth import MODELS, rounds


def test_candidates_give_back_what_they_were_given():
    rows = np.arange(6).reshape(3, 2)
    dense, compressed = Candidates(rows, [2, 0, 2]), Candidates(sparse.coo_matrix(rows))
    np.testing.assert_array_equal([dense.features, compressed.features.toarray()], [rows, rows])
    assert (dense.features.dtype, compressed.features.format) == (np.float64, "csr")
    assert (dense.groups.tolist(), dense.n_groups, dense.has_group_effects) == ([2, 0, 2], 3, True)
    assert (len(compressed), compressed.has_group_effects) == (3, False)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Candidates([1.0, 2.0]), "a row for each candidate"),
        (lambda: Candidates([[np.nan]]), "must be finite"),
        (lambda: Candidates([[1.0]], [-1]), "integers from 0"),
        (lambda: Candidates([[1.0]], [0, 1]), "one for each row"),
        (lambda: Posterior([0, 1], [1, 1, 1]), "one variance for each candidate"),
        (lambda: Posterior([0, 1], [1, -1]), "must not be negative"),
        (lambda: Posterior([0, np.nan], 1), "mean must be finite"),
        (lambda: Posterior([0, 1], 1, lambda rng, n: np.zeros(2)).sample(None, 3), r"shape \(3, 2\)"),
        (lambda: ModelAverage([]), "one or more models"),
        (lambda: ModelAverage(["bayesian-linear"], [1, 2]), "each of 1 models"),
        (lambda: Forgetting("spike-and-slabs"), "did you mean 'spike-and-slab'"),
        (lambda: Penalized("nuclear").posterior(Candidates([[1.0, 2.0]])), "needs a matrix parameter"),
        (lambda: Penalized().posterior(Candidates(sparse.eye(2, 10**6))), "take any width"),
        (lambda: SpikeAndSlab(feature_groups=[0]).posterior(Candidates([[1.0]], [0])), "a row for each arm"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("has_groups", [False, True])
@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_draws_have_the_posteriors_moments_and_equal_candidates_move_together(name, is_binary, has_groups):
    rng, model = np.random.default_rng(0), MODELS[name]()
    rows, arms, means = rounds(rng, 400, 4, 3 if has_groups else 1)
    rewards = means + 1.5 * rng.standard_normal(400)
    model.update(Candidates(rows, arms if has_groups else None), rewards > 0.5 if is_binary else rewards)
    asked = [0, 0, 1, 2, 3]
    posterior = model.posterior(Candidates(rows[asked], arms[asked] if has_groups else None))
    draws = posterior.sample(rng, 20_000)
    assert (abs(draws.mean(axis=0) - posterior.mean) < 0.25 * np.sqrt(posterior.variance)).all()
    np.testing.assert_allclose(draws.var(axis=0), posterior.variance, rtol=0.3 if is_binary else 0.06)
    assert np.corrcoef(draws[:, 0], draws[:, 1])[0, 1] > (0.3 if name == "process" else 0.9)


def test_the_covariance_of_linear_draws_is_the_closed_form():
    rng, model = np.random.default_rng(0), BayesianLinear()
    rows, arms = rng.standard_normal((12, 3)), np.arange(12) % 2
    model.update(Candidates(rows, arms), rewards := rng.standard_normal(12))
    scales = model.__ensemble__().learned.units.scales
    shared = np.c_[np.ones(12), (rows - scales.centres[:3]) * scales.factors[:3]]
    design = np.hstack([shared, shared * (arms == 0)[:, None], shared * (arms == 1)[:, None]])
    effects = [variances.EFFECT_VARIANCE / scales.power] * 3
    prior = np.array([variances.INTERCEPT_VARIANCE, *effects, *[variances.GROUP_VARIANCE, *effects] * 2])
    expected = rewards.var() * design @ np.linalg.solve(design.T @ design / 0.5 + np.diag(1 / prior), design.T)
    draws = model.posterior(Candidates(rows, arms)).sample(rng, 100_000)
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.02 * expected.max())


def test_the_gibbs_sampler_has_the_inclusion_chances_that_enumeration_gives():
    """Over the 16 supports, with the slab's variance and the share of active features integrated on a grid."""
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((30, 4)) + 0.5 * rng.standard_normal((30, 1))
    targets = rows @ [0.8, 0.3, 0, 0] + rng.standard_normal(30)
    supports, signal = np.array(list(itertools.product([0, 1], repeat=4))), 0.6
    sums = (rows.T @ rows)[None].astype(np.float32), (targets @ rows)[None], float(targets @ targets), 30
    groups = gibbs.FeatureGroups.of(np.arange(4), 4, 0, False)
    start = np.array([1, signal, signal, 0.5, 0.5])
    found = gibbs.sample(sums, (*groups,), np.array([signal, signal]), np.zeros((1, 4)), start, False, 40_000, 0)[2, 0]
    weights = np.zeros(16)
    for share, slab in itertools.product(np.linspace(0.02, 0.98, 25), np.geomspace(0.01, 30, 40)):
        scale = signal / max(4 * share, 1)
        prior = (1 - share) ** (4 * gibbs.SPARSE_ODDS) * scale / slab * np.exp(-scale / slab / 2)
        for at, support in enumerate(supports):
            covariance = np.eye(30) + slab * (rows * support) @ rows.T
            log_density = -(np.linalg.slogdet(covariance)[1] + targets @ np.linalg.solve(covariance, targets)) / 2
            weights[at] += prior * np.where(support, share, 1 - share).prod() * np.exp(log_density)
    np.testing.assert_allclose(found, weights @ supports / weights.sum(), atol=0.05)


class Constant(RewardModel):
    def __init__(self, mean):
        self.mean = mean

    def update(self, played, rewards, weights):
        pass

    def posterior(self, candidates):
        return Posterior(np.full(len(candidates), self.mean), 0.04)


def test_an_average_has_the_weights_of_its_formula_and_the_moments_of_the_mixture():
    rewards, one = np.random.default_rng(0).normal(0.1, 1, 32), Candidates(np.ones((16, 1)))
    model, means, priors = ModelAverage([Constant(0.0), Constant(0.4)], [1, 3]), np.array([0, 0.4]), np.array([1, 3])
    model.update(one, rewards[:16])
    np.testing.assert_allclose([model.posterior(one).mean[0], model.posterior(one).variance[0]], [0.3, 0.04 + 0.03])
    model.update(one, rewards[16:])
    losses = (np.arange(17, 33) / 32) ** 2 @ np.square(rewards[16:, None] - means)
    weights = priors * np.exp(-1.25 * losses / (2 * trainer_for(model).noise ** 2))
    weights /= weights.sum()
    posterior = model.posterior(one)
    np.testing.assert_allclose(posterior.mean, weights @ means)
    np.testing.assert_allclose(posterior.variance, 0.04 + weights @ (means - weights @ means) ** 2)
    assert posterior.sample(np.random.default_rng(0), 20_000).mean() == pytest.approx(weights @ means, abs=0.01)


class Mean(RewardModel):
    def __init__(self):
        self.rewards = []

    def update(self, played, rewards, weights):
        self.rewards += rewards.tolist()

    def posterior(self, candidates):
        return Posterior(np.full(len(candidates), np.mean(self.rewards or 0)), 1 / (len(self.rewards) + 1))


def test_a_suspended_model_of_the_users_misses_no_round():
    model = ModelAverage([BayesianLinear(), Mean()])
    rows = np.random.default_rng(0).standard_normal((3000, 1))
    model.update(Candidates(rows), 3 * rows[:, 0] + np.sin(np.arange(3000)))
    member = model.__ensemble__().learned.memories.leader.members[1]
    seen = member.fit._model.rewards
    assert member.weight == 0 and len(seen) > 700
    np.testing.assert_array_equal(seen, (3 * rows[:, 0] + np.sin(np.arange(3000)))[: len(seen)])
    assert model.models[1].rewards == []


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("jump", [0, 3])
def test_forgetting_is_the_model_on_the_rounds_since_a_change(seed, jump):
    rewards = np.random.default_rng(seed).standard_normal(900) + jump * (np.arange(900) >= 600)
    model, one = Forgetting(Mean()), Candidates([[1.0]])
    for reward in rewards:
        model.update(one, [reward])
    np.testing.assert_allclose(model.changes, [600] * bool(jump), atol=5)
    assert model.posterior(one).mean[0] == pytest.approx(rewards[(model.changes or [0])[0] :].mean(), abs=0.03)


def test_forgetting_without_alarms_and_trials_forgets_nothing():
    rewards = np.random.default_rng(0).standard_normal(900) + 3 * (np.arange(900) >= 600)
    model = Forgetting(Mean(), threshold=None, first_trial=None)
    model.update(Candidates(np.ones((900, 1))), rewards)
    assert model.posterior(Candidates([[1.0]])).mean[0] == pytest.approx(rewards.mean())
