import pickle

import numpy as np
import pytest

from agents.baselines.ridges.blocks import BlockRidge
from agents.baselines.ridges.online import OnlineRidge
from agents.estimation.datafits import LeastSquares
from agents.estimation.observations import Observations
from agents.rounds.layout import Layout


@pytest.mark.parametrize("d, n_agents", [(7, 1), (7, 3), (520, 1)])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_the_store_equals_plain_arrays_before_and_after_it_folds(d, n_agents, fit_intercept):
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((700, n_agents, d)) + 3, rng.standard_normal((700, n_agents)) - 5
    theta = rng.standard_normal((d, n_agents)) * (np.arange(d) < 5)[:, None]
    store = Observations(d, n_agents, fit_intercept)
    for n in range(1, 701):
        store.add(x[n - 1], y[n - 1])
        if n in (2, 3, 9, 200, 519, 520, 521, 700):
            residuals = np.einsum("nad,da->na", x[:n], theta) - y[:n]
            residuals -= residuals.mean(axis=0) * fit_intercept
            fit = LeastSquares(store, theta.shape)
            assert fit.value(theta) == pytest.approx((residuals**2).sum() / (2 * n))
            np.testing.assert_allclose(fit.gradient(theta), np.einsum("nad,na->da", x[:n], residuals) / n, atol=1e-9)
            assert (store.gram is None) == (d == 520 and n < d)


def test_the_store_stops_growing():
    store, sizes = Observations(5), []
    for n in range(3000):
        store.add(np.ones(5), 1.0)
        if n in (500, 2999):
            sizes.append(len(pickle.dumps(store)))
    assert sizes[1] <= sizes[0] + 8


@pytest.mark.parametrize("keep_rows", [False, True])
def test_simulated_noise_has_the_designs_covariance(keep_rows):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((30, 2)) @ [[1, 2, 3], [0, 1, 1]] + 4
    fit = LeastSquares(Observations.of(x[None], np.zeros((1, 30)), True, keep_rows), (3,))
    np.testing.assert_allclose(
        np.cov(np.array(fit.noise_gradients(rng, 20_000)).T), np.cov(x.T, ddof=0) / 30, rtol=0.05
    )


def test_online_ridge_equals_the_closed_form():
    rng = np.random.default_rng(0)
    x, y, ridge = rng.standard_normal((40, 6)), rng.standard_normal(40), np.arange(1.0, 7)
    model, with_intercept = OnlineRidge(6, ridge), OnlineRidge(6, ridge, fit_intercept=True)
    for row, target in zip(x, y, strict=True):
        model.add(row, target)
        with_intercept.add(row, target + 1e6)
    inverse = np.linalg.inv(np.diag(ridge) + x.T @ x)
    np.testing.assert_allclose(model.estimate(), inverse @ x.T @ y)
    np.testing.assert_allclose(model.widths(x) ** 2, np.diag(x @ inverse @ x.T))
    assert model.information() == pytest.approx(-np.linalg.slogdet(inverse * ridge)[1])
    np.testing.assert_allclose(np.cov(np.array([model.sample(rng, 2) for _ in range(9000)]).T), 4 * inverse, atol=0.01)
    x = x - x.mean(axis=0)
    np.testing.assert_allclose(with_intercept.estimate(), np.linalg.solve(np.diag(ridge) + x.T @ x, x.T @ y), atol=1e-7)


def test_online_ridge_stays_accurate_on_collinear_rows_of_wild_scales():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((20_000, 2)) @ [[1e7, 1e7, 0, 1], [0, 0, 1e-3, 1]]
    y = x @ [1e-7, 0, 0, 1] + rng.standard_normal(len(x))
    model = OnlineRidge(4, 1.0)
    for row, target in zip(x, y, strict=True):
        model.add(row, target)
    exact = np.linalg.lstsq(np.vstack([x, np.eye(4)]), np.append(y, np.zeros(4)), rcond=1e-15)[0]
    np.testing.assert_allclose(x @ model.estimate(), x @ exact, atol=1e-5)


@pytest.mark.parametrize("n_used", [3, 300])
def test_rows_in_float32_give_the_products_of_float64(n_used):
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((1, 50, 300), np.float32), rng.standard_normal((1, 50))
    vector = rng.standard_normal((1, 300)) * (np.arange(300) < n_used)
    store, wide = Observations.of(x, y, keep_rows=True), x[0].astype(float)
    store.settle()
    np.testing.assert_allclose(store.gram_times(vector), vector @ wide.T @ wide, atol=1e-4)
    np.testing.assert_allclose(store.xy, y @ wide, atol=1e-4)


@pytest.mark.parametrize("has_constants, fit_intercept", [(True, True), (True, False), (False, False)])
def test_a_block_for_each_arm_is_the_one_wide_ridge(has_constants, fit_intercept):
    rng = np.random.default_rng(0)
    blocks = BlockRidge(4 + has_constants, 3, 0.7, fit_intercept, draws_theta=True)
    plain = OnlineRidge(3 * (4 + has_constants), 0.7, fit_intercept)
    layout = Layout(3, (4,), (4,), is_single=True, has_constants=has_constants, is_compact=True)
    for seed in range(60):
        row = rng.normal(size=(1, 4)) * [1, 1e3, 1e-3, rng.integers(2)]
        arms, arm, reward = layout.read(row[0], False), seed % 3, 50 + rng.normal()
        blocks.add_play(arms, arm, reward)
        plain.add(layout.expanded(arms)[arm], reward)
        np.testing.assert_allclose(blocks.estimate(), plain.estimate(), rtol=1e-6, atol=1e-7)
        np.testing.assert_allclose(blocks.widths(arms), plain.widths(layout.expanded(arms)), rtol=1e-6)
        assert blocks.information() == pytest.approx(plain.information())
        wanted = plain.sampled_values(layout.expanded(arms), np.random.default_rng(seed), 0.5)
        np.testing.assert_allclose(blocks.sampled_values(arms, np.random.default_rng(seed), 0.5), wanted, rtol=1e-5)
