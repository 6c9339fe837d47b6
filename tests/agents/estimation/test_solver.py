import cvxpy as cp
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression

from agents.estimation import GroupNorm, L1Norm, Loss, NuclearNorm, SquaredLoss, coordinate_descent, solve
from agents.estimation.datafits import LeastSquares
from agents.estimation.observations import Observations
from agents.estimation.solver import minimize, proximal_gradient
from agents.estimation.sums import Stacked

SHAPE = (8, 3)
NORMS = {
    "l1": (L1Norm(), lambda t: cp.sum(cp.abs(t))),
    "nuclear": (NuclearNorm(), cp.normNuc),
    **{
        f"l1,{q}": (GroupNorm(q), lambda t, q=q: sum(cp.norm(t[i], q) for i in range(t.shape[0])))
        for q in (1.2, 2, 3, 20, np.inf)
    },
}
DESIGNS = {"wide": (6, 0.0), "tall": (70, 0.0), "correlated": (30, 0.95), "wide and correlated": (7, 0.9)}


def design(rng, shape, correlation):
    common = rng.standard_normal((shape[0],) + (1,) * (len(shape) - 1))
    return np.sqrt(1 - correlation) * rng.standard_normal(shape) + np.sqrt(correlation) * common


def problem(loss, n, correlation, theta):
    """X, y and the loss at `theta` as a cvxpy expression, written without the code under test."""
    rng = np.random.default_rng(n)
    truth = rng.standard_normal(SHAPE) * (np.arange(8) < 3)[:, None]
    if loss == "multi-agent":
        X = design(rng, (n, 3, 8), correlation)
        y = np.einsum("nad,da->na", X, truth) + rng.standard_normal((n, 3))
        return X, y, sum(cp.sum_squares(X[:, a] @ theta[:, a] - y[:, a]) for a in range(3)) / (2 * n)
    X = design(rng, (n, *SHAPE), correlation)
    y = np.tensordot(X, truth) + rng.standard_normal(n)
    linear = X.reshape(n, -1) @ cp.vec(theta, order="C")
    if loss == "squared":
        return X, y, cp.sum_squares(linear - y) / (2 * n)
    y = (y > 0).astype(float)
    return X, y, cp.sum(cp.logistic(linear) - cp.multiply(y, linear)) / n


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning", "ignore:Solution may be")
@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("loss", ["squared", "logistic", "multi-agent"])
def test_objective_matches_cvxpy(loss, norm, kind):
    theta, lam = cp.Variable(SHAPE), 0.03
    X, y, smooth = problem(loss, *DESIGNS[kind], theta)
    objective = smooth + lam * NORMS[norm][1](theta)
    cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL", tol_gap_rel=1e-10, tol_gap_abs=1e-10)
    optimum = objective.value
    found = solve(X, y, lam, NORMS[norm][0], "logistic" if loss == "logistic" else "squared")
    theta.value = found.theta
    assert objective.value == pytest.approx(optimum, rel=1e-6)
    assert found.objective == pytest.approx(objective.value, rel=1e-9)


def sparse_problem(n, d, correlation=0.5):
    rng = np.random.default_rng(d)
    X = design(rng, (n, d), correlation)
    return X, X[:, :6].sum(axis=1) + rng.standard_normal(n)


@pytest.mark.parametrize("n, d", [(60, 300), (700, 200), (50, 20)])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_l1_matches_scikit_learn(n, d, fit_intercept):
    X, y = sparse_problem(n, d)
    X, y = X + 1000 * fit_intercept, y + 1e6 * fit_intercept
    found = solve(X, y, 0.05, fit_intercept=fit_intercept)
    peer = Lasso(0.05, fit_intercept=fit_intercept, tol=1e-13, max_iter=10**6).fit(X, y)
    np.testing.assert_allclose(found.theta, peer.coef_, atol=1e-5)
    np.testing.assert_allclose(X @ found.theta + found.intercept, peer.predict(X), atol=1e-4)


