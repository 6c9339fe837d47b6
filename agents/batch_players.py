"""A user's class that declares `plays_batches`, seen as one run's agent."""

import functools
import inspect
from typing import Any

import numpy as np

from agents._support.generators import Generators
from agents.base import Agent, generator_of
from agents.choosing import Mask, best_arm
from agents.masking import masked_act
from agents.rounds.batching import join, split
from agents.rounds.stacked import OfCopies
from agents.tags import is_ours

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


def fit_to_batch(player: Any, seeds: list[Any]) -> None:
    """`Agent`'s own `act` and `update` then take the batch, and give `scores` and `learn` a first axis for it."""
    if not isinstance(player, Agent) or (type(player).act, type(player).update) != (Agent.act, Agent.update):
        return
    if player.layout.has_several_agents or player.layout.is_box:
        form = "a Box action space" if player.layout.is_box else "several agents"
        raise ValueError(f"to play batches with {form}, {type(player).__name__} needs its own act and update")
    if is_ours(type(player).learn):
        raise ValueError(f"to play batches, {type(player).__name__} needs its own learn, since ours takes one round")
    has_estimate = player.__has_estimate__()
    player.layout = OfCopies.like(player.layout, len(seeds))
    player._choose = _ChoiceOfEach(player, seeds)  # type: ignore[method-assign, assignment]  # noqa: SLF001
    if not has_estimate:
        player._clear_estimate()  # noqa: SLF001
    elif np.ndim(player.coefficients) == 1:
        player.coefficients = np.tile(player.coefficients, (len(seeds), 1))


class _ChoiceOfEach:
    """Each copy explores and breaks ties with a generator of its own, so that it plays alike in any batch."""

    def __init__(self, player: Agent, seeds: list[Any]) -> None:
        self._player = player
        self._each = list(map(generator_of, seeds))
        self._generators: Any = Generators(self._each)

    def __call__(self, arms: np.ndarray, _: np.random.Generator, mask: Mask) -> np.ndarray:
        uniform = self._player._uniform_share()  # noqa: SLF001
        scores = np.zeros(arms.shape[:2]) if uniform == 1 else self._player._checked_scores(arms)  # noqa: SLF001
        if 0 < uniform < 1:
            is_uniform = np.array([rng.random() < uniform for rng in self._each])
            scores = np.where(is_uniform[:, None], 0.0, scores)
        return best_arm(scores, self._generators, mask)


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
            actions = self.player.act(_as_batch(contexts))
        else:
            actions = masked_act(self.player, self._first_action)(_as_batch(contexts), join([mask]))
        return split("the actions", actions, 1)[0]

    def update(self, contexts: Any, action: Any, reward: Any) -> None:
        update_where(self.player, 1, (_as_batch(contexts), join([action]), join([reward])), None)


def _as_batch(contexts: Any) -> Any:
    """A view, so that what `act` writes into an array reaches `update`, as it does in a larger batch."""
    return contexts[None] if type(contexts) is np.ndarray else join([contexts])


def update_where(player: Any, n_copies: int, step: tuple[Any, Any, Any], where: np.ndarray | None) -> None:
    """`where` has a boolean for each copy, False for those that must not learn. None stands for all."""
    if _takes_where(getattr(player.update, "__func__", player.update)):
        player.update(*step, where=np.ones(n_copies, bool) if where is None else where)
    elif where is None:
        player.update(*step)
    else:
        raise ValueError(
            f"only some copies were reset in this step, so {type(player).__name__}.update must take the "
            "argument `where`: a boolean for each copy, False for those that must not learn from it"
        )


@functools.lru_cache(maxsize=64)
def _takes_where(update: Any) -> bool:
    return "where" in inspect.signature(update).parameters
