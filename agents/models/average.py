"""Bayesian model averaging of any models."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents._support import checks
from agents._support.stored import Arrays, NotStorableError, keys, under
from agents.models.base import RewardModel, checked_posterior, share_generator
from agents.models.engine.component import Component, Setting
from agents.models.engine.evidence import Evidence
from agents.models.engine.history import Rounds
from agents.models.named import make_model
from agents.models.refitted import RefittedModel
from agents.rounds.candidates import Candidates, Schema, between, selected


class ModelAverage(RefittedModel):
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

    def _check(self, schema: Schema) -> None:
        for model in self.models:
            check_schema(model, schema)

    def _components(self, setting: Setting) -> dict[str, Component]:
        named = {str(at): pair for at, pair in enumerate(zip(self.priors, self.models, strict=True))}
        return weighted_components(named, setting)


def check_schema(model: RewardModel, schema: Schema) -> None:
    if isinstance(model, RefittedModel):
        model._check(schema)


def weighted_components(models: dict[str, tuple[float, RewardModel]], setting: Setting) -> dict[str, Component]:
    """Those of several models, each of which has a name and a prior weight."""
    found = {}
    for name, (prior, model) in models.items():
        own = components_of(model, setting)
        total = sum(one.prior for one in own.values())
        for part, component in own.items():
            component.prior = prior * (component.prior / total)
            found[f"{name}.{part}" if len(own) > 1 else name] = component
    return found


def components_of(model: RewardModel, setting: Setting) -> dict[str, Component]:
    """A built-in model lends its components, which then share one history. Any other is used as a whole."""
    is_plain = all(getattr(type(model), name) is getattr(RefittedModel, name) for name in ("update", "posterior"))
    if not isinstance(model, RefittedModel) or not is_plain or model._forgets or model._is_robust or model._history:
        return {"model": WholeModel(model)}
    return model._components(setting)


class WholeModel(Component):
    """Any model as a component. It makes a new copy for each start, and otherwise only hands on the rounds."""

    __stored__ = keys(start=("_start", int), n_rounds=("_n_rounds", int))
    is_consistent = True
    _STEP = 1 / 32  # of the rounds so far, between updates; it forecasts the rounds of a step without learning them

    def __init__(self, prototype: RewardModel) -> None:
        self.name = self.kind = type(prototype).__name__
        self._prototype = prototype
        self._start = -1
        self._n_rounds = 0

    def __copy__(self) -> "WholeModel":
        other = WholeModel(self._prototype)
        other.prior = self.prior
        return other

    def refit(self, evidence: Evidence) -> None:
        if evidence.start != self._start:
            self._model = copy.deepcopy(self._prototype)
            self._start = evidence.start
            self._n_rounds = 0
        share_generator(self._model, evidence.rng)
        self._update(evidence.rounds, self._n_rounds, len(evidence.rounds.rewards))

    def grow(self, evidence: Evidence) -> None:
        """A model that cannot grow starts again, from the rounds that the history still holds."""
        if not self._model.can_grow:
            self._start = -1
            self.refit(evidence)

    def moments(self, candidates: Candidates) -> np.ndarray:
        posterior = checked_posterior(self._model, candidates)
        return np.array([posterior.mean, posterior.variance])

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        return checked_posterior(self._model, candidates).sample(rng, n)

    def learn(self, rounds: Rounds) -> np.ndarray:
        expected = np.empty(len(rounds.rewards))
        first = 0
        while first < len(expected):
            end = min(first + int(self._STEP * self._n_rounds) + 1, len(expected))
            expected[first:end] = checked_posterior(self._model, between(rounds.played, first, end)).mean
            self._update(rounds, first, end)
            first = end
        return expected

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
            played = selected(rounds.played, list(range(first, end)))
            self._model.update(played, rounds.rewards[first:end].copy(), rounds.weights[first:end].copy())
            self._n_rounds += end - first
