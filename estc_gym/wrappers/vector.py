"""Wrappers for vector environments, under the names of the single ones, as in `gymnasium.wrappers.vector`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from estc_gym.wrappers.previous_play import LastPlay

__all__ = ["PreviousPlay"]


class PreviousPlay(VectorWrapper):
    """`estc_gym.wrappers.PreviousPlay` for all copies at once. Each entry has a first axis for the copies.

    A copy's last play is zeros at the start of each of its episodes, in every autoreset mode.

    Args:
        env: The vector environment to wrap.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        shares_row = getattr(env.unwrapped.single_observation_space, "single_context", False)
        self._plays = LastPlay(env.single_observation_space, env.single_action_space, shares_row)
        self.single_observation_space = self._plays.space
        self.observation_space = batch_space(self._plays.space, self.num_envs)
        declared = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)  # a dict that others may share
        self._mode = AutoresetMode(getattr(env.unwrapped, "autoreset_mode", declared))
        self._previous = self._plays.blanks(self.num_envs)
        self._has_ended = np.zeros(self.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        is_reset = np.full(self.num_envs, (options or {}).get("reset_mask", True), bool)  # Gymnasium removes it
        contexts, info = self.env.reset(seed=seed, options=options)
        self._has_ended[is_reset] = False
        return self._observe(contexts, is_reset), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        contexts, rewards, terminated, truncated, info = self.env.step(actions)
        arms = np.array(actions)
        is_new = self._has_ended  # these copies have only been reset, whatever their actions were
        arms[is_new] = 0
        self._previous = self._plays.of(self._offered, arms, self._paid(rewards, info))
        has_ended = np.logical_or(terminated, truncated)
        if self._mode == AutoresetMode.SAME_STEP:
            is_new = has_ended
            for i in np.flatnonzero(has_ended):
                last = {name: part[i].copy() for name, part in self._previous.items()}
                info["final_obs"][i] = {"contexts": info["final_obs"][i]} | last
        elif self._mode == AutoresetMode.NEXT_STEP:
            self._has_ended = has_ended
        return self._observe(contexts, is_new), rewards, terminated, truncated, info

    def _paid(self, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        """Each agent's reward is in `info`, where a copy that was reset has zeros or nothing."""
        if not self._plays.lead:
            return rewards
        zeros = np.zeros((self.num_envs, *self._plays.lead))
        return info.get("rewards", zeros) + info.get("final_info", {}).get("rewards", zeros)

    def _observe(self, contexts: np.ndarray, is_new: np.ndarray) -> dict[str, np.ndarray]:
        self._offered = np.array(contexts, np.float32)
        for part in self._previous.values():
            part[is_new] = 0
        return {"contexts": contexts} | {name: part.copy() for name, part in self._previous.items()}
