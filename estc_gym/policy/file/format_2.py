"""The state in a file of format 2, which is a tree of 0.3.0's private objects, as named arrays of version 1.

Nothing here may follow later changes to the models: it describes two formats that are both fixed.
"""

import json
import sys
from typing import Any

import numpy as np

from agents._support.stored import Arrays

_FIELDS = {
    "Columns": "features centres factors",
    "Filter": "shared_mean shared_root own_means own_roots links tally",
    "Landmarks": "locations lengths whiteners sizes",
    "Likelihood": "is_binary origin unit",
    "Prior": "columns means shared own basis",
    "Scales": "centres factors power",
}
_RENAMED = {
    "has_levels": "has_intercepts",
    "level_size": "intercept_variance",
    "shared_size": "shared_variance",
    "own_size": "own_variance",
    "size": "variance",
    "metric": "input_map",
    "marks": "points",
}
_FACTS = np.dtype([("group", "i8"), ("item", "i8"), ("reward", "f8"), ("weight", "f8"), ("time", "i8")])


def migrated(state: dict[str, Any], arrays: Arrays, width: int) -> Arrays:
    """`width` is the number of features in the model's rows."""
    agent = _parsed(state["agent"], [arrays[f"state/{at}"] for at in range(state["n_arrays"])])
    if agent["kind"] == "AdaptiveESTC":
        return _flattened(_model(agent["memories"], width, len(arrays["state/described"]), state["is_sparse"]))
    if agent["kind"] in ("LinUCB", "Greedy", "LinTS", "OFUL", "SquareCB"):
        name = "ridge" if agent["kind"] == "SquareCB" else "model"
        agent[name] = _in_blocks(agent[name], len(arrays["state/described"]), width)
    return _flattened(_algorithm(agent)) | {"version": np.array(1), "sums": arrays["state/sums"]}


def _parsed(tree: Any, arrays: list[np.ndarray]) -> Any:
    """An object becomes a dict of its attributes, without their underscores, and of its class's name as `kind`."""
    made: list[Any] = []

    def read(node: Any) -> Any:
        if not isinstance(node, list):
            return node
        kind, content, *rest = node
        if kind == "float":
            return float.fromhex(content)
        if kind == "again":
            return made[content]
        number = len(made)
        value: Any = {}
        made.append(value)
        if kind in ("array", "scalar"):
            value = arrays[content].astype(float, order="K") if rest[0] else arrays[content]
        elif kind == "generator":
            value = json.dumps(content)
        elif kind == "object":
            value |= {name.lstrip("_"): read(one) for name, one in rest[0].items()} | {"kind": content[1]}
        elif kind == "named tuple":
            value = dict(zip(_FIELDS.get(content[1], "").split(), list(map(read, rest[0])), strict=False))
        elif kind == "dict":
            for key, one in content:  # none holds anything learned, but later nodes may refer to their values
                read(key)
                read(one)
        else:
            value = list(map(read, content))
        made[number] = value
        return value

    return read(tree)


def _flattened(value: Any, name: str = "") -> Arrays:
    if isinstance(value, list) and any(isinstance(one, dict) for one in value):
        value = {"count": len(value)} | {str(at): one for at, one in enumerate(value)}
    if not isinstance(value, dict):
        return {name: np.asarray("None" if value is None else value)}
    found: Arrays = {}
    for key, one in value.items():
        found |= _flattened(one, f"{name}/{key}" if name else key)
    return found


def _algorithm(agent: dict[str, Any]) -> dict[str, Any]:
    """The published algorithms kept their attributes, but for the store of sparse rows."""
    found = {name: one for name, one in agent.items() if name not in ("layout", "penalty", "loss", "parts")}
    if "lam" in found and "standardize" in found:  # ESTC is made again before it learns any more
        found.pop("explored")
    if isinstance(found["coefficients"], np.ndarray):
        found["coefficients/kind"] = "ndarray"
    design = found.get("lasso", {}).get("design", {})
    if design.get("kind") == "SparseDesign":
        rows = design["rows"]
        design["n_rows"] = rows["n"]
        design["rows"] = rows | {name: rows[name].astype(np.int64) for name in ("starts", "indices")} | {"width": 0}
    for inverse in (found.get("model") or {}).get("inverses", {}).get("each", []):
        inverse["rows"] = inverse["rows"] or {"count": 0}
    return {"ridge": None} | found


def _in_blocks(model: dict[str, Any], n_arms: int, width: int) -> dict[str, Any]:
    """A ridge regression on short rows now has a Cholesky factor for each arm."""
    if model["kind"] == "OnlineRidge" and (n_arms * (width + 1) < 1024 or width < 160):
        factors, rotated, totals = _split_factor(model, n_arms)
    elif model.get("inverses", {}).get("kind") == "_NarrowInverses":
        inverse_roots = np.linalg.inv(model["inverses"]["roots"].transpose(1, 0, 2))
        factors = _triangular(inverse_roots)
        rotated = np.einsum("aij,taj->tai", factors, np.array([model["of_reward"], model["of_one"]]))
        totals = np.array([model["precision"], model["moment"], model["information"]])
    else:
        return model
    solutions = np.linalg.solve(factors, rotated[..., None])[..., 0]
    parts = {"factors": factors, "rotated": rotated, "solutions": solutions, "totals": totals}
    parts = {name: np.ascontiguousarray(one) for name, one in parts.items()}
    return parts | {"origin": model["origin"], "kind": "BlockRidge"}


