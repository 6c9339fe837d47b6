"""Copies of a caller's objects, so that no run learns from another."""

import copy
import warnings
from typing import Any

import cloudpickle


def copy_of(thing: Any, memo: dict[int, Any] | None = None) -> Any:
    """A deep copy. Objects that are copied with one `memo` go on sharing what they shared."""
    try:
        trial = dict(memo or {})  # a failure leaves half-made copies in it
        made = copy.deepcopy(thing, trial)
    except Exception:  # such as a torch tensor that is part of a graph
        return cloudpickle.loads(cloudpickle.dumps(thing))
    if memo is not None:
        memo.update(trial)
    return made


def copies_of(named: dict[str, Any]) -> dict[str, Any]:
    """What cannot be copied, such as an open file, is passed on with a warning."""
    copies = dict(named)
    memo: dict[int, Any] = {}
    for name, given in named.items():
        try:
            copies[name] = copy_of(given, memo)
        except Exception as error:
            warnings.warn(f"{name} cannot be copied ({error}), so all runs share it and what it learns", stacklevel=2)
    return copies
