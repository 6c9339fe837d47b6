"""Groups whose effects come from one Gaussian, which is learned from them all."""

import sys

import numpy as np

from agents._support import checks
from agents._support.stored import keys
from agents.models.engine import Evidence, Fit, Plan, Setting, Traits
from agents.models.linear.fit import Linear, Prior
from agents.models.numerics.common_prior import CommonPrior, learned_prior
from agents.models.numerics.variances import EFFECT_VARIANCE, LEAST_NOISE
from agents.models.planned import PlannedModel
from agents.rounds.candidates import Schema
from agents.rounds.scales import Columns

MOST_FEATURES, MOST_NUMBERS = 128, 2**24  # with a learned covariance; and in all groups' matrices


class Hierarchical(PlannedModel):
    """Linear regression in which each group's effects come from a Gaussian of unknown mean and covariance.

        latent value = intercept + the group's intercept + x . theta of the group,    theta ~ N(mu, Sigma)

    mu, Sigma and the noise are learned from all groups by EM (Laird and Ware, Biometrics 38, 1982), with Sigma drawn a
    little towards its diagonal. So it finds a shared subspace, clusters, a shared support or a common mean. Between
    refits, the exact posterior under that prior learns each round. Where groups have no effects of their own there is
    one theta. Features past the first 128 have independent effects, as do all if there are very many groups.

    Args:
        n_steps: Of EM at each refit, which goes on from the last.
    """

    def __init__(self, *, n_steps: int = 12) -> None:
        super().__init__()
        self.n_steps = checks.count("n_steps", n_steps)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        return {"hierarchy": Hierarchy(setting.schema.has_group_effects, self.n_steps)}


def n_covered(schema: Schema) -> int:
    """The features that get a learned covariance."""
    return min(schema.width, MOST_FEATURES, int((MOST_NUMBERS / schema.n_functions) ** 0.5))


def products_by_group(evidence: Evidence, columns: Columns) -> np.ndarray:
    """Z'Z for each group that has rounds, where Z has its weighted targets, ones and rows.

    The common intercept cannot be taken out beforehand, since each group's mean row meets other effects.
    """
    played, (targets, weights) = evidence.rounds.played, evidence.regression
    design = np.insert(played.rows.pick(columns), 0, targets - evidence.intercept, axis=1)
    design *= np.sqrt(weights)[:, None]
    counts = np.bincount(played.groups)
    each = np.split(design[played.groups.argsort(kind="stable")], counts[counts > 0].cumsum()[:-1])
    return np.array([own.T @ own for own in (part.astype(float) for part in each)])


class Hierarchy(Linear):
    __stored__ = keys(common=("_common", CommonPrior))
    name = "hierarchical"
    traits = Traits(growth=1.15)

    def __init__(self, has_group_effects: bool, n_steps: int) -> None:
        super().__init__(has_group_effects, by_item=not has_group_effects)
        self._n_steps = n_steps
        self._common: CommonPrior | None = None

    def _covered(self, schema: Schema) -> tuple[int, int]:
        return n_covered(schema), sys.maxsize

    def _prior_of_a_new_group(self) -> np.ndarray:
        return self._own_prior[0]

    def _effects_prior(self, evidence: Evidence) -> Prior:
        scales, schema = evidence.units.scales, evidence.schema
        columns = scales.columns(np.arange(n_covered(schema)))
        if self._has_group_effects:
            products = products_by_group(evidence, columns)
        else:  # the intercepts, which are then the items', are integrated out already
            design = np.insert(self._design(evidence, columns, evidence.regression[0]), 1, 0, axis=1).astype(float)
            products = (design.T @ design)[None]
        width, variance = len(columns.features), EFFECT_VARIANCE / scales.power / evidence.usual_weight
        start = self._common
        if start is None or len(start.covariance) != width:
            start = CommonPrior(variance * np.eye(width), variance, self._noise)
        is_binary = evidence.units.likelihood.is_binary
        self._common = learned_prior(
            start, products, len(evidence.targets), self._intercept_variance, variance, not is_binary, self._n_steps
        )
        self._noise = max(self._common.noise, LEAST_NOISE)
        variances, basis = np.linalg.eigh(self._common.covariance)
        variances = np.maximum(variances, 1e-6 * variances.max())
        shared = np.full(width, self._common.mean_variance)
        if not self._has_group_effects:
            return Prior(columns, np.zeros((1, width)), shared + variances, None, basis)
        own = np.tile(variances, (schema.n_groups, 1))
        return Prior(columns, np.zeros((schema.n_groups, width)), shared, own, basis)
