"""A model or an agent that has learned a policy's rows, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from agents import in_bulk
from agents._support.stored import Arrays
from agents.models import RewardModel
from agents.rounds.candidates import Schema
from estc_gym.data.encoding.encoder import MOST_DENSE
from estc_gym.policy.learning.batches import Batch
from estc_gym.policy.learning.design import Design, Shape

_CHUNK = 2**21  # numbers in the rows that are handed over at once
_MOST_REPEATED = 200_000  # rounds, for an agent that takes no weights
Parts = list[tuple[Batch, bool]]  # batches, and whether each is in the order of time


class Fitted(ABC):
    """`design` makes its rows."""

    def __init__(self, design: Design) -> None:
        self.design = design

    @abstractmethod
    def grow(self, shape: Shape) -> bool:
        """Make room for new features and actions, if it can. Returns whether it now has that shape."""

    @abstractmethod
    def slopes(self, features: np.ndarray) -> np.ndarray:
        """(features, arms): the best linear account, for some increasing features of its rows."""

    @abstractmethod
    def state(self) -> Arrays | None:
        """None if it cannot store itself."""

    @abstractmethod
    def restore(self, state: Mapping[str, np.ndarray]) -> None: ...

    @abstractmethod
    def _learn_rows(self, rows: Any, batch: Batch, outcomes: list[float], is_ordered: bool) -> None: ...

    @abstractmethod
    def _moments_of_rows(self, rows: Any, arms: np.ndarray | None) -> np.ndarray: ...

    def is_curved(self) -> bool:
        return False

    def learn(self, parts: Parts, outcomes: list[float]) -> None:
        step = self._rows_at_once()
        with _one_thread():
            for batch, is_ordered in parts:
                for first in range(0, len(batch.actions), step):
                    chunk = batch.take(slice(first, first + step))
                    self._learn_rows(self.design.rows(chunk.features, chunk.actions), chunk, outcomes, is_ordered)

    def moments(self, features: Any, actions: np.ndarray | None, arms: np.ndarray | None = None) -> np.ndarray:
        """(2, rows) or, with no actions, (2, rows, arms). `arms` stand in for the actions, with their features."""
        n_rows, n_arms = features.shape[0], self.design.n_arms
        if not n_rows:
            return np.zeros((2, 0, n_arms) if actions is None else (2, 0))
        if actions is None and self.design.n_extra:
            pairs = features[np.arange(n_rows).repeat(n_arms)], np.tile(np.arange(n_arms), n_rows)
            return self.moments(*pairs).reshape(2, n_rows, n_arms)
        if n_rows > (step := self._rows_at_once()):
            parts = [slice(first, first + step) for first in range(0, n_rows, step)]
            chunks = [[None if one is None else one[part] for one in (features, actions, arms)] for part in parts]
            return np.concatenate([self.moments(*chunk) for chunk in chunks], axis=1)
        return self._moments_of_rows(self.design.rows(features, actions), actions if arms is None else arms)

    def _rows_at_once(self) -> int:
        return max(_CHUNK // (self.design.n_extra + MOST_DENSE if self.design.is_sparse else self.design.width), 1)


class FittedModel(Fitted):
    def __init__(self, model: RewardModel, design: Design) -> None:
        super().__init__(design)
        self.model = model

    def grow(self, shape: Shape) -> bool:
        """The model makes room when it is next given rows."""
        if self.model.can_grow and not self.design.suits(shape):
            self.design = self.design.grown(shape)
        return self.design.suits(shape)

    def slopes(self, features: np.ndarray) -> np.ndarray:
        return in_bulk.model_slopes(self.model, features, self.design.n_arms)

    def is_curved(self) -> bool:
        return in_bulk.is_curved(self.model)

    def state(self) -> Arrays | None:
        return self.model.state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.model.restore(state)

    def _learn_rows(self, rows: Any, batch: Batch, outcomes: list[float], is_ordered: bool) -> None:
        rounds = rows, batch.actions, batch.rewards, batch.weights
        in_bulk.teach_model(self.model, self._schema(), rounds, outcomes, is_ordered)

    def _moments_of_rows(self, rows: Any, arms: np.ndarray | None) -> np.ndarray:
        return in_bulk.ask_model(self.model, self._schema(), rows, arms)

    def _schema(self) -> Schema:
        return Schema((self.design.width,), self.design.n_arms, True, True, self.design.is_sparse)


class FittedAgent(Fitted):
    """An agent takes no weights, and its means may lack an offset that all actions share."""

    def __init__(self, agent: Any, design: Design) -> None:
        super().__init__(design)
        self.agent = agent
        self._sums = np.zeros((design.n_arms, design.width + 2))  # each arm's rows, then its weight and its rewards
        self._offset: float | None = None

    def learn(self, parts: Parts, outcomes: list[float]) -> None:
        self._offset = None
        super().learn(repeated(parts), outcomes)

    def grow(self, shape: Shape) -> bool:
        return self.design.suits(shape)

    def slopes(self, features: np.ndarray) -> np.ndarray:
        return self.agent.theta_[features]

    def is_curved(self) -> bool:
        return getattr(self.agent, "findings_", {}).get("model") == "curved"

    def state(self) -> Arrays | None:
        state = in_bulk.agent_state(self.agent)
        return None if state is None else state | {"sums": self._sums}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        in_bulk.restore_agent(self.agent, state)
        self._sums = state["sums"].copy()

    def _learn_rows(self, rows: Any, batch: Batch, outcomes: list[float], is_ordered: bool) -> None:
        in_bulk.learn(self.agent, rows, batch.actions, batch.rewards)
        np.add.at(self._sums, batch.actions, np.column_stack([rows, np.ones(len(rows)), batch.rewards]))

    def _moments_of_rows(self, rows: Any, arms: np.ndarray | None) -> np.ndarray:
        moments = in_bulk.posterior(self.agent, rows, arms)
        if self._offset is None:
            self._offset = 0.0 if self.agent._takes_models else self._mean_error()
        moments[0] += self._offset
        return moments

    def _mean_error(self) -> float:
        weights = self._sums[:, -2]
        tried = np.flatnonzero(weights)
        means = in_bulk.posterior(self.agent, self._sums[tried, :-2] / weights[tried, None], tried)[0]
        return float((self._sums[:, -1].sum() - weights[tried] @ means) / weights.sum())


def repeated(parts: Parts) -> Parts:
    """Each row as often as its weight says, on average."""
    n_rows = sum(len(batch.weights) for batch, _ in parts)
    scale = min(max(_MOST_REPEATED, n_rows) / sum(batch.weights.sum() for batch, _ in parts), 1.0)
    found = []
    for batch, is_ordered in parts:
        counts = np.diff(np.ceil(np.cumsum(scale * batch.weights)).astype(int), prepend=0)
        rows = np.arange(len(batch.actions)).repeat(counts)
        found.append((batch.take(rows)._replace(weights=np.ones(len(rows))), is_ordered))
    return found


@contextmanager
def _one_thread() -> Iterator[None]:
    """The number of threads changes the last bits, and so a fit."""
    with _libraries().limit(limits=1):
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
