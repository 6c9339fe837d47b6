"""From scores to arms and to probabilities."""

from typing import Any

import numpy as np

from agents._support.compiling import compiled
from agents._support.generators import Generators

#: Booleans in the shape of the scores, for the arms that may be played; None for all.
Mask = np.ndarray | None


def best_arm(scores: np.ndarray, rng: np.random.Generator, mask: Mask = None) -> Any:
    """The argmax of each agent's scores, with ties broken at random."""
    if mask is not None:
        scores = _masked(scores, mask)
    if scores.ndim == 2:
        if isinstance(rng, Generators):
            return _best_of_each_copy(scores, rng)
        return np.array([best_arm(own, rng) for own in scores])
    first = int(scores.argmax())
    if scores[first] != scores[first]:  # argmax stops at the first NaN
        raise _not_a_number(scores)
    if first + int(scores[::-1].argmax()) + 1 == len(scores):  # the first maximum is also the last
        return first
    tied = np.flatnonzero(scores == scores[first])
    return int(tied[rng.integers(len(tied))])


def _best_of_each_copy(scores: np.ndarray, generators: Generators) -> np.ndarray:
    firsts, counts = _maxima(np.ascontiguousarray(scores, float))
    if not counts.all():
        raise _not_a_number(scores)
    if counts.max() == 1:
        return firsts
    places = generators.integers(counts, len(scores))
    tied = scores == scores[np.arange(len(scores)), firsts, None]
    return (tied.cumsum(axis=1) > places[:, None]).argmax(axis=1)


@compiled("UniTuple(i8[::1], 2)(f8[:, ::1])")
def _maxima(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each row's first maximum, and how many it has; none if it has a NaN."""
    firsts, counts = np.zeros(len(scores), np.int64), np.zeros(len(scores), np.int64)
    for i in range(len(scores)):
        best, first, count, has_nan = scores[i, 0], 0, 0, False
        for arm in range(scores.shape[1]):
            first = arm if scores[i, arm] > best else first
            best = max(best, scores[i, arm])
        for arm in range(scores.shape[1]):
            count += scores[i, arm] == best
            has_nan |= np.isnan(scores[i, arm])
        firsts[i], counts[i] = first, 0 if has_nan else count
    return firsts, counts


def shares_of_best(scores: np.ndarray, mask: Mask = None) -> np.ndarray:
    """The distribution of `best_arm`."""
    if mask is not None:
        scores = _masked(scores, mask)
    if np.isnan(scores).any():
        raise _not_a_number(scores)
    tied = scores == scores.max(axis=-1, keepdims=True)
    return tied / tied.sum(axis=-1, keepdims=True)


def _masked(scores: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """An arm that may be played beats the others even if its score is minus infinity."""
    return np.where(mask, np.maximum(scores.astype(float), np.finfo(float).min), -np.inf)


def _not_a_number(scores: np.ndarray) -> ValueError:
    arm = np.argwhere(np.isnan(scores))[0, -1]
    return ValueError(f"the score of arm {arm} is NaN; the agent's estimate may have overflowed")


def inverse_gap_weights(values: np.ndarray, gamma: float, mask: Mask = None) -> np.ndarray:
    """An arm that is g below the best has the probability 1 / (K + gamma g), and the best arms share the rest."""
    if mask is not None:
        weights = np.zeros(len(values))
        weights[mask] = inverse_gap_weights(values[mask], gamma)
        return weights
    best = shares_of_best(values)
    others = (best == 0) / (len(values) + gamma * (values.max() - values))
    return others + best * (1 - others.sum())
