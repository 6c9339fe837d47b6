"""Which models suit which rounds."""

import math

import numpy as np
from numpy.typing import ArrayLike

from agents._support import checks
from agents.adaptive import many_labels
from agents.adaptive.many_labels import OneArmPays
from agents.adaptive.two_labels import OneOfTwoPays
from agents.models import BayesianLinear, GaussianProcess, Penalized, RewardModel, SpikeAndSlab, TreeEnsemble
from agents.models.average import check_schema, weighted_components
from agents.models.bayesian_linear import MOST_OWN, MOST_SHARED, Ridge
from agents.models.engine.component import Component, Setting
from agents.models.engine.evidence import Evidence
from agents.models.refitted import RefittedModel
from agents.models.spike_and_slab import SpikeSlab
from agents.rounds.candidates import Schema

LIKELY, UNLIKELY = 5.0, 0.1  # prior weights; a slab also covers dense effects, so it starts ahead
#: By theta's axes: a norm, its strength and a prior weight. A small strength suits few rounds.
NORMS = {2: [("nuclear", 0.6, LIKELY), ("nuclear+l1", 0.4, 1.0)], 3: [("tensor", 0.5, LIKELY)]}

#: Each model by the name under which it is stored, with its prior weight.
Models = dict[str, tuple[float, RewardModel]]


class DefaultModels(RefittedModel):
    """The average of the models that suit the rounds, and of any `extra` ones. See `AdaptiveESTC`."""

    def __init__(self, groups: ArrayLike | None, one_arm_pays: bool, extra: list[RewardModel]) -> None:
        super().__init__()
        self._groups = groups
        self._one_arm_pays = one_arm_pays
        self._extra = extra

    def reads_labels(self, schema: Schema) -> bool:
        return self._one_arm_pays and schema.shares_rows and schema.n_groups > 1

    def models(self, setting: Setting) -> Models:
        schema = setting.schema
        if self.reads_labels(schema) and setting.is_binary:
            models = _of_two_labels() if schema.n_groups == 2 else _of_many_labels()
        elif schema.has_group_effects:
            models = self._of_groups(schema)
        else:
            models = self._of_shared_effects(setting)
        return models | {f"extra-{at}": (1.0, model) for at, model in enumerate(self._extra)}

    def _check(self, schema: Schema) -> None:
        for _, model in self._grouped(schema).values():
            check_schema(model, schema)
        for model in self._extra:
            check_schema(model, schema)
        if not schema.is_sparse:
            checks.fits_in_memory("AdaptiveESTC's models and latest rounds", 500 * schema.width)

    def _components(self, setting: Setting) -> dict[str, Component]:
        components = weighted_components(self.models(setting), setting)
        if "trees" in components:  # the files of release 0.3.0 have none
            components["trees"].is_optional = True
        return components

    def _of_groups(self, schema: Schema) -> Models:
        return {
            "intercepts": (1.0, BayesianLinear(use_features=False)),
            "ridge": (1.0, BayesianLinear()),
            "slab-across-groups": (1.0, SpikeAndSlab(across_groups=True)),
            **self._grouped(schema),
            "slab": (1.0, SpikeAndSlab()),
            "process": (1.0, GaussianProcess()),
            "trees": (1.0, TreeEnsemble()),
        }

    def _of_shared_effects(self, setting: Setting) -> Models:
        schema = setting.schema
        models: Models = {
            "ridge": (1.0, BayesianLinear()),
            "slab": (LIKELY, SpikeAndSlab()),
            "process": (UNLIKELY, GaussianProcess()),
            "trees": (UNLIKELY, TreeEnsemble()),
            **self._grouped(schema),
        }
        if schema.width <= MOST_SHARED:  # an arm's place in the list may matter too
            models["ridge-by-arm"] = UNLIKELY, _ByPlace()
        if len(schema.shape) > 1 and min(schema.shape) > 1:
            for norm, strength, prior in NORMS[min(len(schema.shape), 3)]:
                models[norm] = prior, Penalized(norm, strength=strength)
            if self._groups is None:
                rows = np.arange(schema.width) // math.prod(schema.shape[1:])
                models["slab-of-rows"] = LIKELY, SpikeAndSlab(feature_groups=rows)
        if setting.anchor is not None:
            models["sparse-change"] = LIKELY, _SparseChange()
        return models

    def _grouped(self, schema: Schema) -> Models:
        """With one row for all arms, the slab across arms finds what matters."""
        if self._groups is None or schema.shares_rows:
            return {}
        return {"slab-of-feature-groups": (LIKELY, _Pooled(SpikeAndSlab(feature_groups=self._groups)))}


def _of_two_labels() -> Models:
    return {
        "ridge": (1.0, OneOfTwoPays(BayesianLinear(max_full_features=MOST_OWN))),
        "slab": (1.0, OneOfTwoPays(SpikeAndSlab())),
        "process": (1.0, OneOfTwoPays(GaussianProcess())),
        "trees": (1.0, OneOfTwoPays(TreeEnsemble())),
    }


def _of_many_labels() -> Models:
    models: Models = {}
    for signal, most_points in many_labels.SIGNALS:
        models[f"labels-{signal:g}"] = UNLIKELY, OneArmPays(signal, most_points)
    return models | {"ridge": (1.0, BayesianLinear()), "slab-across-groups": (1.0, SpikeAndSlab(across_groups=True))}


class _Pooled(RefittedModel):
    """A model whose effects all groups share, even where they could have their own."""

    def __init__(self, model: RefittedModel) -> None:
        super().__init__()
        self._model = model

    def _check(self, schema: Schema) -> None:
        self._model._check(schema.pooled())

    def _components(self, setting: Setting) -> dict[str, Component]:
        return self._model._components(setting._replace(schema=setting.schema.pooled()))


class _ByPlace(BayesianLinear):
    """A ridge with an intercept for each arm's place in the list."""

    def _components(self, setting: Setting) -> dict[str, Component]:
        return {"ridge": _RidgeByPlace(MOST_SHARED, has_group_effects=False, by_item=False)}


class _RidgeByPlace(Ridge):
    def is_promising(self, evidence: Evidence) -> bool:
        """It repeats the work of the plain ridge, so the errors must first differ by place: a chi-squared test."""
        played, rewards, weights = evidence.rounds
        errors = rewards - evidence.expected
        pulls = weights * (errors - errors @ weights / weights.sum())
        squares = np.bincount(played.groups, pulls**2)
        scores = np.bincount(played.groups, pulls)[squares > 0] ** 2 / squares[squares > 0]
        return bool(scores.sum() > len(scores) + math.sqrt(2 * len(scores)))


class _SparseChange(RefittedModel):
    """Few of the slopes from before a change are different after it."""

    def _components(self, setting: Setting) -> dict[str, Component]:
        return {"slab": SpikeSlab(False, anchor=setting.anchor)}
