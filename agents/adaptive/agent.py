"""The agent: it joins a history, the memories of it, and a way to explore."""

import math
from typing import Any

import numpy as np
from gymnasium import Space

from agents import _checks
from agents.adaptive.dense_model import DenseModel
from agents.adaptive.history import DenseHistory, SparseHistory
from agents.adaptive.memories import Memories
from agents.adaptive.model import Model
from agents.adaptive.optimism import Optimism
from agents.adaptive.row_model import RowModel
from agents.adaptive.row_optimism import ArmOptimism, RepeatOptimism
from agents.adaptive.scales import FeatureScales
from agents.base import Agent
from agents.contexts.compact import CompactForm
from agents.estimation.sparse_rows import SparseVector
from agents.layout import Layout

_DENSE_ENTRIES, _ROW_ENTRIES = 2**21, 2**25  # the most that the history holds; dense models keep sums besides


class AdaptiveESTC(Agent):
    """Averages sparse, low-rank, ridge and kernel fits, with long and short memories, by how well each predicts.

    It is told nothing but the spaces. This is the project's own method, and has no regret proof.

    Args:
        groups: Optionally a group label for each feature, which adds the group norm over those to the candidates.

    Attributes:
        findings_: Whether the leading `model` is "linear" or "curved"; the best linear account's `norm` with its
            `support` or `rank`; the `noise_std`; each kind's `weights`; and the rounds at which it saw `changes`.
    """

    plays_jointly = True
    _any_form_from = 0

    def __init__(
        self, observation_space: Space, action_space: Space, *, groups: Any = None, seed: int | None = None
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        is_compact = isinstance(self.layout.form, CompactForm)
        self._parts = _CompactParts(self.layout, self.rng) if is_compact else _DenseParts(self.layout, groups, self.rng)
        self._memories = Memories(self._parts.first_model())

    @property
    def findings_(self) -> dict[str, Any]:
        return self._memories.leader.findings() | {"changes": list(self._memories.changes)}

    @property
    def coefficients(self) -> Any:
        """The best linear account."""
        return self._parts.coefficients(self._memories.leader.linear_account())

    @coefficients.setter
    def coefficients(self, value: Any) -> None:
        """The candidates hold the estimate, so there is nothing to set."""

    def scores(self, arms: Any) -> np.ndarray:
        values = self._memories.values(arms)
        return values + self._parts.optimism.bonus(arms, values)

    def learn(self, arms: Any, action: Any, reward: Any) -> None:
        self._memories.judge(arms, action, reward)
        self._parts.remember(arms, action, reward)
        self._memories.advance()
        self._parts.optimism.add(arms, action, reward, self._memories.leader)

    def _estimated_values(self, arms: Any) -> np.ndarray:
        return self._memories.values(arms)

    def _learn_rows(self, rows: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
        """Many rounds of one dense row for all arms, taken to come from one world.

        Rewards are not read as labels: where a log seldom tries an arm, guesses at the failures' labels crowd it out.
        """
        model: Any = self._memories.leader
        model.stop_reading_labels()
        done = 0
        while done < len(rows):  # in growing steps, so that each candidate is judged on rows that it has not seen
            step = slice(done, done + max(model.n // 3, 8))
            done += model.history.extend(rows[step], actions[step], rewards[step])
            model.advance(patience=0)
        self.n_updates += len(rows)
        self._memories.keep_leader_alone()
        self._parts.optimism.rebuild(model)

    def _values_of_rows(self, rows: np.ndarray) -> np.ndarray:
        model: Any = self._memories.leader
        return model.values_of_rows(rows)


class _DenseParts:
    def __init__(self, layout: Layout, groups: Any, rng: np.random.Generator) -> None:
        self._layout, self._rng, self._n_agents = layout, rng, layout.n_agents or 1
        self._labels = None if groups is None else layout.form.entry_labels(groups)
        width = layout.n_features * self._n_agents
        _checks.fits_in_memory("AdaptiveESTC's candidates and latest observations", 500 * width)
        room = min(max(_DENSE_ENTRIES // width, 256), 4096)
        self._history, self._scales = DenseHistory(width, self._n_agents, room, room), FeatureScales(layout.n_features)
        self.optimism: Any = Optimism(layout, rng)

    def first_model(self) -> Model:
        shape = self._layout.form.penalised_shape
        return DenseModel(shape, self._n_agents, self._labels, self._history, self._scales, self._rng)

    def remember(self, arms: np.ndarray, action: Any, reward: Any) -> None:
        self._history.add(self._layout.chosen(arms, action).ravel(), 0, reward)
        self._scales.add(arms)

    def coefficients(self, account: np.ndarray) -> np.ndarray:
        return account.reshape(*self._layout.lead, -1)


class _CompactParts:
    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        form = self._form = layout.form
        assert isinstance(form, CompactForm)
        self._rng, self._n_outputs = rng, layout.n_arms if form.is_single else 1
        most_rows = 2 ** max(round(math.log2(_ROW_ENTRIES / (form.width + self._n_outputs))), 10)
        self._history: Any = (
            SparseHistory(_ROW_ENTRIES) if form.is_sparse else DenseHistory(form.width, 1, 64, most_rows)
        )
        self.optimism: Any = ArmOptimism(layout.n_arms, rng) if form.is_single else RepeatOptimism()

    def first_model(self) -> Model:
        return RowModel(self._n_outputs, self._history, self._rng)

    def remember(self, arms: Any, action: int, reward: float) -> None:
        self._history.add(arms.row_of(action), action % self._n_outputs, reward)

    def coefficients(self, account: np.ndarray) -> SparseVector:
        entries = self._history.features[:, None] * self._n_outputs + np.arange(self._n_outputs)
        return SparseVector.of(entries.ravel(), account.ravel(), self._form.n_features)
