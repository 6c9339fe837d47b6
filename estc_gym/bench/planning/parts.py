"""The models and explorers among an agent's arguments."""

from collections.abc import Mapping
from typing import Any

from agents._support.parts import import_name

_HOLD_PARTS = ("model", "models", "extra_models", "explorer")


def holds_parts(argument: str) -> bool:
    """Whether an agent's argument of that name is a model or an explorer, or a list of them."""
    return argument.rpartition("__")[2] in _HOLD_PARTS


def with_classes(arguments: dict[str, Any]) -> dict[str, Any]:
    """An agent's arguments, with each model or explorer that is written as "module:Class" imported."""

    def resolved(given: Any) -> Any:
        if isinstance(given, list | tuple):
            return list(map(resolved, given))
        if isinstance(given, Mapping) and "id" in given:
            return {**given, "id": resolved(given["id"]), "args": with_classes(dict(given.get("args", {})))}
        return import_name(given) if isinstance(given, str) and ":" in given else given

    return arguments | {name: resolved(given) for name, given in arguments.items() if holds_parts(name)}


def parts_in(arguments: Mapping[str, Any]) -> list[Any]:
    """The classes and objects among the models and explorers of an agent's arguments, and the models inside those."""
    found = []
    for given in (one for name, one in arguments.items() if holds_parts(name)):
        for part in given if isinstance(given, list | tuple) else [given]:
            if isinstance(part, Mapping):
                found += parts_in({"model": part.get("id")}) + parts_in(part.get("args", {}))
            elif hasattr(part, "posterior") or hasattr(part, "probabilities"):
                found += [part, *([] if isinstance(part, type) else parts_in(getattr(part, "__dict__", {})))]
    return found
