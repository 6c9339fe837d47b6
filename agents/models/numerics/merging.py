"""Many rounds as fewer of larger weight, which teach about the same."""

from typing import NamedTuple

import numpy as np

_MERGED_IN_A_PASS = 1 / 4  # of the pairs of neighbours
_ACROSS = 1e40  # multiplies the cost of merging two classes
_ROWS_PER_COLUMN = 2  # at least, for the rewards to be adjusted


class Cells(NamedTuple):
    """`kept` has the increasing places of the rounds that stand for all, and `owners` each round's place in `kept`."""

    kept: np.ndarray
    owners: np.ndarray

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, values, len(self.kept))


def cells_of(
    classes: np.ndarray,
    keys: np.ndarray,
    moments: np.ndarray,
    weights: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> Cells:
    """At most `count`, of rounds in one class whose forecasts are near. `moments` has their means and variances.

    Rounds with equal `keys`, which are hashes of the rows, always merge. Those of least leverage come next, so a rare
    group or feature keeps its rounds. `classes` is (levels, rounds). Too many of them merge at the last level.
    """
    means, variances = moments
    labels = np.ravel_multi_index(classes, classes.max(axis=1) + 1)
    _, firsts, places = np.unique(keys + labels, return_index=True, return_inverse=True)
    parents = firsts[places]
    totals = np.bincount(parents, weights, len(weights))
    alive = firsts[np.lexsort((means[firsts], labels[firsts]))]
    offset = 0
    while len(alive) > count:
        offset = 1 - offset if len(alive) > 2 else 0
        first, second = alive[offset:-1:2], alive[offset + 1 :: 2]
        both = totals[first] + totals[second]
        spread = np.maximum(variances[first], variances[second]) + np.square(means[first] - means[second])
        costs = both * (spread + 1e-30)
        for at, level in enumerate(classes):
            costs[level[first] != level[second]] *= _ACROSS ** (len(classes) - at)
        n_merged = min(len(alive) - count, int(_MERGED_IN_A_PASS * len(first)) + 1)
        cheapest = np.argpartition(costs, n_merged - 1)[:n_merged]
        first, second, both = first[cheapest], second[cheapest], both[cheapest]
        keeps_first = rng.random(len(both)) * both < totals[first]
        kept, merged = np.where(keeps_first, first, second), np.where(keeps_first, second, first)
        totals[kept] = both
        parents[merged] = kept
        alive = alive[parents[alive] == alive]
    while (parents != parents[parents]).any():
        parents = parents[parents]
    return Cells(*np.unique(parents, return_inverse=True))


def merged_rewards(
    cells: Cells, design: np.ndarray, sets: np.ndarray, rewards: np.ndarray, weights: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Each cell's mean reward, moved to its kept row by the forecast `means`, and kept within the rewards' range.

    In each of the `sets` that has enough cells, the errors then have the same sums with the columns of `design` as
    before, so that a regression on those loses almost nothing (calibration, as Deville and Saerndal 1992 name it).
    """
    totals, low, high = cells.sums(weights), rewards.min(), rewards.max()
    merged = (cells.sums(weights * rewards) / totals).clip(low, high)
    room = np.minimum(merged - low, high - merged)
    merged += (means[cells.kept] - cells.sums(weights * means) / totals).clip(-room, room)
    room = np.minimum(merged - low, high - merged).clip(0, rewards.std())
    pulls = weights * (rewards - means)
    pulls[cells.kept] -= totals * (merged - means[cells.kept])
    labels, counts = np.unique(sets[cells.kept], return_counts=True)
    for label in labels[counts >= _ROWS_PER_COLUMN * design.shape[1]]:
        own = np.flatnonzero(sets[cells.kept] == label)
        rows, shares = design[cells.kept[own]].astype(float), totals[own] * room[own]
        if shares.any():
            gram = (rows.T * shares) @ rows + shares.mean() * np.eye(rows.shape[1])
            is_inside = sets[cells.kept[cells.owners]] == label
            merged[own] += room[own] * (rows @ np.linalg.solve(gram, pulls[is_inside] @ design[is_inside]))
    return merged.clip(low, high)
