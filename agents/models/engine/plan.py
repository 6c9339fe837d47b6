"""All that a built-in model declares."""

from collections.abc import Callable
from typing import NamedTuple

from agents.models.engine.changes import ChangeRules
from agents.models.engine.fit import Fit, Setting
from agents.models.engine.mixture import Weighting
from agents.models.engine.outliers import OutlierRules
from agents.models.engine.schedule import RefitSchedule
from agents.rounds.candidates import Schema


class Plan(NamedTuple):
    """What an `Ensemble` fits, and by which rules.

    Attributes:
        fits: Makes new fits, each by the name under which it is stored.
        check: Raises ValueError for rounds that the fits cannot take.
        outliers: `Robust` sets them.
        changes: `Forgetting` sets them.
        reports_noise: Whether a posterior says how the candidates' noise differs.
        observes: Whether a fit holds a user's model that wants to see every candidate.
    """

    fits: Callable[[Setting], dict[str, Fit]]
    check: Callable[[Schema], None]
    schedule: RefitSchedule = RefitSchedule()
    weighting: Weighting = Weighting()
    outliers: OutlierRules | None = None
    changes: ChangeRules | None = None
    reports_noise: bool = True
    observes: bool = False
