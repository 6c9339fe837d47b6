"""A user's class that declares `plays_batches`, seen as one run's agent."""

import functools
from typing import Any

import numpy as np

from agents.base import Agent
from agents.masking import masked_act
from agents.rounds.batching import join, split
from agents.rounds.stacked import OfCopies

_FOR_THE_WHOLE_BATCH = ("plays_batches", "predict", "action_probabilities")


def plays_batches(factory: Any) -> bool:
    if isinstance(factory, functools.partial):
        return plays_batches(factory.func)
    return getattr(factory, "plays_batches", False) is True


def shared_facts(each: list[dict[str, Any]]) -> dict[str, Any]:
    """A fact on which the copies differ is left out, except that `true_theta` has a first axis for them."""
    facts: dict[str, Any] = {}
    for name in each[0]:
        values: list[Any] = [own.get(name) for own in each]
        if name == "true_theta":
            facts[name] = np.array(values)
        elif name == "shown_space" or all(np.array_equal(value, values[0]) for value in values):
            facts[name] = values[0]
    return facts


def fit_to_batch(player: Any, n_copies: int) -> None:
    """`Agent`'s own `act` and `update` then take the batch, and give `scores` and `learn` a first axis for it."""
    if not isinstance(player, Agent) or (type(player).act, type(player).update) != (Agent.act, Agent.update):
        return
    if player.layout.n_agents or player.layout.is_box:
        form = "a Box action space" if player.layout.is_box else "several agents at once"
        raise ValueError(f"to play batches with {form}, {type(player).__name__} needs its own act and update")
    has_estimate = player.__has_estimate__()
    player.layout = OfCopies.like(player.layout, n_copies)
    if not has_estimate:
        player._clear_estimate()  # noqa: SLF001
    elif np.ndim(player.coefficients) == 1:
        player.coefficients = np.tile(player.coefficients, (n_copies, 1))


def theta_of_each(player: Any) -> np.ndarray:
    """With a first axis for the copies. `Agent.theta_` has it last, as it has the agents'."""
    is_last = isinstance(player, Agent) and type(player).theta_ is Agent.theta_
    return np.moveaxis(player.theta_, -1, 0) if is_last else np.asarray(player.theta_)


class OneOfABatch:
    """What measures see of one copy: its own `theta_` and `support_`, and the player's other attributes."""

    def __init__(self, player: Any, index: int, n_copies: int) -> None:
        self.player = player
        self._index = index
        self._n_copies = n_copies

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in _FOR_THE_WHOLE_BATCH:
            raise AttributeError(f"one copy of a batch has no attribute {name!r}")
        if name not in ("theta_", "support_"):
            return getattr(self.player, name)
        is_an_estimate = not isinstance(self.player, Agent) or self.player.__has_estimate__()
        each = theta_of_each(self.player) if name == "theta_" else np.asarray(self.player.support_)
        if each.shape[:1] != (self._n_copies,) or not (is_an_estimate or each.any()):
            raise AttributeError(f"{name} has no entry for each of the {self._n_copies} copies")
        return each[self._index]


class BatchOfOne(OneOfABatch):
    """Plays single rounds."""

    def __init__(self, player: Any, first_action: int) -> None:
        super().__init__(player, 0, 1)
        self._first_action = first_action

    def act(self, contexts: Any, mask: Any = None) -> Any:
        if mask is None:
            actions = self.player.act(join([contexts]))
        else:
            actions = masked_act(self.player, self._first_action)(join([contexts]), join([mask]))
        return split("the actions", actions, 1)[0]

    def update(self, contexts: Any, action: Any, reward: Any) -> None:
        self.player.update(join([contexts]), join([action]), join([reward]))
