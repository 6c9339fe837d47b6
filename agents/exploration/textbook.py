"""The ways to explore that take a line each."""

import numpy as np

from agents._support import checks
from agents.choosing import best_arm, inverse_gap_weights, shares_of_best
from agents.exploration.base import Explorer
from agents.models.posterior import Posterior


class EpsilonGreedy(Explorer):
    """Plays uniformly with the probability `epsilon`, and otherwise the candidate of highest mean.

    Args:
        epsilon: From 0, which is greedy, to 1.
    """

    def __init__(self, epsilon: float = 0.05) -> None:
        self.epsilon = checks.number("epsilon", epsilon, below=1 + 1e-12)

    def probabilities(self, posterior: Posterior, n_rounds: int, rng: np.random.Generator) -> np.ndarray:
        return self.epsilon / len(posterior) + (1 - self.epsilon) * shares_of_best(posterior.mean)


class UCB(Explorer):
    """Plays the highest upper confidence bound, mean + exploration * standard deviation.

    Args:
        exploration: The number of standard deviations.
    """

    def __init__(self, exploration: float = 1.0) -> None:
        self.exploration = checks.number("exploration", exploration)

    def probabilities(self, posterior: Posterior, n_rounds: int, rng: np.random.Generator) -> np.ndarray:
        return shares_of_best(posterior.mean + self.exploration * np.sqrt(posterior.variance))


class ThompsonSampling(Explorer):
    """Plays the candidate that is best in one draw from the posterior (Thompson, Biometrika 25, 1933).

    Args:
        exploration: Multiplies the draw's distance from the mean.
        n_draws: The probabilities have no closed form, and are the shares of this many draws.
    """

    def __init__(self, exploration: float = 1.0, n_draws: int = 4000) -> None:
        self.exploration = checks.number("exploration", exploration)
        self.n_draws = checks.count("n_draws", n_draws)

    def probabilities(self, posterior: Posterior, n_rounds: int, rng: np.random.Generator) -> np.ndarray:
        return shares_of_best(self._draws(posterior, rng, self.n_draws)).mean(axis=0)

    def __draw__(self, posterior: Posterior, rng: np.random.Generator) -> int | None:
        if type(self).probabilities is not ThompsonSampling.probabilities:  # a subclass plays by its own
            return None
        return best_arm(self._draws(posterior, rng, 1)[0], rng)

    def _draws(self, posterior: Posterior, rng: np.random.Generator, n: int) -> np.ndarray:
        return posterior.mean + self.exploration * (posterior.sample(rng, n) - posterior.mean)


class InverseGapWeighting(Explorer):
    """SquareCB's rule (Foster and Rakhlin 2020, arXiv 2002.04926). It reads only the means.

    A candidate that is g below the best has the probability 1 / (K + gamma g), with gamma = gamma_scale t^gamma_power.

    Args:
        gamma_scale: The default suits rewards of about unit size.
        gamma_power: The power of the number of rounds t.
    """

    def __init__(self, gamma_scale: float = 10.0, gamma_power: float = 0.5) -> None:
        self.gamma_scale = checks.number("gamma_scale", gamma_scale)
        self.gamma_power = checks.number("gamma_power", gamma_power)

    def probabilities(self, posterior: Posterior, n_rounds: int, rng: np.random.Generator) -> np.ndarray:
        return inverse_gap_weights(posterior.mean, self.gamma_scale * n_rounds**self.gamma_power)
