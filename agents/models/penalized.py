"""Effects with the structure that a norm describes."""

import math

import numpy as np

from agents._support import checks
from agents._support.stored import keys
from agents.estimation.calibration import typical_dual_norm
from agents.estimation.datafits import LeastSquares
from agents.estimation.named_penalties import PENALTY_OF_STRUCTURE, make_penalty
from agents.estimation.observations import Observations
from agents.estimation.penalties import Penalty, Shape, missing_method, terms_of
from agents.estimation.solver import minimize
from agents.estimation.sums import Stacked, SumNorm
from agents.models.engine import Evidence, Fit, Plan, Setting, Traits
from agents.models.linear.fit import Linear, Prior
from agents.models.numerics.variances import LEAST_NOISE
from agents.models.planned import PlannedModel
from agents.rounds.candidates import Candidates, Schema
from agents.rounds.scales import Columns

KNEE = 0.3  # a part of this size, in units of what noise would make it, has half the penalty in the second fit
MOST_FILTERED = 1024  # entries of theta; a larger one has no variances, and stays as it is between refits
_MOST_IN_GRAM = 512  # entries of theta, for which a Gram matrix is quicker however few the rounds
_MOST_SPARSE = 4096  # entries of theta, whose design is dense
_MOVED_TOGETHER = 64  # rows
_TOL, _MAX_ITER = 1e-2, 200  # far inside the statistical error; and the next refit carries on from here


class Penalized(PlannedModel):
    """ESTC's estimate, least squares plus a norm (Li, Barik and Honorio 2022), with a Gaussian posterior around it.

    The fit is repeated with less penalty on the parts that came out large, which removes most of their bias. The
    posterior spreads only along the directions that keep the estimate's structure, so it is too sure while that
    structure is wrong. With over 1,024 effects only the intercepts have a variance. Where groups have effects of
    their own, theta has a column for each group. Features and groups that come after the first update get
    Gaussian priors.

    Args:
        penalty: "l1", "group", "nuclear", "nuclear+l1", "shared+l1", "tensor", or a `Penalty` that has `reweighted`
            and `basis`.
        strength: lam, as a multiple of the dual norm that noise alone would give the gradient.
    """

    def __init__(self, penalty: str | Penalty = "l1", *, strength: float = 0.6) -> None:
        super().__init__()
        if not isinstance(penalty, Penalty):
            checks.choice("penalty", penalty, PENALTY_OF_STRUCTURE.values())
        self.penalty = penalty
        self.strength = checks.number("strength", strength, positive=True)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check)

    def _check(self, schema: Schema) -> None:
        shape = _shape_of_theta(schema)
        if schema.is_sparse and math.prod(shape) > _MOST_SPARSE:
            limit = f"at most {_MOST_SPARSE:,} effects on sparse rounds, but there are {math.prod(shape):,}"
            raise ValueError(f"Penalized needs {limit}; SpikeAndSlab and BayesianLinear take any width")
        checks.fits_in_memory("Penalized's design", 500 * math.prod(shape))
        for _, norm in terms_of(make_penalty(self.penalty, shape), shape):
            for method in ("reweighted", "basis"):
                if getattr(type(norm), method) is getattr(Penalty, method):
                    raise missing_method(norm, method)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        shape = _shape_of_theta(setting.schema)
        name = self.penalty if isinstance(self.penalty, str) else type(self.penalty).__name__
        fit = PenalizedFit(
            name, make_penalty(self.penalty, shape), shape, self.strength, setting.schema.has_group_effects
        )
        return {"fit": fit}


def _shape_of_theta(schema: Schema) -> Shape:
    return (schema.width, schema.n_groups) if schema.has_group_effects else schema.shape


