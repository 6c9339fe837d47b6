"""Explore the structure, then commit (Li, Barik and Honorio, ICML 2022)."""

import math
import warnings
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents import theory
from agents._support import checks
from agents._support.stored import keys
from agents.base import Agent
from agents.design_matrices import Problem, design_for
from agents.estimation.calibration import calibrate
from agents.estimation.datafits import Datafit, bind, needs_rows
from agents.estimation.losses import Loss, make_loss
from agents.estimation.named_penalties import PENALTY_OF_STRUCTURE, make_penalty
from agents.estimation.penalties import Penalty
from agents.estimation.solver import minimize
from agents.rounds.layout import Layout


def choose_penalty(
    penalty: str | Penalty | None, structure: str | None, layout: Layout, q: float, groups: Any
) -> Penalty:
    """The norm that was asked for, or else the one for the declared structure; a table's is taken to be sparse."""
    if penalty is None:
        assumed = structure or ("group-sparse" if layout.has_several_agents else "sparse")
        penalty = PENALTY_OF_STRUCTURE[checks.choice("structure", assumed, PENALTY_OF_STRUCTURE)]
    labels = layout.entry_labels(groups) if groups is not None and penalty == "group" else None
    return make_penalty(penalty, layout.penalised_shape, q, labels)


class ESTC(Agent):
    """Plays uniformly for `n_explore` rounds, solves argmin loss + lam * penalty once, then plays greedily.

    Where one agent arrives in each round, each explores its own first `n_explore` rounds. The joint problem is then
    solved, on all explored rounds, whenever an agent has finished exploring.

    Source: Li, Barik and Honorio, "A Simple Unified Framework for High Dimensional Bandit Problems", arXiv
    2102.09626.

    Args:
        n_explore: By default structure_size^(1/3) horizon^(2/3), with a size of 1 if it is unknown.
        lam: "auto" calibrates it on the observed design; "theory" is the paper's lemmas' value; or a number.
        penalty: "l1", "nuclear", "group", "nuclear+l1", "shared+l1", "tensor" or a `Penalty`. By default, the one for
            `structure`.
        q, groups: The group norm's exponent, and each feature's group if the groups are not theta's rows.
        loss: "squared", "logistic" or a `Loss`.
        fit_intercept, standardize: By default on only where no `structure` is declared, as on real data.
        noise_std: What `agents.make` tells it of the environment.

    Attributes:
        lam_: The lam that was used, or None before the fit.
        parts_: Arrays that add up to `theta_`, one for each penalty of a sum; None before the fit.
    """

    grid: ClassVar = {"n_explore": [10, 25, 75, 200, 400]}
    __tags__ = Agent.__tags__.but(is_storable=True, fits_once=True, compact_from=0)
    __stored__ = keys(lam_=("lam_", float))
    plays_jointly = True

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        n_explore: int | None = None,
        lam: float | str = "auto",
        penalty: str | Penalty | None = None,
        q: float = 2.0,
        groups: Any = None,
        loss: str | Loss = "squared",
        fit_intercept: bool | None = None,
        standardize: bool | None = None,
        structure: str | None = None,
        structure_size: int | None = None,
        horizon: int | None = None,
        noise_std: float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        fit_intercept = self._settle_intercept(fit_intercept, structure)
        layout = self.layout
        self.penalty, self.loss = choose_penalty(penalty, structure, layout, q, groups), make_loss(loss)
        if n_explore is None:
            rounds = checks.count("horizon", checks.known("horizon", horizon))
            n_explore = theory.n_explore(math.ceil(rounds / (layout.n_arriving or 1)), structure_size)
        self.n_explore = checks.count("n_explore", n_explore)
        self.lam = checks.choice("lam", lam, ["auto", "theory"]) if isinstance(lam, str) else checks.number("lam", lam)
        self.lam_: float | None = None
        self._parts: list[Any] | None = None
        self._given_lam = None if isinstance(self.lam, str) else self.lam
        self._n_explored = np.zeros(layout.n_arriving or 0, int)  # by each agent that arrives
        if lam == "theory" and layout.n_arriving:
            raise ValueError("lam='theory' holds only where all agents play together")
        if lam == "theory":
            facts = checks.known("horizon", horizon), checks.known("noise_std", noise_std)
            self._given_lam = theory.lam(self.penalty, layout.penalised_shape, self.n_explore, *facts)
        # Standardising would blow up the rare features of sparse data.
        by_default = structure is None and self.penalty.allows_feature_scaling and not layout.is_sparse
        self.standardize = checks.switch("standardize", standardize, by_default)
        self._explored = design_for(layout, self.penalty, fit_intercept, needs_rows(self.loss))
        self._explored.reserve("ESTC's exploration data", self.n_explore)

    @property
    def parts_(self) -> list[np.ndarray] | None:
        return None if self._parts is None else [self.layout.as_theta(part) for part in self._parts]

    def uniform_probability(self) -> float:
        return 1.0 if self.n_updates < self.n_explore and not self.layout.n_arriving else 0.0

    def learn(self, arms: np.ndarray, action: Any, reward: Any) -> None:
        if self.layout.n_arriving:
            self._learn_arrival(arms, action, reward)
        elif self.n_updates <= self.n_explore:
            self._explored.add(self.layout.chosen(arms, action), reward)
            if self.n_updates == self.n_explore:
                self._commit()

    def _learn_arrival(self, arms: Any, action: int, reward: float) -> None:
        if self._n_explored[arms.agent] < self.n_explore:
            self._explored.add(self.layout.chosen(arms, action), reward)
            if self._n_explored[arms.agent] + 1 == self.n_explore:
                self._commit()
            self._n_explored[arms.agent] += 1

    def _checked_scores(self, arms: Any) -> np.ndarray:
        is_exploring = self.layout.n_arriving and self._n_explored[arms.agent] < self.n_explore
        return np.zeros(len(arms)) if is_exploring else super()._checked_scores(arms)

    def _check_reward(self, reward: Any) -> None:
        self.loss.check_targets(reward)

    def _commit(self) -> None:
        problem = self._explored.problem()
        fit, penalty = self.datafit(problem), problem.penalty
        lam, start = self._given_lam, None
        if lam is None:
            lam, start = calibrate(fit, penalty, self.loss, self.rng)
        found = minimize(fit, penalty, lam, start)
        theta = found.theta
        self._parts = [problem.coefficients(fit.coefficients(part)) for part in found.parts]
        self.lam_, self.coefficients = lam, problem.coefficients(fit.coefficients(theta))
        is_early = self._n_explored.sum() + 1 < self._n_explored.size * self.n_explore
        if not theta.any() and not is_early:
            largest = penalty.dual(fit.gradient_at_zero)
            cause = "the rewards that it explored do not vary with any feature; use a larger n_explore"
            if lam and largest:
                cause = f"lam is {lam:.3g} and anything from {largest:.3g} up gives zero; "
                cause += "use a smaller lam or a larger n_explore"
            warnings.warn(f"ESTC's estimate is all zero, so it will play at random: {cause}", stacklevel=4)

    def datafit(self, problem: Problem | None = None) -> Datafit:
        """The loss on the rounds explored."""
        problem = problem or self._explored.problem()
        fit = bind(self.loss, problem.store, problem.shape)
        if not self.standardize:
            return fit
        spread = np.sqrt(fit.feature_variances())
        return bind(self.loss, problem.store, fit.shape, np.where(spread > 0, spread, 1.0))
