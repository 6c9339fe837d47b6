"""Bayesian model averaging of any models."""

from collections.abc import Sequence
from typing import Any

from agents._support import checks
from agents.models.base import RewardModel
from agents.models.engine import Fit, Plan, Setting
from agents.models.named import make_model
from agents.models.nesting import any_observes, weighted_fits
from agents.models.planned import PlannedModel
from agents.models.trainers import trainer_for
from agents.rounds.candidates import Schema


class ModelAverage(PlannedModel):
    """Bayesian model averaging, with weights from how well each model forecast the rewards before it learned them.

        log weight = log prior - 1.25 sum_t (t / n)^2 error_t^2 / (2 noise^2)

    Models with under 2% of the weight are left out of predictions, and those 9 nats behind the best are suspended
    for a while. The posterior has the mixture's mean and variance, and a draw comes from one model.

    Args:
        models: Each a `RewardModel`, its class, its name, or "module:Class". They are copied.
        priors: A positive weight for each, before any reward. By default they are equal.
    """

    def __init__(self, models: Sequence[Any], priors: Sequence[float] | None = None) -> None:
        super().__init__()
        if not isinstance(models, list | tuple) or not models:
            raise ValueError(f"models must be a list of one or more models, got {models!r}")
        self.models = list(map(make_model, models))
        given = [1.0] * len(models) if priors is None else priors
        self.priors = [checks.number("each of priors", one, positive=True) for one in given]
        if len(self.priors) != len(models):
            raise ValueError(f"priors must have a weight for each of {len(models)} models, got {len(self.priors)}")

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check, observes=any_observes(self.models))

    def __parts__(self) -> list[RewardModel]:
        return self.models

    def _check(self, schema: Schema) -> None:
        for model in self.models:
            trainer_for(model).check(schema)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        fits: dict[str, Fit] = {}
        for at, (prior, model) in enumerate(zip(self.priors, self.models, strict=True)):
            fits |= weighted_fits(str(at), prior, model, setting)
        return fits
