"""The rule by which `adaptive-estc` explores."""

import math
from dataclasses import dataclass

import numpy as np

from agents._support import checks
from agents._support.compiling import compiled
from agents.choosing import shares_of_best
from agents.exploration.base import Explorer
from agents.models.posterior import Posterior, leverages

_LEAST_NEGLECT = 3.0  # the least ratio of leverages at which a play is forced
_RECENT = 8  # the usual leverage is a mean over about the last eighth of the plays
_NO_PLAYS = np.zeros(0)
_UNPLAYED = 0.5  # plays, with which each arm starts
_CHANCE = 1.5  # standard deviations of a count, by which even the places of a pool differ


class AdaptiveUCB(Explorer):
    """An upper confidence bound, whose level follows how much less is known of a candidate than of the usual play.

        score = mean + sqrt(variance * (base_level + log_level * (log lasting + passing_share * log(ratio / lasting))))
        ratio = max(leverage / usual leverage, 1),    lasting = clip(usual plays / this arm's plays, 1, ratio)

    The leverage is the variance over the arm's own noise, since a play of a noisy arm teaches little. The built-in
    models know how noise differs if rewards have two values, or under `Robust`.

    Leverage that an arm's few plays explain comes back in every round, so its bonus grows until the arm is tried again.
    The rest belongs to this round's row, and little of what that teaches is used again. So play is nearly greedy among
    fresh contexts and in a large pool. This rule is the project's own.

    Args:
        base_level: The squared bonus, in standard deviations, of a candidate as well known as the usual play.
        log_level: UCB1 has 2. The default is a little more, since a pooled posterior can be too sure.
        forced_plays_per_root_round: A posterior can be wrong about a reward that it has never seen, so the other arms
            together get about this many times sqrt(rounds) plays, whatever their means.
        least_squared_lead: Only in `AdaptiveESTC`, among more fixed arms than rounds: some plays are uniform until
            the best mean leads the average by the root of this many usual variances.
        passing_share: What the leverage of a passing row counts for, beside that of an arm. Under a mask, a
            `ModelAgent` does not tell its explorer which arms are which, and all of it counts in full.
    """

    def __init__(
        self,
        base_level: float = 0.1,
        log_level: float = 2.5,
        forced_plays_per_root_round: float = 3.0,
        least_squared_lead: float = 2.0,
        passing_share: float = 0.25,
    ) -> None:
        self.base_level = checks.number("base_level", base_level)
        self.log_level = checks.number("log_level", log_level)
        self.forced_plays_per_root_round = checks.number("forced_plays_per_root_round", forced_plays_per_root_round)
        self.least_squared_lead = checks.number("least_squared_lead", least_squared_lead)
        self.passing_share = checks.number("passing_share", passing_share)
        self._usual_play = _UsualPlay()

    def probabilities(self, posterior: Posterior, n_rounds: int, rng: np.random.Generator) -> np.ndarray:
        return shares_of_best(upper_bounds(self, posterior.mean, posterior, len(posterior), max(n_rounds, 1)))

    def update(self, posterior: Posterior, played: int, n_rounds: int) -> None:
        usual, n_rounds = self._usual_play, max(n_rounds, 1)
        share = min(_RECENT / n_rounds, 1) if usual.leverage else 1
        usual.leverage += share * (leverages(posterior).item(played) - usual.leverage)
        if usual.counts is None:
            usual.counts = np.zeros(len(posterior.mean))
        elif len(usual.counts) != len(posterior.mean):
            usual.counts = _NO_PLAYS
        usual.lead += share * (_count_play(usual.counts, played, 1 - 1 / n_rounds, posterior.mean) - usual.lead)


@dataclass
class _UsualPlay:
    """Means over the latest plays, and each arm's `counts` with less weight on old plays: empty if the arms vary."""

    leverage: float = 0.0
    lead: float = 0.0
    counts: np.ndarray | None = None


def _usual_play_of(explorer: AdaptiveUCB) -> _UsualPlay:
    """What `AdaptiveESTC` asks of it are functions, since methods would be public."""
    return explorer._usual_play  # noqa: SLF001


def upper_bounds(
    explorer: AdaptiveUCB, means: np.ndarray, posterior: Posterior, n_arms: int, n_rounds: int
) -> np.ndarray:
    usual, forced = _usual_play_of(explorer), explorer.forced_plays_per_root_round
    neglect = max(n_arms * math.sqrt(n_rounds) / forced, _LEAST_NEGLECT) if forced else math.inf
    plays = usual.counts if usual.counts is not None and len(usual.counts) == len(means) else _NO_PLAYS
    base, log, passing = explorer.base_level, explorer.log_level, explorer.passing_share
    return _bounds(means, posterior.variance, leverages(posterior), plays, usual.leverage, base, log, passing, neglect)


def uniform_share(explorer: AdaptiveUCB, n_fixed: int, n_rounds: int) -> float:
    """Means that lead by less than their standard deviation rank arms by little but the length of their rows.

    That does no harm among fresh arms or a few fixed ones, but among more fixed arms than rounds it hides the rest.
    """
    usual = _usual_play_of(explorer)
    wanted = math.sqrt(explorer.least_squared_lead * usual.leverage)
    if not wanted or n_rounds >= n_fixed:
        return 0.0
    return max(1 - usual.lead / wanted, 0.0) * (1 - n_rounds / n_fixed)


def note_play(explorer: AdaptiveUCB, posterior: Posterior, played: int, n_rounds: int, changes_units: bool) -> float:
    """Updates it, and returns how many usual plays this one teaches as much as; at least 1."""
    explorer.update(posterior, played, n_rounds)
    usual = _usual_play_of(explorer)
    worth = max(leverages(posterior).item(played) / (usual.leverage or 1.0), 1.0)
    if changes_units:
        usual.leverage = 0.0
    return worth


@compiled("f8(f8[::1], i8, f8, f8[::1])")
def _count_play(counts: np.ndarray, played: int, kept: float, means: np.ndarray) -> float:
    """Returns the best mean's lead, which is what uniform play would cost."""
    for arm in range(len(counts)):
        counts[arm] = counts[arm] * kept + (arm == played)
    best, total = means[0], 0.0
    for mean in means:
        best = max(best, mean)
        total += mean
    return best - total / len(means)


@compiled("f8[::1](f8[::1], f8[::1], f8[::1], f8[::1], f8, f8, f8, f8, f8)", error_model="numpy")
def _bounds(
    means: np.ndarray,
    variances: np.ndarray,
    leverage: np.ndarray,
    plays: np.ndarray,
    usual: float,
    base_level: float,
    log_level: float,
    passing_share: float,
    neglect: float,
) -> np.ndarray:
    total = squares = 0.0
    for count in plays:
        total += count
        squares += count * count
    usual_plays = squares / total if total else 0.0
    usual_plays -= _CHANCE * math.sqrt(usual_plays)
    scores = np.empty(len(means))
    for arm in range(len(scores)):
        ratio = max(leverage[arm] / usual, 1.0) if usual else 1.0
        unplayed = usual_plays / (plays[arm] + _UNPLAYED) if total else ratio
        lasting = min(max(unplayed, 1.0), ratio)
        level = base_level
        # Pooling makes a neglected arm's leverage too small, and an odd row makes a well-tried arm's large.
        if min(unplayed, 2 * ratio) > neglect:
            level = 1e4
        elif ratio > 1:
            level += log_level * (math.log(lasting) + passing_share * math.log(ratio / lasting))
        scores[arm] = means[arm] + math.sqrt(variances[arm] * level)
    return scores
