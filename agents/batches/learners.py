"""The two ways in which a batch is played: by a copy of an agent for each round in it, or by one user's object.

`where` has a boolean for each copy, False for those whose step is ignored. None stands for all.
"""

from typing import Any

import numpy as np
from gymnasium import Space

from agents.base import Agent
from agents.batch_players import OneOfABatch, theta_of_each, update_where
from agents.batches.stacking import Stack, stack_of, will_stack
from agents.masking import first_action, masked_act
from agents.rounds.batching import join, split
from agents.rounds.spaces import contexts_of


class Copies:
    """Plays them as a `Stack` whenever it can, and otherwise in turn.

    Args:
        checks_first: Whether what one copy would refuse is refused before any other has learned.

    Attributes:
        in_turn: The copy that is playing by itself at this moment, if any is.
    """

    def __init__(self, copies: list[Any], action_space: Space, checks_first: bool = True) -> None:
        self._copies = copies
        self._checks_first = checks_first
        self._first_action = first_action(action_space)
        self._may_stack = will_stack(copies[0])
        self._stack: Stack | None = None
        self.in_turn: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        self._unstack()
        return vars(self)

    @property
    def theta_(self) -> np.ndarray:
        return np.stack([copy.theta_ for copy in self.each()])

    def each(self, for_good: bool = False) -> list[Any]:
        """The copies. They are up to date until the next round or, with `for_good`, from now on."""
        self._unstack()
        self._may_stack &= not for_good
        return self._copies

    def act(self, contexts: Any, mask: Any = None, where: np.ndarray | None = None) -> Any:
        if where is None and (stack := self._stack_for(contexts)):
            return stack.act(contexts_of(contexts), mask)
        self._unstack()
        parts = split("contexts", contexts, len(self._copies))
        masks = [None] * len(parts) if mask is None else split("mask", mask, len(parts))
        actions = {}
        for i in self._among(where):
            self.in_turn = i
            actions[i] = self._act_alone(self._copies[i], parts[i], masks[i])
        self.in_turn = None
        any_action = next(iter(actions.values()))
        return join([actions.get(i, any_action) for i in range(len(parts))])

    def update(self, contexts: Any, actions: Any, rewards: Any, where: np.ndarray | None = None) -> None:
        stack = self._stack_for(contexts) if where is None else None
        if stack and stack.can_learn(np.asarray(rewards)):
            stack.update(contexts_of(contexts), actions, rewards)
            return
        self._unstack()
        batches = {"contexts": contexts, "actions": actions, "rewards": rewards}
        rounds = list(zip(*(split(name, batch, len(self._copies)) for name, batch in batches.items()), strict=True))
        for i in self._among(where) if self._checks_first else ():
            _check(self._copies[i], *rounds[i])
        for i in self._among(where):
            self.in_turn = i
            self._copies[i].update(*rounds[i])
        self.in_turn = None

    def _act_alone(self, copy: Any, contexts: Any, mask: Any) -> Any:
        if mask is None:
            return copy.act(contexts)
        return (
            copy.act(contexts, mask)
            if isinstance(copy, Agent)
            else masked_act(copy, self._first_action)(contexts, mask)
        )

    def _among(self, where: np.ndarray | None) -> Any:
        return range(len(self._copies)) if where is None else np.flatnonzero(where).tolist()

    def _stack_for(self, contexts: Any) -> Stack | None:
        if type(contexts_of(contexts)) is not np.ndarray or contexts_of(contexts).dtype == object:
            return None
        if self._stack is None and self._may_stack:
            self._stack = stack_of(self._copies)
        return self._stack

    def _unstack(self) -> None:
        if self._stack is not None:
            self._stack.write_back()
        self._stack = None


def _check(agent: Any, contexts: Any, action: Any, reward: Any) -> None:
    if isinstance(agent, Agent) and type(agent).update is Agent.update:
        agent.layout.action(action, agent._read(contexts))  # noqa: SLF001
        agent._check_reward(agent.layout.reward(reward))  # noqa: SLF001


class WholeBatch:
    """For an object whose class declares `plays_batches`."""

    in_turn = None

    def __init__(self, player: Any, n_copies: int, action_space: Space) -> None:
        self.player = player
        self._n_copies = n_copies
        self._first_action = first_action(action_space)

    @property
    def theta_(self) -> np.ndarray:
        return theta_of_each(self.player)

    def each(self, for_good: bool = False) -> list[Any]:
        return [OneOfABatch(self.player, i, self._n_copies) for i in range(self._n_copies)]

    def act(self, contexts: Any, mask: Any = None, where: np.ndarray | None = None) -> Any:
        if mask is None:
            actions = self.player.act(contexts)
        else:
            actions = masked_act(self.player, self._first_action)(contexts, mask)
        actions = actions if isinstance(actions, dict | tuple) else np.asarray(actions)
        if isinstance(actions, np.ndarray) and actions.shape[:1] != (self._n_copies,):
            raise ValueError(f"act must return an action for each of {self._n_copies} copies; got {actions.shape}")
        return actions

    def update(self, contexts: Any, actions: Any, rewards: Any, where: np.ndarray | None = None) -> None:
        update_where(self.player, self._n_copies, (contexts, actions, rewards), where)
