"""EM for the Gaussian from which several regressions' coefficients come."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from agents._support.stored import stored_as
from agents.models.numerics.variances import INTERCEPT_VARIANCE, learned_variance

TOWARDS_DIAGONAL = 0.5  # groups, as which the covariance's own diagonal counts
TOWARDS_FIRST = 0.1  # groups, as which the first guess counts


@stored_as("covariance", "mean_variance", "noise")
class CommonPrior(NamedTuple):
    """theta ~ N(mu, covariance), with mu ~ N(0, mean_variance I) and that noise for a round of weight 1."""

    covariance: np.ndarray
    mean_variance: float
    noise: float


def learned_prior(
    start: CommonPrior,
    products: np.ndarray,
    n_rounds: int,
    intercept_variance: float,
    first_variance: float,
    learns_noise: bool,
    n_steps: int,
) -> CommonPrior:
    """`products` is (groups, 2 + features, 2 + features): Z'Z, where Z has a group's targets, ones and its rows.

    mu is integrated out, as in restricted maximum likelihood. So is the common intercept, from which each group's own
    differs with the given variance.
    """
    squares, pulls, grams = products[:, 0, 0].sum(), products[:, 1:, 0], products[:, 1:, 1:]
    (covariance, mean_variance, noise), identity = start, np.eye(grams.shape[1])
    noise, width = noise if learns_noise else 1.0, len(covariance)
    for _ in range(n_steps):
        # Given mu, a group's intercept and theta have the mean offsets + loadings @ mu and the covariance spreads.
        joint = block_diag(intercept_variance, covariance)
        loadings = np.linalg.inv(identity + joint @ grams / noise)
        spreads = loadings @ joint
        offsets = (spreads @ pulls[:, :, None])[:, :, 0] / noise
        mean_prior = np.r_[INTERCEPT_VARIANCE, np.full(width, mean_variance)]
        mean_spread = np.linalg.inv(identity / mean_prior + (grams @ loadings).sum(axis=0) / noise)
        mean = mean_spread @ np.einsum("gij,gi->j", loadings, pulls) / noise
        thetas = offsets + loadings @ mean
        moved = loadings - identity
        scatter = (thetas - mean).T @ (thetas - mean) + (spreads + moved @ mean_spread @ moved.mT).sum(axis=0)
        scatter = (scatter + scatter.T)[1:, 1:] / 2
        diagonal = np.diag(scatter.diagonal()) / len(grams)
        guesses = TOWARDS_DIAGONAL * diagonal + TOWARDS_FIRST * first_variance * np.eye(width)
        covariance = (scatter + guesses) / (len(grams) + TOWARDS_DIAGONAL + TOWARDS_FIRST)
        measured = width - mean_spread[1:, 1:].trace() / mean_variance
        mean_variance = learned_variance(first_variance, mean[1:] @ mean[1:], measured)
        if learns_noise:
            unsure = np.vdot(grams, spreads + loadings @ mean_spread @ loadings.mT)
            errors = squares - 2 * np.vdot(thetas, pulls) + np.vdot(thetas, grams @ thetas[:, :, None]) + unsure
            noise = (max(errors, 0.0) + 1) / (n_rounds + 2)
    return CommonPrior(covariance, mean_variance, float(noise))
