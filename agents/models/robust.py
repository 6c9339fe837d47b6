"""Any model, for noise that has outliers or differs between arms."""

from typing import Any

from agents.models.engine.fit import Fit, Setting
from agents.models.engine.outliers import OutlierRules
from agents.models.engine.plan import Plan
from agents.models.named import make_model
from agents.models.nesting import fits_of
from agents.models.planned import PlannedModel
from agents.models.trainers import trainer_for
from agents.rounds.candidates import Schema

_RULES = OutlierRules()


class Robust(PlannedModel):
    """`model`, for noise that has outliers or differs between arms. It changes nothing while rewards have two values.

    Where the forecasts' errors clearly differ between groups, or between items that recur, each round is weighted by
    its group's or item's precision. Once outliers matter, a copy of `model` competes with it, which learns with

        weight = min(1, (threshold / error)^2),    threshold = max(4, n^(1/4)) standard deviations

    for rewards of an unusual size. It adds each group's mean of what those weights leave out, so that it still
    estimates the mean reward. Large rewards that the features can forecast are no noise, and then the plain model
    wins. The growing threshold follows Sun, Zhou and Fan, "Adaptive Huber Regression" (arXiv 1706.06991); the rest is
    this project's own.

    Args:
        model: A `RewardModel`, its class, its name, or "module:Class". It is copied.
    """

    def __init__(self, model: Any) -> None:
        self.model = make_model(model)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check, outliers=_RULES)

    def _check(self, schema: Schema) -> None:
        trainer_for(self.model).check(schema)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        return fits_of(self.model, setting)
