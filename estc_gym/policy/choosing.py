"""From expected rewards to probabilities and decisions."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from estc_gym.offline.policies import action_index

_TRIED = 20  # an action with fewer rows than this gets more than the least probability
_OWN_SHARE, _ROW_NOISE = 0.05, 3.0  # of an action's reward, what its features do not explain; and one row's noise


def probabilities(expected: np.ndarray, available: np.ndarray | None, least: float, counts: np.ndarray) -> np.ndarray:
    """Each available action gets `least`, or more while it is new; the best share the rest."""
    n_offered = expected.shape[1] if available is None else available.sum(axis=1, keepdims=True)
    floors = np.maximum(least, (1 - counts / _TRIED) / n_offered)
    if available is not None:
        floors, expected = floors * available, np.where(available, expected, -np.inf)
    is_best = expected == expected.max(axis=1, keepdims=True)
    rest = np.maximum(1 - floors.sum(axis=-1, keepdims=True), 0)
    return floors + is_best * (rest / is_best.sum(axis=1, keepdims=True))


def draw(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    totals = chances.cumsum(axis=1)
    return (totals <= rng.random((len(chances), 1)) * totals[:, -1:]).sum(axis=1)


def availability(given: Any, rows: pd.DataFrame, labels: list[str]) -> np.ndarray | None:
    """From a list of actions for all rows, such a list for each, or booleans with a column for each action."""
    if given is None:
        return None
    shape = len(rows), len(labels)
    available = np.zeros(shape, bool)
    if isinstance(given, str):
        if given not in rows:
            raise ValueError(f"available: these rows have no column {given!r}")
        given = [cell.replace("|", ";").split(";") if isinstance(cell, str) else cell for cell in rows[given]]
    if isinstance(given, pd.DataFrame | pd.Series) and not given.index.equals(rows.index):
        if not given.index.is_unique or not rows.index.isin(given.index).all():
            raise ValueError("available must have the index of the rows")
        given = given.loc[rows.index]
    if isinstance(given, pd.DataFrame):
        available[:, [action_index(name, labels) for name in given.columns]] = given.fillna(False).to_numpy(bool)
    elif isinstance(given, np.ndarray) and given.dtype == bool and given.shape in (shape, shape[1:]):
        available[:] = given
    elif not any(map(_is_list, given)):
        available[:, [action_index(name, labels) for name in given]] = True
    elif len(given) != len(rows):
        raise ValueError(f"available must list the actions for each of {len(rows)} rows; got {len(given)} lists")
    else:
        listed = [(row, name) for row, own in enumerate(given) for name in (own if _is_list(own) else ())]
        index = {name: action_index(name, labels) for name in {name for _, name in listed}}
        available[[row for row, _ in listed], [index[name] for _, name in listed]] = True
    if not available.any(axis=1).all():
        raise ValueError(f"no action is available in row {rows.index[available.any(axis=1).argmin()]!r}")
    return available


def _is_list(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str)


def borrowing(features: np.ndarray | None, counts: np.ndarray) -> np.ndarray | None:
    """The matrix that turns a row's expected rewards into ones that draw on similar actions.

    It is a Gaussian process over the actions' features, in which an action's own estimate is an observation whose noise
    falls with its number of rows. Without features, an action that has no row gets the mean of the others.
    """
    tried = counts > 0
    if features is None or not features.var(axis=0).any():
        return None if tried.all() else np.where(tried, np.eye(len(counts)), (tried / tried.sum())[:, None])
    points = (features - features.mean(axis=0)) / np.sqrt(features.var(axis=0).sum())
    products = points @ points.T
    bumps = np.exp(products - (products.diagonal() + products.diagonal()[:, None]) / 2)
    kernel = 10 + products + 0.3 * bumps + _OWN_SHARE * np.eye(len(counts))
    mixing = np.zeros_like(kernel)
    mixing[tried] = np.linalg.solve(kernel[tried][:, tried] + np.diag(_ROW_NOISE / counts[tried]), kernel[tried])
    return mixing / mixing.sum(axis=0)
