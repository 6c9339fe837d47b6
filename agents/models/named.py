"""Models by name."""

import inspect
import json
from typing import Any

import numpy as np

from agents._support.parts import holds_parts, make_part
from agents.models.base import RewardModel

MODELS = {
    "bayesian-linear": "agents.models.bayesian_linear:BayesianLinear",
    "spike-and-slab": "agents.models.spike_and_slab:SpikeAndSlab",
    "penalized": "agents.models.penalized:Penalized",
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


def description_of(given: Any) -> Any:
    """What `make_model` makes the same model from, in JSON's types; None if that needs a user's code or objects."""
    if isinstance(given, str):
        return given if given in MODELS else None
    if isinstance(given, dict):
        name, arguments = description_of(given["id"]), given.get("args", {})
    else:
        cls = given if isinstance(given, type) else type(given)
        name = next((name for name, path in MODELS.items() if path == f"{cls.__module__}:{cls.__name__}"), None)
        if name is None or given is cls:
            return name
        arguments = {key: getattr(given, key) for key in inspect.signature(cls).parameters}
    described = {}
    for key, value in arguments.items():
        described[key] = value.tolist() if isinstance(value, np.ndarray) else value
        if holds_parts(key):
            parts = list(map(description_of, value if isinstance(value, list | tuple) else [value]))
            described[key] = parts if isinstance(value, list | tuple) else parts[0]
            name = None if None in parts else name
    try:
        return name and json.loads(json.dumps({"id": name, "args": described}))
    except TypeError:
        return None
