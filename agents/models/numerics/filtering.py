"""The exact Gaussian posterior of shared and own weights, one round at a time.

The latent value of a row x for the group a is x[:p] . shared + x[:q] . own[a]. Given the shared weights, the groups
are independent: own[a] has the mean `own_means[a] - links[a] @ shared`. A covariance is kept as T'T with T lower
triangular, which stays positive in float32 (Carlson's square-root filter). Variances are in units of the noise's.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from agents._support.compiling import inner
from agents._support.stored import stored_as
from agents.models.numerics.likelihood import PlainLikelihood, as_gaussian, reward_moments

#: numba's type of a `Filter`, once it is a plain tuple.
FILTER = "Tuple((f8[::1], f4[:, ::1], f8[:, ::1], f4[:, :, ::1], f4[:, :, ::1], f8[::1]))"
Arrays = tuple[np.ndarray, ...]
_LEAST_SKIPPED = 32  # entries; a shorter row is as quick to multiply as to check


@stored_as("shared_mean", "shared_root", "own_means", "own_roots", "links", "tally")
class Filter(NamedTuple):
    """The last group never learns: it stands for all that have no place of their own."""

    shared_mean: np.ndarray  # (p,)
    shared_root: np.ndarray  # (p, p)
    own_means: np.ndarray  # (groups + 1, q)
    own_roots: np.ndarray  # (groups + 1, q, q)
    links: np.ndarray  # (groups + 1, q, p)
    tally: np.ndarray  # the sum of the squared standardised errors, and their number

    @classmethod
    def from_prior(cls, shared_variances: np.ndarray, own_variances: np.ndarray) -> "Filter":
        """Independent weights of mean zero, with variances (p,) and (groups + 1, q)."""
        shared_root = np.diag(np.sqrt(shared_variances).astype(np.float32))
        own_roots = np.zeros((*own_variances.shape, own_variances.shape[1]), np.float32)
        np.einsum("ajj->aj", own_roots)[:] = np.sqrt(own_variances)
        links = np.zeros((*own_variances.shape, len(shared_root)), np.float32)
        return cls(
            np.zeros(len(shared_root)), shared_root, np.zeros(own_variances.shape), own_roots, links, np.zeros(2)
        )

    def with_groups(self, own_variances: np.ndarray) -> "Filter":
        """With further groups, of prior variances (groups, q)."""
        new = Filter.from_prior(np.zeros(len(self.shared_mean)), own_variances)
        own = [np.concatenate([old[:-1], more, old[-1:]]) for old, more in zip(self[2:5], new[2:5], strict=True)]
        return self._replace(own_means=own[0], own_roots=own[1], links=own[2])

    def of_groups(self, kept: np.ndarray) -> "Filter":
        """Without the other groups. What they taught of the shared weights stays."""
        places = np.append(kept, -1)
        return self._replace(
            own_means=self.own_means[places], own_roots=self.own_roots[places], links=self.links[places]
        )

    def shared_variances(self) -> np.ndarray:
        return np.einsum("ij,ij->j", self.shared_root, self.shared_root)

    def own_weights(self) -> np.ndarray:
        return self.own_means - self.links @ self.shared_mean.astype(np.float32)

    def own_variances(self) -> np.ndarray:
        links = self.links.reshape(-1, len(self.shared_root))
        learned = np.flatnonzero(links[:, 0])
        passed_on = times_triangle(links[learned], self.shared_root)
        variances = np.einsum("aij,aij->aj", self.own_roots, self.own_roots)
        variances.flat[learned] += np.vecdot(passed_on, passed_on)
        return variances

    def deviations(
        self, places: np.ndarray, shared: np.ndarray, own: np.ndarray, rng: np.random.Generator, n: int
    ) -> np.ndarray:
        """(n, rows): joint draws of the latent values less their means. Rows in the last place are of unlike groups."""
        shared_loadings, own_loadings, keys = self._loadings(places, shared, own)
        draws = rng.standard_normal((n, len(self.shared_root))) @ shared_loadings
        if not own_loadings.any():
            return draws
        distinct, numbers = np.unique(keys, return_inverse=True)
        if len(distinct) == len(keys):
            return draws + rng.standard_normal(draws.shape) * np.linalg.norm(own_loadings, axis=1)
        for number in range(len(distinct)):
            draws[:, numbers == number] += rng.standard_normal((n, own.shape[1])) @ own_loadings[numbers == number].T
        return draws

    def covariance(self, places: np.ndarray, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """(rows, rows): that of `deviations`."""
        shared_loadings, own_loadings, keys = self._loadings(places, shared.astype(float), own.astype(float))
        return shared_loadings.T @ shared_loadings + (keys[:, None] == keys) * (own_loadings @ own_loadings.T)

    def _loadings(self, places: np.ndarray, shared: np.ndarray, own: np.ndarray) -> Arrays:
        """On independent normals: (p, rows) on shared ones, and (rows, q) on those of each row's key."""
        through_shared = shared - np.einsum("ci,cij->cj", own, self.links[places])
        own_loadings = np.einsum("cij,cj->ci", self.own_roots[places], own)
        keys = np.where(places == len(self.links) - 1, -1 - np.arange(len(places)), places)
        return self.shared_root @ through_shared.T, own_loadings, keys


