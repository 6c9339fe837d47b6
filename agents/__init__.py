"""Agents for linear contextual bandits. They play any Gymnasium environment with the right spaces."""

import importlib
from typing import TYPE_CHECKING, Any

from agents import registry
from agents.base import Agent
from agents.registry import make, names, register

if TYPE_CHECKING:
    from agents import estimation, exploration, models, theory
    from agents.adaptive import AdaptiveESTC
    from agents.baselines.cooperative import CooperativeLasso
    from agents.baselines.drift import DiscountedLinUCB, WindowLinUCB
    from agents.baselines.fixed_arms import HaoESTC, PhaseElimination
    from agents.baselines.hypercube import SelectiveETC
    from agents.baselines.linear import OFUL, Greedy, LinTS, LinUCB, Random, SupportOracle
    from agents.baselines.logistic import LogisticTS
    from agents.baselines.low_rank import ESTR, LowESTR
    from agents.baselines.mabwiser import MABWiser
    from agents.baselines.many_tasks.club import CLUB
    from agents.baselines.many_tasks.federated import AsyncLinUCB, DisLinUCB
    from agents.baselines.many_tasks.hier_ts import HierTS
    from agents.baselines.many_tasks.trace_norm import TraceNormBandit
    from agents.baselines.neural import NeuralLinearTS, NeuralTS, NeuralUCB
    from agents.baselines.per_arm import LassoBandit, MCPBandit
    from agents.baselines.popart import LowPopArt, PopArt
    from agents.baselines.rl import A2C, DQN, PPO
    from agents.baselines.sparse import DRLasso, FSWLasso, SALasso, ThresholdedLasso
    from agents.baselines.sparse_ids import SparseIDS
    from agents.baselines.square_cb import SquareCB
    from agents.baselines.structured_ucb import StructuredUCB
    from agents.baselines.thompson import Thompson
    from agents.baselines.trees import TreeTS, TreeUCB
    from agents.baselines.vbts import VBTS
    from agents.baselines.vowpal_wabbit import VowpalWabbit
    from agents.batches.vector_agent import make_vec
    from agents.checking.of_agents import check_agent
    from agents.checking.of_models import check_model
    from agents.estc import ESTC
    from agents.model_agent import ModelAgent

__all__ = [
    "A2C",
    "CLUB",
    "DQN",
    "ESTC",
    "ESTR",
    "OFUL",
    "PPO",
    "VBTS",
    "AdaptiveESTC",
    "Agent",
    "AsyncLinUCB",
    "CooperativeLasso",
    "DRLasso",
    "DisLinUCB",
    "DiscountedLinUCB",
    "FSWLasso",
    "Greedy",
    "HaoESTC",
    "HierTS",
    "LassoBandit",
    "LinTS",
    "LinUCB",
    "LogisticTS",
    "LowESTR",
    "LowPopArt",
    "MABWiser",
    "MCPBandit",
    "ModelAgent",
    "NeuralLinearTS",
    "NeuralTS",
    "NeuralUCB",
    "PhaseElimination",
    "PopArt",
    "Random",
    "SALasso",
    "SelectiveETC",
    "SparseIDS",
    "SquareCB",
    "StructuredUCB",
    "SupportOracle",
    "Thompson",
    "ThresholdedLasso",
    "TraceNormBandit",
    "TreeTS",
    "TreeUCB",
    "VowpalWabbit",
    "WindowLinUCB",
    "check_agent",
    "check_model",
    "estimation",
    "exploration",
    "make",
    "make_vec",
    "models",
    "names",
    "register",
    "theory",
]
_MODULE_OF = {path.partition(":")[2]: path.partition(":")[0] for path in registry.BUILT_IN.values()}
_MODULE_OF["make_vec"] = "agents.batches.vector_agent"
_MODULE_OF["check_agent"] = "agents.checking.of_agents"
_MODULE_OF["check_model"] = "agents.checking.of_models"


def __getattr__(name: str) -> Any:
    """An agent's module is imported when it is first used."""
    if name in _MODULE_OF:
        return getattr(importlib.import_module(_MODULE_OF[name]), name)
    if name in (*__all__, "adaptive", "baselines", "estc"):
        return importlib.import_module(f"agents.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
