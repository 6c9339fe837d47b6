"""The base of the built-in models: posteriors that learn each round, and are refitted ever less often."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from agents._support.stored import Arrays, NotStorableError, keys, read, read_keys, write, write_keys
from agents.models.base import Posterior, RewardModel, posterior_of
from agents.models.engine.component import Component, Setting, Slopes, mean_slopes
from agents.models.engine.evidence import Evidence, Units
from agents.models.engine.history import History, Rounds, checked_rounds
from agents.models.engine.items import NO_ITEM, Items
from agents.models.engine.migrations import STATE_VERSION, migrated
from agents.models.engine.mixture import Mixture, Weighting
from agents.models.engine.noise import Noise, measured_noise
from agents.models.engine.outliers import add_resistant_rivals, resistant_rivals
from agents.models.engine.schedule import RefitSchedule
from agents.rounds.blocks import Block, widened
from agents.rounds.candidates import Candidates, Schema, between, candidates_of, row_of

# Many rounds are learned in steps, as shares of those so far, so that components are judged on rounds new to them.
_STEADY_STEP, _CHANGING_STEP = 1 / 4, 1 / 64
_LEAST_STEP, _MOST_STEP = 16, 2048
_DWARFING = 100.0  # the factor by which one reward must raise the standard deviation of all, for a fresh start
_SETTLED = 30  # rounds
_FOLLOW_UP = 100  # rounds


class RefittedModel(RewardModel):
    """A mixture of one or more components, on a bounded history. A subclass says which components.

    Before the first reward every candidate has the mean 0 and the variance 1.
    """

    __stored__ = keys(
        history=("_history", History),
        items=("_items", Items),
        units=("_units", Units),
        n_fitted_items=("_n_fitted_items", int),
        has_observed=("_has_observed", bool),
        rng=("rng", np.random.Generator),
        follows_up_to=("_follows_up_to", int),
    )
    can_grow = True
    _weighting = Weighting()
    _schedule = RefitSchedule()
    _forgets = False
    _is_robust = False
    _units: Units

    def __init__(self) -> None:
        self._history: History | None = None
        self._items = Items()
        self._mixtures: list[Mixture] = []  # the most likely first; only a model that forgets has several
        self._n_fitted_items = 0
        self._has_observed = False
        self._follows_up_to = 0

    @abstractmethod
    def _components(self, setting: Setting) -> dict[str, Component]:
        """New ones, each by a name under which it is stored."""

    def _check(self, schema: Schema) -> None:
        """Raise ValueError for rounds that it cannot take."""

    def observe(self, candidates: Candidates) -> None:
        history, candidates = self._admit(candidates)
        history.show(candidates.rows, self.rng)
        self._has_observed = True

    def update(self, played: Candidates, rewards: ArrayLike, weights: ArrayLike | None = None) -> None:
        rounds = checked_rounds(played, rewards, weights)
        self._update(rounds, np.unique(rounds.rewards)[:3].tolist(), is_ordered=True)

    def posterior(self, candidates: Candidates) -> Posterior:
        if not self._mixtures:
            self._check(candidates.schema)
            return posterior_of(np.zeros(len(candidates)), np.ones(len(candidates)))
        candidates = self._items.numbered(self._admit(candidates)[1])
        moments = self._moments(candidates)
        noise_ratios = self._mixtures[0].noise_ratios(candidates, moments[0], self._units)
        return posterior_of(moments[0], moments[1], partial(self._sample, candidates), noise_ratios)

    def state(self) -> Arrays | None:
        arrays = {"version": np.array(STATE_VERSION)}
        try:
            write_keys(self, arrays)
            write(arrays, "mixtures", self._mixtures, [Mixture])
        except NotStorableError:
            return None
        return {name: array.copy(order="K") for name, array in arrays.items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        restored = copy.deepcopy(self)
        try:
            restored._restore(migrated(state), "")
        except KeyError as error:
            raise ValueError(
                f"this is not the state of a {type(self).__name__} like this one: it lacks {error}"
            ) from error
        self.rng.bit_generator.state = restored.rng.bit_generator.state  # an agent may share it
        vars(self).update(vars(restored), rng=self.rng)
        for member in (one for mixture in self._mixtures for one in mixture.members):
            member.component.share_generator(self.rng)

    def _restore(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        vars(self).pop("_units", None)  # it caches what it derives
        read_keys(self, arrays, prefix)
        self._mixtures = []
        for at in range(arrays["mixtures/count"].item()):
            setting = read(arrays, f"mixtures/{at}/setting", Setting)
            unfitted = Mixture(setting, self._components(setting), 0, 0, self._weighting)
            if self._is_robust:
                resistant_rivals(unfitted, self._components(setting))
            self._mixtures.append(read(arrays, f"mixtures/{at}", Mixture, unfitted))

    def _moments(self, candidates: Candidates) -> np.ndarray:
        return self._mixtures[0].moments(candidates)

    def _sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        return self._mixtures[0].sample(candidates, rng, n)

    def _update(self, rounds: Rounds, outcomes: list[float], is_ordered: bool) -> None:
        """`outcomes` has up to three different single rewards. Unless `is_ordered`, the world did not change."""
        history, admitted = self._admit(rounds.played)
        for outcome in outcomes:
            history.note_outcome(outcome)
        first = 0
        while first < len(rounds.rewards):
            share = _CHANGING_STEP if is_ordered and self._forgets else _STEADY_STEP
            size = min(int(share * self._n_remembered()) + _LEAST_STEP, _MOST_STEP)
            end = min(first + size, len(rounds.rewards))
            played = between(admitted, first, end)
            if not self._has_observed:
                history.show(played.rows, self.rng)
            items = np.full(end - first, NO_ITEM)
            if not played.schema.has_group_effects:
                items[:] = [self._items.note_play(row_of(played, at)) for at in range(end - first)]
            played = candidates_of(played.rows, played.groups, played.schema, items)
            step = Rounds(played, rounds.rewards[first:end], rounds.weights[first:end])
            history.add(step, history.end + np.arange(end - first))
            self._catch_up(may_change=is_ordered)
            first = end
        self._has_observed = False

    def _record(self, candidates: Candidates, index: int, reward: float, time: int) -> bool:
        """Keep a round for `_catch_up`, after `observe`. Returns whether its reward changes the units."""
        assert self._history is not None
        row = row_of(candidates, index)
        item = NO_ITEM if candidates.schema.has_group_effects else self._items.note_play(row)
        self._history.add_one(row, candidates.groups.item(index), item, reward, time)
        self._has_observed = False
        return self._history.note_outcome(reward)

    def _catch_up(self, may_change: bool = True) -> None:
        """Learn what the history has gained."""
        history = self._history
        assert history is not None
        if not self._mixtures:
            self._begin(history, 0)
            return
        first = self._mixtures[0].end
        rounds = history.between(first, history.end)
        history.expected(first, history.end)[:] = self._learn(history, rounds)
        if is_dwarfed := self._dwarfs_the_units(rounds):
            self._follow_up(rounds)
        if is_dwarfed or self._units.n_outcomes != len(history.outcomes):
            self._begin(history, max(self._mixtures[0].start, history.first))
            return
        self._revise(history, rounds, may_change)
        if history.is_full:
            history.drop_oldest()

    def _dwarfs_the_units(self, rounds: Rounds) -> bool:
        """Variances that were learned from such rewards in the old units would be absurd in the new."""
        _, origin, unit = self._units.likelihood
        n_rounds = self._n_remembered()
        is_settled = n_rounds - len(rounds.rewards) >= _SETTLED
        return is_settled and np.abs(rounds.rewards - origin).max() > _DWARFING * unit * n_rounds**0.5

    def _learn(self, history: History, rounds: Rounds) -> np.ndarray:
        """Returns the reward that it expected just before each round."""
        return self._mixtures[0].learn(history, history.end)

    def _revise(self, history: History, rounds: Rounds, may_change: bool) -> None:
        """Score and refit what is due; or all, if a reward dwarfs the ones before it or many new items have come."""
        _, origin, unit = self._units.likelihood
        deviations = rounds.rewards - origin
        held = history.end - history.first
        is_wild = deviations @ deviations > unit * unit * max(held, 4 * len(deviations))
        everyone = is_wild or self._items.count > 2 * self._n_fitted_items
        is_windfall = is_wild and self._follow_up(rounds)
        is_full = history.is_full
        if everyone:
            self._n_fitted_items = self._items.count
        if is_wild or history.end >= self._units.expiry:
            self._units = Units(history)
        for mixture in self._mixtures:
            if not (everyone or is_full or self._schedule.is_due(mixture)):
                continue
            noise = self._measure_noise(history, mixture)
            self._schedule.score(mixture, history, self._units.likelihood.unit, noise)
            if mixture.start < history.first:
                continue
            if is_windfall:
                mixture.drop_rivals()
            evidence = self._evidence(history, mixture, noise)
            if is_full and mixture.start < history.first + held // 4:
                self._schedule.finalise(mixture, evidence)
            else:
                self._schedule.refit(mixture, evidence, everyone)
            self._add_rivals(mixture, evidence)

    def _begin(self, history: History, start: int) -> None:
        """At first, and when rewards turn out to have two values, more than two, or a far larger scale."""
        keeps_forecasts = self._mixtures and self._weighs_noise() and self._units.n_outcomes == len(history.outcomes)
        self._units = Units(history)
        self._n_fitted_items = self._items.count
        if not keeps_forecasts:  # they show which rewards are outliers
            history.expected(start, history.end)[:] = self._units.mean
        self._mixtures = [self._fitted_mixture(history, start, None)]

    def _fitted_mixture(self, history: History, start: int, anchor: Slopes | None) -> Mixture:
        setting = Setting(history.schema, self._units.likelihood.is_binary, anchor)
        mixture = Mixture(setting, self._components(setting), start, history.end, self._weighting)
        evidence = self._evidence(history, mixture)
        self._schedule.refit(mixture, evidence, everyone=True)
        self._add_rivals(mixture, evidence)
        return mixture

    def _follow_up(self, rounds: Rounds) -> bool:
        """A windfall is believed for a while, since only further plays can show whether it was noise."""
        deviations = rounds.rewards - self._units.likelihood.origin
        is_windfall = self._weighs_noise() and deviations.max() > -deviations.min()
        if is_windfall:
            self._follows_up_to = self._mixtures[0].end + _FOLLOW_UP
        return is_windfall

    def _add_rivals(self, mixture: Mixture, evidence: Evidence) -> None:
        if mixture.end >= self._follows_up_to:
            add_resistant_rivals(mixture, evidence, self._components)

    def _measure_noise(self, history: History, mixture: Mixture) -> Noise | None:
        if not self._weighs_noise():
            return None
        start = max(mixture.start, history.first)
        rounds = history.between(start, mixture.end)
        return measured_noise(rounds, history.expected(start, mixture.end), self._items.count > 0)

    def _weighs_noise(self) -> bool:
        return self._is_robust and self._units.n_outcomes > 2

    def _evidence(self, history: History, mixture: Mixture, noise: Noise | None = None) -> Evidence:
        """A robust model also gives the mixture its new precisions."""
        is_binary, _, unit = self._units.likelihood
        start = max(mixture.start, history.first)
        expected = history.expected(start, mixture.end)
        noise = noise or self._measure_noise(history, mixture)
        if noise is not None:
            mixture.precisions = noise.precisions
        rounds = mixture.rounds(history, start, mixture.end)
        error_scale = 1.0 if is_binary else min(mixture.noise / unit or 1.0, 1.0)
        return Evidence(rounds, start, expected, self._units, self._items.count, error_scale, self.rng, noise)

    def _admit(self, candidates: Candidates) -> tuple[History, Candidates]:
        """Make room for any new features and groups. Returns the history, and the candidates in its schema."""
        if self._history is None:
            self._check(candidates.schema)
            self._history = History(candidates)
        history = self._history
        if candidates.schema == history.schema:
            return history, candidates
        schema = history.schema.joined(candidates.schema)
        rows = widened(candidates.rows, schema.width, schema.is_sparse)
        if schema != history.schema:
            self._check(schema)
            self._grow(history, schema, rows)
        return history, candidates_of(rows, candidates.groups, schema)

    def _grow(self, history: History, schema: Schema, coming: Block) -> None:
        has_new_rows = (schema.width, schema.is_sparse) != (history.schema.width, history.schema.is_sparse)
        history.grow(schema)
        if not self._mixtures:
            return
        if not all(one.component.can_grow(schema) for one in self._mixtures[0].members):
            self._begin(history, max(self._mixtures[0].start, history.first))
            return
        if has_new_rows:
            self._units = Units(history, coming)
        for mixture in self._mixtures:
            evidence = self._evidence(history, mixture)
            for one in mixture.members:
                one.component.grow(evidence)

    def _noise(self) -> float:
        """The root mean square of its latest errors; 0 before the first reward."""
        return self._mixtures[0].noise or self._units.likelihood.unit if self._mixtures else 0.0

    def _n_remembered(self) -> int:
        return self._history.end - self._mixtures[0].start if self._mixtures and self._history else 1

    def _slopes(self) -> Slopes | None:
        """The best linear approximation, if it has a linear component."""
        parts = self._mixtures[0].linear_parts() if self._mixtures else []
        return mean_slopes([(weight, slopes) for weight, _, slopes in parts]) if parts else None
