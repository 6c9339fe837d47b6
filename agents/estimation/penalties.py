"""The norms. Everything that depends on the parameter's structure is a method of one of these classes."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd

from agents._support import checks
from agents.estimation.lq import lq_norms, lq_prox

Shape = tuple[int, ...]


class Partition(NamedTuple):
    """A norm written as sum_g weights[g] * |theta[features[starts[g] : starts[g + 1]]]|_2."""

    features: np.ndarray
    starts: np.ndarray
    weights: np.ndarray


class Penalty(ABC):
    """A norm R. `value`, `prox` and `dual` are all that the solver and ESTC need; the other methods are optional."""

    #: Whether dividing each feature by a scale of its own keeps the structure.
    allows_feature_scaling = False

    @abstractmethod
    def value(self, theta: np.ndarray) -> float:
        """R(theta)."""

    @abstractmethod
    def prox(self, theta: np.ndarray, threshold: float) -> np.ndarray:
        """argmin_x |x - theta|^2 / 2 + threshold * R(x)."""

    @abstractmethod
    def dual(self, theta: np.ndarray) -> float:
        """The dual norm: the largest <theta, x> over R(x) <= 1."""

    def check_shape(self, shape: Shape) -> None:  # noqa: B027
        """Raise ValueError if this norm does not apply to a parameter of that shape."""

    def partition(self, shape: Shape, n_agents: int) -> Partition | None:
        """The norm's groups, if it is a sum of Euclidean norms that each span all agents; the solver is faster then."""
        return None

    def restricted(self, rows: np.ndarray, shape: Shape) -> "Penalty | None":
        """This norm on theta[rows], if the best theta is zero in rows that no observation touches; otherwise None."""
        return None

    def reweighted(self, theta: np.ndarray, knee: float) -> "Penalty":
        """This norm with each part's weight set to 1 / (1 + its size in theta / knee), which removes most bias."""
        raise self._lacks("reweighted")

    def describe(self, theta: np.ndarray) -> dict[str, Any]:
        """The structure that theta has: its support, or its rank."""
        return {}

    def basis(self, theta: np.ndarray) -> np.ndarray:
        """Orthonormal columns that span theta's structure, in flattened coordinates."""
        raise self._lacks("basis")

    def compatibility(self, shape: Shape, size: int) -> float:
        """phi: the largest R(x) / |x|_2 on a structure of that size."""
        raise self._lacks("compatibility")

    def width(self, shape: Shape) -> float:
        """The order of the dual norm of standard Gaussian noise."""
        raise self._lacks("width")

    def theory_lam(self, shape: Shape, n: int, noise_std: float, delta: float) -> float:
        """The lam that the lemmas of Li, Barik and Honorio give for n observations and failure probability delta."""
        raise self._lacks("theory_lam")

    def regret_factor(self, shape: Shape, horizon: int) -> float:
        """What multiplies size^(1/3) T^(2/3) in the same paper's regret order."""
        raise self._lacks("regret_factor")

    def _terms(self, shape: Shape) -> "list[tuple[float, Penalty]]":
        """A weight and a norm for each part that theta is a sum of."""
        return [(1.0, self)]

    def _lacks(self, method: str) -> Exception:
        return missing_method(self, method)


def terms_of(penalty: Penalty, shape: Shape) -> list[tuple[float, Penalty]]:
    return penalty._terms(shape)  # noqa: SLF001


def missing_method(penalty: Penalty, method: str) -> ValueError:
    return ValueError(f"this needs the penalty's {method}(), which {type(penalty).__name__} does not define")


def _checked_weights(weights: Any) -> np.ndarray | None:
    if weights is not None and (checks.finite_array("weights", weights) < 0).any():
        raise ValueError("weights must not be negative")
    return None if weights is None else np.array(weights, dtype=float)


