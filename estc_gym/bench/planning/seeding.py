"""The generators that an agent or an environment may draw from without being given a seed."""

import pickle
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

_STREAM = 0x5EED  # keeps these numbers apart from those of an agent or an environment with the same seed
MAKING, PLAYING, _SPACES = range(3)


@contextmanager
def keeping_global_generators() -> Iterator[None]:
    """Those of Python, NumPy and torch on the CPU are put back as they were."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
        yield


@contextmanager
def leaving_global_generators() -> Iterator[None]:
    """ValueError if the block drew from them, which runs that are played together would do in another order."""
    before = global_states()
    yield
    if global_states()[: len(before)] != before:
        raise ValueError("the runs of a batch drew from a global generator")


def global_states() -> list[Any]:
    """Python's counts only in the main thread. A Dask worker plays in another, and draws from it for its own ends."""
    of_python = random.getstate() if threading.current_thread() is threading.main_thread() else None
    torch = sys.modules.get("torch")
    of_torch = [torch.get_rng_state().numpy().tobytes()] if torch else []
    return [of_python, pickle.dumps(np.random.get_state(legacy=False)), *of_torch]


def seed_global_generators(seed: int, purpose: int) -> None:
    for_python, for_numpy, for_torch = _seeds(seed, purpose, 3)
    random.seed(for_python)
    np.random.seed(for_numpy)
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(for_torch)


@contextmanager
def seeded_spaces(env: gym.Env, seed: int) -> Iterator[None]:
    """A class's spaces belong to the caller, so they get their own generators back."""
    found = list({id(one): one for space in _spaces_of(env) for one in _with_parts(space)}.values())
    with ExitStack() as undo:
        for space, own_seed in zip(found, _seeds(seed, _SPACES, len(found)), strict=True):
            undo.callback(setattr, space, "_np_random", vars(space).get("_np_random"))
            gym.Space.seed(space, own_seed)
        yield


def _spaces_of(env: gym.Env) -> list[gym.Space]:
    inner = _spaces_of(env.env) if isinstance(env, gym.Wrapper) else []
    return [env.action_space, env.observation_space, *inner]


def _with_parts(space: gym.Space) -> list[gym.Space]:
    parts: list[gym.Space] = []
    if isinstance(space, spaces.Dict):
        parts = list(space.values())
    elif isinstance(space, spaces.Tuple | spaces.OneOf):
        parts = list(space.spaces)
    elif isinstance(space, spaces.Sequence):
        parts = [space.feature_space]
    return [space, *(one for part in parts for one in _with_parts(part))]


def _seeds(seed: int, purpose: int, count: int) -> list[int]:
    return np.random.SeedSequence(seed, spawn_key=(_STREAM, purpose)).generate_state(count).tolist()
