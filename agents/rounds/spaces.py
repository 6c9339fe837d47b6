"""Tells the form of a round from the spaces."""

import copy
import math
from typing import Any

from gymnasium import Space, spaces

Shape = tuple[int, ...]


def marked(space: Space, single_context: bool) -> Space:
    """The space, saying whether it shows one row for all arms. Its shape cannot: that might be flattened contexts."""
    if is_single(space) == single_context:
        return space
    space = copy.copy(space)
    space.single_context = single_context  # type: ignore[attr-defined]
    return space


def is_single(space: Space) -> bool:
    return getattr(space, "single_context", False)


def n_arriving(space: Space) -> int | None:
    """The number of agents, if an observation names the one that plays in its round."""
    has_agent = isinstance(space, spaces.Dict) and set(space.keys()) == {"agent", "contexts"}
    agent = space["agent"] if has_agent else None  # type: ignore[index]
    return int(agent.n) if isinstance(agent, spaces.Discrete) and agent.start == 0 else None


def contexts_space(space: Space) -> Space:
    """Without the last play, which `PreviousPlay` puts beside the contexts, or the agent that arrives."""
    if not isinstance(space, spaces.Dict) or not (
        {"contexts", "previous_reward"} <= set(space.keys()) or n_arriving(space)
    ):
        return space
    return marked(space["contexts"], is_single(space) or is_single(space["contexts"]))


def contexts_of(observation: Any) -> Any:
    return observation["contexts"] if isinstance(observation, dict) and "contexts" in observation else observation


def rows_in(space: Space, n_agents: int | None, n_arms: int) -> tuple[Shape, Shape, bool, bool]:
    """The shapes of a row and of the observation; whether rows are sparse; and whether one serves all arms."""
    is_sparse = isinstance(space, spaces.Dict) and set(space.keys()) in ({"indices", "data"}, {"indices", "values"})
    if not is_sparse and not isinstance(space, spaces.Box):
        raise ValueError(f"the observation space must be a Box of contexts, or a Dict of indices and data; got {space}")
    entries: Any = space["indices"] if is_sparse else space  # type: ignore[index]
    shape: Shape = entries.shape or ()
    if not is_sparse and not is_single(space):
        return _context_shape(shape, (n_agents, n_arms) if n_agents else (n_arms,)), shape, False, False
    if n_agents:
        if len(shape) < 2 or shape[0] != n_agents:
            raise ValueError(f"the observation must have a first axis for the {n_agents} agents, got {shape}")
        row_shape, _, _, shares_row = rows_in(of_one_agent(space), None, n_arms)
        return row_shape, shape, is_sparse, shares_row
    if not is_sparse:
        return shape, shape, False, True
    if len(shape) != 1 and (shape[:-1] != (n_arms,) or is_single(space)):
        raise ValueError(f"sparse indices must have shape (entries,) or ({n_arms}, entries), got {shape}")
    width = int(entries.nvec.max()) if isinstance(entries, spaces.MultiDiscrete) else int(entries.high.max()) + 1
    return (width,), shape, True, len(shape) == 1


def of_one_agent(space: Any) -> Space:
    if isinstance(space, spaces.Dict):
        return spaces.Dict({name: of_one_agent(part) for name, part in space.items()})
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(space.nvec[0])
    return marked(spaces.Box(space.low[0], space.high[0], dtype=space.dtype), is_single(space))


def _context_shape(shape: Shape, lead: Shape) -> Shape:
    if len(shape) == 1 and shape[0] % math.prod(lead) == 0:
        return (shape[0] // math.prod(lead),)
    if len(shape) > len(lead) and shape[: len(lead)] == lead:
        return shape[len(lead) :]
    raise ValueError(
        f"the observation must hold one context for each arm, {(*lead, '...')}, got {shape}; "
        "if it is one row for all arms, pass single_context=True to agents.make"
    )
