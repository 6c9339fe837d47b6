"""The real MABWiser behind `act` and `update`. It needs the extra `mabwiser`."""

import copy
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents.base import Agent
from agents.choosing import Mask
from agents.rounds.layout import WIDE_AGENTS

_PROBABILITY_DRAWS = 500


class MABWiser(Agent):
    """MABWiser's MAB with any learning `policy`, by default LinUCB; other arguments go to that policy.

    `policy` and `neighborhood` are MABWiser's objects, or their classes' names. MABWiser gives each arm a model of one
    shared row. Where each arm has a context of its own, a contextual policy is instead one model of all arms, and
    `epsilon` is the share of rounds that are played uniformly. MABWiser's linear policies have no intercept, so with
    `fit_intercept`, whose default is ESTC's, each row gets a constant.

    It has no `theta_`, and plays uniformly until it has a round, or as many as the neighborhood needs. Ties go to the
    first arm, as in MABWiser.
    `action_probabilities` are shares of 500 draws, and `predict` explores even when asked to be deterministic.

    Source: doi 10.1142/S0218213021500214.

    Args:
        structure: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"alpha": [0.03, 0.3, 8]}
    __tags__ = Agent.__tags__.but(
        learns_from_logs=False, compact_from=0, any_number_of_arms=False, refuses_masks="the library has no masks"
    )

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        policy: Any = "LinUCB",
        neighborhood: Any = None,
        fit_intercept: bool | None = None,
        structure: str | None = None,
        seed: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        library = checks.extra("mabwiser.mab", "mabwiser")
        policy = _built(library.LearningPolicy, "policy", policy, settings)
        neighborhood = neighborhood and _built(library.NeighborhoodPolicy, "neighborhood", neighborhood, {})
        is_linear = type(policy).__name__.startswith("Lin")
        self._has_constant = checks.switch("fit_intercept", fit_intercept, default=structure is None) and is_linear
        self._is_pooled = not self.layout.is_single and (neighborhood is not None or is_linear)
        self._epsilon = 0.0
        if self._is_pooled and hasattr(policy, "epsilon"):  # MABWiser would toss its coin for each arm's row
            self._epsilon = checks.number("epsilon", policy.epsilon, below=1 + 1e-9)
            policy = policy._replace(epsilon=0)
        self._n_needed = max(getattr(neighborhood, "n_clusters", 1), getattr(neighborhood, "k", 1))
        self._held: list[tuple[int, float, np.ndarray]] = []
        n_models, width = 1 if self._is_pooled else self.layout.n_arms, self.layout.schema.width
        checks.fits_in_memory(f"MABWiser on {width:,} features", 4 * n_models * width**2, WIDE_AGENTS)
        self.model = library.MAB(list(range(n_models)), policy, neighborhood, seed=int(self.rng.integers(2**31)))

    @property
    def theta_(self) -> np.ndarray:
        raise AttributeError("MABWiser has no estimate of theta")

    def learn(self, arms: Any, action: int, reward: float) -> None:
        rows = self._rows(arms)
        played, row = (0, rows[action : action + 1]) if self._is_pooled else (action, rows)
        self._held.append((played, reward, row))
        if self.n_updates >= self._n_needed:
            decisions, rewards, contexts = map(list, zip(*self._held, strict=True))
            self._held = []
            self.model.partial_fit(decisions, rewards, np.vstack(contexts) if self.model.is_contextual else None)

    def _choose(self, arms: Any, rng: np.random.Generator, mask: Mask) -> int:
        if self.n_updates < self._n_needed or (self._epsilon and rng.random() < self._epsilon):
            return int(rng.integers(len(arms)))
        return int(self._decisions(self.model if rng is self.rng else self._copy(rng), arms, 1)[0])

    def _exploit(self, arms: Any, rng: np.random.Generator) -> Any:
        return self._choose(arms, rng, None)

    def _probabilities(self, arms: Any, mask: Mask) -> np.ndarray:
        if self.n_updates < self._n_needed:
            return np.full(len(arms), 1 / len(arms))
        drawn = self._decisions(self._copy(self._scratch_rng(arms)), arms, _PROBABILITY_DRAWS)
        return self._epsilon / len(arms) + (1 - self._epsilon) * np.bincount(drawn, minlength=len(arms)) / len(drawn)

    def _copy(self, rng: np.random.Generator) -> Any:
        """With generators of its own, since a question must not use up the model's numbers. Each arm may hold one."""
        copies: dict[int, Any] = {}
        model = copy.deepcopy(self.model, copies)
        for part in copies.values():
            if isinstance(part, type(model._rng)):  # noqa: SLF001
                part.rng = np.random.default_rng(rng.integers(2**31))
        return model

    def _decisions(self, model: Any, arms: Any, count: int) -> np.ndarray:
        if not model.is_contextual:
            return np.array([model.predict() for _ in range(count)])
        rows = np.tile(self._rows(arms), (count, 1))
        if not self._is_pooled:
            return np.ravel(model.predict(rows))
        values = [own[0] for own in np.atleast_1d(model.predict_expectations(rows))]
        return np.reshape(values, (count, -1)).argmax(axis=1)

    def _rows(self, arms: Any) -> np.ndarray:
        if self.layout.is_single:
            rows = np.array([self.layout.candidates(arms).rows.dense(0)])
        else:
            rows = self.layout.expanded(arms) if self.layout.is_compact else np.array(arms)
        return np.column_stack([rows, np.ones(len(rows))]) if self._has_constant else rows


def _built(family: Any, kind: str, choice: Any, settings: dict[str, Any]) -> Any:
    if isinstance(choice, str):
        choice = getattr(family, checks.choice(kind, choice, [name for name in vars(family) if name[0].isupper()]))()
    if not hasattr(choice, "_fields") or isinstance(choice, type):
        raise ValueError(f"{kind} must be one of MABWiser's, or the name of one; got {choice!r}")
    for name in settings:
        checks.choice(f"{type(choice).__name__} argument", name, choice._fields)
    return choice._replace(**settings)
