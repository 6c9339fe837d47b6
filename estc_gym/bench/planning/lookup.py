"""Finds an environment or an agent from its name, and the arguments that it takes."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from agents._support.parts import import_module, import_name
from estc_gym import _checks
from estc_gym.envs import ENV_IDS


def find_env(env_id: Any) -> EnvSpec:
    if callable(env_id):
        return EnvSpec("Imported-v0", env_id)
    if not isinstance(env_id, str):
        raise ValueError(f"an environment must be an id or a class, since each run needs a new one; got {env_id!r}")
    module_name, _, name = env_id.rpartition(":")
    if module_name and hasattr(import_module(module_name), name):
        return EnvSpec("Imported-v0", import_name(env_id))
    spec = gym.registry[name if name in gym.registry else _checks.one_of("environment", name, ENV_IDS)]
    creator: Any = spec.entry_point if callable(spec.entry_point) else load_env_creator(str(spec.entry_point))
    return dataclasses.replace(spec, entry_point=creator)


def arguments_of(creator: Callable[..., Any]) -> tuple[dict[str, Any], bool]:
    """The keywords that it takes and their defaults, following **shared up the classes; and whether those are all."""
    found: dict[str, Any] = {}
    classes = creator.__mro__ if isinstance(creator, type) else ()
    for function in [vars(one)["__init__"] for one in classes[:-1] if "__init__" in vars(one)] or [creator]:
        parameters = inspect.signature(function).parameters.values()
        for one in parameters:
            if one.kind in (one.KEYWORD_ONLY, one.POSITIONAL_OR_KEYWORD) and one.name != "self":
                found.setdefault(one.name, one.default)
        rest = next((one.name for one in parameters if one.kind is one.VAR_KEYWORD), None)
        if rest == "table_options":
            from estc_gym.data.options import TableOptions

            return found | arguments_of(TableOptions)[0], True
        if rest is None:
            return found, True
    return found, False
