"""Learners for a vector environment."""

import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import create_empty_array

from agents import registry
from agents._support import checks
from agents._support.copying import copies_of
from agents.batches.learners import Copies, WholeBatch
from agents.facts import OneCopy, read_problem

_UNKNOWN_ENDS = (
    "this environment gives no horizon, so the agent cannot tell which steps Gymnasium ignores at an autoreset, and "
    "will learn from them; pass terminated and truncated to update"
)


def make_vec(
    name: str | registry.Factory, envs: Any, seed: int | Sequence[int | None] | None = None, **params: Any
) -> "VectorAgent":
    """One learner for each copy of a vector environment, Gymnasium's or Stable-Baselines3's.

    Copy i plays as `make(name, that copy, seed + i, **params)` would. A class that declares `plays_batches = True` is
    made once, and gets the whole batch.

    Args:
        name: As for `make`.
        envs: The vector environment.
        seed: One integer, or one for each copy.

    Examples:
        >>> envs = gym.make_vec("estc_gym:LassoBandit-v0", num_envs=3)
        >>> agent = make_vec("linucb", envs, seed=0)
        >>> contexts, _ = envs.reset(seed=0)
        >>> actions = agent.act(contexts)
        >>> _, rewards, terminated, truncated, _ = envs.step(actions)
        >>> agent.update(contexts, actions, rewards, terminated, truncated)
        >>> agent.theta_.shape
        (3, 100)
    """
    if not hasattr(envs, "num_envs"):
        raise ValueError(f"envs must be a vector environment, such as gym.make_vec returns; got {envs!r}")
    each = [OneCopy(envs, i) for i in range(envs.num_envs)]
    seeds = _seed_of_each(seed, envs.num_envs)
    action_space = read_problem(envs, []).action_space
    if (player := registry.make_for_batch(name, each, seeds, **params)) is not None:
        return VectorAgent(WholeBatch(player, len(each), action_space), envs)
    copies = []
    for i, own_seed in enumerate(seeds):
        own = copies_of({"its factory": name} | params, i if own_seed is None else own_seed)  # they may learn
        copies.append(registry.make(own.pop("its factory"), each[i], own_seed, **own))
    return VectorAgent(Copies(copies, action_space), envs)


def _seed_of_each(seed: Any, n_copies: int) -> list[Any]:
    if seed is None:
        return [None] * n_copies
    if not np.ndim(seed):
        return [checks.count("seed", seed, least=0) + i for i in range(n_copies)]
    if len(seed) != n_copies:
        raise ValueError(f"seed must be one integer or {n_copies} of them, got {len(seed)}")
    return [None if one is None else checks.count("seed", one, least=0) for one in seed]


class VectorAgent:
    """What `make_vec` returns. Every argument and result has a first axis for the copies.

    A learner keeps what it has learned when its copy is reset. In Gymnasium's default mode the step after an episode's
    last only resets the copy, and the learner takes no part in it.

    Attributes:
        num_envs: The number of copies.
    """

    def __init__(self, learner: Copies | WholeBatch, envs: Any) -> None:
        self.num_envs = envs.num_envs
        self._learner = learner
        self._ignores_a_step = _autoreset_mode(envs) == AutoresetMode.NEXT_STEP
        self._action_space = read_problem(envs, []).action_space
        each = (
            [read_problem(OneCopy(envs, i), ["horizon"]) for i in range(self.num_envs)] if self._ignores_a_step else []
        )
        self._horizons = np.array([one.facts.get("horizon", 0) for one in each])
        self.reset()

    @property
    def theta_(self) -> np.ndarray:
        """Each learner's estimate."""
        return self._learner.theta_

    @property
    def copies(self) -> list[Any]:
        """The single agents. So that they stay up to date, asking for them gives up the fast path."""
        return self._learner.each(for_good=True)

    def reset(self, reset_mask: Any = None) -> None:
        """Call it after you have reset the environment yourself, with any `reset_mask` that you gave there.

        The coming step is then a round. Nothing that was learned is lost.
        """
        if reset_mask is None:
            self._has_ended = np.zeros(self.num_envs, bool)
            self._n_rounds = np.zeros(self.num_envs, int)
            return
        is_reset = self._booleans("reset_mask", reset_mask)
        self._has_ended[is_reset] = False
        self._n_rounds[is_reset] = 0

    def act(self, contexts: Any, mask: Any = None) -> Any:
        """An action for each copy. `mask` is `info["action_mask"]`, or what sb3-contrib's `get_action_masks` gives."""
        if self._has_ended.all():
            return create_empty_array(self._action_space, self.num_envs, np.zeros)
        if mask is not None and isinstance(self._action_space, gym.spaces.MultiDiscrete) and np.ndim(mask) == 2:
            mask = np.reshape(mask, (len(mask), len(self._action_space), -1))
        return self._learner.act(contexts, mask, ~self._has_ended if self._has_ended.any() else None)

    def update(self, contexts: Any, actions: Any, rewards: Any, terminated: Any = None, truncated: Any = None) -> None:
        """Learn from one step, after every step.

        Args:
            contexts, actions: What `act` was given, and what was played.
            rewards: Those of that step or, with several agents, its `info["rewards"]`.
            terminated, truncated: Those of that step, which say whether the next will be ignored. Without them, a step
                that pays 0 after as many rounds as the horizon is taken for the ignored one.
        """
        if not self._ignores_a_step:
            self._learner.update(contexts, actions, rewards)
            return
        flags = {"terminated": terminated, "truncated": truncated}
        ends = [self._booleans(name, flag) for name, flag in flags.items() if flag is not None]
        is_ignored = self._has_ended if ends else self._has_ended | self._look_ignored(rewards)
        if not is_ignored.all():
            self._learner.update(contexts, actions, rewards, ~is_ignored if is_ignored.any() else None)
        is_first = self._n_rounds == self._horizons
        self._n_rounds = np.where(is_ignored, 0, np.where(is_first, 1, self._n_rounds + 1))
        self._has_ended = np.any(ends, axis=0) if ends else np.zeros(self.num_envs, bool)

    def _look_ignored(self, rewards: Any) -> np.ndarray:
        if not self._horizons.all():
            warnings.warn(_UNKNOWN_ENDS, stacklevel=3)
        is_due = (self._n_rounds == self._horizons) & (self._horizons > 0)
        return is_due & ~np.reshape(rewards, (self.num_envs, -1)).any(axis=1) if is_due.any() else is_due

    def _booleans(self, name: str, given: Any) -> np.ndarray:
        if np.shape(given) != (self.num_envs,):
            raise ValueError(f"{name} must be a boolean for each of {self.num_envs} copies; got {given!r}")
        return np.asarray(given, bool)


def _autoreset_mode(envs: Any) -> AutoresetMode:
    if not isinstance(envs, gym.vector.VectorEnv):
        return AutoresetMode.SAME_STEP  # Stable-Baselines3's
    declared = envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)  # a dict that others may share
    return AutoresetMode(getattr(envs.unwrapped, "autoreset_mode", declared))
