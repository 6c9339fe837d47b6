"""The noise of a memory's rounds, from its forecasts' errors: each source's precision, and which errors are outliers.

A source is what may have a noise of its own: the group where groups have effects, and otherwise an item that recurs.
"""

import math
from typing import NamedTuple

import numpy as np

from agents._support.compiling import compiled, inner, vectorised
from agents.models.engine.history import Rounds
from agents.models.engine.items import items_of
from agents.rounds.candidates import Candidates

_LEAST_REACH = 4.0  # standard deviations
_FIRST_PERIOD = 48  # rounds, at most. Errors shrink as a model learns, so each later period is twice as long
_POOLED_ROUNDS = 4.0  # with which each source's variance starts at the common one, if the noise is Gaussian
_LEAST_ROUNDS = 4  # of a source, for it to count in the test of equal variances
_CLEAR = 4.0  # standard deviations of that test's statistic
_PASSES = 3
_POOLED_SHARE = 0.6  # of the noise of a reward of two values, since a neglected arm's chance is little known
_LEAST_RATE = 1e-3
_NEAR, _FAR = 0.1, 1.0  # widths of the usual rewards' range, beyond which a reward is unusual and a forecast wild


class Noise(NamedTuple):
    """
    Attributes:
        precisions: For each source, relative to the common one. It is empty unless they clearly differ.
        trust: For each round: 1, or (threshold / error)^2 for an outlier.
        variance, threshold: Of the latest errors without outliers; and the error beyond which a reward is one. Both
            are for a weight and a precision of 1.
        inflation: The factor by which the outliers raise the variance, with less weight on early ones.
    """

    precisions: np.ndarray
    trust: np.ndarray
    variance: float
    threshold: float
    inflation: float


def sources_of(candidates: Candidates, has_items: bool) -> np.ndarray:
    """Rows that are no known item share the source 0."""
    if candidates.schema.has_group_effects:
        return candidates.groups
    return items_of(candidates) + 1 if has_items else np.zeros(len(candidates.groups), np.int64)


