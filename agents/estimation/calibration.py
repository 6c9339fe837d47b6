"""A lam that suits the observed design and needs no noise level.

The theory wants lam to dominate the dual norm of X' noise / n. That is simulated here for any norm, and the noise's
size is taken from the residuals, as in the square-root Lasso.
"""

import numpy as np

from agents.estimation.datafits import Datafit
from agents.estimation.losses import Loss
from agents.estimation.penalties import Penalty
from agents.estimation.solver import minimize

_SHARE = 0.6  # of the typical simulated value; a high quantile over-shrinks when data is scarce
_DRAWS = 32
_MOST_REFITS = 8  # with few rows the residuals can shrink for ever, towards a fit that interpolates


def typical_dual_norm(penalty: Penalty, noise_gradients: list[np.ndarray]) -> float:
    return float(np.mean([penalty.dual(gradient) for gradient in noise_gradients]))


def calibrate(fit: Datafit, penalty: Penalty, loss: Loss, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    """The calibrated lam, and a rough solution's parts to start from."""
    per_unit_noise = _SHARE * typical_dual_norm(penalty, fit.noise_gradients(rng, _DRAWS))
    if not np.isfinite(per_unit_noise):
        raise ValueError("lam cannot be calibrated for a penalty with weights of zero; give lam as a number")
    parts = np.zeros((1, *fit.shape))
    noise = fit.residual_size(parts[0])
    least = 1e-4 * noise
    for _ in range(_MOST_REFITS if loss.has_noise_level else 0):
        parts = minimize(fit, penalty, per_unit_noise * noise, parts, tol=1e-2, max_iter=1000, warn=False).parts
        previous = noise
        noise = max(fit.residual_size(parts.sum(axis=0)), least)
        if noise >= 0.98 * previous:
            break
    return per_unit_noise * noise, parts
