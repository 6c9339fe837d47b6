"""Any model as fits in another model's plan."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents._support.stored import Arrays, NotStorableError, keys, under
from agents.models.base import RewardModel, checked_posterior, share_generator
from agents.models.engine import Evidence, Fit, Plan, Rounds, Setting, Slopes, Traits, with_traits
from agents.models.named import make_model
from agents.models.planned import PlannedModel, has_seen_rounds, overrides
from agents.models.posterior import covariance_of
from agents.models.trainers import trainer_for
from agents.rounds.candidates import Candidates, Schema, between, selected


class Holding(PlannedModel):
    """It adds rules to the fits of another `model`."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.model = make_model(model)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check, observes=any_observes(self.__parts__()))

    def __parts__(self) -> list[RewardModel]:
        return [self.model]

    def _check(self, schema: Schema) -> None:
        trainer_for(self.model).check(schema)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        return fits_of(self.model, setting)


def any_observes(models: Sequence[RewardModel]) -> bool:
    """Whether a user's model among them, or inside them, has an `observe`."""
    ours = RewardModel.observe, PlannedModel.observe
    return any(getattr(one.observe, "__func__", None) not in ours or any_observes(one.__parts__()) for one in models)


def fits_of(model: RewardModel, setting: Setting) -> dict[str, Fit]:
    """A built-in model without rules of its own lends its fits, which then share one history. Any other is one fit."""
    if isinstance(model, PlannedModel) and not overrides(model, "update", "posterior") and not has_seen_rounds(model):
        plan = model.__plan__()
        if not (plan.changes or plan.outliers):
            return plan.fits(setting)
    return {"model": WholeModel(model)}


def weighted_fits(name: str, prior: float, model: RewardModel, setting: Setting) -> dict[str, Fit]:
    """Its fits, under that name, and with priors that add up to `prior`."""
    fits = fits_of(model, setting)
    total = sum(fit.traits.prior for fit in fits.values())
    return {
        f"{name}.{part}" if len(fits) > 1 else name: with_traits(fit, prior=prior * (fit.traits.prior / total))
        for part, fit in fits.items()
    }


class WholeModel(Fit):
    """Any model as a fit. It makes a new copy for each start, and otherwise only hands on the rounds."""

    __stored__ = keys(start=("_start", int), n_rounds=("_n_rounds", int))
    _STEP = 1 / 32  # of the rounds so far, between updates; it forecasts the rounds of a step without learning them

    def __init__(self, prototype: RewardModel) -> None:
        self.name = type(prototype).__name__
        self.traits = Traits(kind=self.name, is_consistent=True)
        self._prototype = prototype
        self._observes = any_observes([prototype])
        self._start = -1
        self._n_rounds = 0

    def __copy__(self) -> "WholeModel":
        return WholeModel(self._prototype)

    def refit(self, evidence: Evidence) -> None:
        is_new = evidence.start != self._start
        if is_new:
            self._model = copy.deepcopy(self._prototype)
            self._start = evidence.start
            self._n_rounds = 0
        share_generator(self._model, evidence.rng)
        for candidates in evidence.observed if is_new else ():
            if candidates.schema == evidence.schema:
                self.observe(candidates)
        self._update(evidence.rounds, self._n_rounds, len(evidence.rounds.rewards))

    def grow(self, evidence: Evidence) -> None:
        """A model that cannot grow starts again, from the rounds that the history still holds."""
        if not self._model.can_grow:
            self._start = -1
            self.refit(evidence)

    def observe(self, candidates: Candidates) -> None:
        if self._observes:
            self._model.observe(candidates)

    def moments(self, candidates: Candidates) -> np.ndarray:
        posterior = checked_posterior(self._model, candidates)
        return np.array([posterior.mean, posterior.variance])

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        return checked_posterior(self._model, candidates).sample(rng, n)

    def covariance(self, candidates: Candidates) -> np.ndarray:
        return covariance_of(checked_posterior(self._model, candidates))

    def learn(self, rounds: Rounds) -> np.ndarray:
        expected = np.empty(len(rounds.rewards))
        first = 0
        while first < len(expected):
            end = min(first + int(self._STEP * self._n_rounds) + 1, len(expected))
            expected[first:end] = checked_posterior(self._model, between(rounds.played, first, end)).mean
            self._update(rounds, first, end)
            first = end
        return expected

    def slopes(self) -> Slopes | None:
        return trainer_for(self._model).summary().slopes()

    def support(self) -> Slopes | None:
        return trainer_for(self._model).summary().support()

    def is_curved(self) -> bool:
        return not isinstance(self._model, PlannedModel) or trainer_for(self._model).summary().is_curved()

    def offered(self, name: str) -> Any:
        return trainer_for(self._model).summary().offered(name)

    def write_state(self, arrays: Arrays, prefix: str) -> None:
        super().write_state(arrays, prefix)
        state = self._model.state()
        if state is None:
            raise NotStorableError
        arrays |= {f"{prefix}model/{name}": array for name, array in state.items()}

    def read_state(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        super().read_state(arrays, prefix)
        self._model = copy.deepcopy(self._prototype)
        self._model.restore(under(arrays, f"{prefix}model/"))

    def share_generator(self, rng: np.random.Generator) -> None:
        share_generator(self._model, rng)

    def _update(self, rounds: Rounds, first: int, end: int) -> None:
        """With copies, which the model may keep: the history reuses its arrays."""
        if end > first:
            played = selected(rounds.played, np.arange(first, end))
            self._model.update(played, rounds.rewards[first:end].copy(), rounds.weights[first:end].copy())
            self._n_rounds += end - first
