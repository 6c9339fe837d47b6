"""The base of the built-in models."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from agents._support.stored import Arrays
from agents.models.base import RewardModel
from agents.models.engine import Plan
from agents.models.engine.ensemble import Ensemble
from agents.models.engine.history import checked_rounds
from agents.models.engine.learned import Learned
from agents.models.posterior import Posterior
from agents.rounds.candidates import Candidates, Schema


class PlannedModel(RewardModel):
    """It declares a `Plan`, which an `Ensemble` carries out."""

    can_grow = True

    def __init__(self) -> None:
        self.__learned.forget()  # a subclass may call it again, to start afresh

    @abstractmethod
    def __plan__(self) -> Plan: ...

    def __ensemble__(self) -> Ensemble:
        """All that this returns share what the model has learned."""
        return Ensemble(self.__plan__(), self.__learned)

    @cached_property
    def __learned(self) -> Learned:
        return Learned()

    @property
    def rng(self) -> np.random.Generator:
        return self.__learned.rng

    @rng.setter
    def rng(self, rng: np.random.Generator) -> None:
        self.__learned.rng = rng

    def observe(self, candidates: Candidates) -> None:
        self.__ensemble__().observe(candidates)

    def update(self, played: Candidates, rewards: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.__ensemble__().add(checked_rounds(played, rewards, weights))

    def posterior(self, candidates: Candidates) -> Posterior:
        return self.__ensemble__().posterior(candidates)

    def state(self) -> Arrays | None:
        return self.__ensemble__().state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        try:
            self.__learned.restore(self.__plan__(), state)
        except KeyError as error:
            what = f"a {type(self).__name__} like this one"
            raise ValueError(f"this is not the state of {what}: it lacks {error}") from error

    def _check(self, schema: Schema) -> None:
        """Raise ValueError for rounds that it cannot take."""


def overrides(model: PlannedModel, *methods: str) -> bool:
    """By its class or on the object itself."""
    return any(getattr(getattr(model, name), "__func__", None) is not getattr(PlannedModel, name) for name in methods)


def has_seen_rounds(model: PlannedModel) -> bool:
    return model.__ensemble__().learned.history is not None
