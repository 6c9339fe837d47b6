"""Each rival against its formula, another solver or a closed form."""

import math

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, special, stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Lasso, LogisticRegression, Ridge, SGDRegressor

import agents
from agents.baselines import designs, popart, vbts
from agents.baselines.ridges.logistic import OnlineLogistic
from tests.helpers import run, small

RNG = np.random.default_rng(0)
ARMS = RNG.standard_normal((120, 4, 17))
X = ARMS[:, 0]
Y = X[:, 2] - 0.6 * X[:, 5] + 0.3 * RNG.standard_normal(120)


def taught(name, rounds=120, **params):
    agent = agents.make(name, small("LassoBandit-v0", horizon=500), seed=0, **params)
    for arms, reward in zip(ARMS[:rounds], Y, strict=False):
        agent.update(arms, 0, reward)
    return agent


@pytest.mark.parametrize("seed", range(12))
def test_vbts_finds_each_entrys_best_slab(seed):
    a, size, rate = 10 ** np.random.default_rng(seed).uniform([-3, -1, -1], [4, 3, 1.5])
    b = size * (-1) ** seed

    def free_energy(point):
        m, s = point[0], math.exp(point[1])
        return a * (m**2 + s**2) - b * m - math.log(s) + rate * stats.foldnorm.mean(abs(m) / s, scale=s)

    m, s, least = vbts._best_slab(a, b, rate, 0.0, 1.0)
    assert least == pytest.approx(free_energy([m, math.log(s)]))
    assert least <= optimize.minimize(free_energy, [b / (2 * a + rate), 0], method="Nelder-Mead").fun + 1e-6 * (
        1 + abs(least)
    )


def test_vbts_recovers_the_support_and_the_noise():
    agent = taught("vbts")
    assert np.flatnonzero(agent.chances > 0.5).tolist() == [2, 5] and agent.noise == pytest.approx(0.3, rel=0.15)
    np.testing.assert_allclose(agent.theta_[[2, 5]], np.linalg.lstsq(X[:, [2, 5]], Y)[0], atol=0.01)


@pytest.mark.parametrize("weight", [1, 3])
def test_fs_wlasso_is_scikit_learns_weighted_lasso(weight):
    forced, greedy = (
        math.sqrt(2 * weight**2 * 20 * math.log(34 / 0.05)),
        math.sqrt(100 * math.log(7 * 17 * math.log(200) ** 2 / 0.05)),
    )
    weights = np.where(np.arange(120) < 20, weight, 1)
    peer = Lasso(0.1 * 4 * 0.5 * (forced + 2**0.75 * greedy) / (2 * weights.sum()), fit_intercept=False, tol=1e-10)
    np.testing.assert_allclose(
        taught("fs-wlasso", n_explore=20, weight=weight).theta_, peer.fit(X, Y, weights).coef_, atol=1e-4
    )
    assert taught("fs-wlasso", 19, n_explore=20).action_probabilities(ARMS[0]).tolist() == [0.25] * 4


@pytest.mark.parametrize("d", [10, 50])
def test_poparts_design_has_its_closed_form(d):
    arms = np.eye(d) / math.sqrt(d)
    arms[1:, 0] = 1
    assert designs.least_entry_variance(arms)[1] == pytest.approx((d + math.sqrt(d * (d - 1))) ** 2, rel=0.005)


@pytest.mark.parametrize("shape", [(6,), (3, 2)])
def test_both_designs_solve_their_semidefinite_programs(shape):
    arms = np.random.default_rng(1).standard_normal((15, 6)) * np.linspace(0.5, 2, 6)
    weights, bound, worst = cp.Variable(15, nonneg=True), cp.Variable((6, 6), symmetric=True), cp.Variable()
    limits = [cp.sum(weights) == 1, cp.bmat([[arms.T @ cp.diag(weights) @ arms, np.eye(6)], [np.eye(6), bound]]) >> 0]
    if len(shape) == 1:
        limits, found = [*limits, cp.diag(bound) <= worst], designs.least_entry_variance(arms)
    else:
        limits += [cp.lambda_max(cp.partial_trace(bound, shape, axis)) <= worst for axis in (0, 1)]
        found = designs.least_matrix_variance(arms.reshape(15, *shape))
    assert found[1] == pytest.approx(cp.Problem(cp.Minimize(worst), limits).solve(), rel=0.01)
    assert found[0].sum() == pytest.approx(1)


def test_catonis_mean_is_the_mean_without_outliers_and_resists_them():
    samples = np.random.default_rng(0).normal(2, 1, (400, 2))
    samples[0, 1] = 1e6
    assert popart.catoni_means(samples, 1e-3)[0] == pytest.approx(samples[:, 0].mean(), abs=1e-4)
    assert popart.catoni_means(samples, 0.2)[1] == pytest.approx(2, abs=0.4)


def test_popart_refuses_arms_that_do_not_span():
    agent = agents.make("popart", small("LassoBandit-v0", fixed_arms=True, n_arms=20))
    with pytest.raises(ValueError, match="span all 17 features, not 1"):
        agent.act(np.ones((20, 17)))


