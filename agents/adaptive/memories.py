"""Forgetting: a model with a shorter memory is one more candidate, and wins if the world has changed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.adaptive.alarm import Alarm, Surprise
from agents.adaptive.model import Model

_ENTRY_ODDS = math.log(0.05)  # of a challenger against the leader
_BEATEN = math.log(1e-3)
_FIRST_TRIAL = 64  # rounds
_TRIAL_GROWTH, _CHANGING_GROWTH = 2.0, 1.2  # of the leader's rounds between trials, before and after a change was seen
_KEEP = 0.4  # of the leader's rounds, which a shorter memory starts with
_LIFE = 0.5  # of its rounds, which a challenger gets to take the lead
_MOST = 4
_ARMED = 24  # the leader's rounds before its errors can raise the alarm
_PATIENCE = 4  # memories that trail are refitted this much less often


@dataclass(eq=False)
class _Memory:
    model: Model
    log_weight: float
    deadline: float = math.inf  # the round by which it must have taken the lead


class Memories:
    """The models that start at different rounds, weighed by their likelihood since they began to compete.

    Attributes:
        changes: The rounds from which a shorter memory has displaced a longer one.
    """

    def __init__(self, model: Model) -> None:
        self._all, self.leader = [_Memory(model, 0.0)], model
        self._alarm, self._next_trial = Alarm(), _FIRST_TRIAL * _TRIAL_GROWTH
        self.changes: list[int] = []

    def values(self, arms: Any) -> np.ndarray:
        if len(self._all) == 1:
            return self.leader.values(arms)
        weights = [(math.exp(one.log_weight), one.model) for one in self._all if one.log_weight > -4]
        return np.add.reduce([weight * model.values(arms) for weight, model in weights]) / sum(
            weight for weight, _ in weights
        )

    def judge(self, arms: Any, action: Any, reward: Any) -> None:
        """Before the round joins the history."""
        noise = self.leader.ensemble.noise or max(one.model.ensemble.noise for one in self._all)
        for one in self._all if noise else ():
            surprise = self._surprise(one.model.expected(arms, action), reward, noise)
            one.model.witness(arms, action, reward)
            one.log_weight += surprise.log_likelihood * (len(self._all) > 1)
            if one.model is self.leader and one.model.n >= _ARMED:
                self._alarm.add(surprise)

    def _surprise(self, expected: Any, reward: Any, noise: float) -> Surprise:
        history = self.leader.history
        if not history.is_binary:
            errors = (reward - expected) / noise
            return Surprise.of_errors([errors] if isinstance(errors, float) else errors.tolist())
        chances, successes = (expected - history.lowest) / (history.highest - history.lowest), reward > history.lowest
        rate = (history.mean - history.lowest) / (history.highest - history.lowest)
        if isinstance(chances, float):
            return Surprise.of_outcomes([chances], [successes], rate)
        return Surprise.of_outcomes(chances.tolist(), successes.tolist(), rate)

    def advance(self) -> None:
        """After the round has joined the history."""
        if len(self._all) > 1:
            self._reweigh()
        for one in self._all:
            one.model.advance(1 if one.log_weight > -1.5 else _PATIENCE)
        leader, history = self.leader, self.leader.history
        if age := self._alarm.rounds_since_change():
            self._alarm = Alarm()
            self._enter(leader.restarts(max(history.end - age, history.first)))
        elif history.end >= self._next_trial:
            if leader.may_be_shortened:
                self._enter([leader.shortened(max(history.end - int(_KEEP * leader.n), history.first))])
            self._schedule_trial()

    def keep_leader_alone(self) -> None:
        self._all, self._alarm = [_Memory(self.leader, 0.0)], Alarm()
        self._schedule_trial()

    def _schedule_trial(self) -> None:
        leader = self.leader
        growth = _CHANGING_GROWTH if self.changes else _TRIAL_GROWTH
        self._next_trial = leader.start + growth * max(leader.n, _FIRST_TRIAL)

    def _enter(self, models: list[Model]) -> None:
        self._all = sorted(self._all, key=lambda one: -one.log_weight)[: _MOST - len(models)]
        self._all += [
            _Memory(one, _ENTRY_ODDS, one.history.end + max(_LIFE * one.n, _FIRST_TRIAL / 2)) for one in models
        ]

    def _reweigh(self) -> None:
        best, now = max(self._all, key=lambda one: one.log_weight), self.leader.history.end
        top = best.log_weight
        for one in self._all:
            one.log_weight -= top
        best.deadline = math.inf
        if best.model is not self.leader:
            self.leader, self._alarm = best.model, Alarm()
            self._schedule_trial()
        kept = []
        for one in self._all:
            is_late = now > one.deadline and one.log_weight < _ENTRY_ODDS
            is_new = one.deadline < math.inf and one.model.n < 8
            if (one.log_weight > _BEATEN or is_new) and not is_late:
                kept.append(one)
            elif (
                one.deadline == math.inf and one.model.start < best.model.start and best.model.start not in self.changes
            ):
                self.changes = [*self.changes[-99:], best.model.start]
                self._schedule_trial()
        self._all = kept
