"""The learned prior, against the likelihood that it should maximise and the posterior that it should give."""

import numpy as np
import pytest
from scipy import optimize, stats

from agents.adaptive.shared_subspace import _GroupsLeastSquares
from agents.models import BayesianLinear, Candidates, Hierarchical
from agents.models.numerics import common_prior
from agents.models.numerics.common_prior import CommonPrior, learned_prior
from agents.models.numerics.variances import INTERCEPT_VARIANCE


def test_em_ends_at_the_maximum_of_the_restricted_likelihood(monkeypatch):
    monkeypatch.setattr(common_prior, "TOWARDS_DIAGONAL", 0)
    monkeypatch.setattr(common_prior, "TOWARDS_FIRST", 0)
    monkeypatch.setattr(common_prior, "learned_variance", lambda *_: 2.0)
    rng = np.random.default_rng(0)
    rows, thetas = rng.standard_normal((15, 6, 2)), 1 + rng.standard_normal((15, 2)) @ [[1, 0.5], [0, 0.7]]
    rows += thetas[:, None]  # as greedy play picks them
    targets = np.einsum("gnd,gd->gn", rows, thetas) - 2 + rng.standard_normal((15, 6))
    joined = np.dstack([targets, np.ones((15, 6)), rows])
    found = learned_prior(CommonPrior(np.eye(2), 2.0, 1.0), joined.mT @ joined, 90, 0.3, 1.0, False, 300)
    flat, same = rows.reshape(90, 2), np.kron(np.eye(15), np.ones((6, 6)))

    def covariance_of(entries):
        root = np.array([[entries[0], 0], entries[1:]])
        return root @ root.T

    def loss(entries):
        own = 0.3 + flat @ covariance_of(entries) @ flat.T
        joint = INTERCEPT_VARIANCE + 2 * flat @ flat.T + same * own + np.eye(90)
        return -stats.multivariate_normal(cov=joint).logpdf(targets.ravel())

    np.testing.assert_allclose(found.covariance, covariance_of(optimize.minimize(loss, [1, 0, 1]).x), atol=1e-3)


@pytest.mark.parametrize("sharing", ["subspace", "clusters", "prior"])
def test_it_nears_the_posterior_that_is_told_the_prior_and_its_doubt_holds(sharing):
    rng, count, width = np.random.default_rng(1), 120, 10
    loadings = {"subspace": rng.standard_normal((count, 2)), "clusters": np.eye(3)[rng.integers(3, size=count)]}
    shared = loadings.get(sharing, np.ones((count, 1)))
    thetas = shared @ rng.standard_normal((shared.shape[1], width))
    thetas += 0.3 * rng.standard_normal((count, width)) * (sharing == "prior")
    groups = np.tile(np.arange(count), 8)
    rows, asked = rng.standard_normal((2, len(groups), width))
    rewards = np.vecdot(rows, thetas[groups]) + rng.standard_normal(len(groups))
    prior, mean, told = np.cov(thetas.T), thetas.mean(axis=0), []
    for own, paid in ((rows[group::count], rewards[group::count]) for group in range(count)):
        told.append(mean + prior @ own.T @ np.linalg.solve(own @ prior @ own.T + np.eye(8), paid - own @ mean))
    truth, errors = np.vecdot(asked, thetas[groups]), {}
    for model in (BayesianLinear(), Hierarchical()):
        model.update(Candidates(rows, groups), rewards)
        found = model.posterior(Candidates(asked, groups))
        errors[type(model)] = np.std(found.mean - truth)
    assert errors[Hierarchical] < 1.5 * np.std(np.vecdot(asked, np.array(told)[groups]) - truth)
    if sharing != "prior":  # where BayesianLinear's own prior is the true one
        assert errors[Hierarchical] < 0.6 * errors[BayesianLinear]
    assert np.mean(abs(found.mean - truth) < 1.96 * np.sqrt(found.variance)) > 0.88


def test_the_shared_subspaces_loss_is_generalised_least_squares():
    rng = np.random.default_rng(2)
    groups = np.repeat(np.arange(4), [1, 3, 8, 20])
    rows, targets = rng.standard_normal((32, 3)) + groups[:, None], 2 + rng.standard_normal(32)
    joined = np.c_[targets, np.ones(32), rows]
    fit = _GroupsLeastSquares(np.array([joined[groups == one].T @ joined[groups == one] for one in range(4)]), 0.7)
    design = (rows[:, :, None] * np.eye(4)[groups][:, None]).reshape(32, 12)
    precision = np.linalg.inv(1e7 + 0.7 * (groups[:, None] == groups) + np.eye(32))
    theta = rng.standard_normal((3, 4))
    expected = design.T @ precision @ (design @ theta.ravel() - targets)
    np.testing.assert_allclose(fit.n * fit.gradient(theta).ravel(), expected, atol=1e-4)