def of_kept_items(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """From values along a last axis of sources, where those are items and the last serves all further ones."""
    return values.take(np.concatenate([[0], kept + 1, [values.shape[-1]]]), axis=-1, mode="clip")


def measured_noise(rounds: Rounds, expected: np.ndarray, has_items: bool) -> Noise:
    """A reward of a usual size is never an outlier: the model missed it, and has something to learn.

    A forecast far outside the usual rewards follows a wild reward, and would hide it; or it comes from a wild feature.
    """
    played, rewards, weights = rounds
    sources = sources_of(played, has_items)
    rank = math.isqrt(len(rewards)) // 2
    low, high = np.partition(rewards, (rank, -1 - rank))[[rank, -1 - rank]].tolist()
    margin = _FAR * (high - low) or math.inf
    plausible = expected.clip(low - margin, high + margin)
    is_wild_forecast = plausible != expected
    is_unusual = np.abs(rewards - (low + high) / 2) > (0.5 + _NEAR) * (high - low)
    noise = Noise(*_measure(rewards - expected, weights, sources, is_unusual | is_wild_forecast))
    if not is_wild_forecast.any():
        return noise
    tamed = Noise(*_measure(rewards - plausible, weights, sources, is_unusual))
    inflation = max(noise.inflation, tamed.inflation)
    return tamed._replace(trust=np.minimum(tamed.trust, noise.trust), inflation=inflation)


def precisions_of(candidates: Candidates, precisions: np.ndarray) -> np.ndarray | float:
    """The last precision is 1, and serves all further sources."""
    return precisions.take(sources_of(candidates, True), mode="clip") if len(precisions) else 1.0


def weighted(rounds: Rounds, precisions: np.ndarray) -> Rounds:
    """Each round counts by its source's precision."""
    if not len(precisions):
        return rounds
    return Rounds(rounds.played, rounds.rewards, rounds.weights * precisions_of(rounds.played, precisions))


def thresholds_of(rounds: Rounds, precisions: np.ndarray, threshold: float) -> np.ndarray:
    """The error beyond which each of some `weighted` rounds is an outlier. Only a precision can lower it."""
    return threshold / np.sqrt(np.minimum(rounds.weights, precisions_of(rounds.played, precisions)))


@compiled("f8[::1](f8[:], f8, f8, f8)")
def bernoulli_noise(means: np.ndarray, origin: float, unit: float, mean: float) -> np.ndarray:
    """For rewards of two values: p (1 - p) at each mean over that at the common `mean`, partly pooled."""
    rate = min(max((mean - origin) / unit, _LEAST_RATE), 1 - _LEAST_RATE)
    ratios = np.empty(len(means))
    for at in range(len(means)):
        chance = min(max((means[at] - origin) / unit, 0.0), 1.0)
        ratios[at] = _POOLED_SHARE + (1 - _POOLED_SHARE) * chance * (1 - chance) / (rate * (1 - rate))
    return ratios


@inner
def reach(n_rounds: float) -> float:
    """The standard deviations beyond which an error is an outlier. It grows, so that in the end none is cut."""
    return max(_LEAST_REACH, n_rounds**0.25)


@inner
def _clipped_variance(squares: np.ndarray) -> float:
    """The largest v that is the mean of min(square, reach^2 v): Huber's second proposal."""
    limit = reach(len(squares)) ** 2
    whole = 0.0
    for square in squares:
        whole += square / len(squares)
    variance = whole
    for _ in range(50):
        inside, count = 0.0, float(len(squares))
        for square in squares:
            is_inside = square <= limit * variance
            inside += square * is_inside
            count -= limit * (not is_inside)
        if count <= 0 or inside >= 0.999 * count * variance:
            break
        variance = inside / count
    return max(variance, 1e-20 * whole) + 1e-300


@inner
def _standardise(squares: np.ndarray, limits: np.ndarray) -> float:
    """Divides each period by its variance, and sets each round's squared reach. Returns the latest variance."""
    end, latest = len(squares), 0.0
    while end:
        first = end // 2 if end > _FIRST_PERIOD else 0
        variance = _clipped_variance(squares[first:end])
        limit = reach(end - first) ** 2
        for at in range(first, end):
            squares[at] /= variance
            limits[at] = limit
        latest = latest or variance
        end = first
    return latest


@inner
def _refine(variances: np.ndarray, squares: np.ndarray, limits: np.ndarray, sources: np.ndarray) -> bool:
    """A step towards the sources' variances. Returns whether they differ, by Bartlett's test for any kurtosis."""
    counts, sums = np.zeros(len(variances)), np.zeros(len(variances))
    total = fourths = 0.0
    for at in range(len(squares)):
        clipped = min(squares[at], limits[at])
        counts[sources[at]] += 1
        sums[sources[at]] += clipped * variances[sources[at]]
        total += clipped * variances[sources[at]]
        fourths += clipped * clipped
    common = total / len(squares) + 1e-300
    tails = max((fourths / len(squares) - 1) / 2, 1.0)  # how much less a round tells than under Gaussian noise
    statistic = freedom = 0.0
    for source in range(len(variances)):
        pooled = _POOLED_ROUNDS * tails
        variances[source] = (sums[source] / common + pooled) / (counts[source] + pooled)
        if counts[source] >= _LEAST_ROUNDS:
            ratio = sums[source] / common / counts[source] + 1e-6
            statistic += counts[source] * (ratio - 1 - math.log(ratio)) / tails
            freedom += 1
    return statistic > freedom + _CLEAR * math.sqrt(2 * freedom)


@vectorised("Tuple((f8[::1], f8[::1], f8, f8, f8))(f8[::1], f8[:], i8[:], b1[::1])")
def _measure(
    errors: np.ndarray, weights: np.ndarray, sources: np.ndarray, is_suspect: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    n_sources = 0
    for source in sources:
        n_sources = max(n_sources, source + 1)
    variances = np.ones(n_sources + 1)
    squares, limits = np.empty(len(errors)), np.empty(len(errors))
    n_refined, latest = 0, 0.0
    while True:
        for at in range(len(errors)):
            squares[at] = weights[at] * errors[at] * errors[at] / variances[sources[at]]
        latest = _standardise(squares, limits)
        if n_sources == 1 or n_refined == _PASSES:
            break
        # Later steps see the tails without the spread between the sources, and so would be too easily convinced.
        if not _refine(variances, squares, limits, sources) and not n_refined:
            break
        n_refined += 1
    trust = np.empty(len(errors))
    inflation = 1.0
    for at in range(len(errors)):
        # A large weight may undo a logging policy, and then says nothing of the noise.
        square = is_suspect[at] * squares[at] / max(weights[at], 1.0)
        trust[at] = max(limits[at] / max(square, limits[at]), 1e-30)
        inflation += max(square - limits[at], 0.0) * 3 * (at / len(errors)) ** 2 / len(errors)
    precisions = np.empty(len(variances) if n_refined else 0)
    for source in range(len(precisions)):
        precisions[source] = 1 / variances[source]
    return precisions, trust, latest, math.sqrt(limits[-1] * latest), inflation