def times_triangle(rows: np.ndarray, root: np.ndarray) -> np.ndarray:
    """rows @ root.T for a lower triangle, in half the time. It overwrites the rows. Both are float32."""
    return blas.strmm(1, root.T, rows.T, trans_a=True, overwrite_b=True).T if rows.size else rows


@inner
def triangle_times(root: np.ndarray, size: int, vector: np.ndarray, product: np.ndarray, skips_from: int) -> float:
    """Sets product = root @ vector on the first `size` entries, and returns its squared length.

    Where the first weight is an intercept, a feature that no round has had is not yet correlated with it, and its row
    has only its diagonal. Rows are checked for that from `skips_from` on.
    """
    total = 0.0
    for row in range(size):
        entry = np.float32(0)
        if row >= skips_from and root[row, 0] == 0:
            entry = root[row, row] * vector[row]
        else:
            for column in range(min((row | 7) + 1, size)):  # whole vector registers; the extra entries are zeros
                entry += root[row, column] * vector[column]
        product[row] = entry
        total += float(entry * entry)
    return total


@inner
def narrow(root: np.ndarray, size: int, product: np.ndarray, noise: float, covariance: np.ndarray) -> None:
    """Conditions on a noisy look at x . weights, where product = root @ x. Sets their `covariance` before it."""
    for column in range(size):
        covariance[column] = 0
    total = noise
    for row in range(size):
        entry, before = product[row], total
        if entry == 0:
            continue
        total += entry * entry
        kept = math.sqrt(before / total)
        keep = np.float32(kept)
        take = np.float32(entry * kept / before)
        for column in range(min((row | 7) + 1, size)):
            old = root[row, column]
            root[row, column] = keep * old - take * covariance[column]
            covariance[column] += old * entry


@inner
def new_work(state: Arrays) -> np.ndarray:
    """Room for what `look` passes on to `absorb`."""
    return np.empty((4, max(len(state[0]), state[2].shape[1])), np.float32)


@inner
def look(
    state: Arrays, group: int, shared: np.ndarray, own: np.ndarray, work: np.ndarray
) -> tuple[float, float, float]:
    """The latent value's mean, and the own and the shared part of its variance. `own` may stop short of q."""
    shared_mean, shared_root, own_means, own_roots, links, _ = state
    width, mean = len(shared_mean), 0.0
    for j in range(width):
        work[0, j] = shared[j]
    for i in range(len(own)):
        mean += own[i] * own_means[group, i]
        for j in range(width):
            work[0, j] -= own[i] * links[group, i, j]
    for j in range(width):
        mean += work[0, j] * shared_mean[j]
    own_variance = triangle_times(own_roots[group], len(own), own, work[1], len(own))
    return mean, own_variance, triangle_times(shared_root, width, work[0], work[2], _LEAST_SKIPPED)


@inner
def absorb(
    state: Arrays,
    likelihood: PlainLikelihood,
    group: int,
    shared: np.ndarray,
    own: np.ndarray,
    besides: tuple[float, float],
    reward: float,
    weight: float,
    work: np.ndarray,
) -> tuple[float, float, float]:
    """Learns a round, whose latent value has a further part of mean and variance `besides`.

    Returns the forecast, and the latent value's error and its whole variance, from which that part can learn.
    """
    shared_mean, shared_root, own_means, own_roots, links, tally = state
    mean, own_variance, shared_variance = look(state, group, shared, own, work)
    mean += besides[0]
    variance = own_variance + shared_variance + besides[1]
    error, noise = as_gaussian(likelihood, mean, variance, reward, weight)
    whole = noise + variance
    tally[0] += error * error / whole
    tally[1] += 1
    noise += besides[1]
    width = len(shared_mean)
    if group < len(own_means) - 1:
        own_error = error
        for j in range(width):
            own_error += work[0, j] * shared_mean[j]
        narrow(own_roots[group], len(own), work[1], noise, work[3])
        for i in range(len(own)):
            gain = np.float32(work[3, i] / (noise + own_variance))
            own_means[group, i] += gain * own_error
            for j in range(width):
                links[group, i, j] += gain * work[0, j]
    narrow(shared_root, width, work[2], noise + own_variance, work[3])
    for j in range(width):
        shared_mean[j] += work[3, j] * error / (noise + own_variance + shared_variance)
    return reward_moments(likelihood, 1.0, mean, variance)[0], error, whole
