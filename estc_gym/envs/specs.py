"""Lets `gym.make_vec` go on taking the arguments that only its sync mode does."""

import inspect
from typing import Any

from gymnasium.envs.registration import EnvSpec


class SpecWithSyncFallback(EnvSpec):
    """Hides its vector entry point from a call of `gym.make_vec` that needs single environments.

    Once an id has that entry point, Gymnasium refuses `wrappers=` and `vector_kwargs=` unless a mode is named, and it
    does so before calling any code of ours. Programs pass them to ids that had no such entry point when they were
    written, and the caller's frame is the only place where a spec can see them.
    """

    @property
    def vector_entry_point(self) -> Any:
        frame = inspect.currentframe()
        caller = frame and frame.f_back
        if caller and caller.f_code.co_name == "make_vec" and _needs_single_environments(caller.f_locals):
            return None
        return vars(self)["vector_entry_point"]

    @vector_entry_point.setter
    def vector_entry_point(self, entry_point: Any) -> None:
        vars(self)["vector_entry_point"] = entry_point


def _needs_single_environments(call: dict[str, Any]) -> bool:
    arguments = call.get("kwargs", {})
    is_for_make = "disable_env_checker" in arguments or str(arguments.get("render_mode")).endswith(("human", "_list"))
    return is_for_make or bool(call.get("wrappers") or call.get("vector_kwargs"))
