"""The fast path: copies of a cheap agent become one agent whose arrays have a first axis for the copies.

That agent runs the class's own `act` and `update`, so each rule is written once.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from agents._support.generators import Generators
from agents._support.stored import keys_of
from agents.base import N_FINGERPRINTS
from agents.baselines.linear import OFUL, Greedy, LinTS, LinUCB, Random
from agents.baselines.ridges.stacked import STACKED
from agents.baselines.thompson import Thompson, are_binary
from agents.estc import ESTC
from agents.independent import IndependentCopies
from agents.rounds.layout import Layout
from agents.rounds.stacked import OfCopies, OneRowEach, SparseVectors
from agents.rounds.vectors import SparseVector

_OF_RIDGES = ("coefficients", "_model")
#: The attributes that change from round to round. A subclass is not listed, since its methods expect one round.
_CHANGING: dict[type, tuple[str, ...]] = {
    Random: (),
    ESTC: (),
    Greedy: _OF_RIDGES,
    LinUCB: _OF_RIDGES,
    LinTS: _OF_RIDGES,
    OFUL: _OF_RIDGES,
    Thompson: ("_plays", "_means", "_squares"),
}
_MAY_DIFFER = ("n_updates", "lam_", "_prediction_seed", "_squares")


def has_fast_path(factory: Any) -> bool:
    return isinstance(factory, type) and factory in _CHANGING


def members_of(agent: Any) -> list[Any]:
    """The agent, or its independent copies on a multi-agent problem."""
    return agent.copies if type(agent) is IndependentCopies and not agent.is_pooled else [agent]


def will_stack(agent: Any) -> bool:
    """Whether copies of it can be stacked, once their first rounds are over."""
    agent = members_of(agent)[0]
    if type(agent) not in _CHANGING or any(map(callable, _settings(agent).values())):
        return False
    layout = agent.layout
    has_plain_model = "_model" not in vars(agent) or type(vars(agent)["_model"]) in STACKED
    return has_plain_model and not (layout.is_box or layout.is_sparse or layout.has_several_agents)


def stack_of(copies: Sequence[Any]) -> "Stack | None":
    """None unless all copies now take the same path through their methods."""
    members = [member for one in copies for member in members_of(one)]
    if not all(map(_is_settled, members)) or not will_stack(members[0]):
        return None
    settings = _settings(members[0])
    if not all(type(one) is type(members[0]) and _settings(one) == settings for one in members):
        return None
    return StackOfTeams(copies, members) if type(copies[0]) is IndependentCopies else Stack(copies)


class Stack:
    """While it plays, the copies themselves are out of date. Only their generators are shared with it."""

    def __init__(self, copies: Sequence[Any]) -> None:
        first = copies[0]
        self._copies = copies
        self._changing = _CHANGING[type(first)]
        self._first_update = min(one.n_updates for one in copies)
        self._agent = copy.copy(first)
        self._agent.n_updates = self._first_update
        self._agent.layout = (OneRowEach if first.layout.is_single else OfCopies).like(first.layout, len(copies))
        self._agent.rng = Generators([one.rng for one in copies])
        for name in {"coefficients", *self._changing}:
            setattr(self._agent, name, _stacked([getattr(one, name) for one in copies]))

    def act(self, contexts: np.ndarray, mask: Any) -> np.ndarray:
        return self._agent.act(contexts, mask)

    def can_learn(self, rewards: np.ndarray) -> bool:
        """Thompson's copies part ways at a first reward that is not 0 or 1."""
        return not vars(self._agent).get("_is_binary") or are_binary(rewards)

    def update(self, contexts: np.ndarray, actions: Any, rewards: Any) -> None:
        self._agent.update(contexts, actions, rewards)

    def write_back(self) -> None:
        """Bring the copies up to date. That ends the stack."""
        for i, one in enumerate(self._copies):
            one.n_updates += self._agent.n_updates - self._first_update
            for name in self._changing:
                _write_back(one, name, getattr(self._agent, name), i)


class StackOfTeams(Stack):
    """On a multi-agent problem, each agent of each copy is one member of the stack."""

    def __init__(self, teams: Sequence[Any], members: Sequence[Any]) -> None:
        super().__init__(members)
        self._teams = teams
        self._shape = len(teams), len(members) // len(teams)

    def act(self, contexts: np.ndarray, mask: Any) -> np.ndarray:
        own_masks = None if mask is None else self._merged("mask", mask)
        return super().act(self._contexts_of_each(contexts), own_masks).reshape(self._shape)

    def update(self, contexts: np.ndarray, actions: Any, rewards: Any) -> None:
        merged = self._merged("actions", actions), self._merged('rewards, info["rewards"],', rewards)
        super().update(self._contexts_of_each(contexts), *merged)

    def write_back(self) -> None:
        super().write_back()
        for team in self._teams:
            team.n_updates += self._agent.n_updates - self._first_update

    def _contexts_of_each(self, contexts: np.ndarray) -> np.ndarray:
        is_flat = contexts.shape == (len(self._teams), math.prod(self._teams[0].layout.observation_shape))
        return self._merged("contexts", contexts.reshape(*self._shape, -1) if is_flat else contexts)

    def _merged(self, name: str, given: Any) -> np.ndarray:
        array = np.asarray(given)
        if array.shape[:2] != self._shape:
            raise ValueError(f"{name} must have axes for the copies and the agents, {self._shape}; got {array.shape}")
        return array.reshape(-1, *array.shape[2:])


def _is_settled(agent: Any) -> bool:
    if type(agent) not in _CHANGING or agent.n_updates < N_FINGERPRINTS:
        return False
    if type(agent) is Thompson:
        return agent._is_binary or agent._plays.min() >= 2  # noqa: SLF001
    return type(agent) is not ESTC or agent.n_updates >= agent.n_explore


def _settings(agent: Any) -> dict[str, Any]:
    """All that the stacked agent takes from the first copy, and that decides what it plays."""
    return {
        name: value
        for name, value in vars(agent).items()
        if name not in _MAY_DIFFER and (isinstance(value, int | float | Layout) or _is_a_method(agent, name))
    }


def _is_a_method(agent: Any, name: str) -> bool:
    return callable(getattr(type(agent), name, None))


def _stacked(each: list[Any]) -> Any:
    first = each[0]
    if isinstance(first, SparseVector):
        return SparseVectors.of(each)
    if type(first) not in STACKED:
        return np.array(each)
    model = copy.copy(first)
    model.__class__ = STACKED[type(first)]
    for name in _learned_by(model):
        setattr(model, name, np.array([getattr(one, name) for one in each]))
    return model


def _write_back(owner: Any, name: str, stacked: Any, i: int) -> None:
    if isinstance(stacked, np.ndarray):
        setattr(owner, name, stacked[i].copy() if stacked.ndim > 1 else stacked.item(i))
        return
    for part in _learned_by(stacked):
        _write_back(getattr(owner, name), part, getattr(stacked, part), i)


def _learned_by(model: Any) -> list[str]:
    return [key.attribute for key in keys_of(type(model)) if key.kind is not int]
