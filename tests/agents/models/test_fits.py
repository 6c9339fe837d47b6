"""Each fit's posterior, which it keeps in float32 and updates round by round, against a plain one in float64."""

import copy

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from agents.adaptive import many_labels
from agents.adaptive.two_labels import TwoLabels
from agents.estimation import NuclearNorm
from agents.models import Candidates
from agents.models.bayesian_linear import Ridge
from agents.models.engine.evidence import Evidence, Units
from agents.models.engine.history import History, Rounds
from agents.models.engine.mixture import mixed
from agents.models.gaussian_process import SparseProcess
from agents.models.linear.diagonal import DiagonalRidge
from agents.models.numerics import inducing_points
from agents.models.numerics import variances as base
from agents.models.numerics.likelihood import as_gaussian, reward_moments
from agents.models.penalized import PenalizedFit
from agents.models.spike_and_slab import SpikeSlab
from agents.rounds.blocks import DenseBlock, block_of
from agents.rounds.candidates import candidates_of


def with_arms(rows, arms):
    """Each row serves an equal run of the arms."""
    return candidates_of(DenseBlock(rows), np.array(arms), Candidates(rows).schema)


def evidence_of(rows, groups, rewards, weights=None, error_scale=1.0, outcomes=None):
    rounds = Rounds(Candidates(rows, groups), rewards * 1.0, np.ones(len(rows)) if weights is None else weights)
    history = History(rounds.played)
    history.add(rounds)
    history.outcomes = outcomes or np.unique(rounds.rewards)[:3].tolist()
    units = Units(history)
    return Evidence(rounds, 0, np.full(len(rows), units.mean), units, 0, error_scale, np.random.default_rng(0))


def standardised(evidence, rows):
    return (rows - evidence.units.scales.centres[:-1]) * evidence.units.scales.factors[:-1]


def regression(design, new, variances, noises, evidence):
    """The mean and variance of a Bayesian linear regression, in the reward's units."""
    covariance = np.linalg.inv(design.T / noises @ design + np.diag(1 / variances))
    _, origin, unit = evidence.units.likelihood
    mean = new @ covariance @ (design.T / noises @ evidence.targets)
    return origin + unit * mean, unit**2 * np.vecdot(new @ covariance, new)


@pytest.mark.parametrize("n_rounds", [3, 200, 30_000])
def test_ridge_is_the_closed_form_with_intercepts_and_shared_and_own_effects(n_rounds):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((n_rounds + 9, 4)) * [1, 50, 1, 1] + [0, 0, 1e4, 0]
    groups = np.arange(n_rounds + 9) % 3
    rows[:, 3] = rows[:, 0] + 0.01 * rows[:, 3]
    rewards = rows[:, 0] * groups + rng.standard_normal(len(rows))
    weights = rng.uniform(0.2, 5, n_rounds)
    evidence = evidence_of(rows[9:], groups[9:], rewards[9:], weights)
    fit = Ridge(4, True, by_item=False)
    fit.refit(evidence)
    shared = np.c_[np.ones(len(rows)), standardised(evidence, rows)]
    design = np.hstack([shared, *(shared * (groups == one)[:, None] for one in range(3))])
    effects = [base.EFFECT_VARIANCE / evidence.units.scales.power] * 4
    variances = np.array([base.INTERCEPT_VARIANCE, *effects, *[base.GROUP_VARIANCE, *effects] * 3])
    mean, variance = regression(design[9:], design[:9], variances, 0.5 / weights, evidence)
    found = fit.moments(Candidates(rows[:9], groups[:9]))
    assert (abs(found[0] - mean) < 0.02 * np.sqrt(variance)).all()
    np.testing.assert_allclose(found[1], variance, rtol=2e-3)


