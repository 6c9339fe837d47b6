"""Rewards read as labels: they take two values, and in each round one arm has the higher.

A success then shows every arm's reward, so all arms learn from all rounds. Predicting the played arm well cannot tell
this reading from the plain one, so it is not weighed like a candidate: it holds until the rounds refute it.
"""

import math

import numpy as np

from agents.estimation.sparse_rows import with_room

_BENEFIT_OF_DOUBT = 0.4
_TOLERANCE = 1.3  # the factor by which successes may stray from what the reading implies
_AUDITS, _LEVELS = 1.5, 5  # plays owed for a unit of doubt; and the levels of doubt that are told apart
_REFUTED = 6.0  # in units of log-likelihood


class Shares:
    """Each arm's share of the 1, for rounds from `first` on. After a failure the other arms share it."""

    def __init__(self, n_arms: int, first: int) -> None:
        self._held, self._first, self.end = np.zeros((0, n_arms)), first, first

    def extend(
        self, guesses: np.ndarray, arms: np.ndarray, failed: np.ndarray, novelty: np.ndarray, first: int
    ) -> np.ndarray:
        """Adds the rounds since `end` or `first`, whichever is later, and returns all since `first`."""
        kept = self._held[first - self._first : self.end - self._first]
        after_failure = shares_after_failure(guesses, arms, novelty)
        self._held = with_room(self._held[first - self._first :], len(kept) + len(arms))
        self._first, self.end = first, first + len(kept) + len(arms)
        shares = self._held[: self.end - first]
        shares[len(kept) :] = np.where(failed[:, None], after_failure, arms[:, None] == np.arange(shares.shape[1]))
        return shares


def novelty(successes: np.ndarray, plays: np.ndarray) -> np.ndarray:
    """How little is known of each arm. A success teaches about as much as a failure of every arm."""
    return (0.3 + successes + plays / len(plays)) ** -0.5


def shares_after_failure(guesses: np.ndarray, arms: np.ndarray, novelty: np.ndarray) -> np.ndarray:
    """By how likely each other arm is thought to be, with more for those that are too new to seem likely."""
    shares = np.maximum(guesses, 0.01 / guesses.shape[1]) * (1 + _BENEFIT_OF_DOUBT * novelty)
    shares[np.arange(len(arms)), arms] = 0
    return shares / shares.sum(axis=1, keepdims=True)


class Audit:
    """Looks for too few successes in all, and for too many on arms that the model did not favour.

    Attributes:
        owed: How many more plays of such arms it needs. Without them, a better arm could stay hidden for ever.
    """

    def __init__(self, n_arms: int) -> None:
        self._n_arms, self._n, self._successes = n_arms, 0, 0
        self._n_off, self._successes_off, self._expected_off = 0, 0, 0.0
        self._favourites = [[0, 0] for _ in range(_LEVELS)]  # their plays and failures
        self.owed = self.typical_doubt = 0.0

    def add(self, guesses: np.ndarray, arm: int, succeeded: bool) -> None:
        favourite = float(guesses.max())
        doubt = min(max(1 - favourite, 0.0), 1.0)  # the most that another arm could gain
        self._n, self._successes = self._n + 1, self._successes + succeeded
        self.owed += _AUDITS * doubt / math.sqrt(self._n)
        self.typical_doubt += (doubt - self.typical_doubt) * 2 / (self._n + 1)
        record = self._favourites[min(int(doubt * _LEVELS), _LEVELS - 1)]
        if guesses[arm] >= favourite:
            record[:] = record[0] + 1, record[1] + (not succeeded)
        else:
            left_over = (record[1] + 3) / (record[0] + 3)  # another arm can pay only where the favourite fails
            self._n_off, self._successes_off = self._n_off + 1, self._successes_off + succeeded
            self._expected_off += min(max(float(guesses[arm]), doubt / (self._n_arms - 1)), left_over)
            self.owed = max(self.owed - 1, -2.0)

    @property
    def refutes(self) -> bool:
        failures, most_failures = self._n - self._successes, 1 - 1 / (self._n_arms * _TOLERANCE)
        most_off = _TOLERANCE * (self._expected_off + 0.5) / (self._n_off + 1)
        return (
            max(_excess(failures, self._n, most_failures), _excess(self._successes_off, self._n_off, most_off))
            > _REFUTED
        )


def _excess(count: int, trials: int, most: float) -> float:
    """The log-likelihood ratio against a rate of at most `most`."""
    if count <= most * trials:
        return 0.0
    rest = trials - count
    return count * math.log(count / (trials * most)) + (rest and rest * math.log(rest / (trials * (1 - most))))
