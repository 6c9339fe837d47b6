"""Any scikit-learn regressor as a model."""

from typing import Any

import numpy as np
from scipy import sparse

from agents._support import checks
from agents._support.regressors import fresh_regressor
from agents._support.stored import Arrays, NotStorableError
from agents.models.engine import Evidence, Fit, Plan, RefitSchedule, Rounds, Setting, Traits
from agents.models.planned import PlannedModel
from agents.rounds.candidates import Candidates


class Bootstrap(PlannedModel):
    """Copies of a regressor, each fitted to a resample of the rounds (Eckles and Kaptein 2014, arXiv 1410.4009).

    The posterior has the mean and the variance of their predictions, and a joint draw is one copy's. A resample cannot
    show a reward that was never seen, so the variance of a group's mean reward is added as independent noise. Copies
    learn only at refits. Where groups have effects of their own, each has its own copies. It cannot store its state.

    Args:
        regressor: A scikit-learn regressor or pipeline, or its class's name. It gets `Candidates.features` as they are.
        n_copies: For each group. Each is asked in every round.
        min_rounds: A group with fewer rounds has only its mean reward, since many regressors need several rows.
        refit_growth: The factor by which the rounds grow between refits. In an average of models, that average's
            schedule holds.
    """

    def __init__(
        self, regressor: Any = "Ridge", *, n_copies: int = 10, min_rounds: int = 10, refit_growth: float = 1.2
    ) -> None:
        super().__init__()
        fresh_regressor(regressor, 0)
        self.regressor = regressor
        self.n_copies = checks.count("n_copies", n_copies, least=2)
        self.min_rounds = checks.count("min_rounds", min_rounds)
        self.refit_growth = refit_growth
        self._schedule = RefitSchedule.with_growth(refit_growth)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check, self._schedule)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        copies = Copies(fresh_regressor(self.regressor, None), self.n_copies, self.min_rounds)
        return {"copies": copies}


class Copies(Fit):
    def __init__(self, regressor: Any, n_copies: int, min_rounds: int) -> None:
        self.name = type(regressor).__name__
        self.traits = Traits(kind=self.name, needs_refits=True)
        self._regressor = regressor
        self._n_copies = n_copies
        self._min_rounds = min_rounds

    def refit(self, evidence: Evidence) -> None:
        played, rewards, weights = evidence.rounds
        self._origin, self._unit = evidence.reward_scale
        self._schema = played.schema
        self._totals = np.zeros((2, played.n_groups if played.has_group_effects else 1))
        self._count(evidence.rounds)
        self._fitted: dict[int, list[Any]] = {}
        features, groups = _for_scikit_learn(played.features), self._groups(played)
        for group in np.flatnonzero(np.bincount(groups) >= self._min_rounds).tolist():
            own = np.flatnonzero(groups == group)
            self._fitted[group] = []
            for _ in range(self._n_copies):
                drawn = evidence.rng.choice(own, len(own), p=weights[own] / weights[own].sum())
                regressor = fresh_regressor(self._regressor, int(evidence.rng.integers(2**31)))
                self._fitted[group].append(regressor.fit(features[drawn], rewards[drawn]))

    def grow(self, evidence: Evidence) -> None:
        """A new feature counts from the next refit on."""
        if self._schema.has_group_effects:
            self._totals = np.pad(self._totals, [(0, 0), (0, evidence.schema.n_groups - self._totals.shape[1])])

    def moments(self, candidates: Candidates) -> np.ndarray:
        predictions = self._predictions(candidates)
        return np.array([predictions.mean(axis=0), predictions.var(axis=0) + self._floor(candidates)])

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        draws = self._predictions(candidates)[rng.integers(self._n_copies, size=n)]
        return draws + np.sqrt(self._floor(candidates)) * rng.standard_normal(draws.shape)

    def covariance(self, candidates: Candidates) -> np.ndarray:
        predictions = self._predictions(candidates)
        deviations = predictions - predictions.mean(axis=0)
        return deviations.T @ deviations / self._n_copies + np.diag(self._floor(candidates))

    def learn(self, rounds: Rounds) -> np.ndarray:
        expected = self._predictions(rounds.played).mean(axis=0)
        self._count(rounds)
        return expected

    def _predictions(self, candidates: Candidates) -> np.ndarray:
        """(copies, candidates)."""
        groups = self._groups(candidates)
        counts, sums = self._totals[:, groups]
        predictions = np.tile(self._origin + sums / (counts + 1), (self._n_copies, 1))
        features = _for_scikit_learn(candidates.features[:, : self._schema.width])
        if candidates.schema.is_sparse and not self._schema.is_sparse:
            features = features.toarray()
        for group in self._fitted.keys() & set(groups.tolist()):
            own = np.flatnonzero(groups == group)
            predictions[:, own] = [np.ravel(regressor.predict(features[own])) for regressor in self._fitted[group]]
        return predictions

    def _floor(self, candidates: Candidates) -> np.ndarray:
        return self._unit**2 / (self._totals[0, self._groups(candidates)] + 1)

    def _count(self, rounds: Rounds) -> None:
        groups = self._groups(rounds.played)
        np.add.at(self._totals[0], groups, rounds.weights)
        np.add.at(self._totals[1], groups, rounds.weights * (rounds.rewards - self._origin))

    def _groups(self, candidates: Candidates) -> np.ndarray:
        return candidates.groups * self._schema.has_group_effects

    def write_state(self, arrays: Arrays, prefix: str) -> None:
        raise NotStorableError


def _for_scikit_learn(features: Any) -> Any:
    """Most of its regressors take a sparse matrix only with 32-bit indices."""
    if not sparse.issparse(features) or features.shape[1] > np.iinfo(np.int32).max:
        return features
    indices, starts = features.indices.astype(np.int32), features.indptr.astype(np.int32)
    return sparse.csr_array((features.data, indices, starts), features.shape)
