"""A mixture with a shorter memory is one more belief, and wins if the world has changed."""

import math
from dataclasses import dataclass, field

import numpy as np

from agents.adaptive.alarm import Alarm
from agents.adaptive.averaging import Mixture, mixed
from agents.adaptive.beliefs.base import Slopes, mean_slopes
from agents.adaptive.beliefs.catalogue import Catalogue
from agents.adaptive.evidence import Evidence, Units
from agents.adaptive.history import History
from agents.contexts.offers import Offer

ENTERS, IS_HEARD, IS_BEATEN = math.log(0.05), math.log(0.1), math.log(1e-3)  # a memory's odds against the leader
MOST_MEMORIES = 3
SETTLING = 32  # rounds in which a memory's surprises say nothing, and after which a newcomer can run out of time
FIRST_TRIAL = 128  # rounds before a shorter memory is first tried unprompted, to catch a drift
TRIAL_GROWTH, CHANGING_GROWTH = 2.0, 1.2  # of the leader's rounds between trials; the second once a change was seen
TRIAL_KEEPS, TRIAL_TESTS = 0.4, 0.1  # the shares of those rounds that it holds, and that it must forecast better


@dataclass(eq=False)
class Memory:
    mixture: Mixture
    log_weight: float = 0.0
    deadline: float = math.inf  # the round by which a newcomer must have gained on the leader
    alarm: Alarm = field(default_factory=Alarm)


