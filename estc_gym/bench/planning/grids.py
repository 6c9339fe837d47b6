"""The values that are tried for an agent's arguments."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from agents import registry
from estc_gym import _checks
from estc_gym.bench.planning.jobs import Entrant, check_number_of_runs
from estc_gym.bench.planning.parts import holds_parts

Grid = dict[str, list[Any]]
FIRST_TUNING_SEED = 1_000_000
TUNING_SEEDS = range(FIRST_TUNING_SEED, FIRST_TUNING_SEED + 5)


def points_of(grid: Grid) -> list[dict[str, Any]]:
    check_number_of_runs(math.prod(map(len, grid.values())))
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def own_grid(entrant: Entrant) -> Grid:
    """Its class's and its parts', without the arguments that the user fixed, or that only a parent class takes."""
    declared = _checked(getattr(entrant.factory, "grid", {}), entrant)
    taken = _arguments_of(entrant)
    is_inherited = "grid" not in getattr(entrant.factory, "__dict__", {})
    for key in declared if taken is not None and not is_inherited else ():
        _checks.one_of(f"argument in the grid of {entrant.label}", key, taken or [])
    own = {key: one for key, one in declared.items() if taken is None or key in taken}
    whole = _checked(entrant.grids_of_parts, entrant) | own
    return {key: one for key, one in whole.items() if key not in entrant.args}


def grids_for(entrants: Sequence[Entrant], tune: Any) -> list[Grid]:
    """`tune` is a flag, a dict from some agents' labels or names to their grids, or the grid of a single agent."""
    if not isinstance(tune, Mapping):
        return [own_grid(one) if _checks.flag("tune", tune) else {} for one in entrants]
    if len(entrants) == 1 and not all(isinstance(one, Mapping) for one in tune.values()):
        tune = {entrants[0].label: tune}
    for label in tune:
        _checks.one_of("agent in tune", label, dict.fromkeys(key for one in entrants for key in (one.label, one.id)))
    keys = [one.label if one.label in tune else one.id for one in entrants]
    return [_given(tune[key], one) if key in tune else own_grid(one) for key, one in zip(keys, entrants, strict=True)]


def _given(grid: Any, entrant: Entrant) -> Grid:
    checked = _checked(grid, entrant)
    taken = _arguments_of(entrant)
    for key in checked:
        if key in entrant.args:
            raise ValueError(f"{key!r} of {entrant.label} is both given and tuned")
        if taken is not None and not any(holds_parts(name) and key.startswith(f"{name}__") for name in entrant.args):
            _checks.one_of(f"argument in the grid of {entrant.label}", key, taken)
    return checked


def _checked(grid: Any, entrant: Entrant) -> Grid:
    is_right = isinstance(grid, Mapping) and all(hasattr(one, "__len__") and len(one) for one in grid.values())
    if not is_right or any(isinstance(one, str | Mapping) for one in grid.values()):
        raise ValueError(f"the grid of {entrant.label} must map arguments to lists of values, got {grid!r}")
    return {key: one.tolist() if hasattr(one, "tolist") else list(one) for key, one in grid.items()}


def _arguments_of(entrant: Entrant) -> list[str] | None:
    """None if it takes any."""
    call = registry.how_to_call(entrant.factory, entrant.args)
    return None if call.takes_anything else call.names
