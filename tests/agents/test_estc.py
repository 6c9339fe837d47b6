import math

import gymnasium as gym
import numpy as np
import pytest
from sklearn.linear_model import Lasso

import agents
from agents import theory
from agents.estimation import GroupNorm, Loss, Penalty, solve
from tests.helpers import rounds_of, run, small

CEILINGS = {
    "LassoBandit-v0": 1350,
    "LowRankBandit-v0": 1150,
    "GroupSparseBandit-v0": 1150,
    "MultiAgentLassoBandit-v0": 6700,
}


@pytest.mark.parametrize("env_id", CEILINGS)
def test_default_regret(env_id):
    regrets = [run("estc", gym.make(env_id, horizon=10_000, problem_seed=seed), seed)[2].sum() for seed in range(3)]
    assert np.mean(regrets) <= CEILINGS[env_id]


@pytest.mark.parametrize("env_id, norm", list(zip(CEILINGS, ["l1", "nuclear", "group", "group"], strict=True)))
def test_solves_the_papers_objective_once_on_its_exploration_rounds(env_id, norm):
    env = small(env_id)
    agent, X, y = agents.make("estc", env, n_explore=30, lam=0.1), [], []
    for contexts, action, reward, info in zip(*rounds_of(env), strict=False):
        assert agent.theta_.any() == (len(y) >= 30) == (agent.action_probabilities(contexts).max() == 1)
        y.append(info.get("rewards", reward))
        X.append(contexts[range(3), action] if np.ndim(action) else contexts[action])
        agent.update(contexts, action, y[-1])
    np.testing.assert_allclose(agent.theta_, solve(X[:30], y[:30], 0.1, norm).theta, atol=1e-6)
    if norm == "l1":
        peer = Lasso(0.1, fit_intercept=False, tol=1e-12).fit(np.array(X[:30], float), y[:30])
        np.testing.assert_allclose(agent.theta_, peer.coef_, atol=1e-6)


def test_default_exploration_length():
    assert agents.make("estc", gym.make("LassoBandit-v0", sparsity=8)).n_explore == 200
    assert agents.make("estc", small("SelectionBandit-v0", horizon=1000)).n_explore == 100
    assert theory.n_explore(3, 50) == 3


def test_the_lemmas_lam_zeroes_a_low_rank_estimate_and_says_so():
    with pytest.warns(UserWarning, match="all zero.*smaller lam"):
        agent = run("estc", gym.make("LowRankBandit-v0", horizon=10_000), lam="theory")[0]
    assert agent.lam_ == pytest.approx(2 * math.sqrt(3 * math.log(2 * 585 * 1e8) / 585) * math.log(40 * 1e8))


def test_copes_with_an_offset_and_unequal_scales():
    rows = np.random.default_rng(0).standard_normal((500, 30))
    target, raw = rows[:, 0] - rows[:, 29], {"standardize": False, "horizon": 500}
    plain = run("estc", gym.make("SelectionBandit-v0", data=rows, target=target, **raw))
    awkward = rows * np.logspace(-3, 4, 30) + 20 * np.logspace(-3, 4, 30)
    moved = run("estc", gym.make("SelectionBandit-v0", data=awkward, target=target + 1e4, **raw))
    assert moved[2].sum() == pytest.approx(plain[2].sum(), rel=0.01) and plain[2][100:].mean() < 0.01


def test_takes_a_norm_and_a_loss_of_the_users_own():
    class Euclidean(Penalty):
        def value(self, theta):
            return np.linalg.norm(theta)

        dual = value

        def prox(self, theta, threshold):
            return theta * max(1 - threshold / max(self.value(theta), 1e-300), 0)

    class LogCosh(Loss):
        def value(self, predictions, targets):
            return np.log(np.cosh(predictions - targets))

        def gradient(self, predictions, targets):
            return np.tanh(predictions - targets)

    env = small("LassoBandit-v0", horizon=1500)
    assert run("estc", env, penalty=Euclidean(), loss=LogCosh())[2][-500:].mean() < 0.05
    with pytest.raises(ValueError, match="theory_lam"):
        agents.make("estc", env, penalty=Euclidean(), lam="theory")


@pytest.mark.parametrize("params", [{"loss": "logistic"}, {"q": np.inf}, {"q": 1.5}])
def test_other_losses_and_exponents_learn(params):
    env = small("GroupSparseBandit-v0", horizon=2000, link="logistic")
    assert run("estc", env, n_explore=800, **params)[2][-500:].mean() < 0.1 * run("random", env)[2].mean()


def test_theory_follows_the_papers_formulas():
    tail = math.sqrt(2 * math.log(2 * 100 * 1e6))
    assert theory.lam("l1", (100,), 400, 1000, 0.5) == pytest.approx(tail / 20)
    assert theory.lam("group", (100, 5), 400, 1000, 0.5) == pytest.approx((2 * 5**0.5 + tail) / 40)
    assert theory.lam(GroupNorm(np.inf), (100, 5), 400, 1000, 0.5) == pytest.approx((10 + 5**0.5 * tail) / 40)
    assert [theory.phi("l1", (9,), 4), theory.phi("nuclear", (3, 3), 2)] == [2, 2]
    assert theory.phi(GroupNorm(1.5), (9, 64), 4) == pytest.approx(4)
    assert theory.regret_order("l1", (100,), 8, 1000) == pytest.approx(200 * math.log(1e5) ** 0.5)
    assert theory.regret_order("nuclear", (4, 6), 8, 1000) == pytest.approx(200 * math.log(1e3) ** 0.5 * math.log(1e4))
    assert theory.regret_order("group", (10, 4), 8, 1000) == pytest.approx(200 * (2 + math.log(1e4) ** 0.5))
    assert theory.regret_order("group", (10, 4), 8, 1000, True) == pytest.approx(800 * math.log(2e4) ** 0.5)
    assert theory.oracle_inequality(0.1, 2, 0.5) == pytest.approx(1.2)
    assert theory.oracle_inequality(1, 1, 1, tolerance=1.5, off_structure=1) == 4
    assert theory.regret_bound(109, 10, 0.5, 0.01) == pytest.approx(20 + 2 + 100)


def test_diagnosis_agrees_with_direct_computation():
    env = small("LassoBandit-v0", horizon=200)
    observations, actions, y, _ = rounds_of(env)
    X, theta = observations[range(200), actions].astype(float), env.unwrapped.theta
    needed, eigenvalues = 2 * np.abs(X.T @ (X @ theta - y)).max() / 200, np.linalg.eigvalsh(X.T @ X / 400)
    for factor in (0.9, 1.1):
        agent = agents.make("estc", env, n_explore=200, lam=factor * needed)
        with pytest.raises(ValueError, match="finished exploring"):
            theory.diagnose(agent, theta, 2)
        for round_ in zip(observations, actions, y, strict=False):
            agent.update(*round_)
        found = theory.diagnose(agent, theta, 2)
        assert found.lam_needed == pytest.approx(needed) and found.event_a == (factor > 1)
        assert eigenvalues[0] <= found.curvature_estimate < eigenvalues[3]
        assert found.error == pytest.approx(np.linalg.norm(agent.theta_ - theta)) and found.error < found.error_bound


def test_rewards_that_never_vary_are_not_blamed_on_lam():
    agent = agents.make("estc", gym.make("LassoBandit-v0", dim=3), n_explore=2, seed=0)
    agent.update(np.eye(10, 3), 0, 0.0)
    with pytest.warns(UserWarning, match="do not vary with any feature; use a larger n_explore"):
        agent.update(np.eye(10, 3), 1, 0.0)
