"""Where the kernel measures distances."""

from typing import Any, NamedTuple

import numpy as np

from agents.adaptive.batch import Batch
from agents.adaptive.history import Columns

_MOST_DENSE, _MOST_SPARSE, _MOST_ROTATED = 768, 256, 64  # features
_SAMPLE = 512  # rows
_REACH = 2.0  # mean absolute deviations, beyond which a feature is drawn in
_FOCUS = 0.25  # a direction is stretched by this power of the last fit's mean squared slope along it


class Metric(NamedTuple):
    """Long tails are drawn in, directions are stretched, and the points' mean squared length is 1."""

    columns: Columns
    middle: np.ndarray
    reach: np.ndarray
    stretch: np.ndarray  # a factor for each feature, or a matrix
    origin: np.ndarray

    def place(self, rows: Any) -> np.ndarray:
        warped = self.columns.of(rows) - self.middle
        warped /= self.reach
        warped = np.arcsinh(warped.astype(np.float32))
        return _stretched(warped, self.stretch) - self.origin

    def unstretched(self, slopes: np.ndarray) -> np.ndarray:
        """From slopes at placed points to slopes along the warped features."""
        return _stretched(slopes, self.stretch.T)


def fit_metric(batch: Batch, rows: Any, slopes: np.ndarray | None) -> tuple[Metric, np.ndarray]:
    """The metric, and the rows placed in it. With an earlier fit's `slopes`, it favours where that fit varied."""
    most = _MOST_DENSE if isinstance(rows, np.ndarray) else _MOST_SPARSE
    columns = Columns.largest(batch.variances, most)
    sample = columns.of(rows[-_SAMPLE:])
    middle = sample.mean(axis=0)
    reach = _REACH * np.abs(sample - middle).mean(axis=0)
    reach[reach <= 1e-9 * np.abs(middle)] = np.inf  # a constant
    metric = Metric(columns, middle, reach, np.ones(len(middle), np.float32), np.zeros(1, np.float32))
    points = metric.place(rows)
    stretch = np.sqrt(batch.variances[columns.chosen]) / (points[-_SAMPLE:].std(axis=0) + 1e-9) * np.isfinite(reach)
    if slopes is not None and slopes.shape[1] == len(batch.variances) <= most:
        stretch = _focused(stretch, slopes / np.where(stretch > 0, stretch, np.inf))
    stretch = stretch.astype(np.float32)
    points = _stretched(points, stretch)
    origin = points.mean(axis=0)
    points -= origin
    length = np.sqrt(np.vdot(points, points) / len(points)) + np.float32(1e-20)
    points /= length
    return metric._replace(stretch=stretch / length, origin=origin / length), points


def _focused(stretch: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    if len(stretch) <= _MOST_ROTATED:
        sizes, directions = np.linalg.eigh(slopes.T @ slopes)
        stretch = stretch[:, None] * directions
    else:
        sizes = np.square(slopes).sum(axis=0)
    return stretch * (np.maximum(sizes / (sizes.mean() + 1e-300), 0) + 0.01) ** _FOCUS


def _stretched(points: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    return points * stretch if stretch.ndim == 1 else points @ stretch
