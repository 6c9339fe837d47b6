"""Estimation by loss + lam * norm. Nothing here knows of bandits."""

from typing import Any

from agents.estimation.losses import LogisticLoss, Loss, SquaredLoss
from agents.estimation.penalties import GroupNorm, L1Norm, NuclearNorm, Penalty
from agents.estimation.solver import Solution, solve
from agents.estimation.sums import SumNorm

__all__ = [
    "GroupNorm",
    "L1Norm",
    "LogisticLoss",
    "Loss",
    "NuclearNorm",
    "Penalty",
    "Solution",
    "SquaredLoss",
    "StructuredRegressor",
    "SumNorm",
    "solve",
]


def __getattr__(name: str) -> Any:
    # scikit-learn takes most of a second to import, which every worker of a sweep would pay for nothing.
    if name == "StructuredRegressor":
        from agents.estimation.regressor import StructuredRegressor

        return StructuredRegressor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
