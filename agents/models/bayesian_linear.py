"""Bayesian ridge regression with random intercepts."""

import math
import sys

import numpy as np

from agents._support import checks
from agents._support.stored import keys
from agents.models.engine import Evidence, Fit, Plan, Setting, Traits
from agents.models.linear.diagonal import DiagonalRidge
from agents.models.linear.fit import Linear, Prior
from agents.models.numerics.variances import EFFECT_VARIANCE, learned_noise, learned_variance
from agents.models.planned import PlannedModel
from agents.rounds.candidates import Schema

MOST_SHARED, MOST_OWN, MOST_NUMBERS = 1024, 128, 2**24  # features and numbers, for a full covariance


class BayesianLinear(PlannedModel):
    """Hierarchical Bayesian linear regression, whose prior variances and noise are learned from the rewards.

        latent value = intercept + random intercept + x . (shared effects + the group's effects)

    All parts have Gaussian priors about zero, on standardised features. The reward is the latent value plus Gaussian
    noise or, while rewards have just two values, goes through a logistic link. Groups have effects only where the
    rounds say so, in `Candidates.has_group_effects`. The variances are set by MacKay's evidence steps (Neural
    Computation 4, 1992).

    Args:
        intercepts: What has a random intercept: each "group", or each "item", which is a row that recurs. By default
            the group if groups have effects, and otherwise the item.
        use_features: Without them, the intercepts are the whole model.
        max_full_features: With more features than this, the posterior treats all effects as independent, and costs
            only what a row's non-zero entries do. By default 1,024, or 128 if groups have effects.
    """

    def __init__(
        self, *, intercepts: str | None = None, use_features: bool = True, max_full_features: int | None = None
    ) -> None:
        super().__init__()
        self.intercepts = intercepts and checks.choice("intercepts", intercepts, ["group", "item"])
        self.use_features = checks.switch("use_features", use_features, default=True)
        self.max_full_features = max_full_features
        if max_full_features is not None:
            self.max_full_features = checks.count("max_full_features", max_full_features, least=0)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check)

    def _check(self, schema: Schema) -> None:
        if self.intercepts == "item" and schema.has_group_effects:
            raise ValueError("intercepts='item' needs a row for each arm, and a single agent")

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        has_group_effects = setting.schema.has_group_effects
        most = self.max_full_features
        if most is None:
            most = MOST_OWN if has_group_effects else MOST_SHARED
        n_matrices = setting.schema.n_groups if has_group_effects else 1
        most = min(most, math.isqrt(MOST_NUMBERS // n_matrices)) if self.use_features else 0
        if self.use_features and setting.schema.width > most:
            return {"ridge": DiagonalRidge(has_group_effects)}
        by_item = not has_group_effects and self.intercepts != "group"
        return {"ridge": Ridge(most, has_group_effects, by_item)}


class Ridge(Linear):
    """All shared effects have one prior variance, and all own effects another.

    Features past `most_features` have late effects. With 0, it is the intercepts alone.
    """

    __stored__ = keys(
        shared_variance=("_shared_variance", float),
        own_variance=("_own_variance", float),
        power=("_power", float),
    )
    name = "ridge"
    traits = Traits(is_consistent=True)

    def __init__(self, most_features: int, has_group_effects: bool, by_item: bool) -> None:
        super().__init__(has_group_effects, by_item)
        self._most_features = most_features
        self._shared_variance = self._own_variance = EFFECT_VARIANCE

    def _effects_prior(self, evidence: Evidence) -> Prior:
        scales = evidence.units.scales
        width = min(evidence.schema.width, self._most_features)
        self._power = scales.power
        own = (
            np.full((evidence.schema.n_groups, width), self._own_variance / scales.power)
            if self._has_group_effects
            else None
        )
        shared = np.full(width, self._shared_variance / scales.power)
        return Prior(scales.columns(np.arange(width)), np.zeros((1, width)), shared, own)

    def _covered(self, schema: Schema) -> tuple[int, int]:
        return min(schema.width, self._most_features) or sys.maxsize, sys.maxsize

    def _prior_of_a_new_group(self) -> np.ndarray:
        return self._own_prior[0]

    def _learn_variances(self, own_squares: np.ndarray, own_measured: np.ndarray) -> None:
        super()._learn_variances(own_squares, own_measured)
        state, guess = self._filter, EFFECT_VARIANCE
        measured = (1 - state.shared_variances()[1:] * self._noise / self._prior.shared).sum()
        self._shared_variance = learned_variance(guess, self._power * np.square(state.shared_mean[1:]).sum(), measured)
        self._own_variance = learned_variance(guess, self._power * own_squares[1:].sum(), own_measured[1:].sum())
        self._noise = learned_noise(state.tally)
