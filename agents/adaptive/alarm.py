"""How surprising a reward is, and when a run of surprises suggests a change."""

import math

_THRESHOLD = 6.0  # in units of log-likelihood
_CLIP = 3.5  # standard deviations; one wild reward is no change


class Surprise:
    """A round's `log_likelihood` under a prediction, and its log-likelihood ratio, `gains`, for each kind of change."""

    def __init__(self, log_likelihood: float, gains: tuple[float, ...]) -> None:
        self.log_likelihood, self.gains = log_likelihood, gains

    @classmethod
    def of_errors(cls, errors: list[float]) -> "Surprise":
        """Standardised errors. The changes are to 6 or 1.6 times the variance, and a shift of 0.7 either way."""
        log_likelihood = total = squares = 0.0
        for error in errors:
            log_likelihood -= 4.5 * math.log1p(error * error / 8)  # Student's, with 8 degrees of freedom
            error = min(max(error, -_CLIP), _CLIP)
            total, squares = total + error, squares + error * error
        count = len(errors)
        wider = 0.417 * squares - 0.896 * count, 0.1875 * squares - 0.235 * count
        return cls(log_likelihood, (*wider, 0.7 * total - 0.245 * count, -0.7 * total - 0.245 * count))

    @classmethod
    def of_outcomes(cls, chances: list[float], successes: list[bool], rate: float) -> "Surprise":
        """Rewards of two values, of which the higher has the share `rate`. Its chance falls to 0.3 or 0.7 of itself."""
        log_likelihood, gains = 0.0, [0.0, 0.0]
        for chance, succeeded in zip(chances, successes, strict=True):
            chance = 0.9 * min(max(chance, 0.0), 1.0) + 0.1 * rate  # a regression's chances can be too sure
            log_likelihood += math.log(chance if succeeded else 1 - chance)
            for test, factor in enumerate((0.3, 0.7)):
                gains[test] += math.log(factor if succeeded else (1 - factor * chance) / max(1 - chance, 0.05))
        return cls(log_likelihood, (*gains, -math.inf, -math.inf))


class Alarm:
    """Page's CUSUM test for each kind of change."""

    def __init__(self) -> None:
        self._sums, self._ages = [0.0] * 4, [0] * 4

    def add(self, surprise: Surprise) -> None:
        for test, gain in enumerate(surprise.gains):
            if self._sums[test] + gain > 0:
                self._sums[test] += gain
                self._ages[test] += 1
            else:
                self._sums[test], self._ages[test] = 0.0, 0

    def rounds_since_change(self) -> int:
        """0 if there is no sign of one."""
        largest = max(self._sums)
        return self._ages[self._sums.index(largest)] if largest > _THRESHOLD else 0
