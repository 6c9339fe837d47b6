"""A loss bound to observations: the smooth part of the objective, as a function of theta."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from agents.estimation.losses import Loss, SquaredLoss
from agents.estimation.observations import Observations
from agents.estimation.sparse_observations import SparseObservations

Store = Observations | SparseObservations


class Datafit(ABC):
    """L(theta) = (1/n) sum over rows and agents of loss(<x / scale, theta of that agent> + intercept, y).

    theta has `shape`, whose last axis is the agent if there are several. The intercepts, if the store has any, are
    minimised out. It is valid until the store is next added to.
    """

    is_quadratic = False

    def __init__(self, store: Store, shape: tuple[int, ...], scale: np.ndarray | None = None) -> None:
        store.settle()
        self.store, self.shape, self.scale, self.n = store, shape, scale, store.n
        self.x_mean = store.x_sum / self.n  # zero without an intercept

    @abstractmethod
    def gradient(self, theta: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def value(self, theta: np.ndarray) -> float: ...

    @abstractmethod
    def residual_size(self, theta: np.ndarray) -> float:
        """The root mean square of the loss's derivative: for the squared loss, of the residuals."""

    @abstractmethod
    def intercepts(self, theta: np.ndarray) -> np.ndarray:
        """Each agent's best intercept, for features as they were given."""

    @cached_property
    def gradient_at_zero(self) -> np.ndarray:
        return self.gradient(np.zeros(self.shape))

    @cached_property
    def typical_curvature(self) -> float:
        """The mean of the squared loss's Hessian diagonal, or 1 if that is zero."""
        variances = self.feature_variances()
        return float((variances if self.scale is None else variances / self.scale**2).mean()) or 1.0

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        """theta as (agents, features), for the features as they were given."""
        rows = theta.reshape(-1, self.store.n_agents).T
        return rows if self.scale is None else rows / self.scale

    def scaled(self, coefficients: np.ndarray) -> np.ndarray:
        """The inverse of `coefficients`."""
        return (coefficients if self.scale is None else coefficients * self.scale).T.reshape(self.shape)

    def feature_variances(self) -> np.ndarray:
        """Of the unscaled features, averaged over agents; about zero rather than the mean if there is no intercept."""
        return np.maximum(self.store.gram_diagonal() / self.n - self.x_mean**2, 0).mean(axis=0)

    def noise_gradients(self, rng: np.random.Generator, draws: int) -> list[np.ndarray]:
        """Samples of X' noise / n on this design, for standard normal noise."""
        store = self.store
        if store.gram is None:
            noise = rng.standard_normal((store.n_agents, draws, self.n))
            sampled = (store.combined(noise) - noise.sum(axis=2, keepdims=True) * self.x_mean[:, None]) / self.n
        else:
            covariance = store.gram / self.n - self.x_mean[:, :, None] * self.x_mean[:, None]
            diagonal = np.einsum("ajj->aj", covariance)
            diagonal += 1e-9 * store.gram_diagonal() / self.n + 1e-200  # a singular matrix has no Cholesky factor
            noise = rng.standard_normal((store.n_agents, draws, store.n_features))
            sampled = noise @ np.linalg.cholesky(covariance).mT / np.sqrt(self.n)
        return [self._as_gradient(sampled[:, draw]) for draw in range(draws)]

    def _as_gradient(self, per_agent: np.ndarray) -> np.ndarray:
        """A gradient with respect to the coefficients, as one with respect to theta."""
        return (per_agent if self.scale is None else per_agent / self.scale).T.reshape(self.shape)


