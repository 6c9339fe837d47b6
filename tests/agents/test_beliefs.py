"""Each belief's posterior, which it keeps in float32 and updates round by round, against a plain one in float64."""

import copy

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from agents.adaptive.averaging import mixed
from agents.adaptive.beliefs import base, landmarks, many_labels
from agents.adaptive.beliefs.independent import Independent
from agents.adaptive.beliefs.kernel import Kernel
from agents.adaptive.beliefs.linear import Ridge
from agents.adaptive.beliefs.penalised import Penalised
from agents.adaptive.beliefs.spike_slab import SpikeSlab
from agents.adaptive.beliefs.two_labels import TwoLabels
from agents.adaptive.evidence import Evidence, Units
from agents.adaptive.history import History, Rounds
from agents.adaptive.likelihood import as_gaussian, reward_moments
from agents.contexts.blocks import DenseBlock, SparseBlock
from agents.contexts.offers import NO_ITEM, Offer
from agents.estimation import NuclearNorm


def offer_of(rows, owners=None):
    owners = np.zeros(len(rows), int) if owners is None else np.array(owners)
    return Offer(DenseBlock(np.ascontiguousarray(rows, float)), owners, np.full(len(owners), NO_ITEM))


def evidence_of(rows, owners, rewards, weights=None, error_size=1.0, outcomes=None):
    rounds = Rounds(offer_of(rows, owners), rewards * 1.0, np.ones(len(rows)) if weights is None else weights)
    history = History(rounds.offer.rows)
    history.add(rounds, np.arange(len(rows)))
    history.outcomes = outcomes or np.unique(rounds.rewards)[:3].tolist()
    units = Units(history)
    n_owners = rounds.offer.owners.max() + 1
    return Evidence(rounds, np.full(len(rows), units.mean), units, n_owners, 0, error_size, np.random.default_rng(0))


def standardised(evidence, rows):
    return (rows - evidence.units.scales.centres) * evidence.units.scales.factors


def regression(design, new, variances, noises, evidence):
    """The mean and variance of a Bayesian linear regression, in the reward's units."""
    covariance = np.linalg.inv(design.T / noises @ design + np.diag(1 / variances))
    _, origin, unit = evidence.units.likelihood
    mean = new @ covariance @ (design.T / noises @ evidence.targets)
    return origin + unit * mean, unit**2 * np.vecdot(new @ covariance, new)


@pytest.mark.parametrize("n_rounds", [3, 200, 30_000])
def test_ridge_is_the_closed_form_with_levels_and_shared_and_own_effects(n_rounds):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((n_rounds + 9, 4)) * [1, 50, 1, 1] + [0, 0, 1e4, 0]
    owners = np.arange(n_rounds + 9) % 3
    rows[:, 3] = rows[:, 0] + 0.01 * rows[:, 3]
    rewards = rows[:, 0] * owners + rng.standard_normal(len(rows))
    weights = rng.uniform(0.2, 5, n_rounds)
    evidence = evidence_of(rows[9:], owners[9:], rewards[9:], weights)
    belief = Ridge(4, True, by_item=False)
    belief.refit(evidence)
    shared = np.c_[np.ones(len(rows)), standardised(evidence, rows)]
    design = np.hstack([shared, *(shared * (owners == one)[:, None] for one in range(3))])
    effects = [base.EFFECT_GUESS / evidence.units.scales.power] * 4
    variances = np.array([base.COMMON_GUESS, *effects, *[base.LEVEL_GUESS, *effects] * 3])
    mean, variance = regression(design[9:], design[:9], variances, 0.5 / weights, evidence)
    found = belief.posterior(offer_of(rows[:9], owners[:9]))
    assert (abs(found[0] - mean) < 0.02 * np.sqrt(variance)).all()
    np.testing.assert_allclose(found[1], variance, rtol=2e-3)


def test_ridge_learns_the_sizes_of_the_noise_and_of_the_levels():
    rng = np.random.default_rng(0)
    belief = Ridge(0, True, by_item=False)
    owners = np.arange(6000) % 200
    levels = 0.3 * rng.standard_normal(200)
    evidence = evidence_of(np.ones((6000, 1)), owners, levels[owners] + 2 * rng.standard_normal(6000))
    for _ in range(12):
        belief.refit(evidence)
    variance = belief.posterior(offer_of(np.ones((1, 1)), [0])).item(1)
    assert variance == pytest.approx(1 / (1 / 0.09 + 30 / 4), rel=0.25)


