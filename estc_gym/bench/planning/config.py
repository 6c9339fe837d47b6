"""A sweep's TOML file, checked and spread into settings and agents."""

import math
import os
import sys
import tomllib
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from estc_gym import _checks
from estc_gym.bench.planning.grids import FIRST_TUNING_SEED, grids_for, points_of
from estc_gym.bench.planning.jobs import (
    FILES,
    Entrant,
    Setting,
    check_number_of_runs,
    env_name,
    name_of,
    told_apart,
    with_arguments,
)
from estc_gym.bench.planning.saved_models import names_a_file
from estc_gym.envs import ENV_IDS

_TOP = {
    "title": str,
    "seeds": Real | Collection,
    "tuning_seeds": Real | Collection,
    "skip_unplayable": bool,
    "tune": bool,
    "metrics": list | tuple,
    "envs": list,
    "agents": list,
}
_ENV = {"id": str | Callable, "name": str, "args": dict, "grid": dict}
_KINDS = {"id": "str", "tune": "dict or bool", "metrics": "list"}
_AGENT = _ENV | {"id": object, "tune": dict | bool, "envs": list}


@dataclass
class Contestant:
    """An agent as it will be reported, and the arguments to be tuned for it.

    A grid that is written in the entry `is_exhaustive`: each of its points is tried on each seed, and nothing else is.
    """

    entrant: Entrant
    tune: dict[str, list[Any]]
    settings: list[Setting]
    is_exhaustive: bool

    def candidates(self) -> list[Entrant]:
        """Those that must be able to play."""
        one = self.entrant
        points = points_of(self.tune) if self.is_exhaustive else [{}]
        return [Entrant(one.id, one.args | point, one.label, one.factory) for point in points]


@dataclass
class Sweep:
    title: str
    seeds: list[int]
    tuning_seeds: list[int]
    skip_unplayable: bool
    settings: list[Setting]
    contestants: list[Contestant]


def read_config(config: str | os.PathLike | dict[str, Any], tune: Any = False) -> Sweep:
    """Paths and imports in a file are relative to its folder."""
    folder, title = Path(), "Sweep"
    if not isinstance(config, dict):
        path = Path(config).expanduser()
        folder, title = path.parent.resolve(), path.stem
        try:
            config = tomllib.loads(path.read_text("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeError) as error:
            raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from error
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    _check_keys(config, _TOP, ["envs", "agents"], "the sweep")
    seeds, tuning = (
        _seeds("seeds", config.get("seeds", 10), 0),
        _seeds("tuning_seeds", config.get("tuning_seeds", 5), FIRST_TUNING_SEED),
    )
    if shared := sorted(set(seeds) & set(tuning)):
        raise ValueError(
            f"tuning_seeds and seeds share {shared}; parameters must be chosen on seeds that are not reported"
        )
    by_name: dict[str, list[Setting]] = {}
    for entry in config["envs"]:
        spread = read_settings(entry, folder, config.get("metrics", ()))
        by_name.setdefault(entry.get("name", env_name(entry["id"])), []).extend(spread)
    contestants = []
    for entry in config["agents"]:
        _check_keys(entry, _AGENT, ["id"], "[[agents]]")
        names = [_checks.one_of("name in envs", name, by_name) for name in entry.get("envs", by_name)]
        settings = [setting for name in dict.fromkeys(names) for setting in by_name[name]]
        for label, args in _spread(entry):
            is_file = names_a_file(entry["id"])
            entrant = Entrant.of(folder / Path(entry["id"]).expanduser() if is_file else entry["id"], args, label)
            asked = entry.get("tune", _checks.flag("tune", tune) or config.get("tune", False))
            grid = asked if isinstance(asked, dict) else grids_for([entrant], asked)[0]
            contestants.append(Contestant(entrant, grid, settings, is_exhaustive=isinstance(asked, dict)))
    settings = [setting for named in by_name.values() for setting in named]
    _check_distinct([setting.label for setting in settings])
    _check_distinct([f"{one.entrant.label} on {setting.label}" for one in contestants for setting in one.settings])
    check_number_of_runs(
        sum(
            len(one.settings) * (len(seeds) + bool(one.tune) * len(tuning) * math.prod(map(len, one.tune.values())))
            for one in contestants
        )
    )
    return Sweep(config.get("title", title), seeds, tuning, config.get("skip_unplayable", False), settings, contestants)


def read_settings(entry: Any, folder: Path = Path(), metrics: Any = ()) -> list[Setting]:
    """One for each point of the entry's grid."""
    _check_keys(entry, _ENV, ["id"], "[[envs]]")
    settings = []
    for label, args in _spread(entry):
        files = FILES if entry["id"] in ENV_IDS else ["data"]
        for name in (name for name in files if isinstance(args.get(name), str)):
            args[name] = str(folder / Path(args[name]).expanduser())
        settings.append(Setting.of(entry["id"], args, label, metrics))
    return settings


def _check_keys(entry: Any, kinds: dict[str, Any], required: list[str], where: str) -> None:
    if not isinstance(entry, dict):
        raise ValueError(f"each {where} must be a table with an id, got {entry!r}")
    for key, value in entry.items():
        is_text_for_seeds = key.endswith("seeds") and isinstance(value, str)
        if not isinstance(value, kinds[_checks.one_of(f"key of {where}", key, kinds)]) or is_text_for_seeds:
            kind = getattr(kinds[key], "__name__", _KINDS.get(key, "int or list"))
            raise ValueError(f"{key!r} in {where} must be of type {kind}, got {value!r}")
    for key in required:
        if key not in entry or (isinstance(entry[key], str | list) and not entry[key]):
            raise ValueError(f"{where} needs the key {key!r}")


def _seeds(name: str, value: Any, first: int) -> list[int]:
    is_list = isinstance(value, Collection)
    check_number_of_runs(count := len(value) if is_list else _checks.integer(name, value))
    if not is_list:
        return list(range(first, first + count))
    seeds = [_checks.integer(f"each of {name}", seed, low=0) for seed in value]
    if not seeds or len(set(seeds)) < count:
        raise ValueError(f"{name} must be a count or a list of different integers, got {seeds}")
    return seeds


def _spread(entry: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    args, grid, tune = (entry.get(key, {}) for key in ("args", "grid", "tune"))
    tune = {} if isinstance(tune, bool) else tune
    for name, values in (grid | tune).items():
        if sum(name in table for table in (args, grid, tune)) > 1:
            raise ValueError(f"{name!r} of {entry['id']} is in more than one of args, grid and tune")
        if not isinstance(values, list) or not values:
            raise ValueError(f"{name!r} in the grid or tune of {entry['id']} must be a list of values, got {values!r}")
    points = points_of(grid)
    labels = told_apart([with_arguments(entry.get("name", name_of(entry["id"])), point) for point in points], points)
    return [(label, args | point) for label, point in zip(labels, points, strict=True)]


def _check_distinct(labels: list[str]) -> None:
    for label, count in Counter(labels).items():
        if count > 1:
            raise ValueError(f"{label!r} occurs twice; tell the entries apart with the key 'name'")
