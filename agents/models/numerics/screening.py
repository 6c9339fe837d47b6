"""Which features matter, singly or in pairs, before any curved model is fitted."""

import math
from typing import NamedTuple

import numpy as np

_MOST_PAIRED = 128  # features; the pairs of more would take too long
_LATEST = 2048  # rounds of each group
_LEAST_ROUNDS = 8  # of a group
_FARTHEST = 2.5  # standard deviations
_MARGIN = 3.0  # nats beyond the log of the number of tests


class Screening(NamedTuple):
    """Places among the columns: all, the most promising first; and how many of those clearly matter."""

    ranked: np.ndarray
    n_clear: int


def screened(
    rows: np.ndarray, targets: np.ndarray, weights: np.ndarray, members: list[np.ndarray], margin: float = _MARGIN
) -> Screening:
    """By score tests of each feature, square and product, within each group. `members` has each group's rows.

    Products are those of principal Hessian directions (Li, JASA 87, 1992). They show an interaction whose features do
    nothing alone, at which a tree's splits and a kernel's slopes are blind.
    """
    width = rows.shape[1]
    parts = [_centred(rows, targets, weights, own[-_LATEST:]) for own in members if len(own) >= _LEAST_ROUNDS]
    if not parts:
        return Screening(np.arange(width), 0)
    singly = _surprise(np.array([_squared_scores(one, pulls[:, None])[:, 0] for one, pulls in parts]), width)
    paired = np.argsort(-singly, kind="stable")[:_MOST_PAIRED]
    products = []
    for one, pulls in parts:
        kept = one if width <= _MOST_PAIRED else one[:, paired]
        products.append(_squared_scores(kept, kept * pulls[:, None]))
    places = np.arange(width) if width <= _MOST_PAIRED else paired
    in_pairs = _surprise(np.array(products), len(places) * (len(places) + 1) // 2).max(axis=0)
    singly[places] = np.maximum(singly[places], in_pairs)
    return Screening(np.argsort(-singly, kind="stable"), int(np.count_nonzero(singly > margin)))


def _centred(rows: np.ndarray, targets: np.ndarray, weights: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, ...]:
    """A group's standardised features, and its weighted deviations from its mean."""
    features = rows[own]
    share = np.full(len(own), 1 / len(own), np.float32)
    features -= share @ features
    features /= np.sqrt(share @ np.square(features)) + np.float32(1e-6)
    pulls = weights[own] * (targets[own] - targets[own] @ weights[own] / weights[own].sum())
    return features.clip(-_FARTHEST, _FARTHEST, out=features), (pulls / (np.abs(pulls).max() or 1)).astype(np.float32)


def _squared_scores(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each sum of products, squared, over its sum of squares. That holds whatever the noise's distribution."""
    return np.square(left.T @ right) / (np.square(left).T @ np.square(right) + np.float32(1e-12))


def _surprise(scores: np.ndarray, n_tests: int) -> np.ndarray:
    """In nats beyond what chance gives among so many tests: for the best group, or for all together (Chernoff)."""
    n_groups = len(scores)
    mean = np.maximum(scores.mean(axis=0), 1)
    together = n_groups * (mean - 1 - np.log(mean)) / 2
    return np.maximum(scores.max(axis=0) / 2 - math.log(n_groups), together) - math.log(n_tests)
