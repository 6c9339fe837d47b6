"""When a run of surprises suggests a change: Page's CUSUM test, for each of a few kinds of change."""

import math

import numpy as np

from agents._support.compiling import inner, vectorised
from agents._support.stored import Stored, keys
from agents.models.engine.evidence import SHRINKAGE, Units
from agents.models.engine.history import Rounds
from agents.models.numerics.likelihood import LIKELIHOOD, PlainLikelihood

WIDER, SHIFT, RARER = (6.0, 1.6), 0.7, (0.3, 0.7)  # it looks for errors that grow or shift, and successes that fall
CLIP = 3.5  # standard deviations; one wild reward is no change
TAILS = 8  # the degrees of freedom of the Student's distribution under which forecasts are judged


class Alarm(Stored):
    __stored__ = keys(tests=("_tests", np.ndarray))

    def __init__(self) -> None:
        self._tests = np.zeros((2, 4))  # each one's sum, and the rounds for which it has been rising

    def watch(
        self, units: Units, noise: float, forecasts: np.ndarray, rounds: Rounds, threshold: float, tests_skill: bool
    ) -> tuple[float, int]:
        """The rewards' log-likelihood, and the rounds since a change or 0 for none. It starts anew after a change."""
        likelihood = units.likelihood.plain()
        _, rewards, weights = rounds
        return _watch(self._tests, threshold, tests_skill, likelihood, noise, units.mean, forecasts, rewards, weights)


@inner
def _wider(error: float, factor: float) -> float:
    return (error * error * (1 - 1 / factor) - math.log(factor)) / 2


@inner
def _rarer(chance: float, target: float, factor: float) -> float:
    return target * math.log(factor) + (1 - target) * math.log((1 - factor * chance) / max(1 - chance, SHRINKAGE / 2))


@vectorised(f"Tuple((f8, i8))(f8[:, ::1], f8, b1, {LIKELIHOOD}, f8, f8, f8[:], f8[:], f8[:])")
def _watch(
    tests: np.ndarray,
    threshold: float,
    tests_skill: bool,
    likelihood: PlainLikelihood,
    noise: float,
    mean: float,
    forecasts: np.ndarray,
    rewards: np.ndarray,
    weights: np.ndarray,
) -> tuple[float, int]:
    is_binary, origin, unit = likelihood
    log_likelihood = 0.0
    for at in range(len(rewards)):
        if is_binary:
            target = (rewards[at] - origin) / unit
            weight = min(weights[at], 1.0)
            chance = min(max((forecasts[at] + SHRINKAGE * (mean - forecasts[at]) - origin) / unit, 1e-6), 1 - 1e-6)
            log_likelihood += weights[at] * (target * math.log(chance) + (1 - target) * math.log(1 - chance))
            rate = min(max((mean - origin) / unit, 1e-6), 1 - 1e-6)
            # Tastes can change and leave the rate as it was. The forecasts then do worse than that rate alone.
            unskilled = target * math.log(rate / chance) + (1 - target) * math.log((1 - rate) / (1 - chance))
            rarer = _rarer(chance, target, RARER[0]), _rarer(chance, target, RARER[1])
            gains = weight * rarer[0], weight * rarer[1], weight * unskilled if tests_skill else 0.0, 0.0
        else:
            error = math.sqrt(weights[at]) * (rewards[at] - forecasts[at]) / noise
            log_likelihood -= (TAILS + 1) / 2 * math.log1p(error * error / TAILS)
            error = min(max(error, -CLIP), CLIP)
            up = SHIFT * (error - SHIFT / 2)
            down = SHIFT * (-error - SHIFT / 2)
            gains = _wider(error, WIDER[0]), _wider(error, WIDER[1]), up, down
        for test in range(4):
            tests[0, test] = max(tests[0, test] + gains[test], 0.0)
            tests[1, test] = tests[1, test] + 1 if tests[0, test] else 0.0
    age = 0
    for test in range(4):
        if tests[0, test] > threshold:
            age, threshold = int(tests[1, test]), tests[0, test]
    for test in range(4 if age else 0):
        tests[0, test] = tests[1, test] = 0.0
    return log_likelihood, age
