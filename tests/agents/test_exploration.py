"""Each explorer against its definition."""

import numpy as np
import pytest
from scipy import optimize, stats

from agents.exploration import (
    UCB,
    AdaptiveUCB,
    EpsilonGreedy,
    InformationDirected,
    InverseGapWeighting,
    ThompsonSampling,
)
from agents.exploration.information_directed import least_information_ratio, regrets_and_information
from agents.models import Posterior

POSTERIOR = Posterior([0.0, 1.0, 0.5, 1.0], [4.0, 0.01, 1.0, 0.01])


def chances(explorer, posterior=POSTERIOR, n_rounds=100):
    return explorer.probabilities(posterior, n_rounds, np.random.default_rng(0))


@pytest.mark.parametrize(
    "explorer, expected",
    [
        (EpsilonGreedy(0.2), [0.05, 0.45, 0.05, 0.45]),
        (UCB(1), [1, 0, 0, 0]),
        (UCB(0.3), [0, 0.5, 0, 0.5]),
        (InverseGapWeighting(2), [1 / 24, (1 - 1 / 24 - 1 / 14) / 2, 1 / 14, (1 - 1 / 24 - 1 / 14) / 2]),
    ],
)
def test_closed_forms(explorer, expected):
    np.testing.assert_allclose(chances(explorer), expected)


@pytest.mark.parametrize("exploration", [0.5, 1])
def test_thompson_sampling_between_two_gaussians(exploration):
    found = chances(ThompsonSampling(exploration), Posterior([0.0, 1.0], [3.0, 1.0]))
    assert found[1] == pytest.approx(stats.norm.cdf(0.5 / exploration), abs=0.02)


def test_thompson_sampling_uses_joint_draws():
    together = Posterior([0.0, 0.1], 1.0, lambda rng, n: np.array([0, 0.1]) + rng.standard_normal((n, 1)))
    np.testing.assert_array_equal(chances(ThompsonSampling(), together), [0, 1])


@pytest.mark.parametrize("seed", range(20))
def test_the_information_ratio_is_the_least_over_all_distributions(seed):
    rng = np.random.default_rng(seed)
    regrets, information = rng.exponential(size=6), rng.exponential(size=6) ** 3 * (rng.random(6) < 0.9)

    def ratio(shares):
        return (shares @ regrets) ** 2 / (shares @ information + 1e-300)

    simplex = {"bounds": [(0, 1)] * 6, "constraints": {"type": "eq", "fun": lambda shares: shares.sum() - 1}}
    least = optimize.minimize(ratio, np.full(6, 1 / 6), **simplex, tol=1e-12).fun
    found = least_information_ratio(regrets, information)
    assert found.sum() == pytest.approx(1) and np.count_nonzero(found) <= 2
    assert ratio(found) == pytest.approx(least, rel=1e-4)


def test_regret_and_information_of_two_gaussian_arms():
    regrets, information = regrets_and_information(np.random.default_rng(0).standard_normal((200_000, 2)))
    np.testing.assert_allclose([regrets, information], [[np.pi**-0.5] * 2, [1 / np.pi] * 2], rtol=0.02)


def test_it_plays_an_arm_that_is_never_best_but_reveals_the_best():
    """Russo and Van Roy's revealing action: one of ten arms pays 1, and an eleventh pays less but says which."""

    def draws(rng, n):
        best = rng.integers(10, size=n)
        return np.c_[np.eye(10)[best], 0.9 - 0.3 * best]

    posterior = Posterior(np.zeros(11), 1.0, draws)
    assert chances(InformationDirected(4000), posterior)[10] > 0.9
    assert chances(ThompsonSampling(), posterior)[10] == 0


def test_a_sure_winner_and_equal_candidates():
    np.testing.assert_array_equal(chances(InformationDirected(), Posterior([0.0, 9.0], 0.01)), [0, 1])
    np.testing.assert_array_equal(chances(InformationDirected(), Posterior([1.0, 1.0], 0.0)), [0.5, 0.5])


@pytest.mark.parametrize("plays, level", [([0] * 400, 2.5), ([0, 1] * 200, 2.5 * 0.25)], ids=["neglected", "passing"])
def test_doubt_counts_in_full_only_if_an_arms_few_plays_explain_it(plays, level):
    explorer = AdaptiveUCB()
    for n_rounds, played in enumerate(plays):
        explorer.update(Posterior([0.0, 0.0], [1.0, 1.0]), played, n_rounds)
    bonus = np.sqrt(4 * (0.1 + level * np.log(4))) - np.sqrt(0.1)
    for gap, best in [(0.98 * bonus, 1), (1.02 * bonus, 0)]:
        assert explorer.probabilities(Posterior([gap, 0.0], [1.0, 4.0]), 400, None)[best] == 1