def _coordinate_basis(mask: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(mask)
    basis = np.zeros((mask.size, len(used)))
    basis[used, range(len(used))] = 1
    return basis


def _weighted_max(sizes: np.ndarray, weights: np.ndarray | None) -> float:
    if weights is None:
        return float(sizes.max())
    with np.errstate(divide="ignore"):
        return float(np.divide(sizes, weights, out=np.zeros_like(sizes), where=sizes > 0).max())


class L1Norm(Penalty):
    """sum_j weights[j] * |theta[j]|, for sparse parameters. A weight of 0 leaves an entry unpenalised."""

    allows_feature_scaling = True

    def __init__(self, weights: Any = None) -> None:
        self.weights = _checked_weights(weights)

    def value(self, theta: np.ndarray) -> float:
        return float(np.abs(theta if self.weights is None else self.weights * theta).sum())

    def prox(self, theta: np.ndarray, threshold: float) -> np.ndarray:
        reach = threshold if self.weights is None else threshold * self.weights
        return theta - np.clip(theta, -reach, reach)

    def dual(self, theta: np.ndarray) -> float:
        return _weighted_max(np.abs(theta), self.weights)

    def check_shape(self, shape: Shape) -> None:
        if self.weights is not None and self.weights.shape != shape:
            raise ValueError(f"weights must have theta's shape {shape}, got {self.weights.shape}")

    def partition(self, shape: Shape, n_agents: int) -> Partition | None:
        if n_agents > 1:
            return None
        starts = np.arange(math.prod(shape) + 1)
        return Partition(
            starts[:-1], starts, np.ones(len(starts) - 1) if self.weights is None else self.weights.ravel()
        )

    def restricted(self, rows: np.ndarray, shape: Shape) -> Penalty | None:
        return self if self.weights is None else L1Norm(self.weights[rows])

    def reweighted(self, theta: np.ndarray, knee: float) -> Penalty:
        return L1Norm(1 / (1 + np.abs(theta) / knee))

    def describe(self, theta: np.ndarray) -> dict[str, Any]:
        return {"support": np.flatnonzero(theta).tolist()}

    def basis(self, theta: np.ndarray) -> np.ndarray:
        return _coordinate_basis(theta)

    def compatibility(self, shape: Shape, size: int) -> float:
        return math.sqrt(size)

    def width(self, shape: Shape) -> float:
        return math.sqrt(math.log(math.prod(shape)))

    def theory_lam(self, shape: Shape, n: int, noise_std: float, delta: float) -> float:
        return 2 * noise_std * math.sqrt(2 * math.log(2 * math.prod(shape) / delta) / n)

    def regret_factor(self, shape: Shape, horizon: int) -> float:
        return math.sqrt(math.log(math.prod(shape) * horizon))


class NuclearNorm(Penalty):
    """The sum of a matrix's singular values, for low-rank parameters."""

    def value(self, theta: np.ndarray) -> float:
        return float((self._weights() * np.linalg.svdvals(theta)).sum())

    def prox(self, theta: np.ndarray, threshold: float) -> np.ndarray:
        if len(theta) < theta.shape[1]:
            return self.prox(theta.T, threshold).T
        cuts = threshold * self._weights()
        # Eigenvectors take half the time of an SVD, but squaring loses singular values far below the largest.
        squares, right, failed = dsyevd(theta.T @ theta)
        singular = np.sqrt(np.maximum(squares[::-1], 1e-300))
        if not failed and threshold > 1e-3 * singular[0]:
            return theta @ (right * np.maximum(1 - cuts / singular, 0)[::-1] @ right.T)
        left, singular, right = np.linalg.svd(theta, full_matrices=False)
        return (left * np.maximum(singular - cuts, 0)) @ right

    def dual(self, theta: np.ndarray) -> float:
        return float(np.linalg.svdvals(theta)[0])

    def check_shape(self, shape: Shape) -> None:
        if len(shape) != 2:
            raise ValueError(f"the nuclear norm needs a matrix parameter, but its shape is {shape}")

    def restricted(self, rows: np.ndarray, shape: Shape) -> Penalty | None:
        return self

    def reweighted(self, theta: np.ndarray, knee: float) -> Penalty:
        return _WeightedNuclear(1 / (1 + np.linalg.svdvals(theta) / knee))

    def describe(self, theta: np.ndarray) -> dict[str, Any]:
        return {"rank": int(np.linalg.matrix_rank(theta, rtol=1e-9))}

    def basis(self, theta: np.ndarray) -> np.ndarray:
        left, _, right = np.linalg.svd(theta)
        rank = self.describe(theta)["rank"]
        return np.hstack([np.kron(left[:, :rank], right.T), np.kron(left[:, rank:], right[:rank].T)])

    def compatibility(self, shape: Shape, size: int) -> float:
        return math.sqrt(2 * size)

    def width(self, shape: Shape) -> float:
        return math.sqrt(sum(shape))

    def theory_lam(self, shape: Shape, n: int, noise_std: float, delta: float) -> float:
        return 4 * noise_std * math.sqrt(3 * math.log(2 * n / delta) / n) * math.log(2 * sum(shape) / delta)

    def regret_factor(self, shape: Shape, horizon: int) -> float:
        return math.sqrt(math.log(horizon)) * math.log(sum(shape) * horizon)

    def _weights(self) -> np.ndarray | float:
        return 1.0


class _WeightedNuclear(NuclearNorm):
    """Smaller weights on larger singular values. Not convex, but its prox is exact: a fit is a stationary point."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights = weights

    def _weights(self) -> np.ndarray | float:
        return self.weights


class GroupNorm(Penalty):
    """The l_{1,q} norm: the sum over groups of each one's l_q norm, for 1 < q <= infinity.

    The groups are the matrix's rows, unless `groups` gives a label for each entry of the flattened parameter; those
    groups may differ in size. `weights` has one for each row, or for each label in sorted order.
    """

    allows_feature_scaling = True

    def __init__(self, q: float = 2.0, groups: Any = None, weights: Any = None) -> None:
        if not (isinstance(q, int | float | np.number) and q > 1):
            raise ValueError(f"q must be a number above 1, or infinity, got {q!r}")
        self.q = float(q)
        self.groups = None if groups is None else np.unique(np.ravel(groups), return_inverse=True)[1]
        self.weights = _checked_weights(weights)
        self._layouts: dict[Shape, Partition] = {}

    def value(self, theta: np.ndarray) -> float:
        return float(self._layout(theta.shape).weights @ self._norms(theta, self.q))

    def prox(self, theta: np.ndarray, threshold: float) -> np.ndarray:
        entries, starts, weights = self._layout(theta.shape)
        shrunk = np.empty(theta.size)
        shrunk[entries] = lq_prox(theta.take(entries).astype(float), starts, threshold * weights, self.q)
        return shrunk.reshape(theta.shape)

    def dual(self, theta: np.ndarray) -> float:
        conjugate = 1.0 if self.q == math.inf else self.q / (self.q - 1)
        return _weighted_max(self._norms(theta, conjugate), self.weights)

    def check_shape(self, shape: Shape) -> None:
        if self.groups is None and len(shape) < 2:
            raise ValueError(f"the group norm needs groups=... or a matrix parameter, but its shape is {shape}")
        if self.groups is not None and len(self.groups) != math.prod(shape):
            raise ValueError(
                f"groups must have one label for each of {math.prod(shape)} entries, got {len(self.groups)}"
            )
        n_groups = shape[0] if self.groups is None else self.groups.max() + 1
        if self.weights is not None and self.weights.shape != (n_groups,):
            raise ValueError(f"weights must have one entry for each of {n_groups} groups, got {self.weights.shape}")

    def partition(self, shape: Shape, n_agents: int) -> Partition | None:
        labels = self._labels(shape).reshape(-1, n_agents)
        if self.q != 2 or (labels != labels[:, :1]).any():
            return None
        entries, starts, weights = self._layout(shape)
        return Partition(entries[::n_agents] // n_agents, starts // n_agents, weights)

    def restricted(self, rows: np.ndarray, shape: Shape) -> Penalty | None:
        labels = None if self.groups is None else self.groups.reshape(shape)[rows]
        present = rows if labels is None else np.unique(labels)
        return GroupNorm(self.q, labels, None if self.weights is None else self.weights[present])

    def reweighted(self, theta: np.ndarray, knee: float) -> Penalty:
        return GroupNorm(self.q, self.groups, 1 / (1 + self._norms(theta, self.q) / knee))

    def describe(self, theta: np.ndarray) -> dict[str, Any]:
        return {"support": np.flatnonzero(self._norms(theta, 1.0)).tolist()}

    def basis(self, theta: np.ndarray) -> np.ndarray:
        return _coordinate_basis(self._norms(theta, 1.0)[self._labels(theta.shape)])

    def compatibility(self, shape: Shape, size: int) -> float:
        return self._eta(shape, 1 / self.q - 0.5) * math.sqrt(size)

    def width(self, shape: Shape) -> float:
        n_groups, largest = self._dimensions(shape)
        return math.sqrt(largest + math.log(n_groups))

    def theory_lam(self, shape: Shape, n: int, noise_std: float, delta: float) -> float:
        n_groups, largest = self._dimensions(shape)
        tail = self._eta(shape, 0.5 - 1 / self.q) * math.sqrt(2 * math.log(2 * n_groups / delta))
        return noise_std * (2 * largest ** (1 - 1 / self.q) + tail) / math.sqrt(n)

    def regret_factor(self, shape: Shape, horizon: int) -> float:
        n_groups, largest = self._dimensions(shape)
        tail = self._eta(shape, 0.5 - 1 / self.q) * math.sqrt(math.log(n_groups * horizon))
        return self._eta(shape, 1 / self.q - 0.5) * (largest ** (1 - 1 / self.q) + tail)

    def _eta(self, shape: Shape, power: float) -> float:
        return max(1.0, self._dimensions(shape)[1] ** power)

    def _dimensions(self, shape: Shape) -> tuple[int, int]:
        sizes = np.diff(self._layout(shape).starts)
        return len(sizes), int(sizes.max())

    def _norms(self, theta: np.ndarray, order: float) -> np.ndarray:
        entries, starts, _ = self._layout(theta.shape)
        return lq_norms(theta.take(entries), starts, order)

    def _labels(self, shape: Shape) -> np.ndarray:
        return np.arange(shape[0]).repeat(math.prod(shape[1:])) if self.groups is None else self.groups

    def _layout(self, shape: Shape) -> Partition:
        if shape not in self._layouts:
            labels = self._labels(shape)
            starts = np.concatenate([[0], np.bincount(labels).cumsum()])
            weights = np.ones(len(starts) - 1) if self.weights is None else self.weights
            self._layouts[shape] = Partition(labels.argsort(kind="stable"), starts, weights)
        return self._layouts[shape]
