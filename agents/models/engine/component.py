"""One posterior in a mixture, and how the variances in its prior are learned."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from agents._support.stored import Stored, keys, stored_as
from agents.models.engine.evidence import Evidence
from agents.models.engine.history import Rounds
from agents.rounds.candidates import Candidates, Schema

# Variances of the latent value's parts before any evidence. Rewards have a variance of 1, or a logistic link.
INTERCEPT_VARIANCE, GROUP_VARIANCE, ITEM_VARIANCE, EFFECT_VARIANCE = 2.0, 0.4, 0.06, 0.5
PRIOR_COUNT = 1.0  # those count as this many well-measured parts, so that no variance collapses to zero
LEAST_NOISE = 1e-4  # of the rewards' variance, so that float32 can hold the posterior


@stored_as("features", "values")
class Slopes(NamedTuple):
    """The reward's change for a unit of each feature as it was given: `values` is (features, 1 or groups)."""

    features: np.ndarray
    values: np.ndarray


@stored_as("schema", "is_binary", "anchor")
class Setting(NamedTuple):
    """What decides a model's components. `anchor` has the slopes from before a change, most of which may still hold."""

    schema: Schema
    is_binary: bool
    anchor: Slopes | None


class Component(Stored, ABC):
    """A posterior over the expected reward.

    `refit` replaces its arrays, and only `learn` writes to them. So a shallow copy can be refitted to other rounds.
    """

    __stored__ = keys(name=("name", str))
    name: str  # such as its norm's, under which its weight is reported
    kind = "linear"  # or "curved", or the name of a user's model
    prior = 1.0  # its weight before any evidence
    head_start = 0.0  # nats that it is given in play, and that are no evidence for it
    growth = 1.5  # of the rounds between refits
    is_consistent = False  # whether it goes on to find every linear effect without further refits
    teaches_all_arms = False  # whether each play does, so that no arm's own noise limits what is learned of it
    is_optional = False  # whether a stored mixture may lack it

    @abstractmethod
    def refit(self, evidence: Evidence) -> None:
        """Learn the prior's variances and the structure of the model anew, and then the posterior."""

    @abstractmethod
    def moments(self, candidates: Candidates) -> np.ndarray:
        """(2, candidates): the expected reward's mean and variance."""

    @abstractmethod
    def learn(self, rounds: Rounds) -> np.ndarray:
        """Update the posterior with each round in turn. Returns the reward that it expected just before each."""

    def is_promising(self, evidence: Evidence) -> bool:
        """A quick look at whether a costly component could gain weight. If not, it is suspended and not refitted."""
        return True

    def outlier_noise(self, candidates: Candidates) -> np.ndarray | None:
        """What outliers add to each reward's variance, as a multiple of its other noise; None if it knows of none."""
        return None

    def can_grow(self, schema: Schema) -> bool:
        return True

    @abstractmethod
    def grow(self, evidence: Evidence) -> None:
        """Add a prior for each feature and group that is new in the evidence's schema, and keep all that is known."""

    def share_generator(self, rng: np.random.Generator) -> None:
        """After it is restored, if it draws numbers between refits."""

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        """(n, candidates): draws of the expected reward. By default they are independent."""
        mean, variance = self.moments(candidates)
        return mean + np.sqrt(variance) * rng.standard_normal((n, len(mean)))

    def slopes(self) -> Slopes | None:
        """None if it is not linear."""
        return None

    def structure(self) -> dict[str, object]:
        return {}


def learned_variance(first: float, squares: float, measured: float) -> float:
    """A prior variance, by MacKay's step: the parts' summed `squares` over how many of them are well `measured`."""
    return float((PRIOR_COUNT * first + squares) / (PRIOR_COUNT + max(measured, 0.0)))


def learned_noise(tally: np.ndarray) -> float:
    """From the sum of the squared standardised errors and their number."""
    return max((tally.item(0) + 1) / (tally.item(1) + 2), LEAST_NOISE)


def mean_slopes(weighted: list[tuple[float, Slopes]]) -> Slopes:
    features = np.unique(np.concatenate([slopes.features for _, slopes in weighted]))
    values = np.zeros((len(features), max(slopes.values.shape[1] for _, slopes in weighted)))
    for weight, slopes in weighted:
        values[features.searchsorted(slopes.features)] += weight * slopes.values
    return Slopes(features, values)
