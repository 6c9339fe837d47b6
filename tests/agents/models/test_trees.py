"""The screening of features and the random trees, against direct sums and scikit-learn."""

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from agents.models import Candidates, TreeEnsemble
from agents.models.numerics import random_trees
from agents.models.numerics.screening import screened


def clear_features(rows, targets):
    found = screened(rows.astype(np.float32), targets, np.ones(len(rows)), [np.arange(len(rows))])
    return sorted(found.ranked[: found.n_clear])


@pytest.mark.parametrize(
    "signal, expected",
    [(lambda x: x[:, 3], [3]), (lambda x: x[:, 5] ** 2, [5]), (lambda x: np.sign(x[:, 1] * x[:, 7]), [1, 7])],
)
def test_screening_finds_a_slope_a_square_and_a_product(signal, expected):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((600, 30))
    assert clear_features(rows, signal(rows) + 0.5 * rng.standard_normal(600)) == expected


@pytest.mark.parametrize("width", [5, 200])
def test_screening_seldom_finds_anything_in_skewed_noise(width):
    rng = np.random.default_rng(0)
    found = [clear_features(rng.lognormal(size=(200, width)), rng.exponential(size=200)) for _ in range(100)]
    assert np.mean([bool(one) for one in found]) < 0.05


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_keeps_its_least_leaf_and_its_depth(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(6, size=(200, 3)).astype(np.float32)
    nodes, cuts, roots = random_trees.grown(
        rows, np.arange(3), np.zeros(3), rng.standard_normal(200), rng.uniform(0.5, 2, 200), 4, 7, 3, seed
    )

    def leaves(node, own, depth):
        column, left, right = nodes[node]
        if column < 0:
            return [(len(own), depth)]
        is_left = own[:, column] <= cuts[node]
        return leaves(left, own[is_left], depth + 1) + leaves(right, own[~is_left], depth + 1)

    counts, depths = np.array([leaf for root in roots for leaf in leaves(root, rows, 0)]).T
    assert (counts.min() >= 7, counts.sum(), depths.max()) == (True, 800, 3)


@pytest.mark.parametrize(
    "signal, most",
    [
        (lambda x: 1.0 * (x[:, 0] > 0.3) * (x[:, 1] < 0) + np.abs(x[:, 2]), 1.2),
        (lambda x: np.sign(x[:, 0] * x[:, 1]), 0.5),
    ],
    ids=["rules", "xor"],
)
def test_its_error_beside_scikit_learns_extra_trees(signal, most):
    rng = np.random.default_rng(1)
    rows, unseen = rng.standard_normal((2, 1500, 20))
    rewards = signal(rows) + 0.5 * rng.standard_normal(1500)
    model = TreeEnsemble(refit_growth=1.01)
    model.update(Candidates(rows), rewards)
    peer = ExtraTreesRegressor(16, min_samples_leaf=5, random_state=0).fit(rows, rewards)
    ours, theirs = model.posterior(Candidates(unseen)).mean, peer.predict(unseen)
    assert np.square(ours - signal(unseen)).mean() < most * np.square(theirs - signal(unseen)).mean()


def test_on_idle_features_a_groups_variance_follows_its_rounds_and_not_its_leaves():
    """An average with such trees would otherwise hide how much less is known of a neglected arm."""
    rng, groups = np.random.default_rng(2), (np.arange(410) % 41 == 0) * 1
    model = TreeEnsemble()
    model.update(Candidates(rng.standard_normal((410, 2)), groups), rng.standard_normal(410))
    variances = model.posterior(Candidates(rng.standard_normal((100, 2)), np.zeros(100, int))).variance
    assert 1 / 400 < variances.mean() < 5 / 400
