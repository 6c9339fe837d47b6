"""The posterior mean when each group of coefficients is either zero or Gaussian, by Gibbs sampling."""

import math
from typing import NamedTuple

import numpy as np

from agents._compiled import compiled

_SIGNAL_SHARE = 0.7  # of the rewards' variance, before any evidence
_SPARSE_ODDS = 0.1  # the share of active groups has the prior Beta(1, 1 + 0.1 groups)
_LEAST_SWEEPS, _MOST_SWEEPS = 8, 160
_WORK = 5000  # sweeps times rows, since the posterior narrows as rows come in


class Sums(NamedTuple):
    """A least-squares problem for each output, centred and not divided by the number of rows."""

    gram: np.ndarray  # (outputs, p, p), or (1, p, p) if they share their rows
    correlations: np.ndarray  # (outputs, p)
    squares: float  # of all targets
    n_targets: int


class Chain(NamedTuple):
    """The latest draw, from which the next refit carries on. `prior` is the noise's variance, and the slab's
    variance, share and centre; all four are learned."""

    theta: np.ndarray  # (outputs, p)
    prior: np.ndarray | None = None


def sample(
    sums: Sums, starts: np.ndarray, n_groups: int, chain: Chain, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, Chain]:
    """The mean, each group's chance of being active, and the chain.

    Group g is the columns starts[g] : starts[g + 1] of every output. `n_groups` also counts those left out as zero.
    """
    n_outputs, width = chain.theta.shape
    variance = sums.squares / sums.n_targets
    # A column's sum of squares over all outputs, and with it the size of one group that explained all the signal.
    column = float(np.einsum("ajj->", sums.gram)) / width * n_outputs / len(sums.gram)
    if not variance > 0 or not column > 0:
        return np.zeros_like(chain.theta), np.zeros(len(starts) - 1), chain
    signal = _SIGNAL_SHARE * sums.squares / (column * width / (len(starts) - 1))
    prior = (
        np.array([variance / 2, signal / 3, min(3 / n_groups, 0.5), 0]) if chain.prior is None else chain.prior.copy()
    )
    cost = sums.n_targets / n_outputs * (1 if n_outputs == 1 and len(starts) > width else 3)
    n_sweeps = min(max(int(_WORK / cost), _LEAST_SWEEPS), _MOST_SWEEPS)
    theta, seed = np.array(chain.theta, order="C"), rng.integers(2**32)
    gram, correlations = np.ascontiguousarray(sums.gram), np.ascontiguousarray(sums.correlations)
    mean, chances = _sweeps(gram, correlations, *sums[2:], starts, n_groups, signal, theta, prior, n_sweeps, seed)
    return mean, chances, Chain(theta, prior)


@compiled("void(f8[:, :, ::1], i8[::1], f8, f8, f8[:, :, ::1], f8[::1])", fastmath=True, error_model="numpy")
def _factor_groups(
    gram: np.ndarray, starts: np.ndarray, noise: float, slab: float, factors: np.ndarray, log_dets: np.ndarray
) -> None:
    """The Cholesky factor of each group's posterior precision: row j in factors[:, j], with its diagonal inverted."""
    log_dets[:] = 0
    for output in range(len(gram)):
        for group in range(len(starts) - 1):
            first = starts[group]
            for j in range(first, starts[group + 1]):
                for k in range(first, j + 1):
                    entry = gram[output, j, k] / noise
                    for i in range(k - first):
                        entry -= factors[output, j, i] * factors[output, k, i]
                    if k < j:
                        factors[output, j, k - first] = entry * factors[output, k, k - first]
                    else:
                        precision = max(entry, 0.0) + 1 / slab
                        factors[output, j, j - first] = 1 / math.sqrt(precision)
                        log_dets[group] += math.log(precision * slab) / 2


@compiled("void(f8[:, :, ::1], i8, i8, i8, f8[::1])", fastmath=True, inline="always")
def _back_substitute(factors: np.ndarray, output: int, first: int, size: int, vector: np.ndarray) -> None:
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            vector[j] -= factors[output, first + k, j] * vector[k]
        vector[j] *= factors[output, first + j, j]


@compiled(fastmath=True, error_model="numpy")
def _sweep_entries(
    gram: np.ndarray,
    spreads: np.ndarray,
    log_dets: np.ndarray,
    theta: np.ndarray,
    unexplained: np.ndarray,
    mean: np.ndarray,
    chances: np.ndarray,
    prior_odds: float,
    prior_pull: float,
    precision: float,
    weight: float,
) -> int:
    """One sweep where every group is one entry, in a third of the general loop's time. Returns how many are active."""
    n_active = 0
    for j in range(len(theta)):
        whitened = ((unexplained[j] + gram[j, j] * theta[j]) * precision + prior_pull) * spreads[j]
        chance = 1 / (1 + math.exp(min(log_dets[j] - prior_odds - whitened**2 / 2, 50.0)))
        chances[j] += weight * chance
        mean[j] += weight * chance * whitened * spreads[j]
        is_active = np.random.random() < chance
        drawn = (whitened + np.random.standard_normal()) * spreads[j] if is_active else 0.0
        n_active, change, theta[j] = n_active + is_active, drawn - theta[j], drawn
        if change:
            for k in range(len(theta)):
                unexplained[k] -= change * gram[j, k]
    return n_active


