"""A fit that takes outliers for noise, and still expects them on average."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents._support.stored import keys
from agents.models.engine.evidence import Evidence
from agents.models.engine.fit import Fit, Setting, Slopes
from agents.models.engine.history import Rounds
from agents.models.engine.items import items_of
from agents.models.engine.mixture import Mixture
from agents.models.engine.noise import of_kept_items, sources_of, thresholds_of
from agents.rounds.candidates import Candidates, Schema, selected


@dataclass(frozen=True)
class OutlierRules:
    """When fits get rivals that resist outliers.

    Attributes:
        least_rounds: Before a mixture has any.
        least_inflation: Of the variance by outliers, from which they matter.
        odds: That outliers are noise, when a rival enters.
        follow_up: The rounds for which a windfall is believed.
        weighs_sources: Whether rounds are weighted by their group's or item's precision, where those differ.
    """

    least_rounds: int = 48
    least_inflation: float = 1.3
    odds: float = 100.0
    follow_up: int = 100
    weighs_sources: bool = True


def add_resistant_rivals(
    mixture: Mixture, evidence: Evidence, fits: Callable[[Setting], dict[str, Fit]], rules: OutlierRules
) -> None:
    """If outliers matter, for each member that has none and is not suspended. It must follow `score`."""
    if evidence.noise is None or evidence.noise.inflation < rules.least_inflation:
        return
    lacking = [one for one in mixture.without_rivals() if not one.resumes_at]
    if not lacking or mixture.end - mixture.start < rules.least_rounds:
        return
    fresh = fits(mixture.setting)  # the members' own variances have learned from the outliers
    for one in lacking:
        rival = Resistant(fresh[one.name])
        rival.refit(evidence)
        rival.refit(evidence)  # with the variances that the first fit shows
        mixture.add_rival(rival, one, rules.odds)
    mixture.weigh()


def add_unfitted_rivals(mixture: Mixture, fresh: dict[str, Fit], rules: OutlierRules) -> None:
    """Gives each member an unfitted one, into which a stored one can be read."""
    for one in list(mixture.members):
        mixture.add_rival(Resistant(fresh[one.name]), one, rules.odds)


class Resistant(Fit):
    """expected reward = another fit, with the outliers weighted down, + the mean of what that leaves out.

    The second part is one number for each source. An outlier counts in it only as far as others are as large, so a
    lone one is ignored, and a rare disaster that recurs is not.
    """

    __stored__ = keys(
        bulk=("_bulk", Fit),
        threshold=("_threshold", float),
        variance=("_variance", float),
        precisions=("_precisions", np.ndarray),
        has_items=("_has_items", bool),
        range=("_range", tuple),
        largest=("_largest", float),
        tallies=("_tallies", np.ndarray),
        excess=("_excess", np.ndarray),
    )

    _excess: np.ndarray

    def __init__(self, bulk: Fit) -> None:
        self._bulk = bulk
        self.name = bulk.name
        self.traits = bulk.traits._replace(is_optional=True)

    def __copy__(self) -> "Resistant":
        other = Resistant(copy.copy(self._bulk))
        vars(other).update(vars(self), _bulk=other._bulk)
        return other

    def refit(self, evidence: Evidence) -> None:
        assert evidence.noise is not None
        self._bulk.refit(evidence.without_outliers)
        self.name = self._bulk.name
        self._threshold = evidence.noise.threshold
        self._variance = evidence.noise.variance
        self._precisions = evidence.noise.precisions
        self._has_items = evidence.n_items > 0
        played, rewards, weights = evidence.rounds
        self._range = rewards.min(), rewards.max()
        outliers = np.flatnonzero(evidence.noise.trust < 1)
        excesses = np.zeros(len(rewards))
        if len(outliers):
            chosen = selected(played, outliers)
            chosen.items = items_of(played)[outliers]
            fitted = self._bulk.moments(chosen)[0]
            excesses[outliers] = self._excesses(rewards[outliers], fitted, evidence.noise.trust[outliers])
        sizes = np.abs(excesses)
        sizes = np.sort(sizes[sizes > thresholds_of(evidence.rounds, self._precisions, self._threshold)])[::-1]
        self._largest = sizes.max(initial=0.0)
        rank = math.isqrt(len(sizes))
        cap = sizes[rank] if rank < len(sizes) else 0.0
        self._tallies = np.zeros((3, 0))
        self._count(played, excesses.clip(-cap, cap), weights)

    def observe(self, candidates: Candidates) -> None:
        self._bulk.observe(candidates)

    def is_curved(self) -> bool:
        return self._bulk.is_curved()

    def can_grow(self, schema: Schema) -> bool:
        return self._bulk.can_grow(schema)

    def grow(self, evidence: Evidence) -> None:
        self._bulk.grow(evidence.without_outliers)

    def keep_items(self, kept: np.ndarray, n_places: int) -> None:
        self._bulk.keep_items(kept, n_places)
        if self._has_items:
            self._tallies = of_kept_items(self._tallies, kept)
            self._excess = of_kept_items(self._excess, kept)
        if len(self._precisions):
            self._precisions = of_kept_items(self._precisions, kept)

    def share_generator(self, rng: np.random.Generator) -> None:
        self._bulk.share_generator(rng)

    def moments(self, candidates: Candidates) -> np.ndarray:
        return self._bulk.moments(candidates) + self._excess_of(candidates)

    def outlier_noise(self, candidates: Candidates) -> np.ndarray:
        counts, _, squares = self._tallies
        return (squares / (counts + 1) / self._variance).take(sources_of(candidates, self._has_items), mode="clip")

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        sources, places = np.unique(sources_of(candidates, self._has_items), return_inverse=True)
        means, variances = self._excess.take(sources, axis=1, mode="clip")
        excesses = means + np.sqrt(variances) * rng.standard_normal((n, len(sources)))
        return self._bulk.sample(candidates, rng, n) + excesses[:, places]

    def covariance(self, candidates: Candidates) -> np.ndarray:
        sources = sources_of(candidates, self._has_items)
        return self._bulk.covariance(candidates) + (sources[:, None] == sources) * self._excess_of(candidates)[1]

    def learn(self, rounds: Rounds) -> np.ndarray:
        """Its forecasts lack the second part, since Huber's loss judges them and would count that as an error."""
        played, rewards, weights = rounds
        expected = self._bulk.moments(played)[0]
        thresholds = thresholds_of(rounds, self._precisions, self._threshold)
        trust = 1 / np.maximum(np.square((rewards - expected) / thresholds), 1)
        excesses = self._excesses(rewards, expected, trust)
        self._count(played, excesses.clip(-self._largest, self._largest), weights)
        self._largest = max(self._largest, np.abs(excesses).max())
        return self._bulk.learn(Rounds(played, rewards, weights * np.maximum(trust, 1e-30)))

    def slopes(self) -> Slopes | None:
        return self._bulk.slopes()

    def support(self) -> Slopes | None:
        return self._bulk.support()

    def offered(self, name: str) -> Any:
        return self._bulk.offered(name)

    def structure(self) -> dict[str, object]:
        return self._bulk.structure()

    def _excess_of(self, candidates: Candidates) -> np.ndarray:
        return self._excess.take(sources_of(candidates, self._has_items), axis=1, mode="clip")

    def _excesses(self, rewards: np.ndarray, expected: np.ndarray, trust: np.ndarray) -> np.ndarray:
        """A forecast outside the rewards' range comes from a wild feature, and its error is no part of any mean."""
        return (1 - trust) * (rewards - expected.clip(*self._range))

    def _count(self, played: Candidates, excesses: np.ndarray, weights: np.ndarray) -> None:
        """The last source stays empty, and stands for all that have no rounds."""
        sources = sources_of(played, self._has_items)
        size = max(self._tallies.shape[1], sources.max() + 2)
        parts = (weights, weights * excesses, np.square(weights * excesses))
        tallies = np.array([np.bincount(sources, part, size) for part in parts], float)
        tallies[:, : self._tallies.shape[1]] += self._tallies
        self._tallies = tallies
        counts = tallies[0] + 1
        self._excess = np.array([tallies[1] / counts, tallies[2] / counts**2])  # its mean and variance
