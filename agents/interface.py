"""The calls that a user makes of an agent, and the checks on their input."""

import dataclasses
import functools
import inspect
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents._support.stored import keys
from agents.choosing import Mask
from agents.layout import Layout
from agents.rounds.spaces import contexts_of

_AGENT_STREAM = 0xA6E7  # keeps an agent's numbers apart from those of an environment with the same seed
_FINGERPRINTS = 8
_NOT_METHODS = ("__init__", "__dict__", "__weakref__")


class Interface(ABC):
    """Turns checked input into calls of `learn` and of a rule for choosing, which `Agent` supplies."""

    __stored__ = keys(
        n_updates=("n_updates", int),
        fingerprints=("fingerprints", list),
        rng=("rng", np.random.Generator),
        prediction_rng=("_prediction_rng", np.random.Generator),
    )
    #: Values to try for its arguments, when it is tuned.
    grid: ClassVar[dict[str, list[Any]]] = {}
    #: Whether it plays a multi-agent problem itself, with `arms` of shape (n_agents, n_arms, n_features).
    plays_jointly: ClassVar[bool] = False
    _plays_arms: ClassVar[bool] = True
    _plays_box: ClassVar[bool] = False
    _any_number_of_arms: ClassVar[bool] = True
    #: From this many features on, it takes `arms` in any form; below, a dense array is quicker.
    _any_form_from: ClassVar[float] = math.inf
    #: Whether it takes one dense row for all arms as it is, however short.
    _takes_a_dense_row: ClassVar[bool] = False
    #: Why it cannot obey a mask, if it cannot.
    _refuses_masks: ClassVar[str] = ""
    _passed_mask: Any = None  # while a subclass's method that takes none is running

    def __init__(self, observation_space: Space, action_space: Space, *, seed: int | None = None) -> None:
        self.layout = self._layout_for(observation_space, action_space)
        entropy = None if seed is None else checks.count("seed", seed, least=0)
        self.rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(_AGENT_STREAM,)))
        self._prediction_seed = int(self.rng.integers(2**63))
        self._prediction_rng = np.random.default_rng(self._prediction_seed)
        self.n_updates = 0
        #: Checksums of the first contexts that it learned from, by which their source can be recognised.
        self.fingerprints: list[int] = []

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        for name in ("act", "action_probabilities"):
            if inspect.isfunction(method := vars(cls).get(name)) and len(inspect.signature(method).parameters) == 2:
                setattr(cls, name, _taking_a_mask(name, method))

    def act(self, contexts: Any, mask: Any = None) -> Any:
        """The action for this round: an arm's index, or an array with one for each agent.

        Args:
            contexts: The observation.
            mask: Booleans, (n_arms,) or (n_agents, n_arms), for the arms that may be played. An algorithm that cannot
                obey a mask raises ValueError.
        """
        arms = self._read(contexts)
        return self._choose(arms, self.rng, self._read_mask(mask, arms))

    def update(self, contexts: Any, action: Any, reward: Any) -> None:
        """Learn from one round, whoever chose its action and however long ago."""
        arms = self._read(contexts)
        action, reward = self.layout.action(action, arms), self.layout.reward(reward)
        self._check_reward(reward)
        self.n_updates += 1
        if self.n_updates <= _FINGERPRINTS and not self.layout.n_agents and not self.layout.is_box:
            self._add_fingerprint(getattr(chosen := arms[action], "values", chosen))
        self.learn(arms, action, reward)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """Stable-Baselines3's `predict`, for one observation or a batch. Later play is as it would have been without.

        Each call draws afresh from the distribution of `act`. `deterministic` plays the best arm by the current
        estimate, without exploring.
        """
        observation = contexts_of(observation)
        batch = self.layout.form.split_batch(observation)
        rounds = [self._read(one) for one in ([observation] if batch is None else batch)]
        actions = [
            self._exploit(arms, self._scratch_rng(arms))
            if deterministic
            else self._choose(arms, self._prediction_rng, None)
            for arms in rounds
        ]
        return np.array(actions[0] if batch is None else actions), state

    def action_probabilities(self, contexts: Any, mask: Any = None) -> np.ndarray:
        """The probability with which `act` would now play each arm. It changes no state."""
        if self.layout.is_box:
            raise ValueError("action probabilities are not defined for a Box action space")
        arms = self._read(contexts)
        return self._probabilities(arms, self._read_mask(mask, arms))

    @abstractmethod
    def learn(self, arms: Any, action: Any, reward: Any) -> None: ...

    @abstractmethod
    def _choose(self, arms: Any, rng: np.random.Generator, mask: Mask) -> Any: ...

    @abstractmethod
    def _exploit(self, arms: Any, rng: np.random.Generator) -> Any: ...

    @abstractmethod
    def _probabilities(self, arms: Any, mask: Mask) -> np.ndarray: ...

    @classmethod
    def _layout_for(cls, observation_space: Space, action_space: Space) -> Layout:
        layout = Layout.of(observation_space, action_space)
        if layout.is_box and not cls._plays_box:
            raise ValueError(f"{cls.__name__} chooses among listed arms, but the action space is a Box")
        if not layout.is_box and not cls._plays_arms:
            raise ValueError(f"{cls.__name__} needs the Box action space [-1, 1]^d, but the actions are listed arms")
        if layout.n_agents and not cls.plays_jointly:
            raise ValueError(f"{cls.__name__} is a single-agent algorithm; agents.make gives each agent a copy of it")
        is_dense_row = layout.form.is_single and not layout.form.is_sparse and not layout.n_agents
        takes_it = layout.n_features >= cls._any_form_from or (is_dense_row and cls._takes_a_dense_row)
        if takes_it and not cls._has_users_methods():
            return layout
        return dataclasses.replace(layout, form=layout.form.as_arrays())

    @classmethod
    def _has_users_methods(cls) -> bool:
        """Such methods are written for arrays. A subclass that only sets arguments takes what its parent takes."""
        users = [one for one in cls.__mro__ if one.__module__.partition(".")[0] not in ("agents", "builtins", "abc")]
        members = [member for one in users for name, member in vars(one).items() if name not in _NOT_METHODS]
        return any(hasattr(member, "__get__") for member in members)

    def _read(self, contexts: Any) -> Any:
        """The round as `arms`, or ValueError if the algorithm cannot take it."""
        return self.layout.form.read(contexts_of(contexts), self._any_number_of_arms)

    def _read_mask(self, mask: Any, arms: Any) -> Mask:
        mask = self._passed_mask if mask is None else mask
        allowed = None if mask is None else self.layout.mask(mask, arms)
        if allowed is not None and self._refuses_masks:
            raise ValueError(f"{type(self).__name__} cannot obey a mask, since {self._refuses_masks}")
        return allowed

    def _check_reward(self, reward: Any) -> None:  # noqa: B027
        """Raise ValueError for a reward that the algorithm cannot take."""

    def _add_fingerprint(self, values: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            self.fingerprints.append(int(values[values != 0].astype(np.float32).view(np.uint32).sum(dtype=np.uint32)))

    def _scratch_rng(self, arms: Any) -> np.random.Generator:
        """The same numbers whenever the same agent is asked about the same round."""
        return np.random.default_rng([self._prediction_seed, self.n_updates, zlib.crc32(arms.tobytes())])


def _taking_a_mask(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    """A subclass's `act` or `action_probabilities` that has no mask. Its calls of the parent's methods obey one."""

    @functools.wraps(method)
    def masked(self: Interface, *arguments: Any, mask: Any = None, **named: Any) -> Any:
        if len(arguments) == 2:
            *contexts, mask = arguments
            arguments = tuple(contexts)
        if mask is None:
            return method(self, *arguments, **named)
        outer, self._passed_mask = self._passed_mask, mask
        try:
            result = method(self, *arguments, **named)
        finally:
            self._passed_mask = outer
        is_barred = ~np.asarray(mask, bool)
        is_played = np.asarray(result) > 0
        if name == "act":
            is_played = np.asarray(result)[..., None] == np.arange(is_barred.shape[-1])
        if (is_played & is_barred).any():
            raise ValueError(f"{method.__qualname__} chose an arm that is masked; give it the argument `mask`")
        return result

    return masked
