"""Small problems on which agents and models are tried."""

import itertools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from scipy import sparse

from agents.base import Agent
from agents.rounds.spaces import marked

N_ROUNDS = 60
N_ARMS, WIDTH = 3, 6
_MOST_GUESSED, _WIDEST_GUESS = 8, 4096


class SmallProblem(gym.Env):
    """Normal contexts in any spaces. A reward follows the action and the first entry of the arm's row."""

    structure_size, noise_std, horizon = 1, 0.3, N_ROUNDS

    def __init__(self, contexts: gym.Space, actions: gym.Space, fixed_arms: bool, binary_rewards: bool) -> None:
        self.observation_space, self.action_space = contexts, actions
        self.fixed_arms, self.binary_rewards = fixed_arms, binary_rewards
        self.is_sparse = False
        self.theta = np.eye(1, int(np.prod((contexts.shape or ())[1:])))[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.observation_space.seed(seed)
        self._contexts = self._draw()
        return self._contexts.copy(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        played = np.ravel(action)
        rewards: np.ndarray = self.noise_std * self.np_random.standard_normal(played.shape) + np.cos(played)
        if isinstance(self._contexts, np.ndarray):
            rewards += self._contexts.take(
                played.astype(int) * (self._contexts.size // len(self._contexts)), mode="wrap"
            )
        if not isinstance(self.action_space, spaces.MultiDiscrete):
            rewards = rewards.sum(keepdims=True)
        rewards = 1.0 * (rewards > 0.5) if self.binary_rewards else rewards
        self._contexts = self._contexts if self.fixed_arms else self._draw()
        return self._contexts.copy(), float(rewards.sum()), False, False, {"rewards": rewards}

    def _draw(self) -> Any:
        space = self.observation_space
        if not isinstance(space, spaces.Box):
            return space.sample()
        if self.is_sparse:
            n_rows, width = space.shape if len(space.shape) == 2 else (1, *space.shape)
            return sparse.csr_array(sparse.random(n_rows, width, min(5 / width, 1), random_state=self.np_random))
        return self.np_random.standard_normal(space.shape).clip(space.low, space.high).astype(space.dtype)


class SmallBilinearProblem(SmallProblem):
    def __init__(self) -> None:
        super().__init__(*matrix_for_each_arm(), fixed_arms=True, binary_rewards=False)
        rng = np.random.default_rng(0)
        self.left_arms, self.right_arms = rng.standard_normal((4, 3)), rng.standard_normal((2, 2))

    def _draw(self) -> np.ndarray:
        return np.einsum("ai,bj->abij", self.left_arms, self.right_arms).reshape(8, 3, 2).astype(np.float32)


def problems_for(subject: Any) -> Iterator[SmallProblem]:
    """The likeliest to suit it come first. An object may have been made for other sizes than a class is given."""
    for contexts, actions in _spaces_for(subject):
        for fixed_arms, binary_rewards in ((False, False), (True, False), (False, True)):
            problem = SmallProblem(contexts, actions, fixed_arms, binary_rewards)
            problem.is_sparse = isinstance(subject, Agent) and subject.layout.is_sparse
            yield problem
    yield SmallBilinearProblem()


def rows_for_each_arm(width: int, n_arms: int = N_ARMS) -> tuple[gym.Space, gym.Space]:
    return _box(n_arms, width), spaces.Discrete(n_arms)


def one_row_for_all(width: int) -> tuple[gym.Space, gym.Space]:
    return marked(_box(width), True), spaces.Discrete(N_ARMS)


def matrix_for_each_arm() -> tuple[gym.Space, gym.Space]:
    return _box(8, 3, 2), spaces.Discrete(8)


def sizes_in(subject: Any, depth: int = 2) -> list[int]:
    """The integers and the arrays' sides among its attributes, one of which may be the width that it was made for."""
    found: list[int] = []
    for value in [] if isinstance(subject, type) or not depth else getattr(subject, "__dict__", {}).values():
        if isinstance(value, np.ndarray):
            found += value.shape[::-1]
        elif type(value) is int:
            found.append(value)
        else:
            found += [
                size for one in (value if isinstance(value, list) else [value])[:2] for size in sizes_in(one, depth - 1)
            ]
    return [size for size in dict.fromkeys(found) if 0 < size <= _WIDEST_GUESS][:_MOST_GUESSED]


def _spaces_for(subject: Any) -> Iterator[tuple[gym.Space, gym.Space]]:
    if isinstance(subject, Agent):
        yield _spaces_of(subject)
        return
    own = [getattr(subject, name, None) for name in ("observation_space", "action_space")]
    if isinstance(own[0], gym.Space) and isinstance(own[1], gym.Space):
        yield own[0], own[1]
    sizes = sizes_in(subject)
    for width, n_arms in itertools.product([*sizes, WIDTH], [N_ARMS, *sizes]):
        yield rows_for_each_arm(width, n_arms)
    yield matrix_for_each_arm()
    yield one_row_for_all(WIDTH)
    yield _box(2, N_ARMS, WIDTH), spaces.MultiDiscrete([N_ARMS] * 2)
    yield _box(1), spaces.Box(-1, 1, (WIDTH,))


def _spaces_of(agent: Agent) -> tuple[gym.Space, gym.Space]:
    layout = agent.layout
    if layout.is_box:
        return _box(*layout.observation_shape), spaces.Box(-1, 1, layout.row_shape)
    actions = (
        spaces.MultiDiscrete([layout.n_arms] * layout.n_agents) if layout.n_agents else spaces.Discrete(layout.n_arms)
    )
    if layout.is_sparse:
        return _box(*[layout.n_arms] * (not layout.is_single), layout.width), actions
    if layout.n_arriving:
        arriving: dict[str, gym.Space] = {"agent": spaces.Discrete(layout.n_arriving)}
        return spaces.Dict(arriving | {"contexts": _box(*layout.observation_shape)}), actions
    return _box(*layout.observation_shape), actions


def _box(*shape: int) -> spaces.Box:
    return spaces.Box(-np.inf, np.inf, shape, np.float32)
