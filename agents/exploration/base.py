"""What a way to explore is."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from agents._support.parts import make_part
from agents.models.posterior import Posterior

EXPLORERS = {
    "epsilon-greedy": "agents.exploration:EpsilonGreedy",
    "ucb": "agents.exploration:UCB",
    "thompson": "agents.exploration:ThompsonSampling",
    "ids": "agents.exploration:InformationDirected",
    "igw": "agents.exploration:InverseGapWeighting",
    "adaptive-ucb": "agents.exploration:AdaptiveUCB",
}


class Explorer(ABC):
    """Turns a posterior into the probability of playing each candidate. Write `probabilities`.

    Attributes:
        needs_facts: Optional, on the class. The facts that it is to be told, as for a `RewardModel`.

    Examples:
        >>> class Cautious(Explorer):
        ...     def probabilities(self, posterior, n_rounds, rng):
        ...         lowest = posterior.mean - np.sqrt(posterior.variance)
        ...         return np.eye(len(lowest))[lowest.argmax()]
        >>> Cautious().probabilities(Posterior([1.0, 0.8], [1.0, 0.01]), 1, None).tolist()
        [0.0, 1.0]
    """

    needs_facts: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def probabilities(self, posterior: Posterior, n_rounds: int, rng: np.random.Generator) -> np.ndarray:
        """(candidates,), adding up to 1. It must change no state.

        Args:
            posterior: Of one agent's candidates that may be played.
            n_rounds: The rounds that the model has learned from and not forgotten.
            rng: For any draws. It gives the same numbers whenever the agent is asked about the same round, so the
                probabilities that the agent reports are those with which it plays.
        """

    def update(self, posterior: Posterior, played: int, n_rounds: int) -> None:  # noqa: B027
        """Optional. An agent calls it for each round that it learns, with the posterior from before that round."""

    def __draw__(self, posterior: Posterior, rng: np.random.Generator) -> int | None:
        """A candidate, where drawing one is cheaper than finding the probabilities."""
        return None


def make_explorer(given: Any, /, **arguments: Any) -> Explorer:
    return make_part("explorer", given, Explorer, EXPLORERS, arguments)