def test_ridge_learns_the_sizes_of_the_noise_and_of_the_intercepts():
    rng = np.random.default_rng(0)
    fit = Ridge(0, True, by_item=False)
    groups = np.arange(6000) % 200
    levels = 0.3 * rng.standard_normal(200)
    evidence = evidence_of(np.ones((6000, 1)), groups, levels[groups] + 2 * rng.standard_normal(6000))
    for _ in range(12):
        fit.refit(evidence)
    variance = fit.moments(Candidates(np.ones((1, 1)), [0])).item(1)
    assert variance == pytest.approx(1 / (1 / 0.09 + 30 / 4), rel=0.25)


def test_the_diagonal_ridge_is_the_closed_form_after_one_round():
    rng, fit = np.random.default_rng(0), DiagonalRidge(True)
    rows = rng.standard_normal((40, 5))
    evidence = evidence_of(rows, np.arange(40) % 2, rng.standard_normal(40))
    evidence.rounds = Rounds(Candidates(rows[:1], [1]), np.array([2.0]), np.array([3.0]))
    fit.refit(evidence)
    row = np.tile(np.r_[1, standardised(evidence, rows[0])], 2)[None]
    effects = [base.EFFECT_VARIANCE / evidence.units.scales.power] * 5
    variances = np.array([base.INTERCEPT_VARIANCE, *effects, base.GROUP_VARIANCE, *effects])
    mean = regression(row, row, variances, np.array([0.5 / 3]), evidence)[0]
    np.testing.assert_allclose(fit.moments(Candidates(rows[:1], [1]))[0], mean)


