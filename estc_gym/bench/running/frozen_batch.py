"""A frozen policy, asked once for all the runs of a batch."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from agents.rounds.batching import split
from estc_gym.bench.planning.identity import describe
from estc_gym.bench.planning.jobs import Entrant
from estc_gym.bench.planning.trained import Frozen, Trained

_TRIAL_ROUNDS = 4


class FrozenBatch:
    """Stable-Baselines3's `predict` takes a batch. Any other object's need not, so it is put on trial.

    In the first rounds it must answer as it does to each run alone, and it must not change, as it would by drawing
    from a generator or by counting. Otherwise this raises ValueError, and the runs are played alone.
    """

    in_turn = None

    def __init__(self, entrant: Entrant, envs: list[gym.Env], seeds: list[int], is_measured: bool) -> None:
        assert isinstance(entrant.factory, Trained)
        self._frozen: Frozen = entrant.make(envs[0], seeds[0])
        self._n_runs = len(seeds)
        self._action_shape = envs[0].action_space.shape or ()
        self._is_measured = is_measured
        self._n_rounds = 0
        self._is_on_trial = not entrant.factory.takes_batches
        self._alone = [copy.copy(self._frozen) for _ in seeds] if self._is_on_trial else []
        self._digest = describe(self._frozen.policy) if self._is_on_trial else None

    def each(self) -> list[Frozen]:
        if self._is_on_trial and describe(self._frozen.policy) != self._digest:
            raise ValueError("the policy changes as it plays, so each run needs its own copy")
        return [self._frozen] * self._n_runs

    def act(self, contexts: Any, mask: Any = None) -> np.ndarray:
        actions = self._frozen.act_on_batch(contexts, mask, self._n_runs)
        if actions.shape != (self._n_runs, *self._action_shape):
            raise ValueError(f"predict gave actions of shape {actions.shape} for a batch of {self._n_runs}")
        if self._is_measured and self._frozen.has_memory:
            raise ValueError("a recurrent policy's runs are measured alone")
        self._n_rounds += 1
        if self._alone and self._n_rounds <= _TRIAL_ROUNDS:
            self._compare_with_alone(contexts, mask, actions)
        return actions

    def update(self, contexts: Any, actions: Any, rewards: Any) -> None:
        """It stays as it was trained."""

    def _compare_with_alone(self, contexts: Any, mask: Any, actions: np.ndarray) -> None:
        self.each()
        for i, own in enumerate(split("contexts", contexts, self._n_runs)):
            if not np.array_equal(self._alone[i].act(own, None if mask is None else mask[i]), actions[i]):
                raise ValueError("predict answers a batch otherwise than single rounds")
