"""For an agent that is told that exactly one of two arms pays in each round."""

import copy
from dataclasses import replace

import numpy as np

from agents._compiled import vectorised
from agents.adaptive.beliefs.base import Belief, Slopes
from agents.adaptive.evidence import Evidence
from agents.adaptive.history import Rounds
from agents.contexts.offers import Offer


class TwoLabels(Belief):
    """Of two arms, the second pays when the first does not. So one belief about the first learns from every round."""

    def __init__(self, first: Belief) -> None:
        self._first, self.name, self.prior = first, first.name, first.prior
        self.growth, self.is_consistent = first.growth, first.is_consistent

    def refit(self, evidence: Evidence) -> None:
        _, origin, unit = evidence.units.likelihood
        self._both = 2 * origin + unit
        self._first = copy.copy(self._first)
        rounds = evidence.rounds
        expected = self._mirrored(evidence.expected, rounds)
        self._first.refit(replace(evidence, rounds=self._for_first(rounds), expected=expected, n_owners=1, n_items=0))
        self.name = self._first.name

    def posterior(self, offer: Offer) -> np.ndarray:
        count = len(offer.rows)
        first = Offer(offer.rows, np.zeros(count, np.int64), offer.items[:count])
        return _for_both(self._first.posterior(first), offer.owners, self._both)

    def learn(self, rounds: Rounds) -> np.ndarray:
        return self._mirrored(self._first.learn(self._for_first(rounds)), rounds)

    def slopes(self) -> Slopes | None:
        slopes = self._first.slopes()
        return None if slopes is None else Slopes(slopes.features, slopes.values * [1, -1])

    def structure(self) -> dict[str, object]:
        support = self._first.structure().get("support")
        return {"support": [2 * one + arm for one in support for arm in (0, 1)]} if isinstance(support, list) else {}

    def _for_first(self, rounds: Rounds) -> Rounds:
        offer = Offer(rounds.offer.rows, np.zeros(len(rounds.rewards), np.int64), rounds.offer.items)
        return Rounds(offer, self._mirrored(rounds.rewards, rounds), rounds.weights)

    def _mirrored(self, rewards: np.ndarray, rounds: Rounds) -> np.ndarray:
        return np.where(rounds.offer.owners, self._both - rewards, rewards)


@vectorised("f8[:, ::1](f8[:, ::1], i8[:], f8)")
def _for_both(first: np.ndarray, arms: np.ndarray, both: float) -> np.ndarray:
    moments = np.empty((2, len(arms)))
    for at in range(len(arms)):
        row = at * first.shape[1] // len(arms)
        moments[0, at] = both - first[0, row] if arms[at] else first[0, row]
        moments[1, at] = first[1, row]
    return moments
