"""What a model is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from agents.models.posterior import Posterior, set_candidates
from agents.rounds.candidates import Candidates


class WidthError(ValueError):
    """A model takes only another number of features."""


class RewardModel(ABC):
    """Learns from played candidates, and gives a posterior of the expected reward. Write `update` and `posterior`.

    Attributes:
        can_grow: Set it if the model takes candidates with more features or groups than before, and CSR features.
            Otherwise whatever holds the model makes a new one when that happens.
        rng: The generator for anything random in `update`. An agent puts its own here; alone, it has the seed 0.
        theta_, support_: Optional. Its estimate, (features,) or in theta's shape, and booleans like it for the entries
            that it selects. They serve the agent's `theta_` and the metrics, and change no play.
        needs_facts: Optional, on the class. Names of an environment's facts, such as ("horizon",). `agents.make` passes
            each to the constructor if that names it, and otherwise sets it as an attribute, which is None if unknown.
        grid: Optional, on the class. Values to try for its arguments, when its agent is tuned.

    Examples:
        >>> from agents.models import BayesianLinear
        >>> rows = np.random.default_rng(0).normal(size=(200, 2))
        >>> model = BayesianLinear()
        >>> model.update(Candidates(rows), rows @ [2.0, -1.0], np.ones(200))
        >>> model.posterior(Candidates([[1.0, 1.0]])).mean.round(1).tolist()
        [1.0]
    """

    can_grow = False
    needs_facts: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @abstractmethod
    def update(self, played: Candidates, rewards: np.ndarray, weights: np.ndarray) -> None:
        """Learn from n rounds, in the order of time.

        Args:
            played: The n candidates that were played.
            rewards: (n,).
            weights: (n,), positive. A weight of w counts as w rounds with that mean reward.
        """

    @abstractmethod
    def posterior(self, candidates: Candidates) -> Posterior:
        """The posterior of each candidate's expected reward. It is also asked for before the first `update`."""

    def observe(self, candidates: Candidates) -> None:  # noqa: B027
        """Optional. An agent calls it before `update` with all of the round's candidates, played or not."""

    def state(self) -> dict[str, np.ndarray] | None:
        """Optional. All that it has learned, as named arrays of numbers or text; None if it cannot store itself."""
        return None

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Optional. Take over the `state` of a model that was made with the same arguments."""
        raise NotImplementedError(f"{type(self).__name__} does not define restore")

    def __parts__(self) -> list["RewardModel"]:
        """The models that it holds."""
        return []


def checked_posterior(model: RewardModel, candidates: Candidates) -> Posterior:
    posterior = model.posterior(candidates)
    if not isinstance(posterior, Posterior) or len(posterior.mean) != len(candidates.groups):
        found = f"one of {len(posterior)}" if isinstance(posterior, Posterior) else f"a {type(posterior).__name__}"
        wanted = f"a Posterior of {len(candidates)} candidates"
        raise ValueError(f"{type(model).__name__}.posterior must return {wanted}, but it returned {found}")
    set_candidates(posterior, candidates)
    return posterior


def share_generator(model: RewardModel, rng: np.random.Generator) -> None:
    """A model may use the name `rng` for something else, and then keeps that."""
    if isinstance(model.rng, np.random.Generator):
        model.rng = rng