@pytest.mark.parametrize("labels", [None, np.arange(12) // 2])
def test_the_slab_finds_least_squares_on_the_true_support(labels):
    rng = np.random.default_rng(0)
    fit = SpikeSlab(False, labels)
    rows = rng.standard_normal((420, 12))
    rows[:, 3] += rows[:, 2]
    evidence = evidence_of(rows[20:], None, rows[20:, 2] - 2 * rows[20:, 3] + 0.3 * rng.standard_normal(400))
    for _ in range(6):
        fit.refit(evidence)
    design = np.c_[np.ones(420), rows[:, 2:4]]
    noise = np.full(400, (0.3 / evidence.units.likelihood.unit) ** 2)
    mean, variance = regression(design[20:], design[:20], np.full(3, 1e6), noise, evidence)
    found = fit.moments(Candidates(rows[:20]))
    assert (abs(found[0] - mean) < 0.6 * np.sqrt(variance)).all()
    assert found[1].mean() == pytest.approx(variance.mean(), rel=0.3)
    assert fit.structure() == {"support": [2, 3] if labels is None else [1]}


def test_the_penalised_fit_is_least_squares_among_matrices_near_the_true_rank():
    rng = np.random.default_rng(0)
    fit = PenalizedFit("nuclear", NuclearNorm(), (5, 4), 1.5)
    rows = rng.standard_normal((1020, 20))
    theta = np.outer([1, -1, 0, 2, 1], [0.3, 0, -0.3, 0.2])
    rewards = rows[20:] @ theta.ravel() + 0.3 * rng.standard_normal(1000)
    evidence = evidence_of(rows[20:], None, rewards, error_scale=0.3 / rewards.std())
    fit.refit(evidence)
    design = np.c_[np.ones(1020), rows @ NuclearNorm().basis(theta)]
    mean, variance = regression(design[20:], design[:20], np.full(9, 1e6), evidence.error_scale**2, evidence)
    found = fit.moments(Candidates(rows[:20]))
    np.testing.assert_allclose(found[0], mean, atol=0.03)
    assert found[1].mean() == pytest.approx(variance.mean(), rel=0.2) and fit.structure() == {"rank": 1}


@pytest.mark.parametrize("n_groups", [1, 3])
def test_the_kernels_posterior_of_many_rows_is_that_of_each(n_groups, monkeypatch):
    rng, fit = np.random.default_rng(0), SparseProcess(n_groups > 1, 192, 0.25)
    rows, groups = rng.standard_normal((3000, 4)), rng.integers(n_groups, size=3000)
    evidence = evidence_of(rows, groups, np.sin(rows[:, 0] + groups) + 0.1 * rng.standard_normal(3000))
    fit.refit(evidence)
    fit.refit(evidence)
    in_bulk = fit.moments(evidence.rounds.played)
    monkeypatch.setattr("agents.models.gaussian_process.MANY_ROWS", 10**9)
    one_by_one = fit.moments(evidence.rounds.played)
    assert not np.array_equal(in_bulk, one_by_one)
    np.testing.assert_allclose(in_bulk[0], one_by_one[0], atol=1e-3)
    np.testing.assert_allclose(in_bulk[1], one_by_one[1], rtol=0.02)


def process(size, level, noise):
    curved = kernels.RationalQuadratic((2 * inducing_points.SHARPNESS) ** -0.5, alpha=4)
    kernel = size * (curved + inducing_points.LINEAR_PART * kernels.DotProduct(0)) + kernels.ConstantKernel(level)
    return GaussianProcessRegressor(kernel, alpha=noise, optimizer=None)


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_the_kernel_is_scikit_learns_process_while_every_row_is_an_inducing_point():
    rng, fit = np.random.default_rng(0), SparseProcess(False, 192, 0.25)
    rows, new = rng.standard_normal((2, 15, 6))
    weights = rng.uniform(0.5, 2, 15)
    evidence = evidence_of(rows, None, np.sin(2 * rows[:, 0]), weights)
    fit.refit(evidence)
    places, new_places = (fit._input_map.apply(DenseBlock(one)).astype(float) for one in (rows, new))
    peer = process(fit._ratio, base.INTERCEPT_VARIANCE / 0.5, 1 / weights).fit(places, evidence.targets)
    (mean, deviation) = peer.predict(new_places, return_std=True)
    (_, origin, unit) = evidence.units.likelihood
    expected = [origin + unit * mean, fit._noise * (unit * deviation) ** 2]
    np.testing.assert_allclose(fit.moments(Candidates(new)), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("signal, most_points", many_labels.SIGNALS)
def test_successes_teach_every_label_as_they_would_scikit_learns_process(signal, most_points):
    rng = np.random.default_rng(0)
    fit = many_labels.ManyLabels(signal, most_points, 0.25)
    (rows, new) = rng.standard_normal((2, 20, 8))
    labels = np.arange(20) % 3
    fit.refit(evidence_of(rows[:12], labels[:12], np.ones(12), outcomes=[0.0, 1.0]))
    fit.learn(Rounds(Candidates(rows[12:], labels[12:]), np.ones(8), np.ones(8)))
    places, new_places = (fit._input_map.apply(DenseBlock(one)).astype(float) for one in (rows, new))
    expected = process(signal, 0, 1).fit(places, np.eye(3)[labels] - 1 / 3).predict(new_places) + 1 / 3
    found = fit.moments(with_arms(new, np.tile(range(3), 20)))[0]
    np.testing.assert_allclose(found.reshape(20, 3), expected.clip(0, 1), atol=1e-4)


@pytest.mark.parametrize("success_rate", [0, 0.6, 1])
def test_relabelling_agrees_with_fits_that_leave_each_round_out(success_rate):
    rng, signal = np.random.default_rng(0), 2.0
    coordinates, played = rng.standard_normal((30, 5)), np.arange(30) % 4
    paid = 1.0 * (rng.random(30) < success_rate)
    evidence = evidence_of(coordinates, played, paid, outcomes=[0.0, 1.0])
    state = many_labels._fit(evidence, coordinates.astype(np.float32), signal, room=7)
    is_played, chances = np.eye(4)[played], np.zeros((30, 4))

    def ridge(kept):
        rows = coordinates[kept]
        return np.linalg.solve(rows.T @ rows + np.eye(5) / signal, rows.T @ (labels[kept] - 1 / 4))

    for _ in range(many_labels.RELABELLINGS):
        shares = (1 - is_played) * np.maximum(chances, 0.01 / 4) * (1 + many_labels.BENEFIT / np.sqrt(state.seen))
        labels = np.where(paid[:, None], is_played, shares / shares.sum(axis=1, keepdims=True))
        chances = np.array([coordinates[at] @ ridge(np.arange(30) != at) for at in range(30)]) + 1 / 4
    np.testing.assert_allclose(state.means, np.pad(ridge(slice(None)), [(0, 2), (0, 0)]), atol=1e-4)
    precision = np.pad(coordinates.T @ coordinates, (0, 2)) + np.eye(7) / signal
    np.testing.assert_allclose(state.root.T @ state.root, np.linalg.inv(precision), atol=1e-5)


def test_of_two_labels_either_arms_reward_teaches_the_same():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((100, 3))
    played = rng.integers(2, size=100)
    labels = rows[:, 0] > 0
    both = TwoLabels(Ridge(3, False, True))
    first = Ridge(3, False, True)
    both.refit(evidence_of(rows, played, played == labels))
    first.refit(evidence_of(rows, None, ~labels))
    mean, variance = first.moments(Candidates(rows[:1])).ravel()
    np.testing.assert_allclose(both.moments(with_arms(rows[:1], [0, 1])), [[mean, 1 - mean], [variance] * 2])


@pytest.mark.parametrize("successes, trials", [(0, 1), (1, 1), (3, 40), (20, 2000)])
@pytest.mark.parametrize("mean, variance", [(0.0, 1.0), (-3.0, 0.5)])
def test_successes_move_the_latent_value_as_in_quadrature(mean, variance, successes, trials):
    grid = np.linspace(-12, 8, 20_001)
    chances = expit(grid)
    density = np.exp(-((grid - mean) ** 2) / 2 / variance) * chances**successes * (1 - chances) ** (trials - successes)
    density /= density.sum()
    error, noise = as_gaussian((True, 0.0, 1.0), mean, variance, successes / trials, trials)
    gain = variance / (variance + noise)
    found = reward_moments((True, 0.0, 1.0), 1.0, mean + gain * error, gain * noise)
    deviation = np.sqrt(density @ chances**2 - (density @ chances) ** 2)
    assert abs(found[0] - density @ chances) < 0.45 * deviation
    assert np.sqrt(found[1]) == pytest.approx(deviation, rel=0.25)


@pytest.mark.parametrize(
    "fit", [Ridge(4, True, False), DiagonalRidge(True), SpikeSlab(True), SparseProcess(True, 192, 0.25)], ids=type
)
def test_rounds_that_waited_teach_what_they_would_have_one_by_one(fit):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((80, 4))
    groups = np.arange(80) % 3
    rewards = (rng.random(80) < 0.3) * 1.0
    fit.refit(evidence_of(rows[:50], groups[:50], rewards[:50]))
    other = copy.deepcopy(fit)
    together = fit.learn(Rounds(Candidates(rows[50:], groups[50:]), rewards[50:], np.ones(30)))
    for at in range(50, 80):
        candidates = Candidates(rows[[at]], groups[[at]])
        assert other.moments(candidates).item(0) == pytest.approx(together[at - 50], abs=1e-5)
        other.learn(Rounds(candidates, rewards[[at]], np.ones(1)))


def test_a_mixture_has_the_moments_of_its_draws():
    rng = np.random.default_rng(0)
    parts = np.array([[[0.0], [1.0]], [[3.0], [0.25]]])
    draws = np.r_[rng.normal(0, 1, 70_000), rng.normal(3, 0.5, 30_000)]
    np.testing.assert_allclose(mixed(parts, np.array([0.7, 0.3])).ravel(), [draws.mean(), draws.var()], rtol=0.01)


def test_sparse_and_dense_blocks_give_the_same_columns():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((30, 9)) * (rng.random((30, 9)) < 0.3)
    matrix, dense = sparse.csr_array(rows), DenseBlock(rows)
    store = block_of(matrix)
    columns = dense.scales().columns(np.array([1, 4, 8]))
    expected = np.c_[np.ones(20), (rows[5:25, [1, 4, 8]] - columns.centres) * columns.factors]
    for block in (dense, store):
        np.testing.assert_allclose(block.between(5, 25).pick(columns), expected, rtol=1e-6)
