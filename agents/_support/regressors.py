"""A user's scikit-learn regressor."""

from functools import cache
from typing import Any

from agents._support import checks


def fresh_regressor(regressor: Any, seed: int | None) -> Any:
    """An unfitted copy, seeded where the user left that open."""
    from sklearn import base

    if isinstance(regressor, str):
        known = _regressors()
        regressor = known[checks.choice("regressor", regressor, known)]()
    if isinstance(regressor, type) or not all(hasattr(regressor, name) for name in ("fit", "predict", "get_params")):
        raise ValueError(f"regressor must be a scikit-learn regressor or the name of one, got {regressor!r}")
    own = base.clone(regressor)
    unseeded = [name for name, value in own.get_params().items() if name.endswith("random_state") and value is None]
    return own.set_params(**dict.fromkeys(unseeded, seed))


@cache
def _regressors() -> dict[str, type]:
    from sklearn import utils

    return dict(utils.all_estimators("regressor"))
