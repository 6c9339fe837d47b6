"""Outliers and unequal noise, against least squares that is told which rounds are which."""

import numpy as np
import pytest

from agents.models import BayesianLinear, Candidates, Forgetting, ModelAverage, Posterior, RewardModel, Robust
from agents.models.engine.history import Rounds
from agents.models.engine.noise import measured_noise
from agents.models.posterior import leverages
from agents.rounds.scales import own_scales
from tests.agents.models.test_state import through_a_file

THETA = np.array([1.0, -0.5, 0.0, 0.25])
PROBES = Candidates(np.eye(4))


def taught(model, rows, rewards, groups=None, step=10):
    for first in range(0, len(rows), step):
        part = slice(first, first + step)
        model.update(Candidates(rows[part], None if groups is None else groups[part]), rewards[part])
    return model


def linear_rounds(seed, count=800):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((count, 4))
    return rows, rows @ THETA + 0.3 * rng.standard_normal(count)


def noise_of(errors, groups):
    rounds = Rounds(Candidates(np.zeros((len(errors), 1)), groups), errors, np.ones(len(errors)))
    return measured_noise(rounds, np.zeros(len(errors)), has_items=False)


@pytest.mark.parametrize("wild", [1e3, -1e3, 1e9, -1e9])
@pytest.mark.parametrize("when", [60, 400])
@pytest.mark.parametrize("wrap", [Robust, lambda model: Forgetting(Robust(model))], ids=["alone", "forgetting"])
def test_one_wild_reward_leaves_the_fit_to_the_others(wrap, when, wild):
    rows, rewards = linear_rounds(0)
    clean = np.linalg.lstsq(np.delete(rows, when, axis=0), np.delete(rewards, when))[0]
    rewards[when] = wild
    np.testing.assert_allclose(taught(wrap(BayesianLinear()), rows, rewards).posterior(PROBES).mean, clean, atol=0.04)
    assert np.abs(taught(BayesianLinear(), rows, rewards).posterior(PROBES).mean - clean).max() > 0.5


def test_one_wild_feature_leaves_the_fit_to_the_others():
    rows, rewards = linear_rounds(1)
    rows[200, 0] = 99_999
    np.testing.assert_allclose(taught(Robust(BayesianLinear()), rows, rewards).posterior(PROBES).mean, THETA, atol=0.06)


def test_a_wild_value_does_not_set_a_scale_and_a_rare_indicator_is_not_wild():
    rng = np.random.default_rng(0)
    rows = np.c_[rng.standard_normal((500, 2)), np.arange(500) < 2]
    clean = own_scales(rows)
    rows[7, 0] = 99_999
    np.testing.assert_allclose(own_scales(rows).factors, clean.factors, rtol=0.02)
    assert 0.5 < clean.factors[2] < 2


@pytest.mark.parametrize("size", [-100, 100])
def test_rare_large_rewards_that_recur_stay_in_their_arms_mean(size):
    rng = np.random.default_rng(2)
    groups = np.arange(6000) % 2
    rewards = 0.3 * rng.standard_normal(6000) + size * (groups == 0) * (rng.random(6000) < 0.01)
    model = taught(Robust(BayesianLinear()), rng.standard_normal((6000, 2)), rewards, groups, 50)
    found = model.posterior(Candidates(np.zeros((2, 2)), [0, 1]))
    own = rewards[groups == 0]
    np.testing.assert_allclose(found.mean, [own.mean(), 0], atol=0.1)
    assert np.sqrt(found.variance[0]) == pytest.approx(own.std() / np.sqrt(len(own)), rel=0.3)


def test_large_rewards_that_a_feature_explains_are_no_outliers():
    rows, rewards = linear_rounds(3, 3000)
    rows[:, 2] = np.arange(3000) % 150 == 149
    model = taught(Robust(BayesianLinear()), rows, rewards + 40 * rows[:, 2])
    assert model.posterior(PROBES).mean[2] == pytest.approx(40, rel=0.05)


def test_a_loss_that_was_common_is_no_outlier_once_it_is_avoided():
    rng = np.random.default_rng(0)
    is_loss = rng.random(2000) < np.where(np.arange(2000) < 300, 0.2, 0.003)
    noise = noise_of(0.1 * rng.standard_normal(2000) - 35 * is_loss, None)
    assert is_loss[1000:].any() and noise.trust[is_loss].min() == 1


def test_each_arms_uncertainty_is_its_own_standard_error():
    rng, groups, spreads = np.random.default_rng(4), np.arange(3000) % 3, np.array([0.2, 1, 4])
    rewards = groups + spreads[groups] * rng.standard_normal(3000)
    model = taught(Robust(BayesianLinear(use_features=False)), np.ones((3000, 1)), rewards, groups, 30)
    found = model.posterior(Candidates(np.ones((3, 1)), [0, 1, 2]))
    np.testing.assert_allclose(np.sqrt(found.variance), spreads / np.sqrt(1000), rtol=0.5)


