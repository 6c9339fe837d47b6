"""A mixture with a shorter memory is one more model in an average, and wins if the world has changed."""

import math
from dataclasses import dataclass, field

import numpy as np

from agents._support.stored import Stored, keys
from agents.models.engine.alarm import Alarm
from agents.models.engine.evidence import Units
from agents.models.engine.history import History, Rounds
from agents.models.engine.mixture import Mixture, mixed, mixed_covariance, mixed_draws
from agents.models.engine.noise import weighted
from agents.rounds.candidates import Candidates


@dataclass(frozen=True)
class ChangeRules:
    """When a memory enters, is tried and leaves. Log odds are against the most likely memory.

    Attributes:
        threshold, first_trial: As in `Forgetting`.
        tests_skill: Whether an alarm also comes when forecasts of two values do worse than their mean rate.
        entering, least_active, beaten: The log odds with which it enters, is used in predictions, and is dropped.
        grace: The rounds in which its surprises say nothing, and after which a newcomer can run out of time.
        reserve: The full histories for which a beaten memory can still come back, if its rounds are pooled. It is
            refitted seldom, so a shorter one may lead only because it was the first to learn something new.
        trial_growth, changing_growth: Of the rounds between trials; the second once a change was seen.
        trial_keeps, trial_tests: The shares of the rounds that a memory on trial holds, and must forecast better.
    """

    threshold: float | None = 6.0
    first_trial: int | None = 128
    tests_skill: bool = True
    entering: float = math.log(0.05)
    least_active: float = math.log(0.1)
    beaten: float = math.log(1e-3)
    most_memories: int = 3
    grace: int = 32
    reserve: float = 2.0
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
        reserved_to=("reserved_to", float),
    )
    mixture: Mixture
    log_weight: float = 0.0
    deadline: float = math.inf  # the round by which a newcomer must have gained on the leader
    alarm: Alarm = field(default_factory=Alarm)
    reserved_to: float = 0.0  # the round until which it is kept, although it was beaten


