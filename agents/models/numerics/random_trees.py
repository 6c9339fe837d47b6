"""Grows extremely randomised trees (Geurts, Ernst and Wehenkel, Machine Learning 63, 2006).

scikit-learn's take longer to call than these take to grow, and an agent grows thousands of small ones.
"""

import numpy as np

from agents._support.compiling import inner, vectorised


@inner
def _best_split(
    rows: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    own: np.ndarray,
    least: int,
    handicaps: np.ndarray,
    work: np.ndarray,
) -> int:
    """Tries one random cut in each column, and leaves them in work[0]. Returns the best column, or -1 for none."""
    width = rows.shape[1]
    cuts, counts, masses, sums = work[0], work[1], work[2], work[3]
    for column in range(width):
        first = rows[own[np.random.randint(len(own))], column]
        second = rows[own[np.random.randint(len(own))], column]
        cuts[column] = (first + second) / 2
        counts[column] = masses[column] = sums[column] = 0
    mass = total = squares = 0.0
    for at in own:
        mass += weights[at]
        total += weights[at] * targets[at]
    for at in own:
        weight = np.float32(weights[at] / mass)
        pull = np.float32(weight * (targets[at] - total / mass))
        squares += pull * (targets[at] - total / mass)
        for column in range(width):
            is_left = np.float32(rows[at, column] <= cuts[column])
            counts[column] += is_left
            masses[column] += is_left * weight
            sums[column] += is_left * pull
    best, most = -1, -1e30
    for column in range(width if squares > 1e-18 else 0):
        if least <= counts[column] <= len(own) - least:
            gain = sums[column] * sums[column] / max(masses[column] * (1 - masses[column]), 1e-6)
            gain = gain * len(own) / squares - handicaps[column]  # a squared z-score
            if gain > most:
                best, most = column, gain
    return best


@vectorised("Tuple((i4[:, ::1], f8[::1], i8[::1]))(f4[:, ::1], i8[::1], f8[::1], f8[::1], f8[::1], i8, i8, i8, i8)")
def grown(
    rows: np.ndarray,
    features: np.ndarray,
    handicaps: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    n_trees: int,
    least: int,
    most_depth: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, cuts and roots, as in `Forest`. Column j of `rows` holds `features[j]`, which may repeat.

    A cut's gain is its squared z-score less its column's handicap. A leaf has at least `least` rows.
    """
    np.random.seed(seed)  # numba's own generator, not NumPy's
    room = n_trees * (2 * (len(rows) // least) + 1)
    nodes, cuts, roots = np.empty((room, 3), np.int32), np.zeros(room), np.empty(n_trees, np.int64)
    spans = np.empty((room, 3), np.int64)  # each node's first and last place in `order`, and its depth
    order = np.arange(len(rows))
    work = np.empty((4, rows.shape[1]), np.float32)
    count = 0
    for tree in range(n_trees):
        roots[tree] = node = count
        spans[node, 0], spans[node, 1], spans[node, 2] = 0, len(rows), 0
        count += 1
        while node < count:
            first, end, depth = spans[node, 0], spans[node, 1], spans[node, 2]
            column = -1
            if end - first >= 2 * least and depth < most_depth:
                column = _best_split(rows, targets, weights, order[first:end], least, handicaps, work)
            nodes[node, 0], nodes[node, 1], nodes[node, 2] = -1, count, count + 1
            if column >= 0:
                nodes[node, 0], cuts[node] = features[column], work[0, column]
                middle = first
                for at in range(first, end):
                    if rows[order[at], column] <= work[0, column]:
                        order[at], order[middle] = order[middle], order[at]
                        middle += 1
                spans[count, 0], spans[count, 1], spans[count, 2] = first, middle, depth + 1
                spans[count + 1, 0], spans[count + 1, 1], spans[count + 1, 2] = middle, end, depth + 1
                count += 2
            node += 1
    return nodes[:count], cuts[:count], roots
