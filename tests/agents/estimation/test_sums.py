"""Sums of norms, against cvxpy."""

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import agents
from agents import theory
from agents.estimation import L1Norm, NuclearNorm, StructuredRegressor, SumNorm, solve
from agents.estimation.named_penalties import make_penalty
from tests.helpers import run, small
from tests.released.test_extensions import Euclidean

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
SHAPES = {"nuclear+l1": (4, 3), "shared+l1": (5, 3), "tensor": (3, 2, 4)}


def parts_in_cvxpy(name):
    """Each part, flattened, and its norm."""
    shape = SHAPES[name]
    size = np.prod(shape)
    entries = np.arange(np.prod(shape)).reshape(shape)

    def low_rank(mode):
        part = cp.Variable(size)
        places = np.moveaxis(entries, mode, 0).reshape(shape[mode], -1)
        return part, cp.normNuc(cp.reshape(part[places.ravel()], places.shape, order="C"))

    if name == "tensor":
        return list(map(low_rank, range(3)))
    common = np.kron(np.eye(shape[0]), np.ones((shape[1], 1))) @ cp.Variable(shape[0])
    spikes = cp.Variable(size)
    return [low_rank(0) if name == "nuclear+l1" else (common, cp.norm2(common)), (spikes, cp.norm1(spikes))]


def sum_in_cvxpy(name):
    weights = make_penalty(name, SHAPES[name]).weights_for(SHAPES[name])
    parts = parts_in_cvxpy(name)
    return sum(part for part, _ in parts), sum(weight * norm for weight, (_, norm) in zip(weights, parts, strict=True))


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("name", SHAPES)
def test_the_optimum_is_cvxpys(name, loss):
    rng = np.random.default_rng(0)
    (theta, norm) = sum_in_cvxpy(name)
    X = rng.standard_normal((60, *SHAPES[name]))
    flat = X.reshape(60, -1)
    y = flat.mean(axis=1) * 3 + 2 * flat[:, 1] + rng.standard_normal(60)
    y = y if loss == "squared" else (y > 0) * 1.0
    fit = (
        cp.sum_squares(flat @ theta - y) / 2
        if loss == "squared"
        else cp.sum(cp.logistic(flat @ theta)) - y @ flat @ theta
    )
    found = solve(X, y, 0.1, name, loss)
    assert found.objective == pytest.approx(cp.Problem(cp.Minimize(fit / 60 + 0.1 * norm)).solve(**TIGHT), rel=1e-6)
    np.testing.assert_allclose(found.parts.sum(axis=0), found.theta)
    assert len(found) == 5 and len(found.parts) == len(parts_in_cvxpy(name))


@pytest.mark.parametrize("name", SHAPES)
def test_the_value_and_the_prox_are_cvxpys_and_the_dual_certifies_them(name):
    point = np.random.default_rng(1).standard_normal(SHAPES[name])
    penalty = make_penalty(name, SHAPES[name])
    theta, norm = sum_in_cvxpy(name)
    least = cp.Problem(cp.Minimize(norm), [theta == point.ravel()]).solve(**TIGHT)
    assert penalty.value(point) == pytest.approx(least, rel=1e-6)
    cp.Problem(cp.Minimize(cp.sum_squares(theta - point.ravel()) / 2 + 0.8 * norm)).solve(**TIGHT)
    np.testing.assert_allclose(penalty.prox(point, 0.8).ravel(), theta.value, atol=1e-4)
    assert penalty.dual(point - penalty.prox(point, 0.8)) == pytest.approx(0.8)


def test_default_weights_are_the_ratios_of_the_noises_dual_norms():
    noise = np.random.default_rng(5).standard_normal((400, 12, 9))
    ratio = np.abs(noise).max(axis=(1, 2)).mean() / np.linalg.svdvals(noise)[:, 0].mean()
    np.testing.assert_allclose(SumNorm([NuclearNorm(), L1Norm()]).weights_for((12, 9)), [1, ratio], rtol=0.06)


def test_a_users_penalty_can_be_a_part_and_the_regressor_shows_the_parts():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 40))
    dense = 0.1 * rng.standard_normal(40)
    model = StructuredRegressor(SumNorm([Euclidean(), L1Norm()])).fit(X, X @ dense + 3 * X[:, 7] + rng.normal(size=600))
    assert (
        abs(model.parts_[1]).argmax() == 7 and np.corrcoef(np.delete([model.parts_[0], dense], 7, axis=1))[0, 1] > 0.8
    )


@pytest.mark.parametrize(
    "env_id, single",
    [("SparsePlusLowRankBandit-v0", "nuclear"), ("SharedPlusSparseBandit-v0", "nuclear"), ("TensorBandit-v0", "group")],
)
def test_estc_picks_the_sum_and_it_beats_a_single_norm(env_id, single):
    env = gym.make(env_id, horizon=200)
    summed, other = (run("estc", env, n_explore=200, **params)[0] for params in ({}, {"penalty": single}))
    errors = [np.linalg.norm(agent.theta_ - env.unwrapped.theta) for agent in (summed, other)]
    assert isinstance(summed.penalty, SumNorm) and errors[0] < 0.9 * errors[1]
    np.testing.assert_allclose(sum(summed.parts_), summed.theta_, atol=1e-12)


@pytest.mark.parametrize("name", SHAPES)
def test_estc_takes_a_sum_with_one_row_for_all_arms(name):
    assert (
        run("estc", small("ClassificationBandit-v1", horizon=300), n_explore=200, penalty=name)[2][200:].mean() < 0.25
    )


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: theory.phi("tensor", (2, 2, 2), 1), "not proved for a sum"),
        (lambda: theory.regret_order("shared+l1", (5, 2), 1, 100, multi_agent=True), "not proved for a sum"),
        (lambda: agents.make("estc", small("TensorBandit-v0"), lam="theory"), "not proved for a sum"),
        (lambda: SumNorm(["l1"]), "list of Penalty objects"),
        (lambda: SumNorm([L1Norm()], [0]), "1 positive numbers"),
        (lambda: make_penalty("shared+l1", (4,)), "a column for each agent"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
