"""Each algorithm against its own rule, worked out here with other tools."""

import math

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from sklearn.linear_model import Lasso

import agents
from agents.baselines import designs
from agents.baselines.low_rank import complete
from agents.estimation import solve
from tests.helpers import play, rounds_of, run, small


def lasso(X, y, alpha):
    return Lasso(alpha, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(X, y).coef_


def taught(name, env, **params):
    """An agent that has seen one episode of uniform play, and that episode."""
    observations, actions, y, _ = rounds_of(env)
    agent = agents.make(name, env, seed=0, **params)
    for round_ in zip(observations, actions, y, strict=False):
        agent.update(*round_)
    flat = observations.reshape(*observations.shape[:2], -1).astype(float)
    return agent, flat[range(len(y)), actions], y, flat, actions


def widths(arms, V):
    return np.sqrt(np.diag(arms @ np.linalg.solve(V, arms.T)))


@pytest.mark.parametrize("name", ["greedy", "linucb", "oful"])
def test_ridge_indices(name):
    agent, X, y, rounds, _ = taught(name, small("LassoBandit-v0"), ridge=2)
    V = 2 * np.eye(17) + X.T @ X
    determinant_radius = 0.5 * math.sqrt(np.linalg.slogdet(V / 2)[1] + 2 * math.log(5)) + math.sqrt(2)
    radius = {"greedy": 0, "linucb": 0.5, "oful": determinant_radius}[name]
    np.testing.assert_allclose(
        agent.scores(rounds[-1]), rounds[-1] @ np.linalg.solve(V, X.T @ y) + radius * widths(rounds[-1], V)
    )


def test_lints_samples_the_posterior():
    agent, X, y, rounds, _ = taught("lints", small("LassoBandit-v0"), exploration=4)
    inverse = np.linalg.inv(np.eye(17) + X.T @ X)
    draws = np.random.default_rng(0).multivariate_normal(inverse @ X.T @ y, 16 * inverse, 4000)
    expected = np.bincount((draws @ rounds[-1].T).argmax(axis=1), minlength=4) / 4000
    np.testing.assert_allclose(np.bincount([agent.act(rounds[-1]) for _ in range(4000)]) / 4000, expected, atol=0.035)


def test_the_oracle_is_ridge_on_the_true_support():
    env = small("LassoBandit-v0")
    agent, X, y, _, _ = taught("support-oracle", env)
    used = X * (env.unwrapped.theta != 0)
    np.testing.assert_allclose(agent.theta_, np.linalg.solve(np.eye(17) + used.T @ used, used.T @ y))


@pytest.mark.parametrize("dim, horizon", [(17, 40), (300, 40), (300, 320)])
def test_sa_lasso_is_the_exact_lasso(dim, horizon):
    agent, X, y, _, _ = taught("sa-lasso", small("LassoBandit-v0", dim=dim, horizon=horizon), lam0=0.3)
    alpha = 0.3 * math.sqrt((4 * math.log(horizon) + 2 * math.log(dim)) / horizon)
    np.testing.assert_allclose(agent.theta_, lasso(X, y, alpha), atol=1e-6)


def test_too_large_a_penalty_warns_once():
    with pytest.warns(UserWarning, match="smaller lam0") as caught:
        run("sa-lasso", small("LassoBandit-v0", horizon=250), lam0=99)
    assert len(caught) == 1


def test_thresholded_lasso_thresholds_twice_then_refits():
    agent, X, y, _, _ = taught("thresholded-lasso", small("LassoBandit-v0"), lam0=0.02)
    lam = 0.02 * math.sqrt(2 * math.log(40) * math.log(17) / 40)
    sizes = np.abs(lasso(X, y, lam))
    first = sizes > 4 * lam
    second = sizes > 4 * lam * math.sqrt(first.sum())
    assert 0 < second.sum() < first.sum() < np.count_nonzero(sizes)
    np.testing.assert_allclose(agent.theta_, np.linalg.lstsq(X * second, y)[0], atol=1e-9)


def test_dr_lassos_pseudo_reward_is_unbiased_and_its_exploration_decays():
    env = small("LassoBandit-v0")
    agent, _, _, rounds, _ = taught("dr-lasso", env, clip=None, lam2=0.1)
    arms, values = rounds[-1], rounds[-1] @ env.unwrapped.theta
    probabilities = agent.action_probabilities(arms)
    assert probabilities.min() == pytest.approx(math.sqrt((math.log(41) + math.log(17)) / 41) / 4)
    assert probabilities @ [agent.pseudo_reward(arms, a, values[a]) for a in range(4)] == pytest.approx(values.mean())


def test_lasso_bandit_forces_arms_on_its_schedule():
    agent, actions, _ = run("lasso-bandit", small("PerArmLassoBandit-v0", horizon=100), n_forced=2)
    for n in range(5):
        assert actions[(2**n - 1) * 6 :][:6].tolist() == [0, 0, 1, 1, 2, 2]
    assert [fit.n for fit in agent._explored] == [10, 10, 10]


def test_lasso_bandit_shortlists_by_forced_samples_then_decides_by_all():
    env = small("PerArmLassoBandit-v0", horizon=60)
    agent = agents.make("lasso-bandit", env, gap=0.4)
    contexts, seen = env.reset(seed=0)[0], []
    for t in range(1, 61):
        arm = agent.act(contexts)
        following, reward, *_ = env.step(arm)
        agent.update(contexts, arm, reward)
        seen.append((*contexts[0, :7], reward, t, arm))
        contexts = following
    seen, z = np.array(seen), contexts[0, :7]
    own = [seen[seen[:, -1] == arm] for arm in range(3)]
    forced = [rows[np.isin((rows[:, -2] - 1) // 3, [0, 1, 3, 7, 15])] for rows in own]
    rough = np.array([z @ lasso(rows[:, :7], rows[:, 7], 0.05) for rows in forced])
    fine = [
        z @ lasso(rows[:, :7], rows[:, 7], 0.05 * math.sqrt(math.log(7 * rows[-1, -2]) / rows[-1, -2])) for rows in own
    ]
    expected = np.where(rough >= rough.max() - 0.2, fine, -np.inf)
    assert np.isinf(expected).any()
    np.testing.assert_allclose(agent.scores(contexts.astype(float)), expected, atol=1e-5)


def test_mcp_leaves_large_coefficients_unpenalised():
    agent, X, y, _, actions = taught("mcp-bandit", small("PerArmLassoBandit-v0", horizon=90), lam2=0.3)
    arm = actions[-1]
    X, y, lam = X[actions == arm].reshape(-1, 3, 7)[:, arm], y[actions == arm], 0.3 * math.sqrt(math.log(91 * 7) / 91)
    weights, theta = np.maximum(0, lam - np.abs(lasso(X, y, lam)) / 3), cp.Variable(7)
    cp.Problem(cp.Minimize(cp.sum_squares(X @ theta - y) / (2 * len(y)) + weights @ cp.abs(theta))).solve("CLARABEL")
    assert (weights == 0).any()
    np.testing.assert_allclose(agent.theta_.reshape(3, 7)[arm], theta.value, atol=1e-4)


def test_mcp_explores_with_probability_t0_over_t():
    agent = run("mcp-bandit", small("PerArmLassoBandit-v0", horizon=600), n_explore=40)[0]
    assert sum(fit.n for fit in agent._explored) == pytest.approx(40 * (1 + math.log(600 / 40)), rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_designs_are_optimal(seed):
    rng = np.random.default_rng(seed)
    arms, mu = rng.standard_normal((25, 6)) * rng.uniform(0.2, 2, 6), cp.Variable(25, nonneg=True)
    best = cp.Problem(cp.Maximize(cp.lambda_min(arms.T @ cp.diag(mu) @ arms)), [cp.sum(mu) == 1]).solve("CLARABEL")
    design, c_min = designs.e_optimal(arms)
    assert c_min == pytest.approx(best, rel=2e-4) and c_min == pytest.approx(
        np.linalg.eigvalsh(arms.T * design @ arms)[0]
    )
    # By Kiefer and Wolfowitz, the least possible largest variance is the dimension. A repeated column adds none.
    design = designs.g_optimal(np.column_stack([arms, arms[:, 0]]))
    assert (widths(arms, arms.T * design @ arms) ** 2).max() <= 6 * 1.011


def test_hao_estc_explores_its_design_for_the_papers_length():
    env = small("HardSparseBandit-v0", horizon=3000)
    agent, actions, _ = run("hao-estc", env)
    length = math.ceil((2 * 9 * 3000**2 * math.log(18) / agent.c_min**2) ** (1 / 3))
    arms = env.reset()[0]
    assert agent.n_explore == length and len(set((arms[actions[length:]] @ agent.theta_).round(9))) == 1
    np.testing.assert_allclose(np.bincount(actions[:length], minlength=32) / length, agent.design, atol=0.04)
    with pytest.raises(ValueError, match="contexts have changed"):
        agent.act(arms + 1)


def test_phase_elimination_keeps_the_best_arm_and_drops_those_far_from_it():
    env = small("LassoBandit-v0", fixed_arms=True, n_arms=40, noise_std=0.1, horizon=3000)
    agent = run("phase-elimination", env)[0]
    values = env.reset()[0] @ env.unwrapped.theta
    assert agent.phase > 1 and agent.surviving[values.argmax()]
    assert (values.max() - values[agent.surviving] <= 4 * 2.0 ** (1 - agent.phase)).all()


def test_selective_etc_closes_a_coordinate_when_its_interval_leaves_zero():
    env = gym.make("HypercubeBandit-v0", theta=[0.6, -0.4, 0, 0], horizon=900)
    agent, contexts, total, closed = agents.make("selective-etc", env, seed=0), env.reset(seed=0)[0], 0, np.zeros(4)
    for n in range(1, 901):
        action = agent.act(contexts)
        assert (action[closed != 0] == closed[closed != 0]).all() and (np.abs(action) == 1).all()
        agent.update(contexts, action, reward := env.step(action)[1])
        total += action * reward
        width = 2 * math.sqrt((1 / n + 1 / n**2) * math.log(900 * math.sqrt(2 * n + 1)))
        closed = np.where((closed == 0) & (np.abs(total / n) > width), np.sign(total), closed)
        assert (agent.signs == closed).all()
    assert closed.tolist() == [1, -1, 0, 0]


def test_estr_cycles_through_a_table_and_completes_it():
    env = small("BilinearBandit-v0", noise_std=0)
    agent = agents.make("estr", env, seed=0, n_explore=24)
    left, right = np.divmod(play(env, agent, env.reset(seed=0)[0], 24)[1], 5)
    assert (len(set(left)), len(set(right))) == (4, 3)
    assert set(np.unique(left * 5 + right, return_counts=True)[1]) == {2}
    assert abs(agent._left[:, 0] @ env.unwrapped.theta @ agent._right[0]) == pytest.approx(1)
    rng = np.random.default_rng(0)
    table = rng.standard_normal((9, 2)) @ rng.standard_normal((2, 8))
    seen = rng.random(table.shape) < 0.8
    np.testing.assert_allclose(complete(table * seen, seen, 2, 1e-9), table, atol=1e-3)


def test_low_oful_penalises_the_block_outside_the_estimated_subspaces():
    agent, X, y, rounds, _ = taught(
        "low-estr", small("LowRankBandit-v0"), n_explore=25, lam=0.1, horizon=1025, exploration=1
    )
    left, _, right = np.linalg.svd(solve(X[:25].reshape(-1, 5, 3), y[:25], 0.1, "nuclear").theta)
    outside, heavy = np.kron(left[:, 1:], right[1:].T), 1000 / (7 * math.log(1001))
    prior = np.eye(15) + (heavy - 1) * outside @ outside.T
    V = prior + X.T @ X
    radius = 0.5 * math.sqrt(np.linalg.slogdet(V)[1] - 8 * math.log(heavy) + 2 * math.log(100)) + 1 + math.sqrt(heavy)
    expected = rounds[-1] @ np.linalg.solve(V, X.T @ y) + radius * widths(rounds[-1], V)
    np.testing.assert_allclose(agent.scores(rounds[-1]), expected, atol=1e-5)


@pytest.mark.parametrize(
    "env_id, norm, psi, w",
    [
        ("LassoBandit-v0", "l1", 2**0.5, math.log(17) ** 0.5),
        ("LowRankBandit-v0", "nuclear", 2**0.5, 8**0.5),
        ("GroupSparseBandit-v0", "group", 2**0.5, (3 + math.log(7)) ** 0.5),
    ],
)
def test_structured_ucb_is_optimistic_around_the_penalised_fit(env_id, norm, psi, w):
    agent, X, y, rounds, _ = taught("structured-ucb", small(env_id), lam0=0.1, exploration=0.3)
    u = w + math.log(40) ** 0.5
    theta = solve(X.reshape(40, *agent.theta_.shape), y, 0.1 * u / 40**0.5, norm).theta.ravel()
    expected = rounds[-1] @ theta + 0.3 * psi * u * widths(rounds[-1], np.eye(len(theta)) + X.T @ X)
    np.testing.assert_allclose(agent.scores(rounds[-1]), expected, atol=1e-5)