@compiled(
    "Tuple((f8[:, ::1], f8[::1]))(f8[:, :, ::1], f8[:, ::1], f8, i8, i8[::1], i8, f8, f8[:, ::1], f8[::1], i8, i8)",
    fastmath=True,
    error_model="numpy",
)
def _sweeps(
    gram: np.ndarray,
    correlations: np.ndarray,
    squares: float,
    count: int,
    starts: np.ndarray,
    n_groups: int,
    signal: float,
    theta: np.ndarray,
    prior: np.ndarray,
    n_sweeps: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws each group given the rest, then the prior. It averages conditional means, which vary less than draws."""
    np.random.seed(seed)  # numba's own generator, not NumPy's
    (n_outputs, width), largest, step = theta.shape, np.diff(starts).max(), int(len(gram) > 1)
    factors, log_dets = np.zeros((len(gram), width, largest)), np.zeros(len(starts) - 1)
    whitened, vector = np.empty((n_outputs, largest)), np.empty(largest)
    mean, chances, burn_in = np.zeros_like(theta), np.zeros(len(starts) - 1), n_sweeps // 8
    unexplained = correlations.copy()
    for output in range(n_outputs):
        for used in np.flatnonzero(theta[output]):
            for k in range(width):
                unexplained[output, k] -= theta[output, used] * gram[output * step, used, k]
    noise, slab, share, centre = prior
    for sweep in range(n_sweeps):
        if sweep % min(largest + 1, 4) == 0:  # factoring costs as much as a sweep or more
            noise, slab, share, centre = prior
            _factor_groups(gram, starts, noise, slab, factors, log_dets)
        prior_odds, n_active, n_entries = math.log(share / (1 - share)), 0, 0
        if largest == n_outputs == 1:
            weight = (sweep >= burn_in) / (n_sweeps - burn_in)
            slab_and_noise = prior_odds - centre**2 / (2 * slab), centre / slab, 1 / noise, weight
            arrays = factors[0, :, 0], log_dets, theta[0], unexplained[0], mean[0], chances
            n_active = n_entries = _sweep_entries(gram[0], *arrays, *slab_and_noise)
        for group in range(0 if largest == n_outputs == 1 else len(starts) - 1):
            first, size = int(starts[group]), int(starts[group + 1] - starts[group])
            log_odds = prior_odds - log_dets[group] * n_outputs / len(gram) - size * n_outputs * centre**2 / (2 * slab)
            for output in range(n_outputs):
                own = output * step
                for j in range(size):
                    pull = unexplained[output, first + j]
                    for k in range(size):
                        pull += gram[own, first + j, first + k] * theta[output, first + k]
                    pull = pull / noise + centre / slab
                    for k in range(j):
                        pull -= factors[own, first + j, k] * whitened[output, k]
                    whitened[output, j] = pull * factors[own, first + j, j]
                    log_odds += whitened[output, j] ** 2 / 2
            chance = 1 / (1 + math.exp(min(-log_odds, 50.0)))
            is_active, weight = np.random.random() < chance, chance * (sweep >= burn_in) / (n_sweeps - burn_in)
            n_active, n_entries = n_active + is_active, n_entries + is_active * size * n_outputs
            chances[group] += weight
            for output in range(n_outputs):
                own = output * step
                for j in range(size):
                    vector[j] = whitened[output, j]
                _back_substitute(factors, own, first, size, vector)
                for j in range(size):
                    mean[output, first + j] += weight * vector[j]
                    vector[j] = whitened[output, j] + np.random.standard_normal() if is_active else 0.0
                if is_active:
                    _back_substitute(factors, own, first, size, vector)
                for j in range(size):
                    change, theta[output, first + j] = vector[j] - theta[output, first + j], vector[j]
                    if change:
                        for k in range(width):
                            unexplained[output, k] -= change * gram[own, first + j, k]
        explained, total, total_squares = 0.0, 0.0, 0.0
        for output in range(n_outputs):
            for j in range(width):
                explained += theta[output, j] * (unexplained[output, j] + correlations[output, j])
                total, total_squares = total + theta[output, j], total_squares + theta[output, j] ** 2
        # Each prior counts as two observations.
        residual = max(squares - explained, 0.0) + 2 * (1 - _SIGNAL_SHARE) * squares / count
        scatter = max(total_squares - 2 * centre * total + n_entries * centre**2, 0.0)
        prior[0] = residual / np.random.chisquare(max(count - n_outputs, 0) + 2)
        prior[1] = (scatter + signal / max(share * n_groups, 1.0)) / np.random.chisquare(n_entries + 2)
        drawn = np.random.beta(n_active + 1.0, n_groups - n_active + 1 + _SPARSE_ODDS * n_groups)
        prior[2] = min(max(drawn, 0.3 / n_groups), 0.99)
        prior[3] = (total + np.random.standard_normal() * math.sqrt(prior[1] * (n_entries + 1))) / (n_entries + 1)
    return mean, chances
