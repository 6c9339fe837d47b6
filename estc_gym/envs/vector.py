"""The native vector environment: `gym.make_vec`'s default for the synthetic families."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from estc_gym import _checks
from estc_gym.envs import families, per_arm, sums
from estc_gym.envs.base import BanditEnv, check_arms, check_observation_size, settle
from estc_gym.envs.round_view import RoundView


class BanditVectorEnv(VectorEnv):
    """`num_envs` copies in step. After `reset(seed=s)`, copy i plays the rounds of a single environment reset with
    `s + i`: the copies draw their own blocks of rounds, and this class settles one round of all of them at once.
    """

    horizon: int

    def __init__(
        self, family: type[BanditEnv], num_envs: int = 1, max_episode_steps: int | None = None, **arguments: Any
    ) -> None:
        self.num_envs = num_envs = _checks.integer("num_envs", num_envs)
        first = family(**arguments)
        check_observation_size((num_envs, *first.observation_shape))
        self._copies = [first, *(family(**arguments) for _ in range(num_envs - 1))]
        self.metadata = {**first.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}
        for fact in ("render_mode", "structure", "structure_size", "horizon", "noise_std", "fixed_arms", "per_arm"):
            setattr(self, fact, getattr(first, fact))
        if max_episode_steps not in (None, -1):  # as in gym.make, -1 means no limit
            self.horizon = min(first.horizon, _checks.integer("max_episode_steps", max_episode_steps))
        self.single_observation_space, self.single_action_space = first.observation_space, first.action_space
        self.observation_space = batch_space(first.observation_space, num_envs)
        self.action_space = batch_space(first.action_space, num_envs)
        self._round: int | None = None

    @property
    def envs(self) -> list[BanditEnv]:
        """The copies, told where play has got to; `step` leaves that out for speed."""
        if self._round is not None:
            for i, copy in enumerate(self._copies):
                last_play = self._last_play and (self._last_play[0], i, self._last_play[1][i])
                RoundView(copy).set_progress(self._round, float(self._cumulative_regret[i]), last_play)
        return self._copies

    @property
    def theta(self) -> np.ndarray:
        """Each copy's true parameter, stacked."""
        return np.stack([copy.theta for copy in self.envs])  # type: ignore[attr-defined]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("these copies run in step; for reset_mask use vectorization_mode='sync'")
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one integer or {self.num_envs} of them, got {len(seed)}")
        own_options = {name: value for name, value in (options or {}).items() if name != "reset_mask"}
        for copy, own_seed in zip(self._copies, seed, strict=True):
            copy.reset(seed=own_seed, options=own_options)
        self._round, self._cumulative_regret = 0, np.zeros(self.num_envs)
        self._last_play: tuple[np.ndarray, np.ndarray] | None = None
        self._gather_blocks()
        return self._observe(), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        first, never = self._copies[0], np.zeros(self.num_envs, bool)
        if self._round is None:
            raise gym.error.ResetNeeded("no episode has begun; call reset() before step()")
        if self._round == self.horizon:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        values = self._values[self._row]
        arms = check_arms(actions, values.shape[:-1], first.n_arms)
        reward, regret, best_arms = settle(values, self._rewards[self._row], arms)
        info = {}
        if first.n_agents:
            info = {"rewards": reward, "regrets": regret}
            reward, regret = reward.sum(axis=1), regret.sum(axis=1)
        self._cumulative_regret += regret
        info |= {"regret": regret, "cumulative_regret": self._cumulative_regret.copy(), "optimal_action": best_arms}
        info |= {f"_{key}": ~never for key in info}
        self._last_play = values, arms.copy()
        self._round += 1
        self._row += 1
        if self._row == len(self._values):
            for copy in self._copies:
                RoundView(copy).draw_block(self._round)
            self._gather_blocks()
        return self._observe(), reward, never, np.full(self.num_envs, self._round == self.horizon), info

    def render(self) -> Any:
        return tuple(copy.render() for copy in self.envs) if self.render_mode else None

    def _gather_blocks(self) -> None:
        self._blocks = [RoundView(copy).block for copy in self._copies]
        self._values = np.stack([block.values for block in self._blocks], axis=1)
        self._rewards = np.stack([block.rewards for block in self._blocks], axis=1)
        self._row = 0

    def _observe(self) -> np.ndarray:
        return np.array([block.observations[self._row] for block in self._blocks])


LassoBandit = partial(BanditVectorEnv, families.LassoBandit)
LowRankBandit = partial(BanditVectorEnv, families.LowRankBandit)
GroupSparseBandit = partial(BanditVectorEnv, families.GroupSparseBandit)
MultiAgentLassoBandit = partial(BanditVectorEnv, families.MultiAgentLassoBandit)
PerArmLassoBandit = partial(BanditVectorEnv, per_arm.PerArmLassoBandit)
SparsePlusLowRankBandit = partial(BanditVectorEnv, sums.SparsePlusLowRankBandit)
SharedPlusSparseBandit = partial(BanditVectorEnv, sums.SharedPlusSparseBandit)
TensorBandit = partial(BanditVectorEnv, sums.TensorBandit)
