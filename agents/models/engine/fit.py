"""What the engine asks of each posterior that it averages."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from agents._support.stored import Stored, keys, stored_as
from agents.models.engine.evidence import Evidence
from agents.models.engine.history import Rounds
from agents.rounds.candidates import Candidates, Schema


@stored_as("features", "values")
class Slopes(NamedTuple):
    """The reward's change for a unit of each feature as it was given: `values` is (features, 1 or groups)."""

    features: np.ndarray
    values: np.ndarray


@stored_as("schema", "is_binary", "anchor")
class Setting(NamedTuple):
    """What decides a model's fits. `anchor` has the slopes from before a change, most of which may still hold."""

    schema: Schema
    is_binary: bool
    anchor: Slopes | None


class Traits(NamedTuple):
    """What the engine must know of a fit.

    Attributes:
        kind: "linear", "curved", or the name of a user's model.
        prior: Its weight before any evidence.
        head_start: Nats that it is given in play, and that are no evidence for it.
        growth: The factor by which the rounds grow between its refits.
        is_consistent: Whether it goes on to find every linear effect without further refits. It has none once rounds
            are pooled, and so keeps all that they taught.
        needs_refits: Whether most of what it learns comes at its refits.
        teaches_all_arms: Whether each play does, so that no arm's own noise limits what is learned of it.
        is_optional: Whether a stored mixture may lack it.
    """

    kind: str = "linear"
    prior: float = 1.0
    head_start: float = 0.0
    growth: float = 1.5
    is_consistent: bool = False
    needs_refits: bool = False
    teaches_all_arms: bool = False
    is_optional: bool = False


class Fit(Stored, ABC):
    """One posterior of the expected reward, in the reward's own units. Its weight is reported under its `name`.

    `refit` comes first. It must replace its arrays and not write to them, so that a shallow copy can be refitted to
    other rounds. `__stored__` lists all that `refit`, `learn` and `grow` set.
    """

    __stored__ = keys(name=("name", str))
    name: str
    traits = Traits()

    @abstractmethod
    def refit(self, evidence: Evidence) -> None:
        """Learn the prior's variances and the structure of the model anew, and then the posterior."""

    @abstractmethod
    def moments(self, candidates: Candidates) -> np.ndarray:
        """(2, candidates): the expected reward's mean and variance."""

    @abstractmethod
    def learn(self, rounds: Rounds) -> np.ndarray:
        """Update the posterior with each round in turn. Returns the reward that it expected just before each."""

    def observe(self, candidates: Candidates) -> None:
        """All of a round's candidates, if the plan `observes`."""

    def is_promising(self, evidence: Evidence) -> bool:
        """A quick look at whether a costly fit could gain weight. If not, it is suspended and not refitted."""
        return True

    def outlier_noise(self, candidates: Candidates) -> np.ndarray | None:
        """What outliers add to each reward's variance, as a multiple of its other noise; None if it knows of none."""
        return None

    def can_grow(self, schema: Schema) -> bool:
        return True

    @abstractmethod
    def grow(self, evidence: Evidence) -> None:
        """Add a prior for each feature and group that is new in the evidence's schema, and keep all that is known."""

    def keep_items(self, kept: np.ndarray, n_places: int) -> None:
        """The items of these increasing numbers are now numbered from 0. Forget the others, and make room for more."""

    def share_generator(self, rng: np.random.Generator) -> None:
        """After it is restored, if it draws numbers between refits."""

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        """(n, candidates): draws of the expected reward. By default they are independent."""
        mean, variance = self.moments(candidates)
        return mean + np.sqrt(variance) * rng.standard_normal((n, len(mean)))

    def covariance(self, candidates: Candidates) -> np.ndarray:
        """(candidates, candidates): that of `sample`'s draws."""
        return np.diag(self.moments(candidates)[1])

    def slopes(self) -> Slopes | None:
        """None if it is not linear."""
        return None

    def is_curved(self) -> bool:
        return self.traits.kind != "linear"

    def support(self) -> Slopes | None:
        """Non-zero for the effects that it selects; None if it cannot say."""
        return self.slopes()

    def offered(self, name: str) -> Any:
        """That attribute of a user's model that it holds, or None."""
        return None

    def structure(self) -> dict[str, object]:
        return {}


def mean_slopes(weighted: list[tuple[float, Slopes]]) -> Slopes:
    features = np.unique(np.concatenate([slopes.features for _, slopes in weighted]))
    values = np.zeros((len(features), max(slopes.values.shape[1] for _, slopes in weighted)))
    for weight, slopes in weighted:
        groups = slice(None) if slopes.values.shape[1] == 1 else slice(slopes.values.shape[1])
        values[features.searchsorted(slopes.features), groups] += weight * slopes.values
    return Slopes(features, values)


def with_traits(fit: Fit, **changes: Any) -> Fit:
    fit.traits = fit.traits._replace(**changes)
    return fit
