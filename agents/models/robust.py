"""Any model, for noise that has outliers or differs between arms."""

from agents.models.engine import Plan
from agents.models.engine.outliers import OutlierRules
from agents.models.nesting import Holding

_RULES = OutlierRules()


class Robust(Holding):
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

    def __plan__(self) -> Plan:
        return super().__plan__()._replace(outliers=_RULES)
