"""A copy of a model with a shorter memory is one more model in an average, and wins if the world has changed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents._support import checks
from agents._support.stored import Stored, keys
from agents.models.average import check_schema, components_of
from agents.models.engine.alarm import Alarm
from agents.models.engine.component import Component, Setting
from agents.models.engine.history import History, Rounds
from agents.models.engine.mixture import Mixture, mixed, mixed_draws
from agents.models.engine.noise import weighted
from agents.models.named import make_model
from agents.models.refitted import RefittedModel
from agents.models.robust import Robust
from agents.rounds.candidates import Candidates, Schema


@dataclass(frozen=True)
class MemoryRules:
    """When a memory enters, is tried and leaves. Log odds are against the most likely memory.

    Attributes:
        entering, least_active, beaten: The log odds with which it enters, is used in predictions, and is dropped.
        grace: The rounds in which its surprises say nothing, and after which a newcomer can run out of time.
        trial_growth, changing_growth: Of the rounds between trials; the second once a change was seen.
        trial_keeps, trial_tests: The shares of the rounds that a memory on trial holds, and must forecast better.
    """

    entering: float = math.log(0.05)
    least_active: float = math.log(0.1)
    beaten: float = math.log(1e-3)
    most_memories: int = 3
    grace: int = 32
    trial_growth: float = 2.0
    changing_growth: float = 1.2
    trial_keeps: float = 0.4
    trial_tests: float = 0.1


@dataclass(eq=False)
class Memory(Stored):
    __stored__ = keys(
        log_weight=("log_weight", float),
        deadline=("deadline", float),
        alarm=("alarm", Alarm),
    )
    mixture: Mixture
    log_weight: float = 0.0
    deadline: float = math.inf  # the round by which a newcomer must have gained on the leader
    alarm: Alarm = field(default_factory=Alarm)


class Forgetting(RefittedModel):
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

    __stored__ = keys(
        changes=("changes", list),
        next_trial=("_next_trial", float),
        memories=("_memories", [Memory]),
    )
    _forgets = True
    _rules = MemoryRules()

    def __init__(self, model: Any, *, threshold: float | None = 6.0, first_trial: int | None = 128) -> None:
        super().__init__()
        self.model = make_model(model)
        self._is_robust = isinstance(self.model, Robust) and self.model._history is None
        self.threshold = None if threshold is None else checks.number("threshold", threshold, positive=True)
        self.first_trial = None if first_trial is None else checks.count("first_trial", first_trial, least=32)
        self._threshold = self.threshold or 1e300  # compiled code may assume that numbers are finite
        self.changes: list[int] = []
        self._memories: list[Memory] = []
        self._next_trial = float(self.first_trial or math.inf)

    def _check(self, schema: Schema) -> None:
        check_schema(self.model, schema)

    def _components(self, setting: Setting) -> dict[str, Component]:
        return components_of(self.model.model if self._is_robust else self.model, setting)  # type: ignore[attr-defined]

    def _moments(self, candidates: Candidates) -> np.ndarray:
        if len(self._memories) == 1 or self._memories[1].log_weight < self._rules.least_active:
            return self._mixtures[0].moments(candidates)
        mixtures, shares = self._active()
        return mixed(np.array([one.moments(candidates) for one in mixtures]), shares)

    def _sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        mixtures, shares = self._active()
        return mixed_draws([one.sample for one in mixtures], shares, candidates, rng, n)

    def _active(self) -> tuple[list[Mixture], np.ndarray]:
        active = [one for one in self._memories if one.log_weight >= self._rules.least_active]
        shares = np.exp([one.log_weight for one in active])
        return [one.mixture for one in active], shares / shares.sum()

    def _restore(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        super()._restore(arrays, prefix)
        for memory, mixture in zip(self._memories, self._mixtures, strict=True):
            memory.mixture = mixture

    def _begin(self, history: History, start: int) -> None:
        super()._begin(history, start)
        self._memories = [Memory(self._mixtures[0])]

    def _learn(self, history: History, rounds: Rounds) -> np.ndarray:
        noise = self._noise()
        rounds = weighted(rounds, self._mixtures[0].precisions)
        for one in self._memories:
            forecasts = one.mixture.learn(history, history.end)
            log_likelihood, age = one.alarm.watch(self._units, noise, forecasts, rounds, self._threshold)
            one.log_weight += log_likelihood
            if one is self._memories[0]:
                expected = forecasts
                self._since_alarm = age
        return expected

    def _revise(self, history: History, rounds: Rounds, may_change: bool) -> None:
        leader = self._memories[0]
        self._reweigh(history)
        super()._revise(history, rounds, may_change)
        if not may_change or history.end - self._mixtures[0].start < self._rules.grace:
            return
        if self._since_alarm and self._memories[0] is leader:
            start = max(history.end - self._since_alarm, history.first)
            self._enter(self._fitted_mixture(history, start, self._slopes()), self._rules.entering)
        elif history.end >= self._next_trial:
            self._try_shorter(history)

    def _try_shorter(self, history: History) -> None:
        """A shorter memory enters if it would have forecast the latest rounds better."""
        leader, end = self._mixtures[0], history.end
        n = end - max(leader.start, history.first)
        start = end - int(self._rules.trial_keeps * n)
        split = end - int(self._rules.trial_tests * n)
        shorter = leader.shortened(start, split)
        evidence = self._evidence(history, shorter)
        for one in shorter.active:
            one.component.refit(evidence)
        tested = leader.rounds(history, split, end)
        noise = max(self._noise(), self._scale_of_large_errors(history, end - n))
        gain = Alarm().watch(self._units, noise, shorter.learn(history, end), tested, self._threshold)[0]
        gain -= Alarm().watch(self._units, noise, history.expected(split, end), tested, self._threshold)[0]
        if gain > 1:
            shorter = leader.shortened(start, end)
            self._schedule.refit(shorter, self._evidence(history, shorter), everyone=True)
            self._enter(shorter, min(self._rules.entering + gain / 2, -0.1))
        self._schedule_trial(history)

    def _scale_of_large_errors(self, history: History, start: int) -> float:
        """The standard deviation of Gaussian errors, and far more if rare ones are wild.

        A memory that has forgotten a rare disaster forecasts the ordinary rounds better, and must not win by that.
        """
        _, rewards, weights = self._mixtures[0].rounds(history, start, history.end)
        unit = self._units.likelihood.unit
        squares = weights * np.square((rewards - history.expected(start, history.end)) / unit)
        return unit * math.sqrt(squares @ squares / (3 * squares.sum() + 1e-300))

    def _schedule_trial(self, history: History) -> None:
        growth = self._rules.changing_growth if self.changes else self._rules.trial_growth
        n = max(history.end - max(self._mixtures[0].start, history.first), (self.first_trial or math.inf) / 2)
        self._next_trial = history.end + (growth - 1) * n

    def _enter(self, mixture: Mixture, log_weight: float) -> None:
        deadline = mixture.end + max((mixture.end - mixture.start) / 2, self._rules.grace)
        self._rank([*self._memories[: self._rules.most_memories - 1], Memory(mixture, log_weight, deadline)])

    def _rank(self, memories: list[Memory]) -> None:
        self._memories = sorted(memories, key=lambda one: -one.log_weight)
        self._mixtures = [one.mixture for one in self._memories]

    def _reweigh(self, history: History) -> None:
        """Drop the memories that are beaten or out of time. When a shorter one beats a leader, that is a change."""
        before, rules = self._memories[0], self._rules
        if len(self._memories) == 1:
            before.log_weight = 0.0
            return
        self._rank(self._memories)
        best, *others = self._memories
        if best is not before:
            best.alarm = Alarm()
            best.deadline = math.inf
            self._schedule_trial(history)
        kept = [best]
        for one in others:
            one.log_weight -= best.log_weight
            has_led = one.deadline == math.inf
            is_judged = has_led or history.end - one.mixture.start >= rules.grace / 4
            is_late = history.end > one.deadline and one.log_weight < rules.entering
            if not (is_late or (is_judged and one.log_weight <= rules.beaten)):
                kept.append(one)
            elif has_led and one.mixture.start < best.mixture.start:
                self.changes = sorted({*self.changes, history.time_of(best.mixture.start)})[-1000:]
                self._schedule_trial(history)
        best.log_weight = 0.0
        self._rank(kept)