class Memories(Stored):
    """Mixtures that start at different rounds. Without `rules` there is just one.

    Attributes:
        ranked: The most likely first. It is empty before the first reward.
        changes: The updates at which the world changed.
        alarm_age: The rounds since the change that the leader's alarm has just reported, or 0.
    """

    __stored__ = keys(changes=("changes", list), next_trial=("next_trial", float), memories=("ranked", [Memory]))

    def __init__(self, rules: ChangeRules | None) -> None:
        self._watches = rules is not None
        self._rules = rules or ChangeRules()
        self.ranked: list[Memory] = []
        self.changes: list[int] = []
        self.next_trial = float(self._rules.first_trial or math.inf)
        self.alarm_age = 0
        self._active: tuple[list[Mixture], np.ndarray] | None = None

    @property
    def leader(self) -> Mixture:
        return self.ranked[0].mixture

    def emptied(self) -> "Memories":
        return Memories(self._rules if self._watches else None)

    def start_with(self, mixtures: list[Mixture]) -> None:
        self.ranked = list(map(Memory, mixtures))
        self._active = None

    def moments(self, candidates: Candidates) -> np.ndarray:
        mixtures, shares = self._active or self._choose_active()
        if len(mixtures) == 1:
            return mixtures[0].moments(candidates)
        return mixed(np.array([one.moments(candidates) for one in mixtures]), shares)

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        mixtures, shares = self._active or self._choose_active()
        return mixed_draws([one.sample for one in mixtures], shares, candidates, rng, n)

    def covariance(self, candidates: Candidates) -> np.ndarray:
        return mixed_covariance(*(self._active or self._choose_active()), candidates)

    def learn(self, history: History, rounds: Rounds, units: Units, noise: float) -> np.ndarray:
        """Each learns the latest `rounds`, and is judged by its forecasts. Returns the leader's."""
        best = self.ranked[0]
        if not self._watches:
            return best.mixture.learn(history, history.end)
        rounds = weighted(rounds, best.mixture.precisions)
        for one in self.ranked:
            forecasts = one.mixture.learn(history, history.end)
            log_likelihood, age = self._watch(one.alarm, units, noise, forecasts, rounds)
            one.log_weight += log_likelihood
            if one is best:
                expected = forecasts
                self.alarm_age = age
        return expected

    def reweigh(self, history: History) -> None:
        """Drop the memories that are beaten or out of time. When a shorter one beats a leader, that is a change."""
        before = self.ranked[0]
        if len(self.ranked) == 1:
            before.log_weight = 0.0
            return
        rules = self._rules
        self._rank(self.ranked)
        best, *others = self.ranked
        if best is not before:
            best.alarm = Alarm()
            best.deadline = math.inf
            self.alarm_age = 0
            if best.reserved_to:
                best.reserved_to = 0.0
                self.changes = [time for time in self.changes if time <= history.time_of(best.mixture.start)]
            self.schedule_trial(history)
        kept = [best]
        for one in others:
            one.log_weight -= best.log_weight
            has_led = one.deadline == math.inf
            is_judged = has_led or history.end - one.mixture.start >= rules.grace / 4
            is_late = history.end > one.deadline and one.log_weight < rules.entering
            if one.reserved_to:
                if history.end < one.reserved_to:
                    kept.append(one)
            elif not (is_late or (is_judged and one.log_weight <= rules.beaten)):
                kept.append(one)
            elif has_led and one.mixture.start < best.mixture.start:
                self.changes = sorted({*self.changes, history.time_of(best.mixture.start)})[-1000:]
                self.schedule_trial(history)
                if one.mixture.is_pooled:
                    one.reserved_to = history.end + rules.reserve * history.capacity
                    kept.append(one)
            if one.reserved_to:
                one.log_weight = max(one.log_weight, rules.beaten)
        best.log_weight = 0.0
        self._rank(kept)

    def enter(self, mixture: Mixture, log_weight: float) -> None:
        deadline = mixture.end + max((mixture.end - mixture.start) / 2, self._rules.grace)
        kept = [one for at, one in enumerate(self.ranked) if at < self._rules.most_memories - 1 or one.reserved_to]
        self._rank([*kept, Memory(mixture, log_weight, deadline)])

    def gain_of(self, trial: Mixture, history: History, units: Units, noise: float) -> float:
        """In nats: how much better than the leader it forecasts the rounds that it has yet to learn."""
        first, end = trial.end, history.end
        tested = self.leader.rounds(history, first, end)
        noise = max(noise, self._scale_of_large_errors(history, units.likelihood.unit))
        own = self._watch(Alarm(), units, noise, trial.learn(history, end), tested)[0]
        return own - self._watch(Alarm(), units, noise, history.expected(first, end), tested)[0]

    def schedule_trial(self, history: History) -> None:
        growth = self._rules.changing_growth if self.changes else self._rules.trial_growth
        n = max(history.end - self.leader.first_held(history), (self._rules.first_trial or math.inf) / 2)
        self.next_trial = history.end + (growth - 1) * n

    def _watch(
        self, alarm: Alarm, units: Units, noise: float, forecasts: np.ndarray, rounds: Rounds
    ) -> tuple[float, int]:
        threshold = self._rules.threshold or 1e300  # compiled code may assume that numbers are finite
        return alarm.watch(units, noise, forecasts, rounds, threshold, self._rules.tests_skill)

    def _scale_of_large_errors(self, history: History, unit: float) -> float:
        """The standard deviation of the leader's errors if they are Gaussian, and far more if rare ones are wild.

        A memory that has forgotten a rare disaster forecasts the ordinary rounds better, and must not win by that.
        """
        start = self.leader.first_held(history)
        _, rewards, weights = self.leader.rounds(history, start, history.end)
        squares = weights * np.square((rewards - history.expected(start, history.end)) / unit)
        return unit * math.sqrt(squares @ squares / (3 * squares.sum() + 1e-300))

    def _choose_active(self) -> tuple[list[Mixture], np.ndarray]:
        """Those that are used in predictions, and their shares."""
        active = [one for one in self.ranked if one.log_weight >= self._rules.least_active]
        shares = np.exp([one.log_weight for one in active])
        self._active = [one.mixture for one in active], shares / shares.sum()
        return self._active

    def _rank(self, memories: list[Memory]) -> None:
        self.ranked = sorted(memories, key=lambda one: -one.log_weight)
        self._active = None
