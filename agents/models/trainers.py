"""All that agents and policies call of a model."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from agents.models.base import RewardModel, checked_posterior
from agents.models.engine import Rounds
from agents.models.engine.ensemble import Ensemble
from agents.models.engine.summary import Summary
from agents.models.planned import PlannedModel, overrides
from agents.models.posterior import Posterior
from agents.rounds.candidates import Candidates, Schema, selected


class Trainer(Protocol):
    @property
    def n_remembered(self) -> int:
        """The rounds that the model has learned from and not forgotten."""

    @property
    def noise(self) -> float:
        """The root mean square of its latest errors; 0 if that is unknown."""

    @property
    def n_items(self) -> int:
        """The different rows that were played, once any has come back; until then 0."""

    def check(self, schema: Schema) -> None:
        """Raise ValueError for rounds that the model cannot take."""

    def posterior(self, candidates: Candidates) -> Posterior: ...

    def observe(self, candidates: Candidates) -> None:
        """Show it all of a round's candidates, played or not."""

    def add(self, rounds: Rounds, outcomes: list[float] | None = None, *, ordered: bool = True) -> None:
        """Learn them now. Unless they are `ordered` in time, the world did not change among them.

        Where rewards are means, `outcomes` has up to three different single rewards.
        """

    def add_one(self, candidates: Candidates, index: int, reward: float, time: int) -> bool:
        """After `observe`: a round that may wait for `flush`. Returns whether its reward changes the model's units."""

    def flush(self) -> None:
        """Learn the one or more rounds that wait."""

    def offer_sample(self, sample: Callable[[], tuple[Candidates, np.ndarray]]) -> None:
        """Played candidates and their weights, which it asks for if an earlier release dropped its old rounds."""

    def summary(self) -> Summary: ...


def trainer_for(model: RewardModel, n_rounds: int = 0) -> Trainer:
    """A user's model is taken to have learned `n_rounds` so far."""
    if not isinstance(model, PlannedModel):
        return Direct(model, n_rounds)
    return checked_again(model.__ensemble__(), model)


def checked_again(trainer: Trainer, model: Any) -> Trainer:
    """The methods of a built-in model can be replaced after it has its trainer, as a mock does."""
    is_bypassing = type(trainer) is Ensemble and overrides(model, "observe", "update", "posterior")
    return Subclassed(model) if is_bypassing else trainer


class Direct:
    """A user's model, through its public methods."""

    noise = 0.0
    n_items = 0

    def __init__(self, model: RewardModel, n_rounds: int) -> None:
        self._model = model
        self.n_remembered = n_rounds

    def check(self, schema: Schema) -> None:
        """It refuses rounds when it gets them."""

    def posterior(self, candidates: Candidates) -> Posterior:
        return checked_posterior(self._model, candidates)

    def observe(self, candidates: Candidates) -> None:
        self._model.observe(candidates)

    def add(self, rounds: Rounds, outcomes: list[float] | None = None, *, ordered: bool = True) -> None:
        self.n_remembered += len(rounds.rewards)
        self._model.update(rounds.played, rounds.rewards.copy(), rounds.weights.copy())

    def add_one(self, candidates: Candidates, index: int, reward: float, time: int) -> bool:
        self.add(Rounds(selected(candidates, [index]), np.array([reward]), np.ones(1)))
        return False

    def flush(self) -> None:
        """No round waits."""

    def offer_sample(self, sample: Callable[[], tuple[Candidates, np.ndarray]]) -> None:
        """It keeps its own rounds."""

    def summary(self) -> Summary:
        return Summary(model=self._model)


class Subclassed(Ensemble):
    """A subclass of a built-in model, through the methods that it overrides. Those may call their parent's."""

    def __init__(self, model: PlannedModel) -> None:
        own = model.__ensemble__()
        super().__init__(own.plan, own.learned)
        self._model = model

    def posterior(self, candidates: Candidates) -> Posterior:
        return checked_posterior(self._model, candidates)

    def observe(self, candidates: Candidates) -> None:
        self._model.observe(candidates)

    def add(self, rounds: Rounds, outcomes: list[float] | None = None, *, ordered: bool = True) -> None:
        if overrides(self._model, "update"):
            self._model.update(rounds.played, rounds.rewards.copy(), rounds.weights.copy())
        else:
            super().add(rounds, outcomes, ordered=ordered)

    def summary(self) -> Summary:
        self._recover()
        return Summary(self.learned, self.plan, self._model)
