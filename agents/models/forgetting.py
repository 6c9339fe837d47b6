"""Any model, for a world that may change."""

from typing import Any, cast

from agents._support import checks
from agents.models.engine import Plan
from agents.models.engine.changes import ChangeRules
from agents.models.nesting import Holding
from agents.models.planned import has_seen_rounds
from agents.models.robust import Robust


class Forgetting(Holding):
    """A model for a world that may change: an average of copies of `model` that start at different rounds.

    A copy enters when Page's CUSUM test on the forecasts' errors raises an alarm, and starts where the test began to
    rise. To catch a drift, one is also tried each time the rounds double, and enters if it forecasts the latest rounds
    better. When a copy with a shorter memory beats the leading one, that is a change.

    Args:
        model: A `RewardModel`, its class, its name, or "module:Class". It is copied.
        threshold: The log-likelihood ratio that raises an alarm, or None for no alarms.
        first_trial: The round at which a shorter memory is first tried, or None for no trials.

    Attributes:
        changes: The rounds, counted from 0, at which it saw the world change.
    """

    def __init__(self, model: Any, *, threshold: float | None = 6.0, first_trial: int | None = 128) -> None:
        super().__init__(model)
        self.threshold = None if threshold is None else checks.number("threshold", threshold, positive=True)
        self.first_trial = None if first_trial is None else checks.count("first_trial", first_trial, least=32)
        self._rules = ChangeRules(self.threshold, self.first_trial)
        self._is_robust = isinstance(self.model, Robust) and not has_seen_rounds(self.model)

    @property
    def changes(self) -> list[int]:
        return self.__ensemble__().learned.memories.changes

    @changes.setter
    def changes(self, changes: list[int]) -> None:
        self.__ensemble__().learned.memories.changes = changes

    def __plan__(self) -> Plan:
        """Around `Robust`, one ensemble follows both sets of rules."""
        plan = cast(Robust, self.model).__plan__() if self._is_robust else super().__plan__()
        return plan._replace(changes=self._rules)