class LeastSquares(Datafit):
    """RSS / (2n), from the store's sums, whether it holds rows or a Gram matrix."""

    is_quadratic = True

    def __init__(self, store: Store, shape: tuple[int, ...], scale: np.ndarray | None = None) -> None:
        super().__init__(store, shape, scale)
        correlations = store.xy / self.n
        if store.fit_intercept:
            correlations -= self.x_mean * (store.y_sum / self.n)[:, None]
        self.gradient_at_zero = -self._as_gradient(correlations)

    def hessian_times(self, theta: np.ndarray) -> np.ndarray:
        coefficients = self.coefficients(theta)
        product = self.store.gram_times(coefficients) / self.n
        if self.store.fit_intercept:
            product -= self.x_mean * np.vecdot(self.x_mean, coefficients)[:, None]
        return self._as_gradient(product)

    def hessian_of(self, features: np.ndarray | slice) -> np.ndarray:
        """(agents, p, p): each agent's Hessian on those p features."""
        hessian = np.multiply(self.store.gram_of(features), 1 / self.n, order="C").astype(float, copy=False)
        if self.store.fit_intercept:
            hessian -= self.x_mean[:, features, None] * self.x_mean[:, None, features]
        if self.scale is not None:
            hessian /= self.scale[features, None] * self.scale[features]
        return hessian

    @cached_property
    def hessian(self) -> np.ndarray:
        return self.hessian_of(slice(None))

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        return self.hessian_times(theta) + self.gradient_at_zero

    def value(self, theta: np.ndarray) -> float:
        at_zero = (self.store.yy / self.n - (self.store.y_sum / self.n) ** 2).sum()
        return max(float(at_zero + np.vdot(theta, self.gradient(theta) + self.gradient_at_zero)) / 2, 0.0)

    def residual_size(self, theta: np.ndarray) -> float:
        return float(np.sqrt(2 * self.value(theta) / self.store.n_agents))

    def intercepts(self, theta: np.ndarray) -> np.ndarray:
        store = self.store
        return store.y_origin + store.y_sum / self.n - np.vecdot(store.x_origin + self.x_mean, self.coefficients(theta))


class RowLoss(Datafit):
    """Any `Loss`, from the store's rows."""

    def __init__(self, store: Store, shape: tuple[int, ...], scale: np.ndarray | None, loss: Loss) -> None:
        super().__init__(store, shape, scale)
        self.loss, self.targets = loss, store.targets + store.y_origin[:, None]

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        derivatives = self.loss.gradient(self._predict(theta)[0], self.targets)
        return self._as_gradient(self.store.combined(derivatives[:, None])[:, 0] / self.n)

    def value(self, theta: np.ndarray) -> float:
        return float(self.loss.value(self._predict(theta)[0], self.targets).sum() / self.n)

    def residual_size(self, theta: np.ndarray) -> float:
        return float(np.sqrt(np.mean(self.loss.gradient(self._predict(theta)[0], self.targets) ** 2)))

    def intercepts(self, theta: np.ndarray) -> np.ndarray:
        return self._predict(theta)[1] - np.vecdot(self.store.x_origin, self.coefficients(theta))

    def _predict(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        linear = self.store.times(self.coefficients(theta))
        if not self.store.fit_intercept:
            return linear, np.zeros(len(linear))
        offsets = np.array([self._best_offset(*pair) for pair in zip(linear, self.targets, strict=True)])
        return linear + offsets[:, None], offsets

    def _best_offset(self, linear: np.ndarray, targets: np.ndarray) -> float:
        from scipy.optimize import brentq

        def slope(offset: float) -> float:
            return float(self.loss.gradient(linear + offset, targets).sum())

        centre, reach = float((targets - linear).mean()), 1.0
        for _ in range(64):
            if slope(centre - reach) <= 0 <= slope(centre + reach):
                return float(brentq(slope, centre - reach, centre + reach, xtol=1e-14, maxiter=500))
            reach *= 2
        raise ValueError(f"no intercept minimises {type(self.loss).__name__} on these targets")


def needs_rows(loss: Loss) -> bool:
    return type(loss) is not SquaredLoss


def bind(loss: Loss, store: Store, shape: tuple[int, ...], scale: np.ndarray | None = None) -> Datafit:
    return RowLoss(store, shape, scale, loss) if needs_rows(loss) else LeastSquares(store, shape, scale)
