"""Standard units for features, so that no result depends on the units that they came in."""

from typing import NamedTuple

import numpy as np

_OTHER_UNITS = 10.0  # a ratio to the typical feature's size
_WILD = 30.0  # a ratio to what nine in ten of a feature's deviations stay within
_COMMON, _LEAST_ENTRIES = 0.02, 3  # the share of the rows, and the entries, that show a feature's units


class Columns(NamedTuple):
    """Some features, in increasing order, each to become (value - centre) * factor."""

    features: np.ndarray
    centres: np.ndarray
    factors: np.ndarray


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
    rows = _without_wild_values(rows)
    means = rows.mean(axis=0, dtype=float)
    varies = (rows != rows[0]).any(axis=0)
    means[~varies] = rows[0, ~varies]
    centres = np.append(np.where(2 * np.count_nonzero(rows, axis=0) > len(rows), means, 0.0), 0.0)
    if not varies.any():
        return Scales(centres, np.full(len(centres), 1 / (np.abs(means).max() or 1.0)), 1.0)
    deviations = np.abs(rows - means)
    squares = np.einsum("ij,ij->j", deviations, deviations)
    logs = np.log(squares[varies] / deviations.sum(axis=0)[varies])
    trust = 1 - 1 / max(len(rows) * logs.var(), 1)
    factors = np.full(len(centres), np.exp(-logs.mean()))
    factors[:-1][varies] *= np.exp(-trust * (logs - logs.mean()))
    return Scales(centres, factors, float(squares @ factors[:-1] ** 2) / len(rows))


def _without_wild_values(rows: np.ndarray) -> np.ndarray:
    """A slip such as 99999 is cut to an ordinary size, so that it does not set its feature's unit."""
    sizes = np.abs(rows)
    counts = np.count_nonzero(rows, axis=0)
    suspects = np.flatnonzero(sizes.max(axis=0) * counts > _OTHER_UNITS * sizes.sum(axis=0))
    if len(suspects):
        rows = rows.copy()
    for feature in suspects:
        column = rows[:, feature]
        middle = np.median(column)
        deviations = np.abs(column - middle)
        usual = np.quantile(deviations[deviations > 0], 0.9, method="lower")
        is_wild = deviations > _WILD * usual
        column[is_wild] = middle + usual * np.sign(column[is_wild] - middle)
    return rows