def _split_factor(model: dict[str, Any], n_arms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The one factor's rows stand for the rounds, with the rotated targets as rewards and any intercept first."""
    factor, skip = model["factor"], model["skip"]
    blocks = factor[:, skip:].reshape(len(factor), n_arms, -1).transpose(1, 0, 2)
    targets = np.array([model["rotated_targets"], skip * factor[:, 0]])
    factors = _triangular(blocks)
    rotated = np.linalg.solve(factors.mT, np.einsum("arj,tr->taj", blocks, targets)[..., None])[..., 0]
    moment, precision = targets @ targets[1] - np.einsum("taj,aj->t", rotated, rotated[1])
    information = 2 * np.log(factor.diagonal()).sum() - model["prior_log_det"]
    return factors, rotated, np.array([max(precision, 1e-8) if skip else np.inf, moment, information])


def _triangular(roots: np.ndarray) -> np.ndarray:
    """For each matrix A, the Cholesky factor of A'A."""
    factors = np.linalg.qr(roots, mode="r")
    return factors * np.sign(np.diagonal(factors, axis1=1, axis2=2))[:, :, None]


def _model(memories: dict[str, Any], width: int, n_arms: int, is_sparse: bool) -> dict[str, Any]:
    schema = {"shape": [width], "n_groups": n_arms, "has_group_effects": True, "shares_rows": True}
    schema["is_sparse"] = is_sparse
    history, units = memories["history"], memories["units"]
    setting = {"schema": schema, "is_binary": units["likelihood"]["is_binary"], "anchor": None}
    blocks = {name: history[name] | {"width": width} for name in ("rows", "shown")}
    units = {name: units[name] for name in ("mean", "expiry", "likelihood", "n_outcomes", "sample", "scales")}
    return {
        "version": 1,
        "rng": memories["rng"],
        "has_observed": False,
        "history": history | blocks | {"schema": schema, "facts": history["facts"].astype(_FACTS)},
        "units": units | {"sample": units["sample"] | {"width": width}, "scales": _scales(units["scales"], is_sparse)},
        "items": {"count": 0, "n_plays": 0, "played": memories["reader"]["played"]},
        "n_fitted_items": 0,
        "changes": memories["changes"],
        "next_trial": memories["next_trial"],
        "memories": [{name: one[name] for name in ("log_weight", "deadline", "alarm")} for one in memories["all"]],
        "mixtures": [_mixture(one["mixture"], setting) for one in memories["all"]],
    }


def _scales(scales: dict[str, Any], is_sparse: bool) -> dict[str, Any]:
    """With a last entry, for features that are yet to come."""
    if is_sparse:
        return scales | {"listed": None}
    typical = np.exp(np.log(scales["factors"]).mean())
    centres, factors = np.append(scales["centres"], 0.0), np.append(scales["factors"], typical)
    return scales | {"centres": centres, "factors": factors, "listed": None}


def _mixture(mixture: dict[str, Any], setting: dict[str, Any]) -> dict[str, Any]:
    members = {}
    for one in mixture["members"]:
        own = {name: one[name] for name in ("log_weight", "weight", "fitted_to")} | {"resumes_at": one["wakes_at"]}
        members[_name(one["belief"])] = own | {"component": _component(one["belief"], setting["schema"])}
    return {name: mixture[name] for name in ("start", "end", "noise", "count", "squares", "shares")} | {
        "setting": setting,
        "scored_to": mixture["reviewed"],
        "is_final": mixture["is_settled"],
        "members": members,
        "active": [_name(one["belief"]) for one in mixture["heard"]],
        "forecasts": np.concatenate([np.zeros((len(mixture["heard"]), 0)), *mixture["forecasts"]], axis=1),
    }


def _name(old: dict[str, Any]) -> str:
    if old["kind"] == "TwoLabels":
        return _name(old["first"])
    if old["kind"] == "ManyLabels":
        return f"labels-{old['signal']:g}"
    if old["kind"] == "SpikeSlab":
        return "slab-across-groups" if old["across_owners"] else "slab"
    return "process" if old["kind"] == "Kernel" else "intercepts" if old.get("width") == 0 else "ridge"


def _component(old: dict[str, Any], schema: dict[str, Any]) -> dict[str, Any]:
    kind = old["kind"]
    new: dict[str, Any] = {"name": "kernel" if kind in ("Kernel", "ManyLabels") else "ridge"}
    new |= {_RENAMED.get(name, name): one for name, one in old.items()}
    if "likelihood" in old:
        new["likelihood"] = dict(zip(_FIELDS["Likelihood"].split(), old["likelihood"], strict=True))
    if kind == "TwoLabels":
        return new | {"first": _component(old["first"], schema | {"n_groups": 1})}
    if kind == "ManyLabels":
        return new | {"state": dict(zip(("root", "means", "seen"), old["state"], strict=True)), "scalars": old["sizes"]}
    if kind == "Independent":
        weights = {"table": old["table"], "seen": old["seen"]}
        return new | {
            "weights": weights,
            "variances": old["sizes"],
            "scales": _scales(old["scales"], schema["is_sparse"]),
        }
    if kind == "SpikeSlab":
        return new | {"late": None, "coverage": [*schema["shape"], schema["n_groups"]], "hyperparameters": old["sizes"]}
    if kind == "Ridge":
        return new | {"late": None, "coverage": [old["width"] or sys.maxsize, sys.maxsize]}
    return new