def test_independent_is_the_closed_form_after_one_round():
    rng, belief = np.random.default_rng(0), Independent(True)
    rows = rng.standard_normal((40, 5))
    evidence = evidence_of(rows, np.arange(40) % 2, rng.standard_normal(40))
    evidence.rounds = Rounds(offer_of(rows[:1], [1]), np.array([2.0]), np.array([3.0]))
    belief.refit(evidence)
    row = np.tile(np.r_[1, standardised(evidence, rows[0])], 2)[None]
    effects = [base.EFFECT_GUESS / evidence.units.scales.power] * 5
    variances = np.array([base.COMMON_GUESS, *effects, base.LEVEL_GUESS, *effects])
    mean = regression(row, row, variances, np.array([0.5 / 3]), evidence)[0]
    np.testing.assert_allclose(belief.posterior(offer_of(rows[:1], [1]))[0], mean)


@pytest.mark.parametrize("labels", [None, np.arange(12) // 2])
def test_the_slab_finds_least_squares_on_the_true_support(labels):
    rng = np.random.default_rng(0)
    belief = SpikeSlab(False, 1.0, labels)
    rows = rng.standard_normal((420, 12))
    rows[:, 3] += rows[:, 2]
    evidence = evidence_of(rows[20:], None, rows[20:, 2] - 2 * rows[20:, 3] + 0.3 * rng.standard_normal(400))
    for _ in range(6):
        belief.refit(evidence)
    design = np.c_[np.ones(420), rows[:, 2:4]]
    noise = np.full(400, (0.3 / evidence.units.likelihood.unit) ** 2)
    mean, variance = regression(design[20:], design[:20], np.full(3, 1e6), noise, evidence)
    found = belief.posterior(offer_of(rows[:20]))
    assert (abs(found[0] - mean) < 0.6 * np.sqrt(variance)).all()
    assert found[1].mean() == pytest.approx(variance.mean(), rel=0.3)
    assert belief.structure() == {"support": [2, 3] if labels is None else [1]}


def test_the_penalised_fit_is_least_squares_among_matrices_near_the_true_rank():
    rng = np.random.default_rng(0)
    belief = Penalised("nuclear", NuclearNorm(), (5, 4), 1.5, 1.0)
    rows = rng.standard_normal((1020, 20))
    theta = np.outer([1, -1, 0, 2, 1], [0.3, 0, -0.3, 0.2])
    rewards = rows[20:] @ theta.ravel() + 0.3 * rng.standard_normal(1000)
    evidence = evidence_of(rows[20:], None, rewards, error_size=0.3 / rewards.std())
    belief.refit(evidence)
    design = np.c_[np.ones(1020), rows @ NuclearNorm().basis(theta)]
    mean, variance = regression(design[20:], design[:20], np.full(9, 1e6), evidence.error_size**2, evidence)
    found = belief.posterior(offer_of(rows[:20]))
    np.testing.assert_allclose(found[0], mean, atol=0.03)
    assert found[1].mean() == pytest.approx(variance.mean(), rel=0.2) and belief.structure() == {"rank": 1}


@pytest.mark.parametrize("n_owners", [1, 3])
def test_the_kernels_posterior_of_many_rows_is_that_of_each(n_owners, monkeypatch):
    rng, belief = np.random.default_rng(0), Kernel(n_owners > 1, 1.0)
    rows, owners = rng.standard_normal((3000, 4)), rng.integers(n_owners, size=3000)
    evidence = evidence_of(rows, owners, np.sin(rows[:, 0] + owners) + 0.1 * rng.standard_normal(3000))
    belief.refit(evidence)
    belief.refit(evidence)
    in_bulk = belief.posterior(evidence.rounds.offer)
    monkeypatch.setattr("agents.adaptive.beliefs.kernel.MANY_ROWS", 10**9)
    one_by_one = belief.posterior(evidence.rounds.offer)
    assert not np.array_equal(in_bulk, one_by_one)
    np.testing.assert_allclose(in_bulk[0], one_by_one[0], atol=1e-3)
    np.testing.assert_allclose(in_bulk[1], one_by_one[1], rtol=0.02)


def process(size, level, noise):
    curved = kernels.RationalQuadratic((2 * landmarks.SHARPNESS) ** -0.5, alpha=4)
    kernel = size * (curved + landmarks.LINEAR_PART * kernels.DotProduct(0)) + kernels.ConstantKernel(level)
    return GaussianProcessRegressor(kernel, alpha=noise, optimizer=None)


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_the_kernel_is_scikit_learns_process_while_every_row_is_a_landmark():
    rng, belief = np.random.default_rng(0), Kernel(False, 1.0)
    rows, new = rng.standard_normal((2, 15, 6))
    weights = rng.uniform(0.5, 2, 15)
    evidence = evidence_of(rows, None, np.sin(2 * rows[:, 0]), weights)
    belief.refit(evidence)
    places, new_places = (belief._metric.place(DenseBlock(one)).astype(float) for one in (rows, new))
    peer = process(belief._ratio, base.COMMON_GUESS / 0.5, 1 / weights).fit(places, evidence.targets)
    (mean, deviation) = peer.predict(new_places, return_std=True)
    (_, origin, unit) = evidence.units.likelihood
    expected = [origin + unit * mean, belief._noise * (unit * deviation) ** 2]
    np.testing.assert_allclose(belief.posterior(offer_of(new)), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("signal, most_landmarks", many_labels.SIGNALS)
def test_successes_teach_every_label_as_they_would_scikit_learns_process(signal, most_landmarks):
    rng = np.random.default_rng(0)
    belief = many_labels.ManyLabels(signal, most_landmarks)
    (rows, new) = rng.standard_normal((2, 20, 8))
    labels = np.arange(20) % 3
    belief.refit(evidence_of(rows[:12], labels[:12], np.ones(12), outcomes=[0.0, 1.0]))
    belief.learn(Rounds(offer_of(rows[12:], labels[12:]), np.ones(8), np.ones(8)))
    places, new_places = (belief._metric.place(DenseBlock(one)).astype(float) for one in (rows, new))
    expected = process(signal, 0, 1).fit(places, np.eye(3)[labels] - 1 / 3).predict(new_places) + 1 / 3
    found = belief.posterior(offer_of(new, np.tile(range(3), 20)))[0]
    np.testing.assert_allclose(found.reshape(20, 3), expected.clip(0, 1), atol=1e-4)


def test_of_two_labels_either_arms_reward_teaches_the_same():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((100, 3))
    played = rng.integers(2, size=100)
    labels = rows[:, 0] > 0
    both = TwoLabels(Ridge(3, False, True))
    first = Ridge(3, False, True)
    both.refit(evidence_of(rows, played, played == labels))
    first.refit(evidence_of(rows, None, ~labels))
    mean, variance = first.posterior(offer_of(rows[:1])).ravel()
    np.testing.assert_allclose(both.posterior(offer_of(rows[:1], [0, 1])), [[mean, 1 - mean], [variance] * 2])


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
    "belief", [Ridge(4, True, False), Independent(True), SpikeSlab(True, 1.0), Kernel(True, 1.0)], ids=type
)
def test_rounds_that_waited_teach_what_they_would_have_one_by_one(belief):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((80, 4))
    owners = np.arange(80) % 3
    rewards = (rng.random(80) < 0.3) * 1.0
    belief.refit(evidence_of(rows[:50], owners[:50], rewards[:50]))
    other = copy.deepcopy(belief)
    together = belief.learn(Rounds(offer_of(rows[50:], owners[50:]), rewards[50:], np.ones(30)))
    for at in range(50, 80):
        offer = offer_of(rows[[at]], owners[[at]])
        assert other.posterior(offer).item(0) == pytest.approx(together[at - 50], abs=1e-5)
        other.learn(Rounds(offer, rewards[[at]], np.ones(1)))


def test_a_mixture_has_the_moments_of_its_draws():
    rng = np.random.default_rng(0)
    parts = np.array([[[0.0], [1.0]], [[3.0], [0.25]]])
    draws = np.r_[rng.normal(0, 1, 70_000), rng.normal(3, 0.5, 30_000)]
    np.testing.assert_allclose(mixed(parts, np.array([0.7, 0.3])).ravel(), [draws.mean(), draws.var()], rtol=0.01)


def test_sparse_and_dense_blocks_give_the_same_columns():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((30, 9)) * (rng.random((30, 9)) < 0.3)
    matrix, dense = sparse.csr_array(rows), DenseBlock(rows)
    store = SparseBlock(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
    columns = dense.scales().columns(np.array([1, 4, 8]))
    expected = np.c_[np.ones(20), (rows[5:25, [1, 4, 8]] - columns.centres) * columns.factors]
    for block in (dense, store):
        np.testing.assert_allclose(block.between(5, 25).pick(columns), expected, rtol=1e-6)
