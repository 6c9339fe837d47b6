"""The fit for many agents whose effects lie exactly in one subspace."""

import sys

import numpy as np

from agents._support.stored import keys
from agents.estimation.calibration import typical_dual_norm
from agents.estimation.datafits import LeastSquares
from agents.estimation.observations import Observations
from agents.estimation.penalties import NuclearNorm
from agents.estimation.solver import minimize
from agents.models.engine import Evidence, Traits
from agents.models.hierarchical import products_by_group
from agents.models.linear.fit import Linear, Prior
from agents.models.numerics.variances import LEAST_NOISE
from agents.models.penalized import KNEE
from agents.rounds.candidates import Schema

STRENGTH = 0.6  # as `Penalized` has it
_TOL, _MAX_ITER = 1e-2, 200


class SharedSubspace(Linear):
    """`Penalized`'s nuclear norm finds the subspace, and each group's effects in it are Gaussian.

    `Hierarchical` covers this case too, but EM turns a nearly singular covariance slowly. The rounds are reduced to
    each group's Gram matrix, so the cost is linear in the groups.
    """

    __stored__ = keys(estimates=("_estimates", np.ndarray))
    name = "nuclear"
    traits = Traits(growth=1.15)

    def __init__(self) -> None:
        super().__init__(has_group_effects=True, by_item=False)
        self._estimates = np.zeros((2, 0, 0))  # before and after reweighting: (features, groups)

    def _covered(self, schema: Schema) -> tuple[int, int]:
        return schema.width, sys.maxsize

    def _prior_of_a_new_group(self) -> np.ndarray:
        return self._own_prior[0]

    def _effects_prior(self, evidence: Evidence) -> Prior:
        schema, groups = evidence.schema, evidence.rounds.played.groups
        columns = evidence.units.scales.columns(np.arange(schema.width))
        fit = _GroupsLeastSquares(products_by_group(evidence, columns), self._intercept_variance / self._noise)
        if self._estimates.shape[1:] != (schema.width, schema.n_groups):
            self._estimates = np.zeros((2, schema.width, schema.n_groups))
        seen = np.unique(groups)
        found = _solved(fit, self._estimates[..., seen], evidence)
        self._estimates = self._estimates.copy()
        self._estimates[..., seen] = found
        self._noise = max(evidence.error_scale**2, LEAST_NOISE)
        directions, sizes, _ = np.linalg.svd(found[1], full_matrices=False)
        is_kept = sizes > 1e-9 * sizes[0]
        variances = np.square(sizes[is_kept]) / len(seen)
        own = np.tile(variances, (schema.n_groups, 1))
        return Prior(
            columns, np.zeros((schema.n_groups, schema.width)), variances / len(seen), own, directions[:, is_kept]
        )


class _GroupsLeastSquares(LeastSquares):
    """With all intercepts integrated out. `ratio` is the variance of the groups' intercepts over the noise's."""

    def __init__(self, products: np.ndarray, ratio: float) -> None:
        sums = products[:, 1]
        products = products - sums[:, :, None] * sums[:, None] / (sums[:, 1, None, None] + 1 / ratio)
        values, vectors = np.linalg.eigh(products)
        roots = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.mT  # as few rows as have those products
        super().__init__(Observations.of(roots[..., 2:], roots[..., 0]), (products.shape[1] - 2, len(products)))
        scale = np.sqrt(self.n * products[:, 1, 1].sum())
        self._common = products[:, 1, 2:].T / scale  # what the common intercept can explain of each effect
        self.gradient_at_zero += self._common * products[:, 1, 0].sum() / scale

    def hessian_times(self, theta: np.ndarray) -> np.ndarray:
        return super().hessian_times(theta) - self._common * np.vdot(self._common, theta)


def _solved(fit: LeastSquares, starts: np.ndarray, evidence: Evidence) -> np.ndarray:
    if not fit.gradient_at_zero.any():
        return np.zeros(starts.shape)
    norm = NuclearNorm()
    unit = evidence.error_scale * typical_dual_norm(norm, fit.noise_gradients(evidence.rng, 4))
    shrunk = minimize(fit, norm, STRENGTH * unit, starts[0], _TOL, _MAX_ITER, warn=False).theta
    gentler = norm.reweighted(shrunk, KNEE * unit / fit.typical_curvature)
    return np.array([shrunk, minimize(fit, gentler, 2 * STRENGTH * unit, starts[1], _TOL, _MAX_ITER, warn=False).theta])
