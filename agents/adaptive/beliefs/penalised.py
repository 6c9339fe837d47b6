"""Effects with the structure that a norm describes."""

import math

import numpy as np

from agents.adaptive.beliefs.base import LEAST_NOISE
from agents.adaptive.beliefs.linear import Linear, Prior
from agents.adaptive.evidence import Evidence
from agents.contexts.scales import Columns
from agents.estimation.calibration import typical_dual_norm
from agents.estimation.datafits import LeastSquares
from agents.estimation.observations import Observations
from agents.estimation.penalties import Penalty, Shape
from agents.estimation.solver import minimize
from agents.estimation.sums import Stacked, SumNorm

KNEE = 0.3  # a part of this size, in units of what noise would make it, has half the penalty in the second fit
MOST_FILTERED = 1024  # entries of theta; a larger one has no variances, and stays as it is between refits
_MOST_IN_GRAM = 512  # entries of theta, for which a Gram matrix is quicker however few the rounds
_TOL, _MAX_ITER = 1e-2, 200  # far inside the statistical error; and the next refit carries on from here


class Penalised(Linear):
    """ESTC's estimate, loss plus norm, solved again with less penalty on the parts that came out large.

    lam is `multiple` times the dual norm that noise alone would give. The effects are Gaussian about the estimate,
    along the directions that keep its structure.
    """

    growth = 1.15

    def __init__(self, name: str, penalty: Penalty, shape: Shape, multiple: float, prior: float) -> None:
        super().__init__(has_own_effects=False, by_item=True)
        self.name, self._penalty, self._shape, self._multiple = name, penalty, shape, multiple
        self.prior = prior
        self._shrunk = self._parts = np.zeros((len(penalty._terms(shape)), *shape))
        self._measured_at, self._dual_norm, self._blur = 0, 0.0, 0.0

    def structure(self) -> dict[str, object]:
        """The parts that are larger than noise alone would typically make any."""
        terms = self._penalty._terms(self._shape)
        if self.name == "tensor":  # parts of different modes blur each other's ranks, so each is read off the sum
            return {
                "rank": [norm.describe(norm.prox(self._parts.sum(axis=0), self._blur))["rank"] for _, norm in terms]
            }
        clear = Stacked(terms).prox(self._parts, self._blur)
        described = [norm.describe(part) for (_, norm), part in zip(terms, clear, strict=True)]
        return {name: value for one in described for name, value in one.items()}

    def _least_squares(self, evidence: Evidence, columns: Columns) -> LeastSquares:
        """A wide problem's rows stay in float32, since its time goes into reading them."""
        design = self._design(evidence, columns, evidence.regression[0])[None]
        width = len(columns.features)
        keeps_rows = width > _MOST_IN_GRAM and design.shape[1] < 2 * width
        rows = design[:, :, 1:].astype(np.float32 if keeps_rows else float)
        return LeastSquares(Observations.of(rows, design[:, :, 0].astype(float), keep_rows=keeps_rows), self._shape)

    def _effects_prior(self, evidence: Evidence) -> Prior:
        width = math.prod(self._shape)
        columns = evidence.units.scales.columns(np.arange(width))
        basis = np.zeros((width, 0))
        if not self._penalty.allows_feature_scaling:
            columns = columns._replace(factors=np.full(width, np.exp(np.log(columns.factors).mean())))
        fit = self._least_squares(evidence, columns)
        n = fit.n
        if not fit.gradient_at_zero.any():
            return Prior(columns, np.zeros((1, width)), np.zeros(0), None, basis)
        if not self._measured_at <= n < 2 * self._measured_at:  # it falls as 1 / sqrt(n), and is slow to measure
            self._measured_at = n
            self._dual_norm = typical_dual_norm(self._penalty, fit.noise_gradients(evidence.rng, 8))
        unit = evidence.error_size * self._dual_norm * math.sqrt(self._measured_at / n)
        lam = self._multiple * unit
        self._blur = unit / fit.typical_curvature
        terms = self._penalty._terms(self._shape)
        self._shrunk = minimize(fit, self._penalty, lam, self._shrunk, _TOL, _MAX_ITER, warn=False).parts
        pairs = zip(terms, self._shrunk, strict=True)
        gentler = [norm.reweighted(part, KNEE * self._blur * weight) for (weight, norm), part in pairs]
        again = SumNorm(gentler, [weight for weight, _ in terms])
        self._parts = minimize(fit, again, 2 * lam, self._parts, _TOL, _MAX_ITER, warn=False).parts
        theta = self._parts.sum(axis=0)
        self._noise = max(evidence.error_size**2, LEAST_NOISE)
        if width <= MOST_FILTERED:
            basis = np.hstack([norm.basis(part) for (_, norm), part in zip(terms, self._parts, strict=True)])
        variance = np.square(theta).sum() / max(basis.shape[1], 1) + 1e-30
        pulls = -n * fit.gradient(theta).ravel() / self._noise
        means = theta.ravel() - basis @ (variance * pulls @ basis)
        return Prior(columns, means[None], np.full(basis.shape[1], variance), None, basis)
