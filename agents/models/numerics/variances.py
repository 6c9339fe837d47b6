"""The variances in a Gaussian prior: their first values, and how they are learned."""

import numpy as np

# Variances of the latent value's parts before any evidence. Rewards have a variance of 1, or a logistic link.
INTERCEPT_VARIANCE, GROUP_VARIANCE, ITEM_VARIANCE, EFFECT_VARIANCE = 2.0, 0.4, 0.06, 0.5
PRIOR_COUNT = 1.0  # those count as this many well-measured parts, so that no variance collapses to zero
LEAST_NOISE = 1e-4  # of the rewards' variance, so that float32 can hold the posterior


def learned_variance(first: float, squares: float, measured: float) -> float:
    """A prior variance, by MacKay's step: the parts' summed `squares` over how many of them are well `measured`."""
    return float((PRIOR_COUNT * first + squares) / (PRIOR_COUNT + max(measured, 0.0)))


def learned_noise(tally: np.ndarray) -> float:
    """From the sum of the squared standardised errors and their number."""
    return max((tally.item(0) + 1) / (tally.item(1) + 2), LEAST_NOISE)