class Memories:
    """Mixtures that start at different rounds of a history, the most likely first.

    Attributes:
        end: The first round of the history that it has not learned.
        changes: The updates at which it saw the world change.
    """

    def __init__(self, catalogue: Catalogue, history: History, rng: np.random.Generator) -> None:
        self._catalogue, self.reader, self.history, self._rng = catalogue, catalogue.reader, history, rng
        self.changes: list[int] = []
        self.end = history.end
        self._begin(0)
        self._next_trial: float = FIRST_TRIAL

    @property
    def leader(self) -> Mixture:
        return self._all[0].mixture

    @property
    def noise(self) -> float:
        return self.leader.noise or self.units.likelihood.unit

    def posterior(self, offer: Offer) -> np.ndarray:
        if len(self._all) == 1 or self._all[1].log_weight < IS_HEARD:
            return self.leader.posterior(offer)
        heard = [one for one in self._all if one.log_weight >= IS_HEARD]
        shares = np.exp([one.log_weight for one in heard])
        return mixed(np.array([one.mixture.posterior(offer) for one in heard]), shares / shares.sum())

    def slopes(self) -> Slopes:
        """The best linear account."""
        return mean_slopes([(weight, slopes) for weight, _, slopes in self.leader.linear_accounts()])

    def learn(self, may_change: bool = True) -> None:
        """Take in what the history has gained."""
        history, first, leader = self.history, self.end, self._all[0]
        rounds = history.between(first, history.end)
        noise = self.noise
        self.end = history.end
        for one in self._all:
            forecasts = one.mixture.learn(history, self.end)
            log_likelihood, age = one.alarm.watch(self.units, noise, forecasts, rounds)
            one.log_weight += log_likelihood
            if one is leader:
                history.expected(first, self.end)[:] = forecasts
                since_change = age
        if self.units.n_outcomes != len(history.outcomes):
            self._begin(max(self.leader.start, history.first))
            return
        self._reweigh()
        self._review(rounds.rewards)
        if may_change and self.end - self.leader.start >= SETTLING:
            if since_change and self._all[0] is leader:
                self._enter(self._fresh(max(self.end - since_change, history.first), self.slopes()), ENTERS)
            elif self.end >= self._next_trial:
                self._try_shorter()
        if history.is_full:
            history.drop_oldest()

    def _begin(self, start: int) -> None:
        """At first, and when rewards turn out to have two values or more than two."""
        self.units = Units(self.history)
        self._n_items = self.reader.n_items
        self.history.expected(start, self.end)[:] = self.units.mean
        self._all = [Memory(self._fresh(start, None))]

    def _fresh(self, start: int, anchor: Slopes | None) -> Mixture:
        beliefs = self._catalogue.beliefs(self.units.likelihood.is_binary, anchor)
        mixture = Mixture.of(beliefs, start, self.end)
        mixture.refit(self._evidence(mixture), everyone=True)
        return mixture

    def _evidence(self, mixture: Mixture) -> Evidence:
        history, reader, (is_binary, _, unit) = self.history, self.reader, self.units.likelihood
        rounds = history.between(mixture.start, mixture.end)
        expected = history.expected(mixture.start, mixture.end)
        error_size = 1.0 if is_binary else min(mixture.noise / unit or 1.0, 1.0)
        return Evidence(rounds, expected, self.units, reader.n_owners, reader.n_items, error_size, self._rng)

    def _review(self, new_rewards: np.ndarray) -> None:
        """Those that are due; or all, if a reward dwarfs the ones before it or many new items have come."""
        history, n_items, (_, origin, unit) = self.history, self.reader.n_items, self.units.likelihood
        deviations = new_rewards - origin
        is_wild = deviations @ deviations > unit * unit * max(self.end - history.first, 4 * len(deviations))
        everyone = is_wild or n_items > 2 * self._n_items
        is_full = history.is_full
        if everyone:
            self._n_items = n_items
        if is_wild or self.end >= self.units.expiry:
            self.units = Units(history)
        for mixture in [one.mixture for one in self._all if everyone or is_full or one.mixture.is_due]:
            mixture.review(history, self.units.likelihood.unit)
            if is_full and history.first <= mixture.start < history.first + (self.end - history.first) // 4:
                mixture.settle(self._evidence(mixture))
            elif mixture.start >= history.first:
                mixture.refit(self._evidence(mixture), everyone)

    def _try_shorter(self) -> None:
        """A shorter memory enters if it would have forecast the latest rounds better."""
        history, leader = self.history, self.leader
        n = self.end - max(leader.start, history.first)
        start = self.end - int(TRIAL_KEEPS * n)
        split = self.end - int(TRIAL_TESTS * n)
        shorter = leader.shortened(start, split)
        tested = history.between(split, self.end)
        shorter.refit_heard(self._evidence(shorter))
        noise = max(self.noise, self._size_of_large_errors(self.end - n))
        gain = Alarm().watch(self.units, noise, shorter.learn(history, self.end), tested)[0]
        gain -= Alarm().watch(self.units, noise, history.expected(split, self.end), tested)[0]
        if gain > 1:
            shorter = leader.shortened(start, self.end)
            shorter.refit(self._evidence(shorter), everyone=True)
            self._enter(shorter, min(ENTERS + gain / 2, -0.1))
        self._schedule_trial()

    def _size_of_large_errors(self, start: int) -> float:
        """The standard deviation of Gaussian errors, and far more if rare ones are wild.

        A memory that has forgotten a rare disaster forecasts the ordinary rounds better, and must not win by that.
        """
        _, rewards, weights = self.history.between(start, self.end)
        unit = self.units.likelihood.unit
        squares = weights * np.square((rewards - self.history.expected(start, self.end)) / unit)
        return unit * math.sqrt(squares @ squares / (3 * squares.sum() + 1e-300))

    def _schedule_trial(self) -> None:
        growth = CHANGING_GROWTH if self.changes else TRIAL_GROWTH
        n = max(self.end - max(self.leader.start, self.history.first), FIRST_TRIAL / 2)
        self._next_trial = self.end + (growth - 1) * n

    def _enter(self, mixture: Mixture, log_weight: float) -> None:
        deadline = self.end + max((self.end - mixture.start) / 2, SETTLING)
        self._all = [*self._all[: MOST_MEMORIES - 1], Memory(mixture, log_weight, deadline)]
        self._all.sort(key=lambda one: -one.log_weight)

    def _reweigh(self) -> None:
        """Drop the memories that are beaten or out of time. When a shorter one beats a leader, that is a change."""
        before = self._all[0]
        self._all.sort(key=lambda one: -one.log_weight)
        best = self._all[0]
        if best is not before:
            best.alarm, best.deadline = Alarm(), math.inf
            self._schedule_trial()
        for one in self._all[1:]:
            one.log_weight -= best.log_weight
            has_led = one.deadline == math.inf
            is_beaten = one.log_weight <= IS_BEATEN and (has_led or self.end - one.mixture.start >= SETTLING / 4)
            if is_beaten or (self.end > one.deadline and one.log_weight < ENTERS):
                self._all.remove(one)
                if has_led and one.mixture.start < best.mixture.start:
                    self.changes = sorted({*self.changes, self.history.time_of(best.mixture.start)})[-1000:]
                    self._schedule_trial()
        best.log_weight = 0.0
