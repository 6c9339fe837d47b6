"""Thompson sampling from a variational spike-and-slab posterior."""

import math
from typing import ClassVar

import numpy as np
from gymnasium import Space
from scipy import linalg

from agents._support import checks
from agents._support.compiling import compiled
from agents._support.stored import keys
from agents.base import Agent
from agents.baselines.running_fit import RunningFit
from agents.rounds.layout import WIDE_AGENTS

_ODDS_POWER = 1.001  # an entry's prior odds of being non-zero are 1 : d to this power
_NOISE_DRAWS, _RESTART_EVERY, _TOL, _MOST_SWEEPS = 30, 5, 1e-5, 1000


class VBTS(Agent):
    """Chakraborty, Roy and Tewari (2023): greedy on a draw from a mean-field posterior with a Laplace slab.

    The slab's rate is `rate` t^`rate_power`. It follows the authors' code, except that every fifth round's fresh start
    is one ridge and one Lasso fit, where they cross-validate both.

    Source: arXiv 2211.05964.

    Args:
        n_explore: The rounds of exploration at the start.

    Attributes:
        means, spreads, chances: Entry j is N(means[j], spreads[j]^2) with probability chances[j], and otherwise zero.
    """

    grid: ClassVar = {"rate": [0.3, 1, 3, 10]}
    __tags__ = Agent.__tags__.but(is_storable=True)
    __stored__ = keys(
        means=("means", np.ndarray),
        spreads=("spreads", np.ndarray),
        chances=("chances", np.ndarray),
        gram=("_gram", np.ndarray),
        correlations=("_correlations", np.ndarray),
        draw=("_draw", np.ndarray),
        noise=("noise", float),
        squares=("_squares", float),
        lasso=("_lasso", RunningFit),
    )

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        rate: float = 1.0,
        rate_power: float = 0.0,
        n_explore: int = 5,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.rate, self.rate_power = (
            checks.number("rate", rate, positive=True),
            checks.number("rate_power", rate_power),
        )
        self.n_explore, d = checks.count("n_explore", n_explore), self.layout.n_features
        checks.fits_in_memory(f"VBTS on {d:,} features", 3 * d**2, WIDE_AGENTS)
        self.means, self.spreads, self.chances, self.noise = np.zeros(d), np.ones(d), np.full(d, 0.5), 1.0
        self._gram, self._correlations, self._squares = np.zeros((d, d)), np.zeros(d), 0.0
        self._lasso, self._draw = RunningFit.of_width(d, False, "rate"), np.zeros(d)

    def uniform_probability(self) -> float:
        return float(self.n_updates < self.n_explore)

    def scores(self, arms: np.ndarray) -> np.ndarray:
        return arms @ self._draw

    def learn(self, arms: np.ndarray, action: int, reward: float) -> None:
        t, row = self.n_updates, arms[action]
        self._gram += np.outer(row, row)
        self._correlations += reward * row
        self._squares += reward**2
        self._lasso.add(row, reward)
        if t < self.n_explore:
            return
        if t % _RESTART_EVERY == _RESTART_EVERY - 1:
            self._start_afresh()
        posterior, rate = (self.means, self.spreads, self.chances), self.rate * t**self.rate_power
        _fit(self._gram, self._correlations, self.noise**2, rate, np.argsort(-np.abs(self.means)), *posterior)
        draws = self._sample(_NOISE_DRAWS + 1)
        average, self._draw = draws[1:].mean(axis=0), draws[0].copy()
        residual = self._squares + average @ (self._gram @ average - 2 * self._correlations)
        self.noise = math.sqrt(max(residual, 1e-8 * self._squares, 1e-100) / t)
        self.coefficients = self.chances * self.means

    def _sample(self, count: int) -> np.ndarray:
        shape = count, len(self.means)
        return (self.means + self.spreads * self.rng.standard_normal(shape)) * (self.rng.random(shape) < self.chances)

    def _start_afresh(self) -> None:
        t, d = self.n_updates, len(self.means)
        if size := self._gram.trace() / (t * d):  # of a feature, squared
            ridged = self._gram + np.diag(np.maximum(size * d / 4, 1e-9 * self._gram.diagonal()))
            self.means = linalg.cho_solve(linalg.cho_factor(ridged, overwrite_a=True), self._correlations)
            support = self._lasso.refit(self.noise * math.sqrt(2 * size * math.log(2 * d) / t)) != 0
            self.spreads, self.chances = np.ones(d), np.where(support, 1, support.mean())


@compiled("UniTuple(f8, 3)(f8, f8, f8, f8, f8)", error_model="numpy")
def _best_slab(a: float, b: float, rate: float, m: float, s: float) -> tuple[float, float, float]:
    """(m, s, F) at the least F = a (m^2 + s^2) - b m - ln s + rate E|N(m, s^2)|, by damped Newton steps."""
    step_m = step_s = 0.0
    least = math.inf
    for _ in range(200):
        z = (m + step_m) / (s + step_s)
        density, sign = math.sqrt(2 / math.pi) * math.exp(-z * z / 2), math.erf(z / math.sqrt(2))
        new_m, new_s = m + step_m, s + step_s
        value = a * (new_m**2 + new_s**2) - b * new_m - math.log(new_s) + rate * (new_s * density + new_m * sign)
        if not value <= least:
            step_m, step_s = step_m / 2, step_s / 2
            continue
        m, s, least, bend = new_m, new_s, value, rate * density / new_s
        slope_m, slope_s = 2 * a * m - b + rate * sign, 2 * a * s - 1 / s + rate * density
        mm, ms, ss = 2 * a + bend, -bend * z, 2 * a + 1 / s**2 + bend * z * z
        determinant = mm * ss - ms * ms
        step_m, step_s = (ms * slope_s - ss * slope_m) / determinant, (ms * slope_m - mm * slope_s) / determinant
        if not -(slope_m * step_m + slope_s * step_s) > 1e-10 * (1 + abs(value)):
            break
        if step_s < -0.9 * s:
            step_m, step_s = step_m * -0.9 * s / step_s, -0.9 * s
    return m, s, least


@compiled("f8(f8)")
def _entropy(chance: float) -> float:
    return -(chance * math.log2(chance) + (1 - chance) * math.log2(1 - chance)) if 0 < chance < 1 else 0.0


@compiled("void(f8[:, ::1], f8[::1], f8, f8, i8[::1], f8[::1], f8[::1], f8[::1])", error_model="numpy")
def _fit(
    gram: np.ndarray,
    correlations: np.ndarray,
    variance: float,
    rate: float,
    order: np.ndarray,
    means: np.ndarray,
    spreads: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Coordinate ascent, in place, until no chance's entropy moves."""
    prior = -_ODDS_POWER * math.log(len(means)) + 0.5 + math.log(rate * math.sqrt(math.pi / 2))
    unexplained = correlations - gram @ (chances * means)
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for j in order:
            before, entropy = chances[j] * means[j], _entropy(chances[j])
            a, b = gram[j, j] / (2 * variance), (unexplained[j] + gram[j, j] * before) / variance
            means[j], spreads[j], least = _best_slab(a, b, rate, means[j], spreads[j])
            chances[j] = 1 / (1 + math.exp(min(least - prior, 700.0)))
            moved, change = max(moved, abs(_entropy(chances[j]) - entropy)), chances[j] * means[j] - before
            for k in range(len(means)):
                unexplained[k] -= change * gram[j, k]
        if moved <= _TOL:
            break
