"""What the leading models say about the problem, for a person to read."""

import numpy as np

from agents.models import Forgetting
from agents.models.engine.mixture import summed
from agents.rounds.candidates import with_every_group

_MOST_ROWS, _ROWS_PER_FEATURE = 1024, 4
_NEGLIGIBLE = 0.05  # of the variance that a label's reward has under uniform play


def findings(model: Forgetting) -> dict[str, object]:
    if not model._mixtures:
        return {"model": None, "norm": None, "noise_std": None, "weights": {}, "changes": []}
    linear = model._mixtures[0].linear_parts()
    among_linear = summed([(component.name, weight) for weight, component, _ in linear])
    norm = max(among_linear, key=among_linear.__getitem__)
    best = max(linear, key=lambda part: part[0] * (part[1].name == norm))[1]
    found = {"model": _kind(model), "norm": norm, **best.structure(), "noise_std": model._noise()}
    return found | {"weights": model._mixtures[0].weights_by_name(), "changes": list(model.changes)}


def _kind(model: Forgetting) -> str:
    """A lead that comes from a head start is no evidence, so then the fit itself is looked at."""
    mixture = model._mixtures[0]
    if not mixture.leader.component.head_start:
        return mixture.leading_kind()
    history, units = model._history, model._units
    assert history is not None
    rows = history.between(max(history.end - _MOST_ROWS, history.first), history.end).played.rows
    means = model._moments(with_every_group(rows, history.schema))[0].reshape(len(rows), -1) / units.likelihood.unit
    design = rows.pick(units.widest_columns(len(rows) // _ROWS_PER_FEATURE)).astype(float)
    residuals = means - design @ np.linalg.lstsq(design, means)[0]
    curved = np.square(residuals).sum() / max(len(rows) - design.shape[1], 1)
    linear = means.var(axis=0).sum() - curved
    return "curved" if curved > max(linear, _NEGLIGIBLE * (1 - 1 / means.shape[1])) else "linear"
