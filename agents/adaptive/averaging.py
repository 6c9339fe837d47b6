"""Beliefs, weighed by how likely each found the rewards before it learned from them."""

import copy
import math
from dataclasses import dataclass, field, replace

import numpy as np

from agents._compiled import compiled
from agents.adaptive.beliefs.base import Belief, Slopes
from agents.adaptive.evidence import Evidence
from agents.adaptive.history import History
from agents.contexts.offers import Offer

REVIEW_GROWTH, MOST_UNREVIEWED = 1.1, 4096  # of the rounds, between reviews of the weights
RECENCY = 2  # round t counts in proportion to this power of t, since early errors say little about a belief now
TEMPER = 1.25  # makes up for the evidence that RECENCY discards
HEARD = 0.02  # a belief of less weight has no say, and learns only at reviews
QUIET_GROWTH = 1.5  # the least growth of the rounds between refits of such a belief
SETTLED = 250  # structures stop moving: after this many rounds for each arm, refits are half as frequent
MOST_GROWTH = 2.5
HOPELESS = -9.0  # a belief whose log-weight trails by this much sleeps, for longer the worse it did
SLEEP_GROWTHS = (2.0, 4.0)
ON_WAKING = -5.0  # its log-weight then


@dataclass
class Member:
    belief: Belief
    log_prior: float
    log_weight: float  # both less the best belief's
    weight: float = 0.0
    fitted_to: int = 0  # rounds
    wakes_at: float = 0.0  # a number of rounds, while it sleeps


