"""What an object has learned, as named arrays that hold no code.

A class declares its keys in `__stored__`, and inherits its parents'. Attributes and classes may then be renamed freely.
The keys are the format: a change to them needs a function from the old arrays to the new.
"""

import json
import typing
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

Arrays = dict[str, np.ndarray]
_Class = TypeVar("_Class", bound=type)
_NONE = "None"


class NotStorableError(Exception):
    pass


class Key(NamedTuple):
    """The `name` under which an `attribute` is stored. Any value may be None.

    Its `kind` is an array, a scalar's type, `list` or `tuple` of numbers, a generator, a class that declares its keys,
    a list of one kind, or a dict of the classes that it may be, by their stored names.
    """

    name: str
    attribute: str
    kind: Any


class Stored:
    """An object that is part of a stored state. Override the two methods for what a `Key` cannot describe."""

    __stored__: ClassVar[tuple[Key, ...]] = ()

    def write_state(self, arrays: Arrays, prefix: str) -> None:
        write_keys(self, arrays, prefix)

    def read_state(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        read_keys(self, arrays, prefix)


def keys(**declared: tuple[str, Any]) -> tuple[Key, ...]:
    """Each key's name, with its attribute and its kind."""
    return tuple(Key(name, attribute, kind) for name, (attribute, kind) in declared.items())


def stored_as(*names: str) -> Callable[[_Class], _Class]:
    """Declares a named tuple's keys, in the order of its fields. The kinds come from the annotations."""

    def declare(cls: Any) -> Any:
        fields = zip(names, cls.__annotations__.items(), strict=True)
        cls.__stored__ = tuple(Key(name, field, _kind_of(annotation)) for name, (field, annotation) in fields)
        return cls

    return declare


def keys_of(cls: type) -> list[Key]:
    return [key for one in reversed(cls.__mro__) for key in vars(one).get("__stored__", ())]


def write_keys(owner: object, arrays: Arrays, prefix: str = "") -> None:
    for key in keys_of(type(owner)):
        write(arrays, prefix + key.name, getattr(owner, key.attribute, None), key.kind)


def read_keys(owner: object, arrays: Mapping[str, np.ndarray], prefix: str = "") -> None:
    for key in keys_of(type(owner)):
        setattr(owner, key.attribute, read(arrays, prefix + key.name, key.kind, getattr(owner, key.attribute, None)))


def write(arrays: Arrays, name: str, value: Any, kind: Any) -> None:
    """The arrays may share memory with the value."""
    if value is None:
        arrays[name] = np.array(_NONE)
    elif isinstance(kind, dict):
        chosen = next(label for label, one in kind.items() if isinstance(value, one))
        arrays[f"{name}/kind"] = np.array(chosen)
        write(arrays, name, value, kind[chosen])
    elif isinstance(kind, list):
        arrays[f"{name}/count"] = np.array(len(value))
        for at, one in enumerate(value):
            write(arrays, f"{name}/{at}", one, kind[0])
    elif issubclass(kind, Stored):
        value.write_state(arrays, f"{name}/")
    elif keys_of(kind):
        write_keys(value, arrays, f"{name}/")
    elif kind is np.random.Generator:
        arrays[name] = np.array(json.dumps(value.bit_generator.state))
    else:
        arrays[name] = np.asarray(value)


def read(arrays: Mapping[str, np.ndarray], name: str, kind: Any, existing: Any = None) -> Any:
    """An `existing` object keeps its settings, and is filled in. KeyError names an array that is missing."""
    if name in arrays and arrays[name].dtype.kind == "U" and arrays[name].tolist() == _NONE:
        return None
    if isinstance(kind, dict):
        return read(arrays, name, kind[arrays[f"{name}/kind"].item()], existing)
    if isinstance(kind, list):
        known = dict(enumerate(existing or []))
        return [read(arrays, f"{name}/{at}", kind[0], known.get(at)) for at in range(arrays[f"{name}/count"].item())]
    if issubclass(kind, Stored):
        value = existing if isinstance(existing, kind) else object.__new__(kind)
        value.read_state(arrays, f"{name}/")
        return value
    if fields := keys_of(kind):
        return kind(*(read(arrays, f"{name}/{key.name}", key.kind) for key in fields))
    if kind is np.random.Generator:
        generator = existing if isinstance(existing, kind) else np.random.default_rng()
        generator.bit_generator.state = json.loads(arrays[name].item())
        return generator
    return arrays[name].copy(order="K") if kind is np.ndarray else kind(arrays[name].tolist())


def under(arrays: Mapping[str, np.ndarray], prefix: str) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _kind_of(annotation: Any) -> Any:
    """Of such as `np.ndarray | None` and `tuple[int, ...]`."""
    is_optional = type(None) in typing.get_args(annotation)
    return typing.get_args(annotation)[0] if is_optional else typing.get_origin(annotation) or annotation
