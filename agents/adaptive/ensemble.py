"""Candidates, weighed by their errors on rounds that they had not yet seen."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

_RECENCY = 2  # round t's error counts in proportion to t^2, since early errors say little about today's fits
_EVIDENCE = 1.25  # the rounds that one counts for, which makes up for the weight that old rounds lose
AWAKE, _HOPELESS = 0.02, 1e-4  # weights, below which a candidate is refitted only when the data has grown:
_DORMANT_GROWTH, _HOPELESS_GROWTH = 1.5, 2.5


class Candidate(ABC):
    """One way to predict the reward. `refit` replaces its arrays and never writes to them, so copies may be shallow."""

    name: str
    kind: Any = None  # equal for candidates that differ only in how they see the features
    family: str | None = None  # candidates of one family are refitted as often as each other
    prior = 1.0
    is_linear = True
    standing = 1.0  # its weight, as of the refit

    @abstractmethod
    def refit(self, data: Any) -> None: ...

    @abstractmethod
    def predict(self, rows: Any) -> np.ndarray:
        """(rows, outputs): an output is an agent, or an arm that has a parameter of its own."""

    def structure(self) -> dict[str, Any]:
        return {}


class Ensemble:
    """`noise` is the weighted mean's root mean square error on new rounds."""

    def __init__(self, candidates: list[Any]) -> None:
        self.candidates = candidates
        self._log_priors = self._log_weights = np.log([one.prior for one in candidates])
        self.weights, self.noise = _normalised(self._log_weights), 0.0
        self._fitted_at = np.zeros(len(candidates))
        self._products, self._count, self._n_scored = np.zeros((len(candidates),) * 2), 0.0, 0

    @property
    def has_fitted(self) -> bool:
        return bool(self._fitted_at.any())

    def score(self, errors: np.ndarray) -> None:
        """Takes (candidates, rounds, agents)."""
        before, self._n_scored = self._n_scored, self._n_scored + errors.shape[1]
        recency = (np.arange(before + 1, self._n_scored + 2) / (self._n_scored + 1)) ** _RECENCY
        weighted = (errors * np.sqrt(recency[1:, None])).reshape(len(errors), -1)
        self._products = recency[0] * self._products + weighted @ weighted.T
        self._count = recency[0] * self._count + errors.shape[2] * recency[1:].sum()

    def reweigh(self, spread: float, n: int) -> None:
        """By the Gaussian likelihood of each one's errors. `spread` is the rewards' standard deviation."""
        squares = self._products.diagonal() + 1e-12 * spread**2
        self._log_weights = self._log_priors - _EVIDENCE * self._count / 2 * np.log(squares / squares.min())
        self.weights = _normalised(self._log_weights)
        blended = max(float(self.weights @ self._products @ self.weights), 0.0)
        self.noise = min(math.sqrt((blended + spread**2 / n) / (self._count + 1 / n)), spread)

    def refit(self, data: Any, n: int) -> None:
        # A stale fit predicts worse, so among close variants the one that dozed off first would never wake.
        families = np.array([one.family or id(one) for one in self.candidates], object)
        standings = (families[:, None] == families) @ self.weights
        growth = np.select([standings >= AWAKE, standings >= _HOPELESS], [1, _DORMANT_GROWTH], _HOPELESS_GROWTH)
        for position in np.flatnonzero(n >= growth * self._fitted_at).tolist():
            self.candidates[position].standing = self.weights[position]
            self.candidates[position].refit(data)
            self._fitted_at[position] = n

    def branch(self, twins: list[Any]) -> None:
        """Adds variants of candidates that are there. Each takes half the prior and all the record of its like."""
        kinds = [one.kind for one in self.candidates]
        likes = [kinds.index(twin.kind) for twin in twins]
        order = [*range(len(kinds)), *likes]
        self.candidates = self.candidates + twins
        self._log_priors = self._log_priors[order] - np.isin(order, likes) * math.log(2)
        self._products, self._fitted_at = self._products[order][:, order], np.append(self._fitted_at, [0] * len(twins))

    def among_linear(self) -> np.ndarray:
        """The weights if there were no curved candidates."""
        return _normalised(np.where([one.is_linear for one in self.candidates], self._log_weights, -np.inf))

    def mixture(self) -> tuple[np.ndarray, list[tuple[float, Any]]]:
        """Weights for the linear candidates, and those of the curved ones that are worth the cost of asking."""
        pairs = zip(self.weights.tolist(), self.candidates, strict=True)
        curved = [(weight, one) for weight, one in pairs if not one.is_linear and weight >= AWAKE]
        return (1 - sum(weight for weight, _ in curved)) * self.among_linear(), curved

    def shortened(self, n: int) -> "Ensemble":
        """A start for the last n of the same rounds: the same fits and standings."""
        other = copy.copy(self)
        other.candidates = list(map(copy.copy, self.candidates))
        other._fitted_at = np.full(len(self.candidates), float(n))
        return other

    def findings(self) -> dict[str, Any]:
        if not self._count:
            return {"model": None, "norm": None, "noise_std": None, "weights": {}}
        is_linear = [one.is_linear for one in self.candidates]
        linear = self.among_linear()
        by_norm = self._by_name(linear)
        norm = max(by_norm, key=by_norm.__getitem__)
        best = self.candidates[int(np.argmax(linear * [one.name == norm for one in self.candidates]))]
        model = "linear" if self.weights @ is_linear >= 0.5 else "curved"
        weights = self._by_name(self.weights)
        return {"model": model, "norm": norm, **best.structure(), "noise_std": self.noise, "weights": weights}

    def _by_name(self, weights: np.ndarray) -> dict[str, float]:
        totals: dict[str, float] = {}
        for one, weight in zip(self.candidates, weights.tolist(), strict=True):
            totals[one.name] = totals.get(one.name, 0.0) + weight
        return totals


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
