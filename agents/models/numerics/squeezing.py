"""Features as a kernel sees them: centred, and with their far values drawn in."""

import math
from typing import NamedTuple

import numpy as np

from agents._support.compiling import vectorised
from agents.rounds.blocks import Block
from agents.rounds.scales import Columns

REACH = 2.0  # mean absolute deviations, beyond which a feature's values are squeezed
MOST_TURNED = 64  # features; a kernel rotates no more
_SAMPLE = 512  # rows
_FARTHEST = 6.0  # standard units, beyond which a value adds nothing to its feature's spread
_SETTLED = 0.25  # of the variance of the rows on offer


class Squeezing(NamedTuple):
    """How some features are squeezed. The arrays have a first entry for the constant of `Block.pick`.

    Attributes:
        origin, variances: Of the squeezed features.
        stretch: The factors that give them their spreads back.
        sample: Some squeezed rows; none if the features are too many to be rotated.
    """

    columns: Columns
    origin: np.ndarray
    variances: np.ndarray
    stretch: np.ndarray
    sample: np.ndarray

    @classmethod
    def of(cls, rows: Block, columns: Columns) -> "Squeezing":
        rows, features = _varied_rows(rows, columns)
        features = features.clip(-_FARTHEST, _FARTHEST)
        middle = features.mean(axis=0)
        reach = REACH * np.abs(features - middle).mean(axis=0)
        reach[reach < 1e-6] = 1
        columns = Columns(columns.features, columns.centres + middle / columns.factors, columns.factors / reach)
        sample = squeezed(rows.pick(columns), np.zeros(len(columns.features) + 1, np.float32))
        variances = sample.var(axis=0)
        stretch = np.append(0, features.std(axis=0) + 1e-3) / (np.sqrt(variances) + 1e-3)
        kept = sample if len(columns.features) <= MOST_TURNED else sample[:0].copy()
        return cls(columns, sample.mean(axis=0), variances, stretch, kept)


def _varied_rows(rows: Block, columns: Columns) -> tuple[Block, np.ndarray]:
    """The latest rows and their features; or the first on offer, once play has settled on a favourite."""
    latest = rows.between(max(len(rows) - _SAMPLE, 0), len(rows))
    first = rows.between(0, min(len(rows), _SAMPLE))
    of_latest, of_first = latest.pick(columns)[:, 1:], first.pick(columns)[:, 1:]
    has_settled = of_latest.var(axis=0).sum() < _SETTLED * of_first.var(axis=0).sum()
    return (first, of_first) if has_settled else (latest, of_latest)


@vectorised("f4[:, ::1](f4[:, ::1], f4[::1])")
def squeezed(values: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """In place. Small values stay, and large ones grow as their square root."""
    for row in range(len(values)):
        for j in range(values.shape[1]):
            values[row, j] /= math.sqrt(math.sqrt(np.float32(1) + values[row, j] * values[row, j]))
            values[row, j] -= origin[j]
    return values
