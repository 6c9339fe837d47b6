"""The l_q norms of consecutive groups of a vector, and their prox. Group g is values[starts[g] : starts[g + 1]]."""

import math

import numpy as np

from agents._support.compiling import compiled


def lq_norms(values: np.ndarray, starts: np.ndarray, order: float) -> np.ndarray:
    sizes = np.abs(values, dtype=float)
    if order in (1, 2):
        return np.add.reduceat(sizes**order, starts[:-1]) ** (1 / order)
    peaks = np.maximum.reduceat(sizes, starts[:-1])
    if order == math.inf:
        return peaks
    # Relative to each group's peak, so that a large order cannot overflow.
    sizes /= np.where(peaks > 0, peaks, 1).repeat(np.diff(starts))
    return peaks * np.add.reduceat(sizes**order, starts[:-1]) ** (1 / order)


def lq_prox(values: np.ndarray, starts: np.ndarray, thresholds: np.ndarray, q: float) -> np.ndarray:
    if q == 2:
        norms = lq_norms(values, starts, 2)
        return values * (np.maximum(norms - thresholds, 0) / np.where(norms > 0, norms, 1)).repeat(np.diff(starts))
    survives = lq_norms(values, starts, 1 if q == math.inf else q / (q - 1)) > thresholds
    return np.sign(values) * _shrink_groups(np.abs(values), starts, thresholds, survives, q)


@compiled("f8[::1](f8[:], i8[:], Array(f8, 1, 'A', readonly=True), b1[:], f8)")
def _shrink_groups(
    sizes: np.ndarray, starts: np.ndarray, thresholds: np.ndarray, survives: np.ndarray, q: float
) -> np.ndarray:
    shrunk = np.zeros(len(sizes))
    for group in range(len(survives)):
        if survives[group]:
            own, out = sizes[starts[group] : starts[group + 1]], shrunk[starts[group] : starts[group + 1]]
            if q == math.inf or thresholds[group] == 0:
                _shave_peaks(own, thresholds[group], out)
            else:
                _shrink_smooth(own, thresholds[group], q, out)
    return shrunk


@compiled("void(f8[:], f8, f8[:])")
def _shave_peaks(sizes: np.ndarray, threshold: float, out: np.ndarray) -> None:
    """The prox of the max norm cuts at the level above which the entries' mass equals the threshold."""
    level, previous = 0.0, -1.0
    while level > previous:
        total, above = 0.0, 0
        for size in sizes:
            if size >= level:
                total, above = total + size, above + 1
        previous, level = level, max(level, (total - threshold) / max(above, 1))
    for i in range(len(sizes)):
        out[i] = min(sizes[i], level)


@compiled("void(f8[:], f8, f8, f8[:])")
def _shrink_smooth(sizes: np.ndarray, threshold: float, q: float, out: np.ndarray) -> None:
    """With t the result's norm and z_i = (x_i / t)^q, optimality reads size_i = t z_i^(1/q) + threshold z_i^(1/p)
    and sum z_i = 1. That sum falls as t grows, so Newton's method on t is kept inside a bracket."""
    inverse_q, inverse_p = 1 / q, 1 - 1 / q
    low, high = 0.0, sizes.sum()
    norm = high / 2
    for _ in range(200):
        total, slope = 0.0, 0.0
        for i in range(len(sizes)):
            if sizes[i] == 0:
                continue
            # Both terms are convex in log z, so Newton's method from the right of the root cannot overshoot.
            log_z = min(math.log(sizes[i] / norm) * q, math.log(sizes[i] / threshold) / inverse_p)
            for _ in range(100):
                kept, removed = norm * math.exp(log_z * inverse_q), threshold * math.exp(log_z * inverse_p)
                growth, excess = kept * inverse_q + removed * inverse_p, kept + removed - sizes[i]
                if excess <= 4e-16 * sizes[i]:
                    break
                log_z -= excess / growth
            out[i], z = kept, math.exp(min(log_z, 500.0))
            total, slope = total + z, slope - z * kept / (norm * growth)
        low, high = (norm, high) if total > 1 else (low, norm)
        proposal = norm - math.log(total) * total / slope if total > 0 and slope < 0 else -1.0
        if abs(proposal - norm) <= 1e-14 * norm or high - low <= 1e-15 * high:
            return
        norm = proposal if low < proposal < high else (low + high) / 2
