"""Standard units for features, so that no result depends on the units that they came in."""

from typing import NamedTuple

import numpy as np

from agents._support.compiling import compiled
from agents._support.stored import stored_as

_OTHER_UNITS = 10.0  # a ratio to the typical feature's size
_WILD = 30.0  # a ratio to what nine in ten of a feature's deviations stay within
_COMMON, _LEAST_ENTRIES = 0.02, 3  # the share of the rows, and the entries, that show a feature's units


@stored_as("features", "centres", "factors")
class Columns(NamedTuple):
    """Some features, in increasing order, each to become (value - centre) * factor."""

    features: np.ndarray
    centres: np.ndarray
    factors: np.ndarray


@stored_as("centres", "factors", "power", "listed")
class Scales(NamedTuple):
    """A centre and a factor for each feature. The last pair serves all further features, and its centre is 0.

    `power` is a standardised row's mean squared length. With `listed`, the pairs before the last are those of just
    these features, in increasing order.
    """

    centres: np.ndarray
    factors: np.ndarray
    power: float
    listed: np.ndarray | None = None

    def columns(self, features: np.ndarray) -> Columns:
        places = features
        if self.listed is not None:
            places = self.listed.searchsorted(features)
            places[self.listed.take(places, mode="clip") != features] = len(self.listed)
        return Columns(features, self.centres.take(places, mode="clip"), self.factors.take(places, mode="clip"))


def sparse_scales(features: np.ndarray, values: np.ndarray, n_rows: int) -> Scales:
    """From the non-zero entries. Features share one scale, or the rare ones would be blown up.

    A feature in other units, such as a price among indicators, gets its own.
    """
    power = max(len(values) / n_rows, 1.0)
    if not values.any():
        return Scales(np.zeros(1), np.ones(1), power)
    distinct, numbers, counts = np.unique(features, return_inverse=True, return_counts=True)
    sizes = np.sqrt(np.bincount(numbers, values**2) / counts)
    typical = np.quantile(sizes[sizes > 0], 0.5, method="lower")
    is_common = counts >= max(_COMMON * n_rows, _LEAST_ENTRIES)
    has_own = is_common & (sizes > 0) & ((sizes > _OTHER_UNITS * typical) | (sizes < typical / _OTHER_UNITS))
    shared = np.sqrt(np.mean(values[~has_own[numbers]] ** 2))
    factors = 1 / np.append(sizes[has_own], shared)
    return Scales(np.zeros(len(factors)), factors, power, distinct[has_own] if has_own.any() else None)


def own_scales(rows: np.ndarray) -> Scales:
    """A feature's unit is its mean squared deviation over its mean absolute deviation.

    Unlike the standard deviation, that is the same for all 0/1 features however rare, so rare ones are not blown up.
    Units are drawn towards their common value as far as chance could explain them. A feature that is mostly 0 keeps
    its zeros.
    """
    means, counts, absolutes, squares = _summaries(rows)
    varies = absolutes > 0
    centres = np.append(np.where(2 * counts > len(rows), means, 0.0), 0.0)
    if not varies.any():
        return Scales(centres, np.full(len(centres), 1 / (np.abs(means).max() or 1.0)), 1.0)
    logs = np.log(squares[varies] / absolutes[varies])
    trust = 1 - 1 / max(len(rows) * logs.var(), 1)
    factors = np.full(len(centres), np.exp(-logs.mean()))
    factors[:-1][varies] *= np.exp(-trust * (logs - logs.mean()))
    return Scales(centres, factors, float(squares @ factors[:-1] ** 2) / len(rows))


def _summaries(rows: np.ndarray) -> np.ndarray:
    """(4, features): the mean, the non-zero entries, and the summed absolute and squared deviations.

    A slip such as 99999 is first cut to an ordinary size, so that it does not set its feature's unit.
    """
    summaries = _column_sums(rows)
    largest, sizes = summaries[4:]
    suspects = np.flatnonzero(largest * summaries[1] > _OTHER_UNITS * sizes)
    if len(suspects):
        columns = rows[:, suspects].astype(float, order="C")
        middles = np.sort(columns, axis=0)[len(rows) // 2]
        deviations = np.abs(columns - middles)
        places = len(rows) - 1 - np.ceil(np.count_nonzero(deviations, axis=0) / 10 - 0.1).astype(int)
        usual = np.sort(deviations, axis=0)[places, np.arange(len(suspects))]
        cut = np.where(deviations > _WILD * usual, middles + usual * np.sign(columns - middles), columns)
        summaries[:, suspects] = _column_sums(cut)
    return summaries[:4]


@compiled([f"f8[:, ::1](Array({kind}, 2, 'C', readonly=True))" for kind in ("f8", "f4")])
def _column_sums(rows: np.ndarray) -> np.ndarray:
    """`_summaries`, and then each feature's largest and summed size."""
    sums = np.zeros((6, rows.shape[1]))
    means, counts, absolutes, squares, largest, sizes = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    for row in range(len(rows)):
        for j in range(len(means)):
            value = np.float64(rows[row, j])
            means[j] += value - rows[0, j]  # so that a constant's mean is exact
            counts[j] += value != 0
            largest[j] = max(largest[j], abs(value))
            sizes[j] += abs(value)
    for j in range(len(means)):
        means[j] = rows[0, j] + means[j] / len(rows)
    for row in range(len(rows)):
        for j in range(len(means)):
            deviation = rows[row, j] - means[j]
            absolutes[j] += abs(deviation)
            squares[j] += deviation * deviation
    return sums
