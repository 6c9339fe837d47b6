"""How an agent's class or factory is called."""

import inspect
import re
from abc import ABCMeta
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any, NamedTuple

from gymnasium import Space

_LIKE_A_SPACE = re.compile("space|obs|act|arm|context|^_|^.$")  # only for a warning
_SCALARS = ("int", "float", "bool", "str")


class Call(NamedTuple):
    """Whether it takes the two spaces first, and the names of its other arguments.

    `doubtful` has the first two names if they get the spaces, but both default to None and neither looks meant for one.
    """

    takes_spaces: bool
    names: list[str]
    takes_anything: bool
    doubtful: list[str]


def call_of(factory: Callable[..., Any], given: Collection[str]) -> Call:
    """`given` has the names of arguments that are known not to be spaces."""
    parameters = parameters_of(factory)
    first = [one for one in parameters[:2] if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)]
    has_room = len(first) == 2 or any(one.kind is one.VAR_POSITIONAL for one in parameters[:2])
    takes_spaces = has_room and all(one.name not in given and _may_be_a_space(one) for one in first)
    others = parameters[2:] if takes_spaces else parameters
    doubtful = [one.name for one in first if one.default is None and not _LIKE_A_SPACE.search(one.name)]
    doubtful = doubtful if takes_spaces and len(doubtful) == 2 else []
    return Call(
        takes_spaces, [one.name for one in others], any(one.kind is one.VAR_KEYWORD for one in others), doubtful
    )


def parameters_of(factory: Callable[..., Any]) -> list[inspect.Parameter]:
    """Reading a signature takes longer than making a small agent, so a plain class's is kept with its constructor."""
    is_plain = type(factory) in (type, ABCMeta) and factory.__new__ is object.__new__
    if is_plain and not hasattr(factory, "__signature__") and not hasattr(factory, "__wrapped__"):
        return _parameters_of_class(factory, factory.__init__)
    return list(inspect.signature(factory).parameters.values())


@lru_cache(maxsize=64)
def _parameters_of_class(cls: type, constructor: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(cls).parameters.values())


def _may_be_a_space(parameter: inspect.Parameter) -> bool:
    default = parameter.default
    is_unset = default is parameter.empty or default is None or default is ... or type(default) is object
    if not is_unset:
        return isinstance(default, Space)
    annotation = getattr(parameter.annotation, "__name__", str(parameter.annotation))
    return annotation.removesuffix(" | None") not in _SCALARS
