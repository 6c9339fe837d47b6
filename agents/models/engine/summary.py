"""What the leading fits say about the problem."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from agents.models.engine.fit import Fit, Slopes, mean_slopes
from agents.models.engine.gathering import evidence_for
from agents.models.engine.history import Rounds
from agents.models.engine.learned import Learned
from agents.models.engine.mixture import Member, Mixture, summed
from agents.models.engine.plan import Plan
from agents.rounds.candidates import with_every_group

_MOST_ROWS, _ROWS_PER_FEATURE = 1024, 4
_LAG = 1 / 32  # at most, of the rounds; a copy that is asked in every round is not made anew in each
_NEGLIGIBLE = 0.05  # of the variance that a label's reward has under uniform play


class Summary:
    """A view of what was `learned`. A user's `model` has none, and says only what it offers."""

    def __init__(self, learned: Learned | None = None, plan: Plan | None = None, model: object = None) -> None:
        self._model = model
        self._plan = plan
        self._learned = learned if learned and learned.memories.ranked else None

    def slopes(self) -> Slopes | None:
        """The best linear approximation, if any fit is linear."""
        return slopes_of(self._linear()) if self._learned else None

    def support(self) -> Slopes | None:
        """Non-zero where the best linear fit selects an effect."""
        parts = self._linear().linear_parts() if self._learned else []
        return _best(parts).support() if parts else None

    def offered(self, name: str) -> Any:
        """That attribute of a user's model, alone or as the leading fit; or None."""
        own = getattr(self._model, name, None)
        return self._learned.memories.leader.leader.fit.offered(name) if own is None and self._learned else own

    def is_curved(self) -> bool:
        members = self._learned.memories.leader.members if self._learned else []
        return sum(one.weight * (1 if one.fit.is_curved() else -1) for one in members) > 0

    def has_many_outcomes(self) -> bool:
        """Whether rewards have had more than two values."""
        return self._learned is not None and self._learned.units.n_outcomes > 2

    def held_rounds(self) -> tuple[Rounds, list[float]] | None:
        """Those in the history, and up to three different rewards of all rounds."""
        history = self._learned.history if self._learned else None
        return None if history is None else (history.between(history.first, history.end), history.outcomes)

    def findings(self) -> dict[str, object]:
        """For a person to read; see `AdaptiveESTC`."""
        if self._learned is None:
            return {"model": None, "norm": None, "noise_std": None, "weights": {}, "changes": []}
        memories = self._learned.memories
        best = _best(self._linear().linear_parts())
        noise = memories.leader.noise or self._learned.units.likelihood.unit
        found = {"model": _kind(self._learned), "norm": best.name, **best.structure(), "noise_std": noise}
        return found | {"weights": memories.leader.weights_by_name(), "changes": list(memories.changes)}

    def _linear(self) -> Mixture:
        """The leader or, if its linear fits have all fallen behind, a copy of them that is up to date."""
        learned = self._learned
        assert learned is not None and self._plan is not None
        leader = learned.memories.leader
        linear = [one for one in leader.members if one.fit.slopes() is not None]
        if not linear or any(map(leader.is_active, linear)):
            return leader
        n = leader.end - leader.start
        step = 2 ** int(math.log2(max(_LAG * n, 1)))
        end = leader.start + n // step * step
        depends_on = leader, end, leader.scored_to, learned.units, learned.history and learned.history.first
        if learned.approximation is None or learned.approximation[0] != depends_on:
            learned.approximation = depends_on, _refitted_copy(leader, linear, end, self._plan, learned)
        return learned.approximation[1]


def slopes_of(mixture: Mixture) -> Slopes | None:
    parts = mixture.linear_parts()
    return mean_slopes([(weight, slopes) for weight, _, slopes in parts]) if parts else None


def _refitted_copy(mixture: Mixture, members: list[Member], end: int, plan: Plan, learned: Learned) -> Mixture:
    """Of those members, weighed by how they forecast the latest quarter of the rounds before `end`."""
    history = learned.history
    assert history is not None
    apart = copy.copy(learned)
    apart.rng = np.random.default_rng(0)
    copied = copy.copy(mixture)
    copied.members = [replace(one, log_weight=one.log_prior, resumes_at=0.0) for one in members]
    copied = copied.shortened(mixture.start, end - (end - max(mixture.start, history.first_single)) // 4)
    evidence = evidence_for(copied, plan, apart)
    for one in copied.members:
        one.fit.refit(evidence)
        one.fit.refit(evidence)  # with the variances that the first fit shows
    if copied.end < end:
        copied.learn(history, end)
        copied.score(history, learned.units.likelihood.unit, evidence.noise)
        copied.weigh()
        evidence = evidence_for(copied, plan, apart)
        for one in copied.active:
            one.fit.refit(evidence)
    return copied


def _best(linear: list[tuple[float, Fit, Slopes]]) -> Fit:
    """The fit of most weight, among those of the name that has most."""
    by_name = summed([(fit.name, weight) for weight, fit, _ in linear])
    name = max(by_name, key=by_name.__getitem__)
    return max(linear, key=lambda part: part[0] * (part[1].name == name))[1]


def _kind(learned: Learned) -> str:
    """A lead that comes from a head start is no evidence, so then the fit itself is looked at."""
    mixture = learned.memories.leader
    if not mixture.leader.fit.traits.head_start:
        return mixture.leading_kind()
    history, units = learned.history, learned.units
    assert history is not None
    rows = history.between(max(history.end - _MOST_ROWS, history.first), history.end).played.rows
    moments = learned.memories.moments(with_every_group(rows, history.schema))
    means = moments[0].reshape(len(rows), -1) / units.likelihood.unit
    design = rows.pick(units.widest_columns(len(rows) // _ROWS_PER_FEATURE)).astype(float)
    residuals = means - design @ np.linalg.lstsq(design, means)[0]
    curved = np.square(residuals).sum() / max(len(rows) - design.shape[1], 1)
    linear = means.var(axis=0).sum() - curved
    return "curved" if curved > max(linear, _NEGLIGIBLE * (1 - 1 / means.shape[1])) else "linear"
