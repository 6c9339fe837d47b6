"""What an object has learned, as named arrays that hold no code."""

import json
import typing
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

Arrays = dict[str, np.ndarray]
_NONE = "None"


class NotStorableError(Exception):
    pass


class Stored:
    """A class lists in `_stored` the attributes that learning changes, and inherits its parents' lists.

    Each has a kind: an array, a scalar's type, `list` or `tuple` of numbers, a generator, a named tuple, another
    `Stored` class, a list of one kind, or a tuple of the kinds that it may be. Any may be None. An attribute is stored
    under its name without a leading underscore, so renaming one changes the format: files then need a migration.
    Those in `_added` came after the first format, and keep their first value where a file lacks them.
    """

    _stored: ClassVar[dict[str, Any]] = {}
    _added: ClassVar[tuple[str, ...]] = ()

    def _write(self, arrays: Arrays, prefix: str) -> None:
        for name, kind in _fields(type(self)).items():
            write(arrays, prefix + name.lstrip("_"), getattr(self, name, None), kind)

    def _restore(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        for name, kind in _fields(type(self)).items():
            key = prefix + name.lstrip("_")
            if name not in self._added or key in arrays:
                setattr(self, name, read(arrays, key, kind, getattr(self, name, None)))


def _fields(cls: type) -> dict[str, Any]:
    return {name: kind for one in reversed(cls.__mro__) for name, kind in vars(one).get("_stored", {}).items()}


def write(arrays: Arrays, name: str, value: Any, kind: Any) -> None:
    """The arrays may share memory with the value."""
    if value is None:
        arrays[name] = np.array(_NONE)
    elif isinstance(kind, tuple):
        chosen = next(one for one in kind if isinstance(value, one))
        arrays[f"{name}/kind"] = np.array(chosen.__name__)
        write(arrays, name, value, chosen)
    elif isinstance(kind, list):
        arrays[f"{name}/count"] = np.array(len(value))
        for at, one in enumerate(value):
            write(arrays, f"{name}/{at}", one, kind[0])
    elif issubclass(kind, Stored):
        value._write(arrays, f"{name}/")
    elif hasattr(kind, "_fields"):
        for field, own_kind in _kinds_of(kind).items():
            write(arrays, f"{name}/{field}", getattr(value, field), own_kind)
    elif kind is np.random.Generator:
        arrays[name] = np.array(json.dumps(value.bit_generator.state))
    else:
        arrays[name] = np.asarray(value)


def read(arrays: Mapping[str, np.ndarray], name: str, kind: Any, existing: Any = None) -> Any:
    """An `existing` object keeps its settings, and is filled in. KeyError names an array that is missing."""
    if name in arrays and arrays[name].dtype.kind == "U" and arrays[name].tolist() == _NONE:
        return None
    if isinstance(kind, tuple):
        chosen = {one.__name__: one for one in kind}[arrays[f"{name}/kind"].item()]
        return read(arrays, name, chosen, existing)
    if isinstance(kind, list):
        known = dict(enumerate(existing or []))
        return [read(arrays, f"{name}/{at}", kind[0], known.get(at)) for at in range(arrays[f"{name}/count"].item())]
    if issubclass(kind, Stored):
        value = existing if isinstance(existing, kind) else object.__new__(kind)
        value._restore(arrays, f"{name}/")
        return value
    if hasattr(kind, "_fields"):
        return kind(*(read(arrays, f"{name}/{field}", own_kind) for field, own_kind in _kinds_of(kind).items()))
    if kind is np.random.Generator:
        generator = existing if isinstance(existing, kind) else np.random.default_rng()
        generator.bit_generator.state = json.loads(arrays[name].item())
        return generator
    return arrays[name].copy(order="K") if kind is np.ndarray else kind(arrays[name].tolist())


def under(arrays: Mapping[str, np.ndarray], prefix: str) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _kinds_of(named_tuple: Any) -> dict[str, Any]:
    """From its annotations, such as `np.ndarray | None` and `tuple[int, ...]`."""
    kinds = {}
    for field, annotation in named_tuple.__annotations__.items():
        is_optional = type(None) in typing.get_args(annotation)
        kinds[field] = typing.get_args(annotation)[0] if is_optional else typing.get_origin(annotation) or annotation
    return kinds
