"""For an agent that is told that exactly one of two arms pays in each round."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np

from agents._support.compiling import vectorised
from agents._support.stored import keys
from agents.models.engine import Evidence, Fit, Rounds, Slopes
from agents.rounds.candidates import Candidates, Schema, candidates_of


class TwoLabels(Fit):
    """Of two arms, the second pays when the first does not. So one model of the first learns from every round."""

    __stored__ = keys(first=("_first", Fit), both=("_both", float))

    def __init__(self, first: Fit) -> None:
        self._first = first
        self.name = first.name
        self.traits = first.traits._replace(teaches_all_arms=True)

    def refit(self, evidence: Evidence) -> None:
        _, origin, unit = evidence.units.likelihood
        self._both = 2 * origin + unit
        self._first = copy.copy(self._first)
        rounds = evidence.rounds
        expected = self._mirrored(evidence.expected, rounds)
        self._first.refit(replace(evidence, rounds=self._for_first(rounds), expected=expected, n_items=0))
        self.name = self._first.name

    def can_grow(self, schema: Schema) -> bool:
        return schema.n_groups == 2

    def grow(self, evidence: Evidence) -> None:
        self._first.grow(replace(evidence, rounds=self._for_first(evidence.rounds)))

    def moments(self, candidates: Candidates) -> np.ndarray:
        return _for_both(self._first.moments(_of_first_arm(candidates)), candidates.groups, self._both)

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        draws = self._first.sample(_of_first_arm(candidates), rng, n)
        draws = draws.repeat(len(candidates) // len(candidates.rows), axis=1)
        return np.where(candidates.groups, self._both - draws, draws)

    def covariance(self, candidates: Candidates) -> np.ndarray:
        rows = np.arange(len(candidates)) * len(candidates.rows) // len(candidates)
        signs = 1 - 2 * candidates.groups
        return self._first.covariance(_of_first_arm(candidates))[np.ix_(rows, rows)] * np.outer(signs, signs)

    def learn(self, rounds: Rounds) -> np.ndarray:
        return self._mirrored(self._first.learn(self._for_first(rounds)), rounds)

    def slopes(self) -> Slopes | None:
        slopes = self._first.slopes()
        return None if slopes is None else Slopes(slopes.features, slopes.values * [1, -1])

    def support(self) -> Slopes | None:
        return self._first.support()

    def structure(self) -> dict[str, object]:
        support = self._first.structure().get("support")
        return {"support": [2 * one + arm for one in support for arm in (0, 1)]} if isinstance(support, list) else {}

    def _for_first(self, rounds: Rounds) -> Rounds:
        return Rounds(_of_first_arm(rounds.played), self._mirrored(rounds.rewards, rounds), rounds.weights)

    def _mirrored(self, rewards: np.ndarray, rounds: Rounds) -> np.ndarray:
        return np.where(rounds.played.groups, self._both - rewards, rewards)


def _of_first_arm(candidates: Candidates) -> Candidates:
    return candidates_of(candidates.rows, np.zeros(len(candidates.rows), np.int64), one_arm(candidates.schema))


@cache
def one_arm(schema: Schema) -> Schema:
    return schema.pooled()._replace(n_groups=1)


@vectorised("f8[:, ::1](f8[:, ::1], i8[:], f8)")
def _for_both(first: np.ndarray, arms: np.ndarray, both: float) -> np.ndarray:
    moments = np.empty((2, len(arms)))
    for at in range(len(arms)):
        row = at * first.shape[1] // len(arms)
        moments[0, at] = both - first[0, row] if arms[at] else first[0, row]
        moments[1, at] = first[1, row]
    return moments
