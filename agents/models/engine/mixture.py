"""Bayesian model averaging: fits are weighed by how likely each found the rewards before it learned them."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agents._support.compiling import compiled
from agents._support.stored import Arrays, Stored, keys, read, write
from agents.models.engine.evidence import Units
from agents.models.engine.fit import Fit, Setting, Slopes
from agents.models.engine.history import History, Rounds
from agents.models.engine.noise import Noise, bernoulli_noise, of_kept_items, precisions_of, thresholds_of, weighted
from agents.rounds.candidates import Candidates

RIVAL = "resistant-"  # begins the name of a member that takes outliers for noise


@dataclass(frozen=True)
class Weighting:
    """log weight = log prior - temper * sum over rounds t of (t / n)^recency * error^2 / (2 noise^2).

    Where outliers matter, the square is Huber's loss, and the noise is that of the other errors.

    Early errors say little about a fit now, and `temper` makes up for the evidence that `recency` discards.
    A fit with less than `least_active` of the weight is left out of predictions, and learns only when scored.
    """

    recency: float = 2
    temper: float = 1.25
    least_active: float = 0.02


@dataclass
class Member(Stored):
    __stored__ = keys(
        component=("fit", Fit),
        log_weight=("log_weight", float),
        weight=("weight", float),
        resumes_at=("resumes_at", float),
        fitted_to=("fitted_to", int),
        reserved_to=("reserved_to", float),
    )
    name: str
    fit: Fit
    log_prior: float
    log_weight: float  # both less the best fit's
    weight: float = 0.0
    fitted_to: int = 0  # rounds
    resumes_at: float = 0.0  # a number of rounds, while it is suspended
    reserved_to: float = 0.0  # a number of rounds, before which it is not suspended


class Mixture(Stored):
    """The average of some fits, on the rounds from `start` to `end`. A `RefitSchedule` refits them.

    Attributes:
        leader: The member of most weight.
        noise: The root mean square of its latest errors; 0 until there are any.
        scored_to: The first round that the weights do not reflect.
        unscored_squares: The summed squared errors from there on.
        is_pooled: Whether the history has pooled rounds that its fits learned singly.
        precisions: As in `Noise`.
    """

    __stored__ = keys(
        setting=("setting", Setting),
        start=("start", int),
        end=("end", int),
        scored_to=("scored_to", int),
        noise=("noise", float),
        count=("_count", float),
        squares=("_squares", float),
        is_final=("is_pooled", bool),
        shares=("_shares", np.ndarray),
        precisions=("precisions", np.ndarray),
        unscored_squares=("unscored_squares", float),
    )

    def __init__(self, setting: Setting, fits: dict[str, Fit], start: int, end: int, weighting: Weighting) -> None:
        self.setting = setting
        logs = {name: math.log(one.traits.prior) + one.traits.head_start for name, one in fits.items()}
        logs = {name: log - max(logs.values()) for name, log in logs.items()}
        self.members = [Member(name, one, logs[name], logs[name]) for name, one in fits.items()]
        self.start = start
        self.end = self.scored_to = end
        self.noise = self._count = self._squares = 0.0
        self.is_pooled = False
        self.precisions = np.zeros(0)
        self._weighting = weighting
        self.weigh()

    def moments(self, candidates: Candidates) -> np.ndarray:
        if len(self.active) == 1:
            return self.active[0].fit.moments(candidates)
        return mixed(np.array([one.fit.moments(candidates) for one in self.active]), self._shares)

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        return mixed_draws([one.fit.sample for one in self.active], self._shares, candidates, rng, n)

    def covariance(self, candidates: Candidates) -> np.ndarray:
        return mixed_covariance([one.fit for one in self.active], self._shares, candidates)

    def noise_ratios(self, candidates: Candidates, means: np.ndarray, units: Units) -> np.ndarray | None:
        """The variance of each candidate's reward, over the common one without outliers. None if they are alike."""
        is_binary, origin, unit = units.likelihood
        if is_binary:
            return None if self.leader.fit.traits.teaches_all_arms else bernoulli_noise(means, origin, unit, units.mean)
        outlying = self.leader.fit.outlier_noise(candidates)
        if outlying is None and not len(self.precisions):
            return None
        inflations = np.ones(len(candidates)) if outlying is None else 1 + outlying
        return inflations / precisions_of(candidates, self.precisions)

    def keep_items(self, kept: np.ndarray, n_places: int) -> None:
        """As `Fit.keep_items`."""
        for one in self.members:
            one.fit.keep_items(kept, n_places)
        if len(self.precisions):
            self.precisions = of_kept_items(self.precisions, kept)

    def first_held(self, history: History) -> int:
        """The place of its first round in the history."""
        return history.place_of(self.start)

    def rounds(self, history: History, first: int, end: int) -> Rounds:
        return weighted(history.between(first, end), self.precisions)

    def learn(self, history: History, end: int) -> np.ndarray:
        """The rounds up to `end`. Returns the reward that it expected just before each."""
        rounds = self.rounds(history, self.end, end)
        self.end = end
        forecasts = np.array([one.fit.learn(rounds) for one in self.active])
        self._forecasts.append(forecasts)
        expected = self._shares.dot(forecasts)
        errors = rounds.rewards - expected
        self.unscored_squares += (errors * errors).dot(rounds.weights)
        return expected

    def score(self, history: History, unit: float, noise: Noise | None) -> list[Member]:
        """Bring the log-weights up to date, and return the members that were scored. `weigh` must follow."""
        rounds = self.rounds(history, self.scored_to, self.end)
        n = self.end - self.start
        inactive = [one for one in self.members if not self.is_active(one) and not one.resumes_at]
        of_active = np.concatenate(self._forecasts, axis=1)
        forecasts = np.vstack([self._shares @ of_active, of_active, *(one.fit.learn(rounds) for one in inactive)])
        counts = (np.arange(self.scored_to - self.start, n + 1) / n) ** self._weighting.recency
        kept = counts.item(0)
        if noise is not None:  # a wild feature gives a wild forecast, which must not condemn a fit for good
            rewards = history.between(self.first_held(history), self.end).rewards
            forecasts = forecasts.clip(rewards.min(), rewards.max())
        errors = np.abs(forecasts - rounds.rewards)
        weights = counts[1:] * rounds.weights
        squares, *losses = (np.square(errors) @ weights).tolist()
        self._squares = kept * self._squares + squares
        self._count = kept * self._count + float(counts[1:].sum())
        self.noise = math.sqrt((self._squares + unit**2 / n) / (self._count + 1 / n))
        variance = self.noise**2
        if noise is not None and self.has_rivals:
            clipped = np.minimum(errors[1:], thresholds_of(rounds, self.precisions, noise.threshold))
            losses = ((clipped * (2 * errors[1:] - clipped)) @ weights).tolist()
            variance = min(variance, noise.variance)
        scored = self.active + inactive
        for one, loss in zip(scored, losses, strict=True):
            one.log_weight += (1 - kept) * (one.log_prior - one.log_weight)
            one.log_weight -= self._weighting.temper * loss / (2 * variance)
        best = max(one.log_weight for one in scored)
        for one in scored:
            one.log_weight -= best
        self.scored_to = self.end
        return scored

    @property
    def has_rivals(self) -> bool:
        return self.members[-1].name.startswith(RIVAL)

    def without_rivals(self) -> list[Member]:
        """The members that are no rival and have none."""
        names = {one.name for one in self.members}
        return [one for one in self.members if not one.name.startswith(RIVAL) and RIVAL + one.name not in names]

    def drop_rivals(self) -> None:
        """Each member takes over its rival's lead. It must follow `score`, and a refit of all must follow."""
        rivals = {one.name.removeprefix(RIVAL): one for one in self.members if one.name.startswith(RIVAL)}
        self.members = self.members[: len(self.members) - len(rivals)]
        for one in self.members:
            if (rival := rivals.get(one.name)) and rival.log_weight > one.log_weight:
                one.log_weight = rival.log_weight
                one.resumes_at = rival.resumes_at
        self.weigh()

    def add_rival(self, fit: Fit, beside: Member, odds: float) -> None:
        """Another reading of a member enters, at these odds against it. It goes between `score` and `weigh`."""
        lead = math.log(odds)
        fitted_to = self.end - self.start
        logs = beside.log_prior + lead, beside.log_weight + lead
        self.members.append(Member(RIVAL + beside.name, fit, *logs, fitted_to=fitted_to))

    def weigh(self) -> None:
        """Turn the log-weights into weights, and choose the active members."""
        for one, weight in zip(self.members, _weights(self.members).tolist(), strict=True):
            one.weight = 0.0 if one.resumes_at else weight
        self.active = [one for one in self.members if self.is_active(one)]
        self._shares = _weights(self.active)
        self.leader = self.active[self._shares.argmax()]
        self._forecasts: list[np.ndarray] = []
        self.unscored_squares = 0.0

    def is_active(self, member: Member) -> bool:
        return member.weight >= min(self._weighting.least_active, 0.5 / len(self.members))

    def shortened(self, start: int, end: int) -> "Mixture":
        """Its fits and their weights, still to be refitted to the rounds from `start` to `end`."""
        shorter = copy.copy(self)
        shorter.members = [replace(one, fit=copy.copy(one.fit), reserved_to=0.0) for one in self.members]
        shorter.start = start
        shorter.end = shorter.scored_to = end
        shorter.is_pooled = False
        shorter.weigh()
        return shorter

    def write_state(self, arrays: Arrays, prefix: str) -> None:
        super().write_state(arrays, prefix)
        for one in self.members:
            write(arrays, f"{prefix}members/{one.name}", one, Member)
        arrays[f"{prefix}active"] = np.array([one.name for one in self.active])
        arrays[f"{prefix}forecasts"] = np.concatenate([np.zeros((len(self.active), 0)), *self._forecasts], axis=1)

    def read_state(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        super().read_state(arrays, prefix)
        self.members = [
            one
            for one in self.members
            if not one.fit.traits.is_optional or f"{prefix}members/{one.name}/weight" in arrays
        ]
        by_name = {one.name: read(arrays, f"{prefix}members/{one.name}", Member, one) for one in self.members}
        self.active = [by_name[name] for name in arrays[f"{prefix}active"].tolist()]
        self.leader = self.active[self._shares.argmax()]
        self._forecasts = [arrays[f"{prefix}forecasts"].copy()]

    def weights_by_name(self) -> dict[str, float]:
        total = sum(one.weight for one in self.members)
        return summed([(one.fit.name, one.weight / total) for one in self.members])

    def leading_kind(self) -> str:
        """The `kind` of the fits that have most of the weight."""
        weights = summed([(one.fit.traits.kind, one.weight) for one in self.members])
        return next((kind for kind, weight in weights.items() if weight > sum(weights.values()) / 2), "linear")

    def linear_parts(self) -> list[tuple[float, Fit, Slopes]]:
        """The linear fits of some weight among their kind, with weights that add up to 1."""
        linear = [(one, slopes) for one in self.members if (slopes := one.fit.slopes()) is not None]
        weights = _weights([one for one, _ in linear]).tolist() if linear else []
        pairs = zip(weights, linear, strict=True)
        return [(weight, one.fit, slopes) for weight, (one, slopes) in pairs if weight]


def summed(weights: list[tuple[str, float]]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for name, weight in weights:
        totals[name] = totals.get(name, 0.0) + weight
    return totals


def _weights(members: list[Member]) -> np.ndarray:
    logs = np.array([one.log_weight for one in members])
    weights = np.exp(logs - logs.max())
    weights[weights < 1e-6] = 0
    return weights / weights.sum()


def mixed_draws(
    samplers: Sequence[Callable[..., np.ndarray]],
    shares: np.ndarray,
    candidates: Candidates,
    rng: np.random.Generator,
    n: int,
) -> np.ndarray:
    """(n, candidates): each draw comes from one part, chosen by its share."""
    if len(samplers) == 1:
        return samplers[0](candidates, rng, n)
    parts = np.minimum(shares.cumsum().searchsorted(rng.random(n)), len(shares) - 1)
    draws = np.empty((n, len(candidates)))
    for part, sampler in enumerate(samplers):
        if count := np.count_nonzero(parts == part):
            draws[parts == part] = sampler(candidates, rng, count)
    return draws


def mixed_covariance(parts: Sequence[Fit | Mixture], shares: np.ndarray, candidates: Candidates) -> np.ndarray:
    """(candidates, candidates): the mean of the parts' covariances, plus the covariance of their means."""
    means = np.array([part.moments(candidates)[0] for part in parts])
    gaps = means - shares @ means
    within = sum(share * part.covariance(candidates) for share, part in zip(shares, parts, strict=True))
    return within + (gaps.T * shares) @ gaps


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
