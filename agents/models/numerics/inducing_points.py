"""A kernel's features: an input's coordinates in the span of a bounded number of inducing points.

    k(x, y) = (1 + SHARPNESS |x - y|^2 / 4)^-4 + LINEAR_PART x . y

That is the rational quadratic kernel, which needs no exponential, plus a linear one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from agents._support.compiling import inner, vectorised
from agents._support.stored import stored_as
from agents.models.numerics.filtering import Arrays, times_triangle, triangle_times

SHARPNESS, LINEAR_PART = 1.5, 0.3  # for inputs whose mean squared length is 1
NOVELTY = 0.01  # a row becomes an inducing point only if this share of its variance is outside their span
FILL = 0.85  # a refit fills this share of the room
BASE_MISFIT = 0.2  # rows are drawn in proportion to their forecast's error plus this share of the mean error
_PART = 512  # rows

#: numba's type of `InducingPoints`, once it is a plain tuple.
INDUCING_POINTS = "Tuple((f4[:, :, ::1], f4[:, ::1], f4[:, :, ::1], i8[::1]))"


@stored_as("locations", "lengths", "whiteners", "sizes")
class InducingPoints(NamedTuple):
    """Several sets of them, each of which can grow to `most`."""

    locations: np.ndarray  # (sets, axes, most)
    lengths: np.ndarray  # (sets, most), squared
    whiteners: np.ndarray  # (sets, most, most): the inverse Cholesky factors of their kernel matrices
    sizes: np.ndarray  # (sets,)

    @classmethod
    def chosen(
        cls, inputs: np.ndarray, sets: np.ndarray, misfits: np.ndarray, n_sets: int, most: int, rng: np.random.Generator
    ) -> "InducingPoints":
        shapes = (n_sets, inputs.shape[1], most), (n_sets, most), (n_sets, most, most)
        points = cls._make([*(np.zeros(shape, np.float32) for shape in shapes), np.zeros(n_sets, np.int64)])
        order = np.argsort(rng.exponential(size=len(sets)) / (misfits + BASE_MISFIT * misfits.mean() + 1e-300))
        _choose((*points,), inputs, sets, order, math.ceil(FILL * most))
        return points

    def coordinates(self, set_: int, inputs: np.ndarray) -> np.ndarray:
        """(inputs, size): rows whose inner products are the kernel's, as far as the inducing points span them."""
        size = self.sizes[set_]
        similarities = _kernel(inputs @ self.locations[set_, :, :size], inputs, self.lengths[set_])
        return times_triangle(similarities, self.whiteners[set_, :size, :size])

    def along(
        self, set_: int, inputs: np.ndarray, directions: np.ndarray, others: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """In parts that fit the cache: the coordinates times `directions`, and their squared length times `others`."""
        size = self.sizes[set_]
        whitener = self.whiteners[set_, :size, :size].T
        weights = (whitener @ directions).astype(np.float32)
        # A triangle gives the same lengths for half the work.
        triangle = np.asfortranarray(np.linalg.qr((whitener @ others).T, mode="r"), np.float32)
        for first in range(0, len(inputs), _PART):
            own = inputs[first : first + _PART]
            similarities = _kernel(own @ self.locations[set_, :, :size], own, self.lengths[set_])
            found = similarities @ weights
            turned = blas.strmm(1, triangle, similarities.T, overwrite_b=True).T
            yield slice(first, first + _PART), found, np.vecdot(turned, turned)

    def slopes(self, set_: int, inputs: np.ndarray, weights: np.ndarray, curves: np.ndarray | slice) -> np.ndarray:
        """At each input, of its own among the `curves` that have these `weights` on the coordinates: (curves, most)."""
        size = self.sizes[set_]
        locations = self.locations[set_, :, :size]
        weights = (weights[:, :size].astype(np.float32) @ self.whiteners[set_, :size, :size])[curves]
        distances = np.vecdot(inputs, inputs)[:, None] + self.lengths[set_, :size] - 2 * inputs @ locations
        nearness = 1 / (1 + SHARPNESS / 4 * np.maximum(distances, 0))
        pulls = 2 * SHARPNESS * nearness * np.square(np.square(nearness)) * weights
        return (pulls + LINEAR_PART * weights) @ locations.T - pulls.sum(axis=1)[:, None] * inputs


def self_similarities(inputs: np.ndarray) -> np.ndarray:
    """The kernel of each input with itself."""
    return 1 + LINEAR_PART * np.vecdot(inputs, inputs)


@inner
def _similarity(product: np.float32, lengths: np.float32) -> np.float32:
    """The kernel, from two inputs' inner product and the sum of their squared lengths."""
    one = np.float32(1)
    nearness = one / (one + np.float32(SHARPNESS / 4) * max(lengths - product - product, np.float32(0)))
    return nearness * nearness * nearness * nearness + np.float32(LINEAR_PART) * product


@vectorised("f4[:, ::1](f4[:, ::1], f4[:, ::1], f4[::1])")
def _kernel(products: np.ndarray, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """In place, from the inputs' inner products with the inducing points."""
    for row in range(len(inputs)):
        length = np.float32(0)
        for j in range(inputs.shape[1]):
            length += inputs[row, j] * inputs[row, j]
        for i in range(products.shape[1]):
            products[row, i] = _similarity(products[row, i], length + lengths[i])
    return products


#: An integer that is not a literal, for each of which numba would compile a function again.
ZERO: int = np.int64(0)  # type: ignore[assignment]


@inner
def locate(points: Arrays, set_: int, point: np.ndarray, work: np.ndarray, room: int) -> float:
    """Sets work[1] to the point's coordinates, and returns its variance outside their span.

    If that is large and the set has fewer than `room` inducing points, the point becomes one.
    """
    locations, lengths, whiteners, sizes = points
    size = sizes[set_]
    length = np.float32(0)
    for i in range(size):
        work[0, i] = 0
    for j in range(len(point)):
        value = point[j]
        length += value * value
        for i in range(size):
            work[0, i] += value * locations[set_, j, i]
    for i in range(size):
        work[0, i] = _similarity(work[0, i], length + lengths[set_, i])
    whole = 1.0 + LINEAR_PART * float(length)
    outside = max(whole - triangle_times(whiteners[set_], size, work[0], work[1], size), 0.0)
    if size >= room or outside < NOVELTY * whole:
        return outside
    root = math.sqrt(outside)
    for i in range(size):
        pull = np.float32(work[1, i] / root)
        for k in range(i + 1):
            whiteners[set_, size, k] -= pull * whiteners[set_, i, k]
    whiteners[set_, size, size] = 1 / root
    for j in range(len(point)):
        locations[set_, j, size] = point[j]
    lengths[set_, size], work[1, size] = length, root
    sizes[set_] += 1
    return 0.0


@vectorised(f"void({INDUCING_POINTS}, f4[:, ::1], i8[:], i8[::1], i8)")
def _choose(points: Arrays, inputs: np.ndarray, sets: np.ndarray, order: np.ndarray, room: int) -> None:
    work = np.empty((2, points[1].shape[1]), np.float32)
    for at in order:
        if points[3][sets[at]] < room:
            locate(points, sets[at], inputs[at], work, room)
