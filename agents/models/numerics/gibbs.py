"""The posterior when each group of coefficients is either zero or Gaussian, by Gibbs sampling.

Coefficients are (lines, columns). Line 0 holds the shared effects, and line 1 + a those of arm or agent a.
"""

import math
from typing import NamedTuple

import numpy as np

from agents._support.compiling import inner, vectorised
from agents.models.numerics.filtering import Arrays

SIGNAL_SHARE = 0.7  # of the targets' variance, before any evidence
SPARSE_ODDS = 0.1  # the share of active groups has the prior Beta(1, 1 + SPARSE_ODDS * groups)
_RANGE = 1e4  # a variance stays within this factor of what the targets' variance allows


class Sums(NamedTuple):
    """Each line's X'X and X'y; y'y; and the number of rounds."""

    grams: np.ndarray
    correlations: np.ndarray
    squares: float
    n_rounds: int


class FeatureGroups(NamedTuple):
    """Group g is the coefficients [lines[k], columns[k]] for k from starts[g] to starts[g + 1].

    A group's members must be orthogonal in the design. `counts` has the number of shared and of own groups, including
    those that are left out as zero.
    """

    starts: np.ndarray
    lines: np.ndarray
    columns: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, n_labels: int, n_own_lines: int, across_lines: bool) -> "FeatureGroups":
        """Shared effects are grouped by label, and own effects by label and, unless `across_lines`, by line."""
        lines, columns = np.divmod(np.arange((1 + n_own_lines) * len(labels)), len(labels))
        keys = (np.minimum(lines, 1) if across_lines else lines) * (labels.max() + 1) + labels[columns]
        order = keys.argsort(kind="stable")
        keys = keys[order]
        starts = np.concatenate([[0], (keys[1:] != keys[:-1]).nonzero()[0] + 1, [len(keys)]])
        n_own = min(n_own_lines, 1) if across_lines else n_own_lines
        return cls(starts, lines[order], columns[order], np.array([n_labels, n_labels * n_own]))


@inner
def _move(unexplained: np.ndarray, grams: np.ndarray, line: int, column: int, change: float) -> None:
    """Keeps each line's correlations with the residuals true, when one coefficient changes."""
    for j in range(grams.shape[2]):
        unexplained[0, j] -= change * grams[line, column, j]
    for other in range(max(line, 1), line + 1 if line else len(grams)):
        for j in range(grams.shape[2]):
            unexplained[other, j] -= change * grams[other, column, j]


@vectorised(
    "f8[:, :, ::1](Tuple((f4[:, :, ::1], f8[:, ::1], f8, i8)), UniTuple(i8[::1], 4), f8[::1], f8[:, ::1], f8[::1], "
    "b1, i8, i8)"
)
def sample(
    sums: tuple[np.ndarray, np.ndarray, float, int],
    groups: Arrays,
    signals: np.ndarray,
    theta: np.ndarray,
    hyperparameters: np.ndarray,
    learns_noise: bool,
    n_sweeps: int,
    seed: int,
) -> np.ndarray:
    """Each coefficient's mean, mean square and chance of being active: (3, lines, columns).

    The chain carries on from `theta` and `hyperparameters`, and leaves its last draw there. Those are the noise's
    variance; the shared and the own slab's variance; and their shares of active groups. `signals` has the slabs'
    variances if one group explained all the signal.
    """
    grams, correlations, squares, n_rounds = sums
    starts, lines, columns, counts = groups
    np.random.seed(seed)  # numba's own generator, not NumPy's
    moments = np.zeros((3, *theta.shape))
    unexplained = correlations.copy()
    noise = 0.0
    for k in range(len(lines)):
        if theta[lines[k], columns[k]]:
            _move(unexplained, grams, lines[k], columns[k], theta[lines[k], columns[k]])
    means = np.zeros(len(lines))
    variances = np.zeros(len(lines))
    burn_in = n_sweeps // 8
    for sweep in range(n_sweeps):
        weight = (sweep >= burn_in) / (n_sweeps - burn_in)
        # With a round or two the chain can run away, since the Gram matrices are singular and rounded.
        hyperparameters[0] = (
            min(max(hyperparameters[0], squares / n_rounds / _RANGE), squares * _RANGE) if learns_noise else 1.0
        )
        for kind in range(2):
            hyperparameters[1 + kind] = min(hyperparameters[1 + kind], signals[kind] * _RANGE)
        tallies = np.zeros((2, 3))  # for each slab: active groups, their coefficients, and the sum of squares
        for group in range(len(starts) - 1):
            kind = min(lines[starts[group]], 1)
            slab, share = hyperparameters[1 + kind], hyperparameters[3 + kind]
            exponent, narrowing = 0.0, 1.0
            for k in range(starts[group], starts[group + 1]):
                line, column = lines[k], columns[k]
                curvature = grams[line, column, column]
                pull = (unexplained[line, column] + curvature * theta[line, column]) / hyperparameters[0]
                variances[k] = 1 / (curvature / hyperparameters[0] + 1 / slab)
                means[k] = pull * variances[k]
                exponent += pull * means[k]
                narrowing *= variances[k] / slab
                if narrowing < 1e-100:
                    exponent += math.log(narrowing)
                    narrowing = 1.0
            odds = share * math.sqrt(narrowing) * math.exp(min(exponent / 2, 300.0))
            chance = odds / (odds + 1 - share)
            is_active = np.random.random() < chance
            tallies[kind, 0] += is_active
            for k in range(starts[group], starts[group + 1]):
                line, column = lines[k], columns[k]
                moments[0, line, column] += weight * chance * means[k]
                moments[1, line, column] += weight * chance * (means[k] * means[k] + variances[k])
                moments[2, line, column] += weight * chance
                drawn = means[k] + math.sqrt(variances[k]) * np.random.standard_normal() if is_active else 0.0
                tallies[kind, 1] += is_active
                tallies[kind, 2] += drawn * drawn
                if drawn != theta[line, column]:
                    _move(unexplained, grams, line, column, drawn - theta[line, column])
                    theta[line, column] = drawn
        # Each variance's prior counts as two observations.
        if learns_noise:
            residual = squares
            for k in range(len(lines)):
                line, column = lines[k], columns[k]
                residual -= theta[line, column] * (unexplained[line, column] + correlations[line, column])
            residual = max(residual, 0.0) + 2 * (1 - SIGNAL_SHARE) * squares / n_rounds
            hyperparameters[0] = residual / np.random.chisquare(n_rounds + 1.0)
        noise += weight * hyperparameters[0]
        for kind in range(min(len(grams), 2)):
            n_active, n_groups = tallies[kind, 0], counts[kind]
            guess = signals[kind] / max(hyperparameters[3 + kind] * n_groups, 1.0)
            hyperparameters[1 + kind] = (tallies[kind, 2] + guess) / np.random.chisquare(tallies[kind, 1] + 2)
            active = np.random.chisquare(2 * (n_active + 1))  # two such draws make one from a beta distribution
            idle = np.random.chisquare(2 * (n_groups - n_active + 1 + SPARSE_ODDS * n_groups))
            hyperparameters[3 + kind] = min(max(active / (active + idle), 0.3 / n_groups), 0.99)
    hyperparameters[0] = noise
    return moments
