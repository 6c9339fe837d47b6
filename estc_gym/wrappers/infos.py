"""An `info` in the shape that recorders and collectors need."""

from typing import Any

import gymnasium as gym
import numpy as np


class InfoAtReset(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Gives `reset`'s `info` the keys of `step`'s, all zero, as recorders such as Minari's need.

    Args:
        env: The environment to wrap.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        contexts, info = self.env.reset(seed=seed, options=options)
        actions = self.action_space
        blank: dict[str, Any] = {"regret": 0.0, "cumulative_regret": 0.0}
        blank["optimal_action"] = np.zeros(actions.shape, actions.dtype) if actions.shape else 0
        if isinstance(actions, gym.spaces.MultiDiscrete):
            blank |= {"rewards": np.zeros(actions.shape), "regrets": np.zeros(actions.shape)}
        return contexts, blank | info


class ArrayInfo(InfoAtReset):
    """Makes `info` arrays of fixed shapes, with the same keys after `reset` as after `step`.

    TorchRL's and Tianshou's collectors need that. The list in `feedback` has no fixed shape, and is left out.

    Args:
        env: The environment to wrap.
    """

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        contexts, info = super().reset(seed=seed, options=options)
        return contexts, _as_arrays(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        contexts, reward, terminated, truncated, info = self.env.step(action)
        return contexts, reward, terminated, truncated, _as_arrays(info)


def _as_arrays(info: dict[str, Any]) -> dict[str, Any]:
    """A dict within it, such as an episode's statistics, stays one."""
    kept = {name: value for name, value in info.items() if name != "feedback"}
    return {name: _as_arrays(value) if isinstance(value, dict) else np.asarray(value) for name, value in kept.items()}
