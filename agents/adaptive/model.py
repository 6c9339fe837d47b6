"""One memory: the candidates fitted to all rounds since some round, and their weighted mean."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from agents.adaptive.ensemble import Ensemble

_GROWTH, _LATE_GROWTH = 1.07, 1.13  # of the rounds between refits
_MOST_UNSCORED = 128  # rounds, which the history must still hold


class Model(ABC):
    """Fits stand still between refits, so their errors can be worked out many rounds at a time.

    Attributes:
        spread: The rewards' standard deviation; 0 until two of them differ.
    """

    _early_rounds = 500  # in which the fits still change quickly

    def __init__(self, history: Any, ensemble: Ensemble, rng: np.random.Generator) -> None:
        self.history, self.ensemble, self._rng = history, ensemble, rng
        self.start = self._scored = history.end
        self.spread, self._fitted_at = 0.0, 1.0

    @property
    def n(self) -> int:
        return self.history.end - self.start

    @abstractmethod
    def values(self, arms: Any) -> np.ndarray:
        """Each arm's expected reward."""

    @abstractmethod
    def expected(self, arms: Any, action: Any) -> Any:
        """That of one arm; for several agents, an array."""

    @abstractmethod
    def linear_account(self) -> Any:
        """The coefficients of the best mean of linear candidates."""

    @abstractmethod
    def restarts(self, start: int) -> list[Self]:
        """Models for a world that changed at that round."""

    def witness(self, arms: Any, action: Any, reward: Any) -> None:  # noqa: B027
        """See a round before it joins the history."""

    @property
    def may_be_shortened(self) -> bool:
        return True

    def shortened(self, start: int) -> Self:
        """This model, as if it had seen only the rounds since then."""
        other = copy.copy(self)
        other.ensemble = self.ensemble.shortened(self.history.end - start)
        return other._begin(start)

    def findings(self) -> dict[str, Any]:
        return self.ensemble.findings()

    def advance(self, patience: float = 1.0) -> None:
        """Take in what the history has gained. It refits when the rounds have grown by a share, times `patience`."""
        n = self.history.end - self.start
        growth = (_GROWTH if n < self._early_rounds else _LATE_GROWTH) - 1
        is_due = n >= math.ceil(self._fitted_at * (1 + patience * growth))
        if is_due or self.history.end - self._scored >= _MOST_UNSCORED:
            self._catch_up()
        if is_due:
            self._refit()
            self._fitted_at = n

    def _catch_up(self) -> None:
        if self._scored < self.history.end:
            self._absorb(self._scored, self.ensemble.has_fitted and self.spread > 0)
            self._scored = self.history.end

    def _begin(self, start: int) -> Self:
        self.start, self._scored = start, self.history.end
        self._forget()
        self._absorb(start, False)
        self._refit()
        self._fitted_at = self.n
        return self

    @abstractmethod
    def _forget(self) -> None: ...

    @abstractmethod
    def _absorb(self, since: int, score: bool) -> None: ...

    @abstractmethod
    def _refit(self) -> None: ...
