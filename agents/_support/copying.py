"""Copies of a caller's objects, so that no run learns from another."""

import copy
import random
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import cloudpickle
import numpy as np

_TORCH_STREAM = 0x5EED


def copy_of(thing: Any, seed: int) -> Any:
    """For the run of that seed."""
    memo: dict[int, Any] = {}
    made = _copied(thing, memo)
    _branch_generators(memo.values(), seed)
    return made


def copies_of(named: dict[str, Any], seed: int) -> dict[str, Any]:
    """They go on sharing what they shared. What cannot be copied, such as an open file, is passed on with a warning."""
    copies = dict(named)
    memo = {id(one): one for one in _sentinels_in(named)}
    for name, given in named.items():
        try:
            copies[name] = _copied(given, memo)
        except Exception as error:
            warnings.warn(f"{name} cannot be copied ({error}), so all runs share it and what it learns", stacklevel=2)
    _branch_generators(memo.values(), seed)
    return copies


def _copied(thing: Any, memo: dict[int, Any]) -> Any:
    known = set(memo)
    try:
        return copy.deepcopy(thing, memo)
    except Exception:  # such as a torch tensor that is part of a graph
        for half_made in memo.keys() - known:
            del memo[half_made]
        return cloudpickle.loads(cloudpickle.dumps(thing))


def _branch_generators(copies: Iterable[Any], seed: int) -> None:
    """Each generator among them gets a stream from its state and the seed, or all runs would draw alike."""
    torch = sys.modules.get("torch")
    for one in copies:
        if isinstance(one, np.random.BitGenerator):
            one.state = type(one)(np.random.SeedSequence([*one.random_raw(4).tolist(), seed])).state
        elif isinstance(one, random.Random):
            one.seed(f"{one.getrandbits(128)} {seed}")
        elif torch and isinstance(one, torch.Generator):
            stream = np.random.SeedSequence(seed, spawn_key=(_TORCH_STREAM, one.initial_seed()))
            one.manual_seed(stream.generate_state(1).item())


def _sentinels_in(given: Any) -> list[object]:
    """A bare `object()` is nothing but its identity."""
    if isinstance(given, dict | list | tuple):
        return [one for part in (given.values() if isinstance(given, dict) else given) for one in _sentinels_in(part)]
    return [given] if type(given) is object else []
