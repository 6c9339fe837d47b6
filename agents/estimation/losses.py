"""Losses of one linear prediction against one target."""

from abc import ABC, abstractmethod

import numpy as np

from agents._support import checks


class Loss(ABC):
    """A convex, differentiable, non-negative loss. Both methods work entry by entry on arrays of one shape."""

    #: Whether the residuals' size must be estimated to calibrate lam. False if the targets' mean implies it.
    has_noise_level = True

    @abstractmethod
    def value(self, predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Each observation's loss."""

    @abstractmethod
    def gradient(self, predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The derivative of each observation's loss with respect to its prediction."""

    def check_targets(self, targets: np.ndarray | float) -> None:  # noqa: B027
        """Raise ValueError for targets that this loss cannot take."""

    def mean(self, predictions: np.ndarray) -> np.ndarray:
        """The expected target, given the linear prediction."""
        return predictions


class SquaredLoss(Loss):
    """(prediction - target)^2 / 2."""

    def value(self, predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return (predictions - targets) ** 2 / 2

    def gradient(self, predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return predictions - targets


class LogisticLoss(Loss):
    """log(1 + exp(prediction)) - target * prediction, for targets in [0, 1]."""

    has_noise_level = False

    def value(self, predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, predictions) - targets * predictions

    def gradient(self, predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self.mean(predictions) - targets

    def check_targets(self, targets: np.ndarray | float) -> None:
        if np.min(targets) < 0 or np.max(targets) > 1:
            raise ValueError(
                f"the logistic loss needs targets (rewards) in [0, 1], got {np.min(targets):g} to {np.max(targets):g}"
            )

    def mean(self, predictions: np.ndarray) -> np.ndarray:
        return 0.5 + 0.5 * np.tanh(predictions / 2)


def make_loss(loss: str | Loss) -> Loss:
    if isinstance(loss, Loss):
        return loss
    by_name: dict[str, type[Loss]] = {"squared": SquaredLoss, "logistic": LogisticLoss}
    return by_name[checks.choice("loss", loss, by_name)]()