class PenalizedFit(Linear):
    """ESTC's estimate, loss plus norm, solved again with less penalty on the parts that came out large.

    lam is `multiple` times the dual norm that noise alone would give. The effects are Gaussian about the estimate,
    along the directions that keep its structure. `by_group`, theta has a column for each group.
    """

    __stored__ = keys(
        shrunk=("_shrunk", np.ndarray),
        parts=("_parts", np.ndarray),
        measured_at=("_measured_at", int),
        dual_norm=("_dual_norm", float),
        blur=("_blur", float),
    )
    traits = Traits(growth=1.15)

    def __init__(self, name: str, penalty: Penalty, shape: Shape, multiple: float, by_group: bool = False) -> None:
        super().__init__(has_group_effects=False, by_item=not by_group)
        self.name, self._penalty, self._shape, self._multiple = name, penalty, shape, multiple
        self._shrunk = self._parts = np.zeros((len(terms_of(penalty, shape)), *shape))
        self._measured_at, self._dual_norm, self._blur = 0, 0.0, 0.0

    def structure(self) -> dict[str, object]:
        """The parts that are larger than noise alone would typically make any."""
        terms = terms_of(self._penalty, self._shape)
        if self.name == "tensor":  # parts of different modes blur each other's ranks, so each is read off the sum
            return {
                "rank": [norm.describe(norm.prox(self._parts.sum(axis=0), self._blur))["rank"] for _, norm in terms]
            }
        clear = Stacked(terms).prox(self._parts, self._blur)
        described = [norm.describe(part) for (_, norm), part in zip(terms, clear, strict=True)]
        return {name: value for one in described for name, value in one.items()}

    def _effects(self) -> np.ndarray:
        return super()._effects().reshape(len(self._prior.columns.features), -1).T

    def _covered(self, schema: Schema) -> tuple[int, int]:
        return (math.prod(self._shape), 0) if self._by_item else (self._shape[0], self._shape[1])

    def _standardised(self, candidates: Candidates, columns: Columns) -> np.ndarray:
        rows = candidates.rows.pick(columns)
        if self._by_item:
            return rows
        count = len(candidates)
        own = np.zeros((count, *self._shape), np.float32)
        known = np.flatnonzero(candidates.groups < self._shape[1])
        own[known, :, candidates.groups[known]] = rows[known * len(rows) // count, 1:]
        return np.column_stack([np.ones(count, np.float32), own.reshape(count, -1)])

    def _least_squares(self, evidence: Evidence, columns: Columns) -> LeastSquares:
        """A wide problem's rows stay in float32, since its time goes into reading them."""
        design = self._design(evidence, columns, evidence.regression[0])
        targets = design[:, 0].astype(float)
        width = math.prod(self._shape)
        keeps_rows = width > _MOST_IN_GRAM and len(design) < 2 * width
        rows = _without_first_column(design) if keeps_rows else design[:, 1:].astype(float)
        return LeastSquares(Observations.of(rows[None], targets[None], keep_rows=keeps_rows), self._shape)

    def _effects_prior(self, evidence: Evidence) -> Prior:
        width = math.prod(self._shape)
        columns = evidence.units.scales.columns(np.arange(self._covered(evidence.schema)[0]))
        basis = np.zeros((width, 0))
        if not self._penalty.allows_feature_scaling:
            columns = columns._replace(factors=np.full(len(columns.factors), np.exp(np.log(columns.factors).mean())))
        fit = self._least_squares(evidence, columns)
        n = fit.n
        if not fit.gradient_at_zero.any():
            return Prior(columns, np.zeros((1, width)), np.zeros(0), None, basis)
        # It falls as 1 / sqrt(n) while rounds are alike in weight, and is slow to measure.
        if evidence.n_pooled or not self._measured_at <= n < 2 * self._measured_at:
            self._measured_at = n
            self._dual_norm = typical_dual_norm(self._penalty, fit.noise_gradients(evidence.rng, 8))
        unit = evidence.error_scale * self._dual_norm * math.sqrt(self._measured_at / n)
        lam = self._multiple * unit
        self._blur = unit / fit.typical_curvature
        terms = terms_of(self._penalty, self._shape)
        self._shrunk = minimize(fit, self._penalty, lam, self._shrunk, _TOL, _MAX_ITER, warn=False).parts
        pairs = zip(terms, self._shrunk, strict=True)
        gentler = [norm.reweighted(part, KNEE * self._blur * weight) for (weight, norm), part in pairs]
        again = SumNorm(gentler, [weight for weight, _ in terms])
        self._parts = minimize(fit, again, 2 * lam, self._parts, _TOL, _MAX_ITER, warn=False).parts
        theta = self._parts.sum(axis=0)
        self._noise = max(evidence.error_scale**2, LEAST_NOISE)
        if width <= MOST_FILTERED:
            basis = np.hstack([norm.basis(part) for (_, norm), part in zip(terms, self._parts, strict=True)])
        variance = np.square(theta).sum() / max(basis.shape[1], 1) + 1e-30
        pulls = -n * fit.gradient(theta).ravel() / self._noise
        means = theta.ravel() - basis @ (variance * pulls @ basis)
        return Prior(columns, means[None], np.full(basis.shape[1], variance), None, basis)


def _without_first_column(design: np.ndarray) -> np.ndarray:
    """Contiguous, in the design's own memory, since a copy of a wide one would set the agent's peak."""
    count, width = len(design), design.shape[1] - 1
    rows = design.reshape(-1)[: count * width].reshape(count, width)
    for first in range(0, count, _MOVED_TOGETHER):
        rows[first : first + _MOVED_TOGETHER] = design[first : first + _MOVED_TOGETHER, 1:].copy()
    return rows
