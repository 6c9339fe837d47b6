"""Information-directed sampling, with the variance of the conditional mean as the information."""

import numpy as np
from scipy import sparse

from agents._support import checks
from agents.choosing import shares_of_best
from agents.exploration.base import Explorer
from agents.models.posterior import Posterior


class InformationDirected(Explorer):
    """Variance-based information-directed sampling (Russo and Van Roy 2018, arXiv 1403.5556).

    It plays the distribution p of least (p . regret)^2 / (p . information). A candidate's regret is E[max r] - E[r],
    and its information is Var(E[r | which candidate is best]). The best p mixes at most two candidates. Both
    quantities come from joint draws; with independent ones it cannot see that one candidate teaches about another.

    Args:
        n_draws: Of the posterior, in each round.
    """

    def __init__(self, n_draws: int = 500) -> None:
        self.n_draws = checks.count("n_draws", n_draws, least=2)

    def probabilities(self, posterior: Posterior, n_rounds: int, rng: np.random.Generator) -> np.ndarray:
        regrets, information = regrets_and_information(posterior.sample(rng, self.n_draws))
        if regrets.min() <= 0 or information.max() <= 0:  # one candidate is best in every draw
            return shares_of_best(-regrets)
        return least_information_ratio(regrets, information)


def regrets_and_information(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each candidate, from draws (n, candidates)."""
    n = len(draws)
    _, winners, counts = np.unique(draws.argmax(axis=1), return_inverse=True, return_counts=True)
    by_winner = sparse.csc_array((np.ones(n), winners, np.arange(n + 1)), (len(counts), n))
    shifts = by_winner @ (draws - draws.mean(axis=0)) / counts[:, None]
    regrets = (draws.max(axis=1, keepdims=True) - draws).mean(axis=0)
    return regrets, counts / n @ np.square(shifts)


def least_information_ratio(regrets: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The distribution of least (p . regrets)^2 / (p . information), for positive regrets."""
    order = np.lexsort((-information, regrets))
    most_so_far = np.maximum.accumulate(information[order])
    # A candidate is of no use if another has less regret and as much information.
    useful = order[np.append(True, most_so_far[1:] > most_so_far[:-1])]
    cheap, costly = useful[np.array(np.triu_indices(len(useful)))]
    more_regret = regrets[costly] - regrets[cheap]
    more_information = information[costly] - information[cheap]
    with np.errstate(divide="ignore", invalid="ignore"):
        stationary = regrets[cheap] / more_regret - 2 * information[cheap] / more_information
        shares = np.where(cheap == costly, 0.0, stationary.clip(0, 1))
        ratios = np.square(regrets[cheap] + shares * more_regret) / (information[cheap] + shares * more_information)
    best = ratios.argmin()
    probabilities = np.zeros(len(regrets))
    for candidate, share in ((cheap[best], 1 - shares[best]), (costly[best], shares[best])):
        alike = (regrets == regrets[candidate]) & (information == information[candidate])
        probabilities += share * alike / alike.sum()
    return probabilities
