"""What the published algorithms play. At a release, `python -m tests.released.plays > FILE` records what is new."""

import json
import warnings
from pathlib import Path

import numpy as np

import agents
from agents.registry import refusal
from tests.helpers import run, small

_rng = np.random.default_rng(1)
_WIDE = _rng.standard_normal((200, 350)) * (_rng.random((200, 350)) < 0.1)
_WIDE[:, :3] = _rng.standard_normal((200, 3))
_WIDE_TABLE = {"data": _WIDE, "target": _WIDE[:, :3].argmax(axis=1)}

#: Each form of round, and the problems that some algorithms need.
PROBLEMS = {
    "a row for each arm": ("LassoBandit-v0", {}),
    "fixed arms": ("LassoBandit-v0", {"fixed_arms": True, "n_arms": 30}),
    "matrices": ("BilinearBandit-v0", {}),
    "clicks": ("LassoBandit-v0", {"link": "logistic"}),
    "several agents": ("MultiAgentLassoBandit-v0", {}),
    "one row": ("ClassificationBandit-v1", {}),
    "one wide row": ("ClassificationBandit-v1", _WIDE_TABLE),
    "one sparse row": ("ClassificationBandit-v1", _WIDE_TABLE | {"sparse": True}),
    "sparse rows": ("SparseFeaturesBandit-v0", {}),
    "wide sparse rows": ("SparseFeaturesBandit-v0", {"dim": 1100}),
}
#: The first three rest on this project's own models, which may improve. The others' numbers depend on torch's build.
_NOT_RECORDED = ("adaptive-estc", "model-agent", "sparse-ids", "ppo", "a2c", "dqn", "neural-linear")
_PLAY_WIDE_ROUNDS = ("estc", "greedy", "linucb", "lints", "oful", "sa-lasso", "fs-wlasso", "vw", "mabwiser")
SEEDS = range(2)
RECORDED = {
    case: played
    for path in sorted(Path(__file__).parent.glob("plays-*.json"))
    for case, played in json.loads(path.read_text() or "{}").items()
}


def actions(name, problem, seed):
    env_id, arguments = PROBLEMS[problem]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return run(name, small(env_id, horizon=60, **arguments), seed)[1].ravel().tolist()


def record():
    found = {}
    for problem, (env_id, arguments) in PROBLEMS.items():
        is_wide = "wide" in problem or problem == "one sparse row"
        for name in _PLAY_WIDE_ROUNDS if is_wide else agents.names():
            if name not in _NOT_RECORDED and refusal(name, small(env_id, horizon=60, **arguments)) is None:
                found[f"{name} on {problem}"] = [actions(name, problem, seed) for seed in SEEDS]
    return found


if __name__ == "__main__":
    print(json.dumps({case: one for case, one in record().items() if case not in RECORDED}, separators=(",", ":")))