@dataclass
class Mixture:
    """The beliefs about the rounds from `start` to `end`.

    Attributes:
        noise: The root mean square of its latest errors; 0 until there are any.
    """

    members: list[Member]
    start: int
    end: int
    noise: float = 0.0
    _count: float = 0.0
    _squares: float = 0.0
    _is_settled: bool = False
    _heard: list[Member] = field(init=False)

    @classmethod
    def of(cls, beliefs: list[Belief], start: int, end: int) -> "Mixture":
        logs = [math.log(one.prior / max(other.prior for other in beliefs)) for one in beliefs]
        return cls([Member(one, log, log) for one, log in zip(beliefs, logs, strict=True)], start, end)

    def __post_init__(self) -> None:
        self._reviewed = self.end
        self._weigh()

    def posterior(self, offer: Offer) -> np.ndarray:
        if len(self._heard) == 1:
            return self._heard[0].belief.posterior(offer)
        return mixed(np.array([one.belief.posterior(offer) for one in self._heard]), self._shares)

    def learn(self, history: History, end: int) -> np.ndarray:
        """The rounds up to `end`. Returns the reward that it expected just before each."""
        rounds, self.end = history.between(self.end, end), end
        forecasts = np.array([one.belief.learn(rounds) for one in self._heard])
        self._forecasts.append(forecasts)
        return self._shares.dot(forecasts)

    @property
    def is_due(self) -> bool:
        return self.end - self._reviewed >= min((REVIEW_GROWTH - 1) * (self._reviewed - self.start), MOST_UNREVIEWED)

    def review(self, history: History, unit: float) -> None:
        """Score the beliefs on the rounds since the last review, and weigh them anew."""
        if self.end == self._reviewed:
            return
        rounds = history.between(self._reviewed, self.end)
        n = self.end - self.start
        quiet = [one for one in self.members if one.weight < HEARD and not one.wakes_at]
        heard = np.concatenate(self._forecasts, axis=1)
        forecasts = np.vstack([self._shares @ heard, heard, *(one.belief.learn(rounds) for one in quiet)])
        counts = (np.arange(self._reviewed - self.start, n + 1) / n) ** RECENCY
        kept, counts = counts.item(0), counts[1:]
        squares, *losses = (np.square(forecasts - rounds.rewards) @ (counts * rounds.weights)).tolist()
        self._squares = kept * self._squares + squares
        self._count = kept * self._count + counts.sum()
        self.noise = math.sqrt((self._squares + unit**2 / n) / (self._count + 1 / n))
        for one, loss in zip(self._heard + quiet, losses, strict=True):
            one.log_weight += (1 - kept) * (one.log_prior - one.log_weight)
            one.log_weight -= TEMPER * loss / (2 * self.noise**2)
        best = max(one.log_weight for one in self._heard + quiet)
        for one in self._heard + quiet:
            one.log_weight -= best
            if one.log_weight < HOPELESS and not self._is_settled:
                one.wakes_at = n * min(max(math.sqrt(one.log_weight / HOPELESS), SLEEP_GROWTHS[0]), SLEEP_GROWTHS[1])
        self._reviewed = self.end
        self._weigh()

    def refit(self, evidence: Evidence, everyone: bool) -> None:
        """Those that are due. It must follow a review."""
        n = self.end - self.start
        for one in self.members:
            if n < one.wakes_at and not everyone:
                continue
            growth = one.belief.growth if one.weight >= HEARD else max(one.belief.growth, QUIET_GROWTH)
            growth = min(growth + (growth - 1) * n / (SETTLED * evidence.n_owners), MOST_GROWTH)
            if everyone or one.wakes_at or n >= growth * one.fitted_to:
                one.belief.refit(evidence)
                one.fitted_to = n
            if one.wakes_at:
                one.wakes_at = 0.0
                one.log_weight = min(ON_WAKING, one.log_prior)

    def settle(self, evidence: Evidence) -> None:
        """The last refit, before the history drops its first rounds. From here on none wakes, and none falls asleep."""
        hopeless = [one for one in self.members if one.wakes_at and not one.belief.is_consistent]
        self.refit(evidence, everyone=True)
        for one in hopeless:
            one.wakes_at, one.log_weight = math.inf, HOPELESS
        self._is_settled = True

    def shortened(self, start: int, end: int) -> "Mixture":
        """Its beliefs and their standings, still to be refitted to the rounds from `start` to `end`."""
        members = [replace(one, belief=copy.copy(one.belief)) for one in self.members]
        return replace(self, members=members, start=start, end=end, _is_settled=False)

    def refit_heard(self, evidence: Evidence) -> None:
        for one in self._heard:
            one.belief.refit(evidence)

    def linear_accounts(self) -> list[tuple[float, Belief, Slopes]]:
        """The linear beliefs of some weight among their kind, with weights that add up to 1."""
        linear = [(one, slopes) for one in self.members if (slopes := one.belief.slopes()) is not None]
        weights = _weights([one for one, _ in linear]).tolist()
        return [(weight, one.belief, slopes) for weight, (one, slopes) in zip(weights, linear, strict=True) if weight]

    def _weigh(self) -> None:
        for one, weight in zip(self.members, _weights(self.members).tolist(), strict=True):
            one.weight = 0.0 if one.wakes_at else weight
        self._heard = [one for one in self.members if one.weight >= HEARD]
        self._shares = _weights(self._heard)
        self._forecasts: list[np.ndarray] = []


def _weights(members: list[Member]) -> np.ndarray:
    logs = np.array([one.log_weight for one in members])
    weights = np.exp(logs - logs.max())
    weights[weights < 1e-6] = 0
    return weights / weights.sum()


@compiled("f8[:, ::1](f8[:, :, ::1], f8[::1])")
def mixed(posteriors: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The mean and variance of a mixture, from those of its parts: (parts, 2, candidates)."""
    moments = np.empty((2, posteriors.shape[2]))
    for at in range(posteriors.shape[2]):
        mean = variance = 0.0
        for part in range(len(shares)):
            mean += shares[part] * posteriors[part, 0, at]
        for part in range(len(shares)):
            gap = posteriors[part, 0, at] - mean
            variance += shares[part] * (posteriors[part, 1, at] + gap * gap)
        moments[0, at], moments[1, at] = mean, variance
    return moments
