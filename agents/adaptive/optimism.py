"""A bonus for arms that are unlike those played so far."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from agents.adaptive.dense_model import DenseModel
from agents.estimation.datafits import LeastSquares
from agents.estimation.observations import Observations
from agents.estimation.ridge import OnlineRidge
from agents.layout import Layout

_RADIUS_FRESH, _RADIUS_OWN_FEATURES, _RADIUS_FIXED, _NEGLIGIBLE = 0.03, 0.22, 0.7, 0.06  # in standard deviations
_PRIOR = 0.12  # the ridge prior's precision, relative to one that just explains the rewards' spread
_DEAD_ZONE = 1.3  # widths within this factor of the round's least differ by chance, and earn nothing
_REBUILD_GROWTH = 1.3  # it learns every round, and is rebuilt only to follow the noise level and the scales
_MOST_FEATURES, _SKETCH_SIZE = 1500, 512


class Optimism:
    """The posterior standard deviation of an arm's value under a wide ridge prior.

    It does the exploring where arms come back, and is not computed where they are fresh and alike. Wide contexts are
    hashed to fewer features, so that no d x d matrix is needed.
    """

    def __init__(self, layout: Layout, rng: np.random.Generator) -> None:
        n_features, self._n_agents, self._layout = layout.n_features, layout.n_agents or 1, layout
        self._models: list[OnlineRidge] = []
        self._leader: DenseModel | None = None
        self._radius, self._next_rebuild = 0.0, 2
        self._last_offer: np.ndarray | None = None
        self._hashing: sparse.csc_array | None = None
        if n_features > _MOST_FEATURES:
            entries = rng.choice([-1.0, 1.0], n_features), rng.integers(_SKETCH_SIZE, size=n_features)
            self._hashing = sparse.csc_array((*entries, np.arange(n_features + 1)), (_SKETCH_SIZE, n_features))

    def bonus(self, arms: np.ndarray, values: np.ndarray) -> Any:
        if not self._models:
            return 0.0
        if arms.ndim == 2:
            return self._bonus(self._models[0], arms)
        return np.array([self._bonus(model, own) for model, own in zip(self._models, arms, strict=True)])

    def add(self, arms: np.ndarray, action: Any, reward: Any, leader: DenseModel) -> None:
        if self._models:
            chosen = self._layout.chosen(arms, action).reshape(self._n_agents, -1)
            for model, row in zip(self._models, self._reduced(chosen), strict=True):
                model.add(row, 0.0)
        if leader is not self._leader:
            self._leader, self._next_rebuild = leader, 2
        if leader.n + 1 >= self._next_rebuild:  # a rebuild needs two consecutive rounds
            before, self._last_offer = self._last_offer, (arms if arms.ndim == 2 else arms[0]).copy()
            if leader.n >= self._next_rebuild and before is not None:
                self._rebuild(leader, before, self._last_offer)
                self._next_rebuild = math.ceil(leader.n * (_REBUILD_GROWTH if leader.spread or leader.n > 64 else 1))

    def _rebuild(self, leader: DenseModel, before: np.ndarray, after: np.ndarray) -> None:
        scale, noise, spread = (
            leader.scales.current()[int(leader.prefers_own_scales())],
            leader.ensemble.noise,
            leader.spread,
        )
        radius, self._models = _radius(before / scale, after / scale), []
        if radius < _NEGLIGIBLE and spread:
            return
        # Until two rewards differ there is no scale, and the bonus alone decides.
        self._radius, noise_share = (radius * noise, (noise / spread) ** 2) if spread else (1.0, 1.0)
        store = leader.settled_store()
        if self._hashing is not None:
            rows = leader.history.rows(leader.start)
            rows = self._reduced(rows.reshape(-1, len(scale))).reshape(len(rows), self._n_agents, -1).swapaxes(0, 1)
            store = Observations.of(rows, np.zeros(rows.shape[:2]), fit_intercept=True)
            scale = np.sqrt(self._hashing.power(2) @ scale**2 + scale.min() ** 2)
        fit, self._precision = LeastSquares(store, (store.n_features, self._n_agents)), scale**-2.0
        variances = fit.feature_variances()
        ridge = _PRIOR * noise_share * max(variances @ self._precision, 1.0) / self._precision
        ridge += 1e-9 * store.gram_diagonal().max(axis=0)  # the factorisation must outweigh rounding
        means = store.x_origin + fit.x_mean
        self._models = [OnlineRidge.resumed(*own, store.n, ridge) for own in zip(fit.hessian, means, strict=True)]

    def _bonus(self, model: OnlineRidge, arms: np.ndarray) -> np.ndarray:
        arms = self._reduced(arms)
        # Every arm gets the same prior spread, or large contexts would be explored for their size alone.
        sizes = np.square(arms - arms.sum(axis=0) / len(arms)).dot(self._precision)
        typical = sizes.sum() / len(arms) + 1e-300
        widths = model.widths(arms) * np.sqrt(typical / np.maximum(sizes, 0.01 * typical))
        return self._radius * np.maximum(widths - _DEAD_ZONE * widths.min(), 0)

    def _reduced(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._hashing is None else (self._hashing @ rows.T).T


def _radius(before: np.ndarray, after: np.ndarray) -> float:
    """What is learned about an arm is worth exploring for only if such an arm comes back, judged from two rounds."""

    def directions(arms: np.ndarray) -> np.ndarray:
        centred = arms - arms.mean(axis=0)
        return centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300)

    # 1 for a fixed set in any order, and near 0 for fresh contexts.
    recurrence = np.mean(np.maximum((directions(before)[:32] @ directions(after).T).max(axis=1), 0) ** 4)
    # 1 if each position has features of its own, as each label has in classification; near 0 if all are alike.
    shared = min(len(before), len(after))
    used_before, used_after = (directions(np.abs(arms))[:shared] for arms in (before, after))
    identity = np.clip(2 * np.vecdot(used_before, used_after).mean(), 0, 1)
    floor = _RADIUS_FRESH + (_RADIUS_OWN_FEATURES - _RADIUS_FRESH) * identity
    return float(floor + (_RADIUS_FIXED - floor) * recurrence)