def test_the_window_is_ridge_on_the_last_rounds():
    agent, inverse = taught("window-linucb", window=50), np.linalg.inv(X[-50:].T @ X[-50:] + 0.1 * np.eye(17))
    theta, radius = (
        Ridge(0.1, fit_intercept=False).fit(X[-50:], Y[-50:]).coef_,
        0.1**0.5 + 0.5 * math.sqrt(17 * math.log(501 / 0.01)),
    )
    np.testing.assert_allclose(
        agent.scores(ARMS[0]), ARMS[0] @ theta + radius * np.diag(ARMS[0] @ inverse @ ARMS[0].T) ** 0.5
    )


def test_the_discount_follows_its_recursions():
    g, ridge = 0.97, 0.1 * np.eye(17)
    V, U, b = ridge, ridge, np.zeros(17)
    for x, y in zip(X, Y, strict=True):
        V, U, b = (
            g * V + np.outer(x, x) + (1 - g) * ridge,
            g**2 * U + np.outer(x, x) + (1 - g**2) * ridge,
            g * b + y * x,
        )
    radius = 0.1**0.5 + 0.5 * math.sqrt(2 * math.log(100) + 17 * math.log(1 + (1 - g**240) / (1.7 * (1 - g**2))))
    solved = np.linalg.solve(V, ARMS[0].T)
    expected = b @ solved + radius * np.diag(solved.T @ U @ solved) ** 0.5
    np.testing.assert_allclose(taught("discounted-linucb", discount=g).scores(ARMS[0]), expected)


@pytest.mark.parametrize("n_rows, tolerance", [(512, 1e-3), (2000, 0.06)])
def test_the_online_logistic_fit_is_scikit_learns(n_rows, tolerance):
    rng, model = np.random.default_rng(0), OnlineLogistic(5, 2.0)
    rows = rng.standard_normal((n_rows, 5))
    clicks = rng.random(n_rows) < special.expit(2 * rows[:, 0] - rows[:, 1])
    for row, click in zip(rows, clicks, strict=True):
        model.add(row, float(click))
    peer = LogisticRegression(C=0.5, fit_intercept=False, tol=1e-10).fit(rows, clicks)
    hessian = 2 * np.eye(5) + (rows.T * peer.predict_proba(rows).prod(axis=1)) @ rows
    np.testing.assert_allclose(model.estimate(), peer.coef_[0], atol=tolerance)
    np.testing.assert_allclose(model.widths(np.eye(5)) ** 2, np.linalg.inv(hessian).diagonal(), rtol=2 * tolerance)


def test_logistic_ts_beats_every_setting_of_lints_on_a_steep_problem():
    def regret(name, **params):
        env = gym.make("LassoBandit-v0", theta=np.resize([3.0, -2], 10), link="logistic", n_arms=3, horizon=1000)
        return np.mean([run(name, env, seed, **params)[2].sum() for seed in range(4)])

    assert regret("logistic-ts") < min(regret("lints", exploration=width) for width in (0.02, 0.1, 0.5))


def test_cooperating_agents_fit_ridge_on_the_union_of_their_supports():
    agent = agents.make("cooperative-lasso", small("MultiAgentLassoBandit-v0", dim=17), seed=0)
    rewards = np.column_stack([ARMS[:, own, own + 1] for own in range(3)])
    for arms, paid in zip(ARMS, rewards, strict=True):
        agent.update(np.stack([arms] * 3), [0, 1, 2], paid)
    assert agent.support.tolist() == [1, 2, 3]
    for own in range(3):
        peer = Ridge(1, fit_intercept=False).fit(ARMS[:, own, 1:4], rewards[:, own])
        np.testing.assert_allclose(agent.theta_[1:4, own], peer.coef_, atol=1e-9)


@pytest.mark.parametrize("regressor", [None, Ridge(1, fit_intercept=False)])
def test_square_cbs_probabilities_are_the_formulas(regressor):
    values = Ridge(1, fit_intercept=False).fit(X[:10], Y[:10]).predict(ARMS[50])
    expected = 1 / (4 + 10 * math.sqrt(10) * (values.max() - values))
    expected[values.argmax()] += 1 - expected.sum()
    np.testing.assert_allclose(taught("square-cb", 10, regressor=regressor).action_probabilities(ARMS[50]), expected)
    assert not hasattr(regressor, "coef_")


@pytest.mark.parametrize("regressor", [SGDRegressor(), ExtraTreesRegressor(5), "KNeighborsRegressor"])
def test_square_cb_learns_with_any_regressor_and_its_seed_decides(regressor):
    env = small("LassoBandit-v0", dim=3, horizon=200, noise_std=0.1)
    (_, actions, regrets), again = (
        run("square-cb", env, regressor=regressor),
        run("square-cb", env, regressor=regressor),
    )
    assert regrets[-80:].mean() < 0.3 * run("random", env)[2].mean() and actions.tolist() == again[1].tolist()


def test_a_program_may_keep_its_own_agent_under_a_name_that_is_new_here(monkeypatch):
    monkeypatch.setattr(agents.registry, "_FACTORIES", dict(agents.registry._FACTORIES))
    agents.register("vw", agents.Greedy)
    assert type(agents.make("vw", small("LassoBandit-v0"))) is agents.Greedy
    with pytest.raises(ValueError, match="is taken"):
        agents.register("vw", agents.Random)
