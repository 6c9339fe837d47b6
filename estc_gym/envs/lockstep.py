"""Plays one round of many environments at once."""

from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from estc_gym.envs.base import BanditEnv, Rounds, check_arms, settle
from estc_gym.envs.round_view import RoundView


class Lockstep:
    """Copies that have just been reset. Each draws its own blocks of rounds, and this settles them together."""

    def __init__(self, copies: Sequence[BanditEnv]) -> None:
        self._views = [RoundView(copy) for copy in copies]
        self._has_several_agents = bool(copies[0].n_agents)
        self._cumulative_regret = np.zeros(len(copies))
        self._last_play: tuple[np.ndarray, np.ndarray] | None = None
        self.n_rounds = 0
        parts = (*self._views[0].block, self._views[0].best_arms)
        stacked = [np.empty((len(copies), *part.shape), part.dtype) for part in parts]  # no later block is longer
        self._observations, self._values, self._rewards, self._best_arms = stacked
        self._gather(view.block for view in self._views)

    @staticmethod
    def can_play(copies: Sequence[gym.Env]) -> bool:
        """Whether their `step` does no more than this class does, on blocks of one shape."""
        forms = set()
        for copy in copies:
            if not isinstance(copy, BanditEnv) or not RoundView(copy).is_plain:
                return False
            forms.add((copy.horizon, *((part.shape, part.dtype) for part in RoundView(copy).block)))
        return len(forms) == 1

    def observe(self) -> np.ndarray:
        """A copy, because a view would hand the caller the rest of the block, which is the future."""
        return self._observations[:, self._row].copy()

    def play(self, actions: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The rewards, and `info` with a first axis for the copies."""
        values = self._values[:, self._row].copy()
        arms = check_arms(actions, values.shape[:-1], values.shape[-1])
        best_arms = self._best_arms[:, self._row].copy()
        reward, regret = settle(values, self._rewards[:, self._row], arms, best_arms)
        info = {}
        if self._has_several_agents:
            info = {"rewards": reward, "regrets": regret}
            reward, regret = reward.sum(axis=1), regret.sum(axis=1)
        self._cumulative_regret += regret
        info |= {"regret": regret, "cumulative_regret": self._cumulative_regret.copy(), "optimal_action": best_arms}
        self._last_play = values, arms.copy()
        self.n_rounds += 1
        self._row += 1
        if self._row == self._n_rows:
            self._gather(view.draw_block(self.n_rounds) for view in self._views)
        return reward, info

    def tell_copies(self) -> None:
        """Where play has got to, so that each could go on by itself. `play` leaves that out for speed."""
        for i, view in enumerate(self._views):
            last_play = self._last_play and (self._last_play[0], i, self._last_play[1][i])
            view.set_progress(self.n_rounds, self._row, float(self._cumulative_regret[i]), last_play)

    def _gather(self, blocks: Iterable[Rounds]) -> None:
        """Each block is copied while it is still in the processor's cache, and its owner keeps only a view of it."""
        for i, block in enumerate(blocks):
            self._n_rows = len(block.values)
            own = [stacked[i, : self._n_rows] for stacked in (self._observations, self._values, self._rewards)]
            for view, part in zip(own, block, strict=True):
                view[...] = part
            self._best_arms[i, : self._n_rows] = self._views[i].best_arms
            self._views[i].set_block(Rounds(*own))
        self._row = 0