@pytest.mark.parametrize("wide, disaster", [(10, 0), (1, 100), (10, 100)])
def test_arms_with_as_many_plays_have_a_like_leverage_whatever_their_noise(wide, disaster):
    """An arm's own noise and its outliers are estimated apart, each with some pooling."""
    rng, groups = np.random.default_rng(4), np.arange(6000) % 3
    rewards = np.where(groups == 1, wide, 1) * rng.standard_normal(6000)
    rewards -= disaster * (groups == 2) * (rng.random(6000) < 0.02)
    model = taught(Robust(BayesianLinear(use_features=False)), np.ones((6000, 1)), rewards, groups, 60)
    found = model.posterior(Candidates(np.ones((3, 1)), [0, 1, 2]))
    assert found.variance.max() > 30 * found.variance.min()
    assert leverages(found).max() < 2.5 * leverages(found).min()


def test_a_low_rate_does_not_make_an_arm_seem_well_known():
    groups, rates = np.arange(6000) % 2, np.array([0.02, 0.3])
    rewards = 5 + 2.0 * (np.random.default_rng(0).random(6000) < rates[groups])
    model = taught(BayesianLinear(use_features=False), np.ones((6000, 1)), rewards, groups, 60)
    found = model.posterior(Candidates(np.ones((2, 1)), [0, 1]))
    noises = 0.6 + 0.4 * rates * (1 - rates) / (0.16 * 0.84)
    np.testing.assert_allclose(leverages(found), found.variance / noises, rtol=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_a_quiet_arms_disasters_do_not_hide_behind_a_noisy_arm(seed):
    rng, groups = np.random.default_rng(seed), np.arange(2400) % 3
    rewards = np.where(groups == 1, 10, 1) * rng.standard_normal(2400)
    rewards[rng.choice(np.flatnonzero(groups == 2), 12, replace=False)] -= 100
    model = taught(Robust(BayesianLinear(use_features=False)), np.ones((2400, 1)), rewards, groups, 60)
    found = model.posterior(Candidates(np.ones((3, 1)), [0, 1, 2]))
    standard_errors = [rewards[groups == one].std() / np.sqrt(800) for one in range(3)]
    np.testing.assert_allclose(np.sqrt(found.variance), standard_errors, rtol=0.3)


@pytest.mark.parametrize("is_binary", [False, True])
def test_it_is_the_plain_model_under_gaussian_noise_and_on_clicks(is_binary):
    rows, rewards = linear_rounds(5)
    rewards, groups = (rewards > 1.5) * 1.0 if is_binary else rewards, np.arange(800) % 2
    probes = Candidates(np.eye(4), [0, 1, 0, 1])
    plain, robust = (taught(one, rows, rewards, groups) for one in (BayesianLinear(), Robust(BayesianLinear())))
    np.testing.assert_allclose(robust.posterior(probes).mean, plain.posterior(probes).mean, atol=0.01)


@pytest.mark.parametrize("draw", [lambda rng: rng.standard_normal(600), lambda rng: rng.standard_t(3, 600)])
def test_equal_noise_is_seldom_taken_for_unequal(draw):
    groups = np.arange(600) % 6
    found = [len(noise_of(draw(np.random.default_rng(seed)), groups).precisions) > 0 for seed in range(200)]
    assert np.mean(found) < 0.03


def test_the_threshold_solves_hubers_equation():
    errors = np.random.default_rng(0).standard_cauchy(48)
    noise = noise_of(errors, None)
    assert noise.threshold == pytest.approx(4 * np.sqrt(np.minimum(errors**2, noise.threshold**2).mean()), rel=1e-3)
    np.testing.assert_allclose(noise.trust, np.minimum((noise.threshold / errors) ** 2, 1))
    assert noise.trust.min() < 1


def test_it_stays_robust_inside_an_average():
    rows, rewards = linear_rounds(6)
    rewards[300] = -1e4
    model = taught(ModelAverage([Robust(BayesianLinear())]), rows, rewards)
    np.testing.assert_allclose(model.posterior(PROBES).mean, THETA, atol=0.06)


def test_a_model_that_is_restored_amid_outliers_is_its_twin():
    rng, groups = np.random.default_rng(7), np.arange(900) % 3
    rows = rng.standard_normal((900, 4))
    rewards = rows @ THETA + 0.1 * 3.0**groups * rng.standard_t(1.2, 900)
    twin, restored = (Forgetting(Robust(BayesianLinear())) for _ in range(2))
    for part in np.split(np.arange(900), 9):
        state, restored = restored.state(), Forgetting(Robust(BayesianLinear()))
        restored.restore(through_a_file(state))
        for model in (twin, restored):
            taught(model, rows[part], rewards[part], groups[part])
    probes = Candidates(np.eye(4), [0, 1, 2, 0])
    assert twin.__ensemble__().learned.memories.leader.has_rivals
    np.testing.assert_array_equal(restored.posterior(probes).mean, twin.posterior(probes).mean)
    np.testing.assert_array_equal(leverages(restored.posterior(probes)), leverages(twin.posterior(probes)))


def test_a_users_own_model_becomes_robust():
    class Mean(RewardModel):
        total, count = 0.0, 1e-9

        def update(self, played, rewards, weights):
            self.total += rewards @ weights
            self.count += weights.sum()

        def posterior(self, candidates):
            return Posterior(np.full(len(candidates), self.total / self.count), 1 / (1 + self.count))

    rewards = np.random.default_rng(8).normal(3, 1, 600)
    clean = np.delete(rewards, 200).mean()
    rewards[200] = -1e5
    model = taught(Robust(Mean()), np.random.default_rng(0).standard_normal((600, 4)), rewards)
    assert model.posterior(PROBES).mean[0] == pytest.approx(clean, abs=0.02)
