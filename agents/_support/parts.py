"""A model or an explorer, from any of the ways in which a user can give one."""

import copy
import importlib
import inspect
import os
import sys
from collections.abc import Mapping
from typing import Any

from agents._support import checks


def import_module(name: str) -> Any:
    if os.getcwd() not in sys.path:  # as `python -m` would have it
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    return importlib.import_module(name)


def import_name(path: str) -> Any:
    """From "module:name"."""
    module_name, _, name = path.partition(":")
    module = import_module(module_name)
    return getattr(module, checks.choice(f"name in {module_name}", name, dir(module)))


def make_part(kind: str, given: Any, base: type, paths: Mapping[str, str], arguments: Mapping[str, Any]) -> Any:
    """A new object of the class `base`, from one to copy, a class, "module:Class" or one of the names in `paths`.

    A table {"id": one of those, "args": {...}} gives its arguments too.
    """
    if isinstance(given, Mapping) and "id" in given and set(given) <= {"id", "args"}:
        return make_part(kind, given["id"], base, paths, {**given.get("args", {}), **arguments})
    if isinstance(given, str) and ":" in given:
        given = import_name(given)
    elif isinstance(given, str):
        module, _, name = paths[checks.choice(kind, given, paths)].partition(":")
        given = getattr(importlib.import_module(module), name)
    if isinstance(given, base):
        if arguments:
            raise ValueError(f"the {kind} is an object, and takes no further arguments; got {', '.join(arguments)}")
        return copy.deepcopy(given)
    if not (isinstance(given, type) and issubclass(given, base)):
        raise ValueError(f"{kind} must be a {base.__name__}, its class, its name or 'module:Class'; got {given!r}")
    signature = inspect.signature(given)
    if not any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values()):
        for name in arguments:
            checks.choice(f"{given.__name__} argument", name, signature.parameters)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise ValueError(f"{given.__name__} cannot be made from these arguments: {error}") from error
    return given(**arguments)
