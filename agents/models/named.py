"""Models by name."""

from typing import Any

from agents._support.parts import make_part
from agents.models.base import RewardModel

MODELS = {
    "bayesian-linear": "agents.models.bayesian_linear:BayesianLinear",
    "spike-and-slab": "agents.models.spike_and_slab:SpikeAndSlab",
    "penalized": "agents.models.penalized:Penalized",
    "hierarchical": "agents.models.hierarchical:Hierarchical",
    "gaussian-process": "agents.models.gaussian_process:GaussianProcess",
    "tree-ensemble": "agents.models.tree_ensemble:TreeEnsemble",
    "bootstrap": "agents.models.bootstrap:Bootstrap",
    "neural-linear": "agents.models.neural_linear:NeuralLinear",
    "model-average": "agents.models.average:ModelAverage",
    "forgetting": "agents.models.forgetting:Forgetting",
    "robust": "agents.models.robust:Robust",
}


def make_model(given: Any, /, **arguments: Any) -> RewardModel:
    return make_part("model", given, RewardModel, MODELS, arguments)
