"""The model for a dense context for each arm, of one agent or several."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from agents.adaptive.batch import Batch
from agents.adaptive.ensemble import Ensemble
from agents.adaptive.history import DenseHistory
from agents.adaptive.kernel import Kernel
from agents.adaptive.model import Model
from agents.adaptive.norms import Problem, linear_candidates
from agents.adaptive.scales import FeatureScales
from agents.estimation.datafits import LeastSquares
from agents.estimation.observations import Observations
from agents.estimation.penalties import Shape

_KERNEL_PRIOR = 0.1


class DenseModel(Model):
    """With an `anchor`, the linear candidates fit only how far theta has moved from it."""

    def __init__(
        self, shape: Shape, n_agents: int, labels: Any, history: DenseHistory, scales: FeatureScales, rng: Any
    ) -> None:
        self._shape, self._n_agents, self._labels, self.scales = shape, n_agents, labels, scales
        super().__init__(history, self._new_ensemble(), rng)
        self._anchor = np.zeros((n_agents, math.prod(shape) // n_agents))
        self._early_rounds = min(self._anchor.shape[1], self._early_rounds)
        self._forget()

    def values(self, arms: np.ndarray) -> np.ndarray:
        if arms.ndim == 3:
            return np.vecdot(arms, self._coefficients[:, None]) + self._intercepts[:, None]
        values = arms.dot(self._coefficients[0]) + self._intercepts[0]
        for weight, candidate in self._curved:
            values += weight * candidate.predict(arms)[:, 0]
        return values

    def expected(self, arms: np.ndarray, action: Any) -> Any:
        if arms.ndim == 3:
            return np.vecdot(arms[range(len(arms)), action], self._coefficients) + self._intercepts
        if self._curved:
            return float(self.values(arms[action : action + 1])[0])
        return float(arms[action].dot(self._coefficients[0]) + self._intercepts[0])

    def linear_account(self) -> np.ndarray:
        return self._blend(self.ensemble.among_linear())[0]

    def findings(self) -> dict[str, Any]:
        found = super().findings()
        if self._anchor.any():  # its candidates know the structure of the change, not of theta
            found = {name: value for name, value in found.items() if name not in ("support", "rank")}
        return found

    def settled_store(self) -> Observations:
        """The sums, with every round so far."""
        self._catch_up()
        return self.store

    def prefers_own_scales(self) -> bool:
        return self.ensemble.weights @ [getattr(one, "rescaled", False) for one in self.ensemble.candidates] > 0.5

    def restarts(self, start: int) -> list[Self]:
        models = []
        for anchor in (np.zeros_like(self._anchor), self.linear_account()):
            other = copy.copy(self)
            other.ensemble, other._anchor, other.spread = self._new_ensemble(), anchor, 0.0
            models.append(other._begin(start))
        return models

    def shortened(self, start: int) -> Self:
        return self.restarts(start)[0] if self._anchor.any() else super().shortened(start)

    def _new_ensemble(self) -> Ensemble:
        candidates: list[Any] = list(self._linear(rescaled=False))
        if self._n_agents == 1:
            candidates.append(Kernel(1.0, focuses=True, prior=_KERNEL_PRIOR))
        return Ensemble(candidates)

    def _linear(self, rescaled: bool) -> list[Any]:
        return linear_candidates(self._shape, self._n_agents, self._labels, rescaled)

    def _forget(self) -> None:
        self.store = Observations(self._anchor.shape[1], self._n_agents, fit_intercept=True)
        self._coefficients, self._intercepts = self._anchor, np.zeros(self._n_agents)
        self._curved: list[tuple[float, Any]] = []

    def _absorb(self, since: int, score: bool) -> None:
        flat, rewards = self.history.rows(since), self.history.rewards(since)
        rows = flat.reshape(len(flat), self._n_agents, -1)
        targets = rewards - np.vecdot(rows, self._anchor)
        if score:
            errors = [one.predict(flat) - (targets if one.is_linear else rewards) for one in self.ensemble.candidates]
            self.ensemble.score(np.array(errors))
        self.store.extend(rows, targets)

    def _refit(self) -> None:
        ensemble, data = self.ensemble, _Data(self, self._shape, self._rng)
        fit = data.plain
        spread = fit.residual_size(np.zeros(self._shape)) * math.sqrt(self.n / max(self.n - 1, 1))
        if spread and fit.gradient_at_zero.any():
            self.spread = spread if self.n <= 20 else max(spread, self.spread)  # a few rounds' maximum is mere luck
            if data.scales_differ and not any(getattr(one, "rescaled", False) for one in ensemble.candidates):
                ensemble.branch(self._linear(rescaled=True))
            ensemble.reweigh(spread, self.n)
            ensemble.refit(data, self.n)
            linear, self._curved = ensemble.mixture()
            self._coefficients, self._intercepts = self._blend(linear)
        else:
            self._coefficients, self._intercepts, self._curved = self._anchor, fit.intercepts(np.zeros(self._shape)), []

    def _blend(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        linear = [one.is_linear for one in self.ensemble.candidates]
        members, weights = [one for one in self.ensemble.candidates if one.is_linear], weights[linear]
        coefficients = (weights @ np.array([one.coefficients.ravel() for one in members])).reshape(self._anchor.shape)
        return coefficients + weights.sum() * self._anchor, weights @ np.array([one.intercepts for one in members])


class _Data:
    """What the candidates of one refit draw on."""

    def __init__(self, model: DenseModel, shape: Shape, rng: np.random.Generator) -> None:
        self._model, self._rng = model, rng
        common, self._own = model.scales.current()
        self.plain, self.scales_differ = LeastSquares(model.store, shape, common), not np.array_equal(common, self._own)
        self._problems: dict[bool, Problem] = {}

    def problem(self, rescaled: bool) -> Problem:
        if rescaled not in self._problems:
            fit = LeastSquares(self.plain.store, self.plain.shape, self._own) if rescaled else self.plain
            self._problems[rescaled] = Problem(fit, self._model.ensemble.noise, self._rng)
        return self._problems[rescaled]

    @cached_property
    def batch(self) -> Batch:
        history = self._model.history
        first = max(self._model.start, history.first)
        return Batch(history.rows(first), first, history.rewards(first), self._rng)
