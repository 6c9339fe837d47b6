"""Stable-Baselines3's models, from a file or as a copy."""

import copy
import importlib
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

from agents import registry
from estc_gym import _checks
from estc_gym.bench.planning.identity import describe, key_of
from estc_gym.bench.planning.seeding import keeping_global_generators

#: A file does not name its algorithm. These are told by their policies' modules, and else by a setting of their own.
_CONTRIB = {"sb3_contrib.common.maskable": "MaskablePPO", "sb3_contrib.common.recurrent": "RecurrentPPO"}
_BY_SETTING = {
    "clip_range": "PPO",
    "exploration_fraction": "DQN",
    "target_entropy": "SAC",
    "policy_delay": "TD3",
    "vf_coef": "A2C",
}
_FOR_PLAY: dict[str, Any] = {"device": "cpu", "custom_objects": {"buffer_size": 1}}


def names_a_file(agent: Any) -> bool:
    is_a_new_name = isinstance(agent, str) and agent not in registry.names()
    return isinstance(agent, os.PathLike) or (is_a_new_name and agent.lower().endswith(".zip"))


def load_model(file: str | os.PathLike) -> Any:
    """The file holds pickles, so loading it can run code."""
    path = Path(file).expanduser()
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data"))
        module = settings["policy_class"].get("__module__", "")
    except (OSError, zipfile.BadZipFile, KeyError, ValueError) as error:
        raise ValueError(f"{str(file)!r} is not a model that Stable-Baselines3 saved: {error}") from error
    library = _checks.import_extra("stable_baselines3", "sb3")
    name = next((one for key, one in _BY_SETTING.items() if key in settings), None)
    if further := next((one for start, one in _CONTRIB.items() if module.startswith(start)), None):
        library, name = importlib.import_module("sb3_contrib"), further
    if name is None:
        raise ValueError(f"the algorithm of {str(file)!r} is unknown; load it in Python, and pass the model")
    with keeping_global_generators():
        return getattr(library, name).load(path, **_FOR_PLAY)


class Snapshot:
    """A model as its file, which leaves out its environments and its logger. Those cannot be copied."""

    def __init__(self, model: Any) -> None:
        file = io.BytesIO()
        model.save(file)
        self._content = file.getvalue()
        self._algorithm = type(model)
        self._normaliser = copy.deepcopy(model.get_vec_normalize_env())  # its statistics, without its environments
        weights = {name: one.cpu().numpy() for name, one in model.policy.state_dict().items()}
        statistics = getattr(self._normaliser, "__dict__", {})
        scaling = [statistics.get(name) for name in ("obs_rms", "norm_obs", "clip_obs")]
        exploring = getattr(model, "exploration_rate", None)
        self.digest = key_of(describe([weights, type(model.policy), str(model.policy), scaling, exploring]))

    @property
    def normalise(self) -> Any:
        """The function that `VecNormalize` applied to the observations in training, if any."""
        return None if self._normaliser is None else self._normaliser.normalize_obs

    def copy(self, seed: int) -> Any:
        """It draws from the global generators, which the run has seeded."""
        with keeping_global_generators():  # loading seeds them with the model's own seed
            return self._algorithm.load(io.BytesIO(self._content), **_FOR_PLAY)
