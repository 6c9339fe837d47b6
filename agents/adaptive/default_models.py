"""Which fits suit which rounds."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from agents._support import checks
from agents.adaptive.many_labels import SIGNALS, ManyLabels
from agents.adaptive.shared_subspace import SharedSubspace
from agents.adaptive.two_labels import TwoLabels, one_arm
from agents.models import BayesianLinear, GaussianProcess, Hierarchical, Penalized, RewardModel, SpikeAndSlab
from agents.models.bayesian_linear import MOST_OWN, MOST_SHARED, Ridge
from agents.models.engine import Evidence, Fit, Plan, Setting, with_traits
from agents.models.hierarchical import n_covered
from agents.models.nesting import any_observes, weighted_fits
from agents.models.numerics.growing import Growing
from agents.models.planned import PlannedModel
from agents.models.spike_and_slab import SpikeSlab
from agents.models.trainers import trainer_for
from agents.models.tree_ensemble import Trees
from agents.rounds.candidates import Schema

LIKELY, UNLIKELY = 5.0, 0.1  # prior weights; a slab also covers dense effects, so it starts ahead
LEAST_TASKS = 8
#: By theta's axes: a norm, its strength and a prior weight. A small strength suits few rounds.
NORMS = {2: [("nuclear", 0.6, LIKELY), ("nuclear+l1", 0.4, 1.0)], 3: [("tensor", 0.5, LIKELY)]}

#: Each by the name under which it is stored. A fit that older files lack must have the trait `is_optional`.
Fits = dict[str, Fit]


class DefaultModels(PlannedModel):
    """The average of the fits that suit the rounds, and of any `extra` models. See `AdaptiveESTC`.

    `relevance` is that of the kernels, and `growing` says how the trees are grown.
    """

    def __init__(
        self,
        groups: ArrayLike | None = None,
        one_arm_pays: bool = False,
        extra: Sequence[RewardModel] = (),
        *,
        relevance: float = 0.25,
        growing: Growing | None = None,
    ) -> None:
        super().__init__()
        self._groups = groups
        self._one_arm_pays = one_arm_pays
        self._extra = extra
        self._relevance = relevance
        self._growing = growing or Growing()

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check, observes=any_observes(self._extra))

    def __parts__(self) -> list[RewardModel]:
        return list(self._extra)

    def reads_labels(self, schema: Schema) -> bool:
        return self._one_arm_pays and schema.shares_rows and schema.n_groups > 1

    def _check(self, schema: Schema) -> None:
        if self._groups is not None and not schema.shares_rows:
            trainer_for(SpikeAndSlab(feature_groups=self._groups)).check(schema.pooled())
        for model in self._extra:
            trainer_for(model).check(schema)
        if not schema.is_sparse:
            checks.fits_in_memory("AdaptiveESTC's models and latest rounds", 500 * schema.width)

    def _new_fits(self, setting: Setting) -> Fits:
        schema = setting.schema
        if self.reads_labels(schema) and setting.is_binary:
            fits = self._of_two_labels(setting) if schema.n_groups == 2 else self._of_many_labels(setting)
        else:
            fits = self._of_groups(setting) if schema.has_group_effects else self._of_shared_effects(setting)
        for at, model in enumerate(self._extra):
            fits |= weighted_fits(f"extra-{at}", 1.0, model, setting)
        return fits

    def _of_groups(self, setting: Setting) -> Fits:
        return {
            "intercepts": _fit(BayesianLinear(use_features=False), setting),
            "ridge": _fit(BayesianLinear(), setting),
            "slab-across-groups": _fit(SpikeAndSlab(across_groups=True), setting),
            **self._of_feature_groups(setting),
            "slab": _fit(SpikeAndSlab(), setting),
            **self._curved(setting, 1.0),
            **_of_many_tasks(setting),
        }

    def _of_shared_effects(self, setting: Setting) -> Fits:
        schema = setting.schema
        fits = {
            "ridge": _fit(BayesianLinear(), setting),
            "slab": _fit(SpikeAndSlab(), setting, LIKELY),
            **self._curved(setting, UNLIKELY),
            **self._of_feature_groups(setting),
        }
        if schema.width <= MOST_SHARED:
            by_place = _RidgeByPlace(MOST_SHARED, has_group_effects=False, by_item=False)
            fits["ridge-by-arm"] = with_traits(by_place, prior=UNLIKELY)
        if len(schema.shape) > 1 and min(schema.shape) > 1:
            for norm, strength, prior in NORMS[min(len(schema.shape), 3)]:
                fits[norm] = _fit(Penalized(norm, strength=strength), setting, prior)
            if self._groups is None:
                rows = np.arange(schema.width) // math.prod(schema.shape[1:])
                fits["slab-of-rows"] = _fit(SpikeAndSlab(feature_groups=rows), setting, LIKELY)
        if setting.anchor is not None:  # few of the slopes from before a change may be different after it
            fits["sparse-change"] = with_traits(SpikeSlab(False, anchor=setting.anchor), prior=LIKELY)
        return fits

    def _of_two_labels(self, setting: Setting) -> Fits:
        setting = setting._replace(schema=one_arm(setting.schema))
        of_first_arm = {
            "ridge": _fit(BayesianLinear(max_full_features=MOST_OWN), setting),
            "slab": _fit(SpikeAndSlab(), setting),
            **self._curved(setting, 1.0),
        }
        return {name: TwoLabels(fit) for name, fit in of_first_arm.items()}

    def _of_many_labels(self, setting: Setting) -> Fits:
        fits = {}
        for signal, most_points in SIGNALS:
            fits[f"labels-{signal:g}"] = with_traits(ManyLabels(signal, most_points, self._relevance), prior=UNLIKELY)
        fits["ridge"] = _fit(BayesianLinear(), setting)
        fits["slab-across-groups"] = _fit(SpikeAndSlab(across_groups=True), setting)
        return fits

    def _of_feature_groups(self, setting: Setting) -> Fits:
        """Its effects are shared by all groups. With one row for all arms, the slab across arms finds what matters."""
        if self._groups is None or setting.schema.shares_rows:
            return {}
        pooled = setting._replace(schema=setting.schema.pooled())
        return {"slab-of-feature-groups": _fit(SpikeAndSlab(feature_groups=self._groups), pooled, LIKELY)}

    def _curved(self, setting: Setting, prior: float) -> Fits:
        trees = Trees(setting.schema.has_group_effects, self._growing, variance_factor=1.0)
        return {
            "process": _fit(GaussianProcess(relevance=self._relevance), setting, prior),
            "trees": with_traits(trees, prior=prior, is_optional=True),
        }


def _of_many_tasks(setting: Setting) -> Fits:
    """Few agents cannot show their effects' covariance, wide rows would be slow, and for arms it does not pay."""
    schema = setting.schema
    if schema.shares_rows or schema.n_groups < LEAST_TASKS or n_covered(schema) < schema.width:
        return {}
    fits = {"hierarchy": _fit(Hierarchical(), setting), "subspace": SharedSubspace()}
    return {name: with_traits(fit, is_optional=True) for name, fit in fits.items()}


def _fit(model: PlannedModel, setting: Setting, prior: float = 1.0) -> Fit:
    """Of a model that has just one."""
    (fit,) = model.__plan__().fits(setting).values()
    return with_traits(fit, prior=prior)


class _RidgeByPlace(Ridge):
    """With an intercept for each arm's place in the list."""

    def is_promising(self, evidence: Evidence) -> bool:
        """It repeats the work of the plain ridge, so the errors must first differ by place: a chi-squared test."""
        played, rewards, weights = evidence.rounds
        errors = rewards - evidence.expected
        pulls = weights * (errors - errors @ weights / weights.sum())
        squares = np.bincount(played.groups, pulls**2)
        scores = np.bincount(played.groups, pulls)[squares > 0] ** 2 / squares[squares > 0]
        return bool(scores.sum() > len(scores) + math.sqrt(2 * len(scores)))
