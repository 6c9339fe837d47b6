"""The model for the compact forms: one row for all arms, or sparse contexts."""

import copy
from typing import Any, Self

import numpy as np

from agents.adaptive.batch import Batch
from agents.adaptive.ensemble import Ensemble
from agents.adaptive.history import SparseHistory
from agents.adaptive.kernel import Kernel
from agents.adaptive.labels import Audit, Shares, novelty
from agents.adaptive.model import Model
from agents.adaptive.wide import RidgeOnRows, SpikeSlabOnRows

_SLAB_PRIOR, _KERNEL_PRIOR, _SPARSE_KERNEL_PRIOR = 2.0, 10.0, 0.01
_MOST_SCORED = 16_384  # of the rounds since the last refit


def _candidates(n_outputs: int, is_sparse: bool) -> list[Any]:
    """Tables are mostly curved. Words and hashed features are mostly not, and distances among them are slow to find."""
    linear = [RidgeOnRows(1.0), *(SpikeSlabOnRows(shared, _SLAB_PRIOR) for shared in {False, n_outputs > 1})]
    if is_sparse:
        return [*linear, Kernel(0.7, False, _SPARSE_KERNEL_PRIOR)]
    return [*linear, Kernel(0.7, False, _KERNEL_PRIOR), Kernel(1.0, True, _KERNEL_PRIOR)]


class RowModel(Model):
    """`n_outputs` is the number of arms if they share one row, and otherwise 1.

    Attributes:
        audit: While rewards are read as labels, the test of that reading; otherwise None.
    """

    _asked: bytes | None

    def __init__(self, n_outputs: int, history: Any, rng: np.random.Generator) -> None:
        self._n_outputs, self.audit = n_outputs, Audit(n_outputs) if n_outputs > 1 else None
        self._is_sparse = isinstance(history, SparseHistory)
        super().__init__(history, self._new_ensemble(), rng)
        self._forget()

    def values(self, arms: Any) -> np.ndarray:
        if arms.key != self._asked:  # a round is usually seen twice, by `act` and by `update`
            self._asked, self._answer = arms.key, self._as_rewards(self._mean(self.history.encode(arms.rows)).ravel())
        return self._answer

    def values_of_rows(self, rows: np.ndarray) -> np.ndarray:
        return self._as_rewards(self._mean(rows))

    def expected(self, arms: Any, action: int) -> float:
        return float(self.values(arms)[action])

    def witness(self, arms: Any, action: int, reward: float) -> None:
        if self.audit is not None and self.spread:
            self.audit.add((self.values(arms) - self._origin) / self._unit, action, reward > self._origin)

    @property
    def may_be_shortened(self) -> bool:
        return self.audit is None

    def linear_account(self) -> np.ndarray:
        """(features seen, outputs)."""
        return self._unit * self._blend(self.ensemble.among_linear())[0]

    def findings(self) -> dict[str, Any]:
        found = super().findings()
        if "support" in found:
            found["support"] = sorted(self.history.features[found["support"]].tolist())
        return found | ({"one_arm_pays": self.audit is not None} if self._n_outputs > 1 else {})

    def restarts(self, start: int) -> list[Self]:
        other = copy.copy(self)
        other.ensemble, other.spread = self._new_ensemble(), 0.0
        other.audit = self.audit and Audit(self._n_outputs)
        return [other._begin(start)]

    def stop_reading_labels(self) -> None:
        if self.audit is not None:
            self.audit, self.ensemble = None, self._new_ensemble()
            self._origin, self._unit = 0.0, 1.0

    def _new_ensemble(self) -> Ensemble:
        return Ensemble(_candidates(self._n_outputs, self._is_sparse))

    def _forget(self) -> None:
        self._coefficients, self._intercepts = np.zeros((0, self._n_outputs)), np.zeros(self._n_outputs)
        self._curved: list[tuple[float, Any]] = []
        self._asked, self._shares = None, Shares(self._n_outputs, self.start)
        self._origin, self._unit = 0.0, 1.0  # of what the candidates predict

    def _as_rewards(self, predictions: np.ndarray) -> np.ndarray:
        return self._origin + self._unit * predictions

    def _mean(self, rows: Any) -> np.ndarray:
        if not len(self._coefficients):
            return np.tile(self._intercepts, (len(rows), 1))
        mean = rows @ self._coefficients + self._intercepts
        for weight, candidate in self._curved:
            mean += weight * candidate.predict(rows)
        return mean

    def _absorb(self, since: int, score: bool) -> None:
        if score:
            since = max(since, self.history.end - _MOST_SCORED, self.history.first)
            rows, outputs = self.history.rows(since), self.history.arms(since)
            predictions = np.array(
                [one.predict(rows)[np.arange(len(rows)), outputs] for one in self.ensemble.candidates]
            )
            predictions = self._as_rewards(predictions).clip(self.history.lowest, self.history.highest)
            self.ensemble.score(predictions[:, :, None] - self.history.rewards(since))

    def _refit(self) -> None:
        history, first = self.history, max(self.start, self.history.first)
        rewards, self._asked = history.rewards(first), None
        if (rewards == rewards[0]).all():
            if not self.spread:
                self._intercepts = np.full(self._n_outputs, rewards[0, 0])
            return
        if self.audit is not None and (not history.is_binary or self.audit.refutes):
            self.stop_reading_labels()
        batch = self._batch(first)
        self.spread = float(rewards.std(ddof=1))
        self.ensemble.reweigh(self.spread, self.n)
        self.ensemble.refit(batch, self.n)
        linear, self._curved = self.ensemble.mixture()
        self._coefficients, self._intercepts = self._blend(linear)

    def _batch(self, first: int) -> Batch:
        history = self.history
        rows, arms, rewards = history.rows(first), history.arms(first), history.rewards(first)
        if self.audit is None:
            targets = np.broadcast_to(rewards, (len(rewards), self._n_outputs))
            return Batch(rows, first, targets, self._rng, owners=arms if self._n_outputs > 1 else None)
        failed, new = rewards[:, 0] == history.lowest, slice(max(self._shares.end - first, 0), None)
        unknown = novelty(np.bincount(arms, ~failed, self._n_outputs), np.bincount(arms, None, self._n_outputs))
        shares = self._shares.extend(self._mean(rows[new]) * bool(self.spread), arms[new], failed[new], unknown, first)
        self._origin, self._unit = history.lowest, history.highest - history.lowest
        return Batch(rows, first, shares, self._rng, failures=(np.where(failed, arms, -1), unknown))

    def _blend(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients, intercepts = np.zeros((len(self.history.features), self._n_outputs)), np.zeros(self._n_outputs)
        for weight, one in zip(weights.tolist(), self.ensemble.candidates, strict=True):
            if weight > 1e-6:
                coefficients[: len(one.coefficients)] += weight * one.coefficients
                intercepts += weight * one.intercepts
        return coefficients, intercepts
