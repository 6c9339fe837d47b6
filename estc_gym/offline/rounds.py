"""A log's rows as an agent's rounds."""

from typing import Any

import gymnasium as gym
import numpy as np

from agents import registry
from estc_gym.bench.planning.jobs import Entrant
from estc_gym.data import Log
from estc_gym.envs.base import check_observation_size
from estc_gym.envs.contexts import in_arm_blocks
from estc_gym.envs.sparse import sparse_space


class LogRounds(gym.Env):
    """What `agents.make` reads, and each row's observation.

    Without `compact`, arm a has the row and a 1 in block a, as on ClassificationBandit-v0, and then any features of its
    own. With it, the same is given as one row or as sparse rows. Only the arms on offer are shown.
    """

    def __init__(self, log: Log, horizon: int, compact: bool) -> None:
        self.log, self.horizon, self._compact = log, horizon, compact
        n_arms, self._block = len(log.labels), log.features.shape[1] + 1
        n_own = len(log.arm_feature_names)
        self.single_context, self.per_arm = compact and log.available is None and self._block > 1, not n_own
        self.action_space, self._width = gym.spaces.Discrete(n_arms), n_arms * self._block + n_own
        last = log.groups.max(initial=0)
        self.groups = np.append(np.tile([*log.groups, last + 1], n_arms), last + 2 + np.arange(n_own))
        if self.single_context:
            self.observation_space, self.groups = gym.spaces.Box(-np.inf, np.inf, (self._block - 1,)), log.groups
        elif compact:
            self.observation_space = sparse_space((n_arms, self._block + n_own), max(self._width, 2), np.inf)
        else:
            check_observation_size((n_arms, self._width))
            self.observation_space = gym.spaces.Box(-np.inf, np.inf, (n_arms, self._width))

    @classmethod
    def for_entrant(cls, log: Log, entrant: Entrant, horizon: int) -> "LogRounds":
        return cls(log, horizon, registry.takes_any_form(entrant.factory))

    def offered(self, row: int) -> Any:
        return slice(None) if self.log.available is None else self.log.available[row]

    def logged(self, row: int) -> int:
        """The logged action's place among the arms on offer."""
        action = int(self.log.actions[row])
        return action if self.log.available is None else int(self.log.available[row, :action].sum())

    def observation(self, row: int) -> Any:
        log, n_arms = self.log, len(self.log.labels)
        if self.single_context:
            return log.features[row]
        shared, offered = np.append(log.features[row], np.float32(1)), self.offered(row)
        own = np.zeros((n_arms, 0), np.float32) if log.arm_features is None else log.arm_features[row]
        if not self._compact:
            return np.hstack([in_arm_blocks(shared, n_arms), own])[offered]
        places = (
            np.arange(n_arms * self._block).reshape(n_arms, -1),
            np.tile(np.arange(n_arms * self._block, self._width), (n_arms, 1)),
        )
        return {"indices": np.hstack(places)[offered], "data": np.hstack([np.tile(shared, (n_arms, 1)), own])[offered]}

    def probabilities(self, agent: Any) -> np.ndarray:
        chances = np.zeros((len(self.log.actions), len(self.log.labels)))
        for row in range(len(chances)):
            chances[row, self.offered(row)] = agent.action_probabilities(self.observation(row))
        return chances
