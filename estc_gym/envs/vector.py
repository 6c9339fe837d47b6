"""The native vector environment: `gym.make_vec`'s default for the synthetic families."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from estc_gym import _checks
from estc_gym.envs import everyday, families, multi_task, per_arm, sums
from estc_gym.envs.arrivals import ArrivingRounds
from estc_gym.envs.base import BanditEnv, check_arms, check_observation_size
from estc_gym.envs.lockstep import Lockstep
from estc_gym.envs.round_view import RoundView

Step = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


class BanditVectorEnv(VectorEnv):
    """`num_envs` copies. After `reset(seed=s)`, copy i plays the rounds of a single environment reset with `s + i`.

    One round of all copies is settled at once. After `set_attr`, `call` or a reset of only some, they may differ, and
    are stepped one by one until the next full reset.
    """

    horizon: int
    autoreset_mode = AutoresetMode.NEXT_STEP

    def __init__(
        self, family: type[BanditEnv], num_envs: int = 1, max_episode_steps: int | None = None, **arguments: Any
    ) -> None:
        self.num_envs = num_envs = _checks.integer("num_envs", num_envs)
        first = family(**arguments)
        check_observation_size((num_envs, *first.observation_shape))
        self._copies = [first, *(family(**arguments) for _ in range(num_envs - 1))]
        self.metadata = {**first.metadata, "autoreset_mode": self.autoreset_mode}
        for fact in ("render_mode", "structure", "structure_size", "horizon", "noise_std", "fixed_arms", "per_arm"):
            setattr(self, fact, getattr(first, fact))
        self._limit = np.inf
        if max_episode_steps not in (None, -1):  # as in gym.make, -1 means no limit
            self._limit = _checks.integer("max_episode_steps", max_episode_steps)
            self.horizon = min(first.horizon, self._limit)
        self.single_observation_space, self.single_action_space = first.observation_space, first.action_space
        self.observation_space = batch_space(first.observation_space, num_envs)
        self.action_space = batch_space(first.action_space, num_envs)
        self._has_begun = False
        self._lockstep: Lockstep | None = None

    @property
    def envs(self) -> list[BanditEnv]:
        """The copies."""
        if self._lockstep is not None:
            self._lockstep.tell_copies()
        return self._copies

    @property
    def theta(self) -> np.ndarray:
        """Each copy's true parameter, stacked."""
        return np.stack([copy.theta for copy in self.envs])  # type: ignore[attr-defined]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """`options` may have a `problem_seed`, for all copies or for each, and Gymnasium's `reset_mask`."""
        options = dict(options or {})
        is_reset = self._reset_mask(options.pop("reset_mask", True))
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one integer or {self.num_envs} of them, got {len(seed)}")
        own_options = self._options_of_each(options)
        self._leave_lockstep()
        for i in np.flatnonzero(is_reset).tolist():
            self._copies[i].reset(seed=seed[i], options=own_options[i])
        self._has_begun = True
        if is_reset.all() and Lockstep.can_play(self._copies):
            self._lockstep = Lockstep(self._copies)
        return self._observe(), {}

    def step(self, actions: Any) -> Step:
        if not self._has_begun:
            raise gym.error.ResetNeeded("no episode has begun; call reset() before step()")
        if self._lockstep is None:
            return self._step_one_by_one(actions)
        never, length = np.zeros(self.num_envs, bool), min(self._copies[0].horizon, self._limit)
        if self._lockstep.n_rounds == length:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        reward, info = self._lockstep.play(actions)
        info |= {f"_{key}": ~never for key in info}
        return self._observe(), reward, never, np.full(self.num_envs, self._lockstep.n_rounds == length), info

    def render(self) -> Any:
        return tuple(copy.render() for copy in self.envs) if self.render_mode else None

    def call(self, name: str, *arguments: Any, **named: Any) -> tuple[Any, ...]:
        """Each copy's attribute or, if that is a method, its result; as on Gymnasium's vector environments."""
        found = [getattr(copy, name) for copy in self.envs]
        if any(map(callable, found)):
            self._leave_lockstep()
        return tuple(one(*arguments, **named) if callable(one) else one for one in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """A list or a tuple has a value for each copy."""
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise ValueError(f"values must be one value or {self.num_envs} of them, got {len(each)}")
        self._leave_lockstep()
        for copy, value in zip(self._copies, each, strict=True):
            setattr(copy, name, value)

    def _reset_mask(self, given: Any) -> np.ndarray:
        if np.all(given):
            return np.ones(self.num_envs, bool)
        mask = np.asarray(given)
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, not all False; got {given!r}")
        if not self._has_begun:
            raise gym.error.ResetNeeded("no episode has begun; the first reset() must be of all copies")
        return mask

    def _options_of_each(self, options: dict[str, Any]) -> list[dict[str, Any]]:
        given: Any = options.get("problem_seed")
        if not np.ndim(given):
            return [options] * self.num_envs
        if len(given) != self.num_envs:
            raise ValueError(f"problem_seed must be one integer or {self.num_envs} of them, got {len(given)}")
        return [options | {"problem_seed": _checks.integer("problem_seed", one, low=0)} for one in given]

    def _leave_lockstep(self) -> None:
        if self._lockstep is not None:
            self._lockstep.tell_copies()
        self._lockstep = None

    def _observe(self) -> Any:
        if self._lockstep is not None:
            return self._lockstep.observe()
        each = [RoundView(copy).observation for copy in self._copies]
        if isinstance(each[0], ArrivingRounds):
            return {
                "agent": np.array([one.agents for one in each]),
                "contexts": np.array([one.contexts for one in each]),
            }
        return np.array(each)

    def _step_one_by_one(self, actions: Any) -> Step:
        arms = check_arms(actions, self.action_space.shape or (), self._copies[0].n_arms)
        rewards, truncated = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        infos: dict[str, Any] = {}
        for i, copy in enumerate(self._copies):
            if self._has_ended(copy):
                copy.reset()
                continue
            _, rewards[i], _, _, info = copy.step(arms[i])
            truncated[i] = self._has_ended(copy)
            infos = self._add_info(infos, info, i)
        return self._observe(), rewards, np.zeros(self.num_envs, bool), truncated, infos

    def _has_ended(self, copy: BanditEnv) -> bool:
        view = RoundView(copy)
        return not view.is_on_offer or view.n_rounds >= self._limit


LassoBandit = partial(BanditVectorEnv, families.LassoBandit)
LowRankBandit = partial(BanditVectorEnv, families.LowRankBandit)
GroupSparseBandit = partial(BanditVectorEnv, families.GroupSparseBandit)
MultiAgentLassoBandit = partial(BanditVectorEnv, families.MultiAgentLassoBandit)
PerArmLassoBandit = partial(BanditVectorEnv, per_arm.PerArmLassoBandit)
SparsePlusLowRankBandit = partial(BanditVectorEnv, sums.SparsePlusLowRankBandit)
SharedPlusSparseBandit = partial(BanditVectorEnv, sums.SharedPlusSparseBandit)
TensorBandit = partial(BanditVectorEnv, sums.TensorBandit)
MultiTaskBandit = partial(BanditVectorEnv, multi_task.MultiTaskBandit)
ClickBandit = partial(BanditVectorEnv, everyday.ClickBandit)
CatalogueBandit = partial(BanditVectorEnv, everyday.CatalogueBandit)
