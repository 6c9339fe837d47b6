"""What a policy needs to see in order to learn within an episode."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from estc_gym.wrappers.order import InnerAutoreset, resetting_step


class PreviousPlay(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Adds the last play to the observation, for a recurrent or attention policy that learns in context.

    The observation is a Dict of `contexts`, as before; `previous_context`, that of the chosen arm or the one row for
    all arms; `previous_action`, one-hot; and `previous_reward`, of shape (1,). The last three are zeros after `reset`,
    and have a first axis for the agents if there are several. The built-in agents read `contexts` alone.
    For a vector environment, use `estc_gym.wrappers.vector.PreviousPlay`.

    Args:
        env: The environment to wrap.
    """

    def __init__(self, env: gym.Env) -> None:
        if isinstance(env, gym.vector.VectorEnv):
            raise TypeError("this is a vector environment; use estc_gym.wrappers.vector.PreviousPlay")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        shares_row = getattr(env.unwrapped, "single_context", False)
        self._plays = LastPlay(env.observation_space, env.action_space, shares_row)
        self.observation_space = self._plays.space
        self._autoreset = InnerAutoreset(env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        contexts, info = self.env.reset(seed=seed, options=options)
        self._offered = np.array(contexts, np.float32)
        return {"contexts": contexts} | self._plays.blanks(), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._autoreset.is_due:
            return resetting_step(self)
        contexts, reward, terminated, truncated, info = self.env.step(action)
        previous = self._plays.of(self._offered, action, info["rewards"] if self._plays.lead else reward)
        self._offered = np.array(contexts, np.float32)
        return {"contexts": contexts} | previous, reward, terminated, truncated, info


class LastPlay:
    """The entries that `PreviousPlay` adds, for one environment or a batch. `lead` is (n_agents,) or empty."""

    def __init__(self, contexts: gym.Space, actions: gym.Space, shares_row: bool) -> None:
        if not isinstance(contexts, spaces.Box) or not isinstance(actions, spaces.Discrete | spaces.MultiDiscrete):
            raise ValueError(f"PreviousPlay needs dense contexts and listed arms, got {contexts} and {actions}")
        self.lead = actions.shape or ()
        self._n_arms = int(actions.n if isinstance(actions, spaces.Discrete) else actions.nvec.max())
        self._shares_row = shares_row or getattr(contexts, "single_context", False)
        if not self._shares_row and contexts.shape[: len(self.lead) + 1] != (*self.lead, self._n_arms):
            raise ValueError("PreviousPlay needs an axis for the arms, so it must go inside any FlattenObservation")
        shape = contexts.shape if self._shares_row else (*self.lead, *contexts.shape[len(self.lead) + 1 :])
        low, high = min(contexts.low.min(), 0), max(contexts.high.max(), 0)
        self._previous = {
            "previous_context": spaces.Box(low, high, shape, np.float32),
            "previous_action": spaces.Box(0, 1, (*self.lead, self._n_arms), np.float32),
            "previous_reward": spaces.Box(-np.inf, np.inf, (*self.lead, 1), np.float32),
        }
        self.space = spaces.Dict({"contexts": contexts, **self._previous})

    def blanks(self, *n_copies: int) -> dict[str, np.ndarray]:
        return {name: np.zeros((*n_copies, *space.shape), np.float32) for name, space in self._previous.items()}

    def of(self, offered: np.ndarray, action: Any, reward: Any) -> dict[str, np.ndarray]:
        arms = np.asarray(action)
        chosen = offered if self._shares_row else offered[(*np.indices(arms.shape), arms)]
        return {
            "previous_context": np.array(chosen),
            "previous_action": (arms[..., None] == np.arange(self._n_arms)).astype(np.float32),
            "previous_reward": np.array(reward, np.float32)[..., None],
        }
