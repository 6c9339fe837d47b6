"""Objects that enter as they are: a policy with `predict`, which plays frozen, or an agent with `act` and `update`."""

import inspect
import math
import sys
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from agents._support.copying import copy_of
from agents.base import Agent
from agents.batch_players import plays_batches
from agents.rounds.layout import Layout
from agents.tags import tags_of
from estc_gym.bench.planning import saved_models
from estc_gym.bench.planning.identity import describe


def is_trained(thing: Any) -> bool:
    """Whether it is such an object, and not a class or a factory."""
    if inspect.isclass(thing):
        return False
    predict = getattr(thing, "predict", None)
    return _learns(thing) or (callable(predict) and _takes(predict, "deterministic"))


def _learns(thing: Any) -> bool:
    return all(callable(getattr(thing, name, None)) for name in ("act", "update"))


def _takes(method: Any, name: str) -> bool:
    parameters = inspect.signature(method).parameters
    return name in parameters or any(one.kind is one.VAR_KEYWORD for one in parameters.values())


class Trained:
    """The factory of such an object, which gives each run a copy of it.

    Attributes:
        kind: The object's class.
        digest: Of all that it has learned.
        has_learned: False only for one of our agents that has had no update.
        is_frozen: Whether it has `predict` alone.
        takes_batches: Whether that is known to take a batch.
        plays_batches: Whether its `act` and `update` do.
    """

    plays_jointly = True  # it was made for the whole observation, so it is never split

    def __init__(self, original: Any) -> None:
        self.kind = type(original)
        self.__name__ = self.kind.__name__
        self.has_learned = not isinstance(original, Agent) or original.n_updates > 0
        self.is_frozen = not _learns(original)
        algorithms = sys.modules.get("stable_baselines3.common.base_class")
        is_a_model = algorithms is not None and isinstance(original, algorithms.BaseAlgorithm)
        self.takes_batches = is_a_model or plays_batches(original)
        self.plays_batches = plays_batches(original) and not self.is_frozen
        if is_a_model:
            self._source: Any = saved_models.Snapshot(original)
            self.digest = self._source.digest
        else:
            self._source = _Original(original)
            self.digest = describe(original)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Trained":
        return self

    def __call__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        deterministic: bool | None = None,
        seed: int | None = None,
    ) -> Any:
        made = self._source.copy(seed or 0)
        _check_spaces(made, observation_space, action_space)
        if isinstance(own_actions := getattr(made, "action_space", None), Space):
            own_actions.seed(np.random.SeedSequence(seed, spawn_key=(0x7A1,)).generate_state(1).item())
        if isinstance(made, Agent):
            made.__reseed__(seed)
        if self.is_frozen:
            return Frozen(made, deterministic is None or deterministic, self._source.normalise)
        if deterministic is not None:
            raise ValueError("deterministic is for an object with predict alone; this one has act and update")
        return made


class _Original:
    normalise = None

    def __init__(self, original: Any) -> None:
        self._original = original

    def copy(self, seed: int) -> Any:
        try:
            return copy_of(self._original, seed)
        except Exception as error:
            raise ValueError(f"each run needs a copy of it, but it cannot be copied: {error}") from error


class Frozen:
    """A policy with Stable-Baselines3's `predict`, as an agent that learns nothing. A recurrent one keeps its state."""

    def __init__(self, policy: Any, deterministic: bool, normalise: Any) -> None:
        self.policy = policy
        self._deterministic = deterministic
        self._normalise = normalise
        self._shape = getattr(getattr(policy, "observation_space", None), "shape", None)
        self._is_recurrent = _takes(policy.predict, "state") and _takes(policy.predict, "episode_start")
        self._takes_masks = "action_masks" in inspect.signature(policy.predict).parameters
        self._state: Any = None

    @property
    def has_memory(self) -> bool:
        return self._state is not None

    def act(self, contexts: Any, mask: Any = None) -> Any:
        action, self._state = self._predicted(contexts, mask, self._deterministic)
        return action

    def act_on_batch(self, contexts: Any, mask: Any, n_runs: int) -> np.ndarray:
        actions, self._state = self._predicted(contexts, mask, self._deterministic, (n_runs,))
        return np.asarray(actions)

    def update(self, contexts: Any, action: Any, reward: Any) -> None:
        """It stays as it was trained."""

    def predict(self, contexts: Any, deterministic: bool = False) -> tuple[np.ndarray, None]:
        return np.asarray(self._predicted(contexts, None, deterministic)[0]), None

    def _predicted(self, contexts: Any, mask: Any, deterministic: bool, lead: tuple[int, ...] = ()) -> tuple[Any, Any]:
        if self._shape and isinstance(contexts, np.ndarray):  # it may have been trained on flattened rounds
            contexts = contexts.reshape(*lead, *self._shape)
        options: dict[str, Any] = {"deterministic": deterministic}
        if self._is_recurrent:
            options |= {"state": self._state, "episode_start": np.full(lead or 1, self._state is None)}
        if self._takes_masks and mask is not None:
            options["action_masks"] = np.reshape(mask, (*lead, -1)).astype(bool)
        answer = self.policy.predict(self._normalise(contexts) if self._normalise else contexts, **options)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise ValueError(f"predict must return an action and a state, as Stable-Baselines3's does; got {answer!r}")
        return np.asarray(answer[0])[()], answer[1]


def _check_spaces(made: Any, observation_space: Space, action_space: Space) -> None:
    """Flattening and bounds make no difference."""
    own_observations, own_actions = getattr(made, "observation_space", None), getattr(made, "action_space", None)
    if isinstance(made, Agent):
        own, here = made.layout, Layout.of(observation_space, action_space)
        if any(
            getattr(own, name) != getattr(here, name) for name in ("row_shape", "n_agents", "n_arriving", "is_single")
        ):
            raise ValueError(f"it was made for rounds of shape {own.observation_shape}, not {here.observation_shape}")
        if own.n_arms != here.n_arms and not (own.is_dense and tags_of(made).any_number_of_arms):
            raise ValueError(f"it was made for {own.n_arms} arms, not {here.n_arms}")
    if isinstance(own_actions, Space) and own_actions != action_space:
        raise ValueError(f"it was trained for the actions {own_actions}, not {action_space}")
    if isinstance(own_observations, Space) and _size(own_observations) != _size(observation_space):
        raise ValueError(f"it was trained for the observations {own_observations}, not {observation_space}")


def _size(space: Space) -> Any:
    if isinstance(space, spaces.Dict):
        return {name: _size(part) for name, part in space.items()}
    return math.prod(space.shape or ())
