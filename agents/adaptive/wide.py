"""Linear candidates that work from rows: for sparse contexts of any width, and for one row with many arms."""

from abc import abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np

from agents.adaptive import spike_slab
from agents.adaptive.batch import Batch
from agents.adaptive.ensemble import Candidate
from agents.adaptive.history import Columns

_MOST_SAMPLED = 128  # features
_STEPS = 8  # of conjugate gradients; the next refit carries on from there
_CHUNK = 16_384  # rows made dense at a time


class LinearOnRows(Candidate):
    """`coefficients` is (features seen at the last refit, outputs)."""

    coefficients = np.zeros((0, 1))
    intercepts = np.zeros(1)

    @abstractmethod
    def solve(self, batch: Batch, start: np.ndarray) -> np.ndarray:
        """From coefficients to better ones, for the features in `batch.units`, centred."""

    def refit(self, batch: Batch) -> None:
        start = np.zeros((len(batch.means), batch.targets.shape[1]))
        start[: len(self.coefficients)] = self.coefficients
        coefficients = self.solve(batch, start * batch.units[:, None]) / batch.units[:, None]
        self.coefficients, self.intercepts = coefficients, batch.levels - batch.means @ coefficients

    def predict(self, rows: Any) -> np.ndarray:
        return rows @ self.coefficients + self.intercepts


def _times(batch: Batch, theta: np.ndarray) -> np.ndarray:
    """The centred and scaled rows times theta, where a target was seen."""
    theta = theta / batch.units[:, None]
    return (batch.matrix @ theta - batch.means @ theta) * batch.seen


def _correlations(batch: Batch, residuals: np.ndarray) -> np.ndarray:
    return (batch.matrix.T @ residuals - np.outer(batch.means, residuals.sum(axis=0))) / batch.units[:, None]


class RidgeOnRows(LinearOnRows):
    name = "ridge"

    def __init__(self, ratio: float) -> None:
        self._ratio = ratio  # of noise to signal

    def solve(self, batch: Batch, start: np.ndarray) -> np.ndarray:
        ridge, theta = self._ratio * batch.variances.sum(), start
        if not ridge:
            return np.zeros_like(start)
        diagonal = np.outer(batch.variances, batch.counts) + ridge
        residual = _correlations(batch, batch.centred_targets - _times(batch, theta)) - ridge * theta
        direction, size = np.zeros_like(theta), np.ones(theta.shape[1])
        enough = 1e-4 * np.vdot(batch.centred_targets, batch.centred_targets) / len(batch.targets)
        for _ in range(_STEPS):  # all outputs at once, each with a step of its own
            steepest = residual / diagonal
            previous, size = size, np.einsum("jo,jo->o", residual, steepest) + 1e-300
            if size.sum() < enough:
                break
            direction = steepest + size / previous * direction
            bent = _correlations(batch, _times(batch, direction)) + ridge * direction
            step = size / (np.einsum("jo,jo->o", direction, bent) + 1e-300)
            theta, residual = theta + step * direction, residual - step * bent
        return theta


class SpikeSlabOnRows(LinearOnRows):
    """On a shortlist of features. With `shared`, all outputs use the same ones, as under the group norm."""

    def __init__(self, shared: bool, prior: float) -> None:
        self.name, self._shared, self.prior = "group" if shared else "l1", shared, prior
        self._priors: list[np.ndarray | None] = []
        self._drawn: tuple[np.ndarray, np.ndarray] | None = None

    def solve(self, batch: Batch, start: np.ndarray) -> np.ndarray:
        columns, (width, n_outputs) = self._shortlist(batch, start), start.shape
        gram, correlations = _sums(batch, columns)
        draw = np.zeros_like(start)
        if self._drawn is not None:
            draw[self._drawn[0]] = self._drawn[1]
        draw, starts = draw[columns.chosen].T, np.arange(len(columns.chosen) + 1)
        squares, counts = np.square(batch.centred_targets).sum(axis=0), np.broadcast_to(batch.counts, n_outputs)
        parts = [slice(*ends) for ends in pairwise([0, n_outputs] if self._shared else range(n_outputs + 1))]
        theta, priors, chances = np.zeros_like(start), [], np.zeros(len(columns.chosen))
        for part, prior in zip(parts, self._priors or [None] * len(parts), strict=True):
            own = gram if len(gram) == 1 else gram[part]
            sums = spike_slab.Sums(own, correlations[part], squares[part].sum(), max(int(counts[part].sum()), 1))
            chain = spike_slab.Chain(draw[part], prior)
            mean, own_chances, (draw[part], prior) = spike_slab.sample(sums, starts, width, chain, batch.rng)
            theta[columns.chosen, part], chances = mean.T, np.maximum(chances, own_chances)
            priors.append(prior)
        self._priors, self._drawn = priors, (columns.chosen, draw.T)
        self._support = columns.chosen[chances > 0.9]
        return theta

    def structure(self) -> dict[str, Any]:
        return {"support": self._support.tolist()}

    def _shortlist(self, batch: Batch, theta: np.ndarray) -> Columns:
        """The features that would explain most, each refitted alone."""
        if len(theta) <= _MOST_SAMPLED:
            return Columns(np.arange(len(theta)), len(theta))
        curvature = np.outer(batch.variances, batch.counts)
        pull = _correlations(batch, batch.centred_targets - _times(batch, theta)) + curvature * theta
        gains = pull**2 / (curvature + batch.variances.max() + 1e-300)
        return Columns.largest(gains.sum(axis=1) if self._shared else gains.max(axis=1), _MOST_SAMPLED)


def _sums(batch: Batch, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    chosen, targets = columns.chosen, batch.centred_targets
    gram, correlations = (
        np.zeros((len(batch.counts), len(chosen), len(chosen))),
        np.zeros((targets.shape[1], len(chosen))),
    )
    for first in range(0, len(targets), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        rows = (columns.of(batch.rows[chunk]) - batch.means[chosen]) / batch.units[chosen]
        correlations += targets[chunk].T @ rows
        for output, total in enumerate(gram):
            own = rows if batch.owners is None else rows[batch.owners[chunk] == output]
            total += own.T @ own
    return gram, correlations
