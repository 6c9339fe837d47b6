"""Penalties by name, and the name that suits each structure."""

from collections.abc import Callable
from typing import Any

from agents._support import checks
from agents.estimation.penalties import GroupNorm, L1Norm, NuclearNorm, Penalty, Shape
from agents.estimation.sums import CommonColumn, latent_trace_norm, sparse_plus

#: The norm that suits each `structure` an environment can declare.
PENALTY_OF_STRUCTURE = {
    "sparse": "l1",
    "low-rank": "nuclear",
    "group-sparse": "group",
    "sparse-plus-low-rank": "nuclear+l1",
    "shared-plus-sparse": "shared+l1",
    "tensor": "tensor",
}


def make_penalty(penalty: str | Penalty, shape: Shape, q: float = 2.0, groups: Any = None) -> Penalty:
    if not isinstance(penalty, Penalty):
        group_norm = GroupNorm(q, groups)
        makers: dict[str, Callable[[], Penalty]] = {
            "l1": L1Norm,
            "nuclear": NuclearNorm,
            "group": lambda: group_norm,
            "nuclear+l1": lambda: sparse_plus(NuclearNorm()),
            "shared+l1": lambda: sparse_plus(CommonColumn()),
            "tensor": lambda: latent_trace_norm(shape),
        }
        penalty = makers[checks.choice("penalty", penalty, makers)]()
    penalty.check_shape(shape)
    return penalty