def test_a_working_set_that_grows_too_large_hands_over_to_the_general_method(monkeypatch):
    X, y = sparse_problem(100, 300)
    expected = solve(X, y, 0.02)
    monkeypatch.setattr(coordinate_descent, "_MOST_WORKING", 20)
    found = solve(X, y, 0.02)
    assert found.converged and found.n_iter != expected.n_iter
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)


def test_logistic_intercept_matches_scikit_learn():
    X, y = sparse_problem(200, 8)
    found = solve(X, y > 2, 0.0, loss="logistic", fit_intercept=True)
    peer = LogisticRegression(C=1e12, tol=1e-12, solver="newton-cholesky").fit(X, y > 2)
    np.testing.assert_allclose([*found.theta, found.intercept], [*peer.coef_[0], *peer.intercept_], atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_coordinate_descent_agrees_with_plain_proximal_gradient(seed):
    rng = np.random.default_rng(seed)
    n, d, n_agents = rng.integers(20, 200), rng.choice([30, 200, 600]), rng.choice([1, 3])
    x = design(rng, (n_agents * n, d), rng.uniform(0, 0.7)).reshape(n_agents, n, d)
    store = Observations.of(x, x[:, :, :4].sum(axis=2) + rng.standard_normal((n_agents, n)), seed % 2 == 0)
    fit = LeastSquares(store, (d, n_agents), rng.uniform(0.5, 2, d))
    penalty = GroupNorm(groups=rng.integers(d // 3, size=d).repeat(n_agents))
    lam = 0.1 * penalty.dual(fit.gradient_at_zero)
    plain = proximal_gradient(fit, Stacked([(1.0, penalty)]), lam, np.zeros((1, *fit.shape)), 1e-9, 10**5)
    fast = minimize(fit, penalty, lam, start=rng.standard_normal(fit.shape) * (rng.random(fit.shape) < 0.02))
    assert plain.converged and fast.converged
    np.testing.assert_allclose(fast.theta, plain.theta, atol=1e-5)


@pytest.mark.parametrize("penalty", ["l1", "nuclear", "group"])
def test_warm_start_saves_work_and_a_cut_short_solve_warns(penalty):
    X, y = sparse_problem(100, 200)
    X = X.reshape(100, 20, 10)
    cold = solve(X, y, 0.05, penalty)
    assert solve(X, y, 0.05, penalty, start=cold.theta).n_iter <= cold.n_iter / 5
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not solve(X, y, 0.05, penalty, max_iter=2).converged


@pytest.mark.parametrize("penalty", ["l1", "nuclear"])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(penalty, factor):
    X, y = sparse_problem(40, 24)
    X = X.reshape(40, 6, 4)
    rescaled = solve(X * factor, y, 0.1 * factor, penalty)
    np.testing.assert_allclose(rescaled.theta * factor, solve(X, y, 0.1, penalty).theta, atol=1e-5)


def test_a_loss_of_the_users_own_takes_the_general_path_to_the_same_answer():
    class Squares(Loss):
        value, gradient = SquaredLoss.value, SquaredLoss.gradient

    X, y = sparse_problem(40, 24)
    own, built_in = (solve(X, y + 5, 0.1, loss=loss, fit_intercept=True) for loss in (Squares(), "squared"))
    np.testing.assert_allclose([*own.theta, own.intercept], [*built_in.theta, built_in.intercept], atol=1e-5)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"lam": -1}, "lam must be"),
        ({"y": np.full(5, np.nan)}, "y must be finite"),
        ({"y": np.ones(4)}, "expected X"),
        ({"penalty": "nuclear"}, "needs a matrix"),
        ({"penalty": "nucler"}, "did you mean 'nuclear'"),
        ({"loss": "logistic", "y": np.arange(5)}, r"in \[0, 1\]"),
        ({"start": np.ones(2)}, "start must have"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"X": np.ones((5, 3)), "y": np.ones(5), "lam": 0.1} | change)
