"""From posteriors to probabilities and decisions. In these arrays a row's unavailable actions have the mean NaN."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from agents._support.compiling import compiled

_USUAL_LEAST, _USUAL_EXPLORATION = 0.02, 0.1
_REACH = 4.0  # standard deviations that count
_STEP = 0.35  # of the integral over the best reward, in the narrowest standard deviation that still counts
_PER_DEVIATION = 64
_NORMAL = ndtr(np.arange(-_REACH, _REACH + 0.1, 1 / _PER_DEVIATION))


class Rule(NamedTuple):
    """Each available action gets `least`. With `explore`, the rest goes by how likely each is to be best.

    `trials` has, for each action, the part of an equal share that it gets at least while it is new.
    """

    least: float | None
    explore: bool
    trials: np.ndarray | None = None

    def probabilities(self, means: np.ndarray, variances: np.ndarray, n_actions: np.ndarray | int) -> np.ndarray:
        """A variance of NaN stands for no posterior, and one of infinity for an action that was never tried."""
        least = np.minimum(_USUAL_LEAST, _USUAL_EXPLORATION / n_actions) if self.least is None else self.least
        floors = np.full(len(means), least)
        trials = np.zeros(means.shape[1]) if self.trials is None else self.trials
        return _probabilities(
            np.ascontiguousarray(means), np.ascontiguousarray(variances), floors, trials, self.explore, _NORMAL
        )

    def drawn(
        self, moments: np.ndarray, n_actions: np.ndarray | int, uniforms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each of the `uniforms` (rows, slots): an action from those that remain, and its probability."""
        means = moments[0].copy()
        everyone = np.arange(len(uniforms))
        taken = np.zeros(uniforms.shape, int)
        chances = np.zeros(uniforms.shape)
        for slot in range(uniforms.shape[1]):
            every = self.probabilities(means, moments[1], n_actions)
            totals = every.cumsum(axis=1)
            taken[:, slot] = chosen = (totals <= uniforms[:, slot, None] * totals[:, -1:]).sum(axis=1)
            chances[:, slot] = every[everyone, chosen]
            means[everyone, chosen] = np.nan
        return taken, chances


@compiled("void(f8[::1], f8[::1], f8[::1], f8[::1])", error_model="numpy")
def _chances_of_being_best(means: np.ndarray, variances: np.ndarray, normal: np.ndarray, shares: np.ndarray) -> None:
    """Each one's chance of being best, for independent Gaussians.

    The best value's distribution is cut into steps, and each step is shared by how much of each arm's falls in it.
    """
    low = -np.inf
    spreads = np.sqrt(variances) + 1e-300
    below = np.zeros(len(means))
    gains = np.zeros(len(means))
    for arm in range(len(means)):
        if not np.isnan(means[arm]):
            low = max(low, means[arm] - 2.5 * spreads[arm])
    reached = 0.0
    level = low
    while level < np.inf:
        narrowest = np.inf
        all_below = 1.0
        total = 0.0
        for arm in range(len(means)):
            gains[arm] = 0.0
            if means[arm] + _REACH * spreads[arm] >= low and below[arm] < 1:
                place = (min(max((level - means[arm]) / spreads[arm], -_REACH), _REACH) + _REACH) * _PER_DEVIATION
                now = normal[int(place)] + (place - int(place)) * (normal[int(place) + 1] - normal[int(place)])
                now = 1.0 if place >= 2 * _REACH * _PER_DEVIATION else now
                gains[arm] = (now - below[arm]) / (now + below[arm]) * (1 if level > low else 1 - now + 1e-300)
                below[arm] = now
                all_below = all_below * now
                total = total + gains[arm]
                if now < 1:
                    narrowest = min(narrowest, spreads[arm])
        for arm in range(len(means) if total else 0):
            shares[arm] += (all_below - reached) * gains[arm] / total
        reached = all_below
        # The upper tail holds little, so steps lengthen there.
        level = max(level + _STEP * narrowest * (1 + 2 * all_below**4), np.nextafter(level, np.inf))


@compiled("f8[:, ::1](f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], b1, f8[::1])", error_model="numpy")
def _probabilities(
    means: np.ndarray, variances: np.ndarray, floors: np.ndarray, trials: np.ndarray, explore: bool, normal: np.ndarray
) -> np.ndarray:
    chances = np.zeros(means.shape)
    own_floors = np.zeros(means.shape[1])
    for row in range(len(means)):
        own, best, n_offered, has_posterior = chances[row], -np.inf, 0, True
        for arm in range(len(own)):
            if not np.isnan(means[row, arm]):
                best, n_offered = max(best, means[row, arm]), n_offered + 1
                has_posterior &= np.isfinite(variances[row, arm])
        if explore and has_posterior:
            _chances_of_being_best(means[row], variances[row], normal, own)
        else:
            for arm in range(len(own)):
                own[arm] = means[row, arm] == best
        least = min(floors[row], 1 / n_offered)
        total = own.sum()
        rest = 1.0
        for arm in range(len(own)):
            is_untried = explore and np.isinf(variances[row, arm])
            own_floors[arm] = max(least, (1.0 if is_untried else trials[arm]) / n_offered)
            if not np.isnan(means[row, arm]):
                rest -= own_floors[arm]
        for arm in range(len(own)):
            if not np.isnan(means[row, arm]):
                own[arm] = min(own_floors[arm] + max(rest, 0.0) * own[arm] / total, 1.0)
    return chances
