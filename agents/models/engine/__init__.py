"""The one engine behind the built-in models. A model or a fit needs only these names of it."""

from agents.models.engine.evidence import Evidence
from agents.models.engine.fit import Fit, Setting, Slopes, Traits, mean_slopes, with_traits
from agents.models.engine.history import Rounds
from agents.models.engine.plan import Plan
from agents.models.engine.schedule import RefitSchedule

__all__ = [
    "Evidence",
    "Fit",
    "Plan",
    "RefitSchedule",
    "Rounds",
    "Setting",
    "Slopes",
    "Traits",
    "mean_slopes",
    "with_traits",
]
