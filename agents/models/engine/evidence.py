"""What fits are fitted to: a memory's rounds, in standard units."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agents._support.stored import Stored, keys
from agents.models.engine.history import History, Rounds
from agents.models.engine.noise import Noise
from agents.models.numerics.likelihood import Likelihood
from agents.models.numerics.screening import screened
from agents.models.numerics.squeezing import Squeezing
from agents.rounds.blocks import BLOCKS, Block, Table
from agents.rounds.candidates import Candidates, Schema, between, latest
from agents.rounds.scales import Columns, Scales

UNITS_GROWTH = 1.5  # of the rounds, between measurements of the units
_TESTED_ROUNDS = 4096  # at most
_KERNEL_FEATURES = 768  # at most
_MARGIN = 1.5  # nats; a pattern that is missed costs regret, and a false one only time
_CLEAR = 2.5  # standard errors
SHRINKAGE = 0.1  # a chance that was once expected is drawn this far towards the mean rate, so that none is 0 or 1


class Units(Stored):
    """The rewards' likelihood and mean, and a sample of rows on offer with their scales, as they now appear."""

    __stored__ = keys(
        mean=("mean", float),
        expiry=("expiry", float),
        likelihood=("likelihood", Likelihood),
        sample=("sample", BLOCKS),
        scales=("scales", Scales),
        n_outcomes=("n_outcomes", int),
    )

    def __init__(self, history: History, coming: Block | None = None) -> None:
        _, rewards, weights = history.between(history.first_single, history.end)
        self.mean, spread = _mean_and_spread(rewards, weights)
        outcomes = history.outcomes
        if len(outcomes) == 2:
            self.likelihood = Likelihood(True, outcomes[0], outcomes[1] - outcomes[0])
        else:
            self.likelihood = Likelihood(False, self.mean, spread if spread and len(outcomes) > 2 else 1.0)
        self.sample = history.sample(coming)
        self.scales = self.sample.scales()
        self.n_outcomes = len(outcomes)
        self.expiry = min(UNITS_GROWTH * history.end, history.end + history.capacity // 2)

    @cached_property
    def table(self) -> Table:
        return self.sample.table(self.scales)

    @cached_property
    def squeezing(self) -> Squeezing:
        """All kernels share it, until the units expire."""
        return Squeezing.of(self.sample, self.widest_columns(_KERNEL_FEATURES))

    def widest_columns(self, most: int) -> Columns:
        """The features of largest variance."""
        chosen = np.sort(np.argsort(-self.table.variances, kind="stable")[:most])
        return self.scales.columns(self.table.features[chosen])


def _mean_and_spread(rewards: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = float(rewards @ weights / weights.sum())
    return mean, math.sqrt(np.mean(weights * (rewards - mean) ** 2))


@dataclass
class Evidence:
    """It works out once what several fits need.

    Attributes:
        start: The number of the first round.
        expected: What the model expected of each round before it learned from it.
        error_scale: How far off it has lately been, in units of the latent value.
        usual_weight: The rounds' mean weight as they were given, or 1 if rewards have two values. The unit is that of
            a reward of weight 1, and in it the expected rewards have a variance of at most 1 / usual_weight.
        is_leading: Whether `expected` has this memory's own forecasts.
        observed: The candidates of the latest rounds, if the plan `observes`.
        n_pooled: Each of that many first rounds stands for several.
        noise: Only for a robust model. The rounds' weights already hold its precisions.
    """

    rounds: Rounds
    start: int
    expected: np.ndarray
    units: Units
    n_items: int
    error_scale: float
    rng: np.random.Generator
    noise: Noise | None = None
    usual_weight: float = 1.0
    n_pooled: int = 0
    observed: Sequence[Candidates] = ()
    is_leading: bool = True

    def split(self, n_latest: int) -> tuple["Evidence", Rounds]:
        """Itself without its latest rounds, and those."""
        (played, rewards, weights), end = self.rounds, len(self.expected) - n_latest
        earlier = Rounds(between(played, 0, end), rewards[:end], weights[:end])
        noise = self.noise and self.noise._replace(trust=self.noise.trust[:end])
        later = Rounds(latest(played, n_latest), rewards[end:], weights[end:])
        return replace(self, rounds=earlier, expected=self.expected[:end], noise=noise), later

    @property
    def schema(self) -> Schema:
        return self.rounds.played.schema

    @cached_property
    def table(self) -> Table:
        return self.rounds.played.rows.table(self.units.scales)

    @cached_property
    def without_outliers(self) -> "Evidence":
        """With the outliers weighted down, and in the units of the other rewards."""
        assert self.noise is not None
        played, rewards, weights = self.rounds
        weights = weights * self.noise.trust
        units = copy.copy(self.units)
        units.mean, spread = _mean_and_spread(rewards[self.n_pooled :], weights[self.n_pooled :])
        units.likelihood = Likelihood(False, units.mean, spread or 1.0)
        error_scale = min(math.sqrt(self.noise.variance) / units.likelihood.unit, 1.0)
        return replace(self, rounds=Rounds(played, rewards, weights), units=units, error_scale=error_scale)

    @cached_property
    def errors_may_have_a_pattern(self) -> bool:
        """Whether the later errors follow a feature, a power of the forecast (Ramsey's RESET) or a product of two.

        With fewer rounds than effects, the tests could not tell.
        """
        count = min(len(self.expected) // 2 + 1, _TESTED_ROUNDS)
        if count < self.schema.width * self.schema.n_functions:
            return True
        played = latest(self.rounds.played, count)
        expected = self.expected[-count:]
        forecasts = (expected - expected.mean()) / (expected.std() or 1.0)
        features = played.rows.pick(self.units.scales.columns(np.arange(self.schema.width)))[:, 1:]
        rows = np.column_stack([forecasts.astype(np.float32), np.square(forecasts, dtype=np.float32), features])
        groups = played.groups * self.schema.has_group_effects
        members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        errors = self.rounds.rewards[-count:] - expected
        return screened(rows, errors, self.rounds.weights[-count:], members, margin=_MARGIN).n_clear > 0

    @cached_property
    def errors_have_grown(self) -> bool:
        """Whether the latest quarter of the single rounds has clearly larger ones than some earlier quarter."""
        count = (len(self.expected) - self.n_pooled) // 4
        if count < 2:
            return False
        _, rewards, weights = self.rounds
        squares = (weights * np.square(rewards - self.expected))[-4 * count :].reshape(4, count)
        means, variances = squares.mean(axis=1), squares.var(axis=1) / count
        return bool((means[-1] - means[:-1] > _CLEAR * np.sqrt(variances[-1] + variances[:-1])).any())

    @property
    def misfits(self) -> np.ndarray:
        """A pooled round's counts for all that it stands for."""
        misfits = np.abs(self.rounds.rewards - self.expected)
        misfits[: self.n_pooled] *= np.sqrt(self.rounds.weights[: self.n_pooled] / self.usual_weight)
        return misfits

    @cached_property
    def targets(self) -> np.ndarray:
        return (self.rounds.rewards - self.units.likelihood.origin) / self.units.likelihood.unit

    @cached_property
    def reward_scale(self) -> tuple[float, float]:
        """The rewards' mean and standard deviation, for a fit that has no link."""
        is_binary, origin, unit = self.units.likelihood
        if is_binary:
            return origin + unit * self.rate, unit * math.sqrt(self.rate * (1 - self.rate))
        return origin, unit

    @cached_property
    def rate(self) -> float:
        """The share of higher rewards, where there are two values."""
        return float((self.targets @ self.rounds.weights + 0.5) / (self.rounds.weights.sum() + 1))

    @property
    def intercept(self) -> float:
        """A first guess at the latent value."""
        return math.log(self.rate / (1 - self.rate)) if self.units.likelihood.is_binary else 0.0

    @cached_property
    def regression(self) -> tuple[np.ndarray, np.ndarray]:
        """Targets and weights of a least-squares problem for the latent value. A link is linearised at `expected`."""
        is_binary, origin, unit = self.units.likelihood
        if not is_binary:
            return self.targets, self.rounds.weights
        chances = ((self.expected - origin) / unit).clip(0, 1)
        chances += SHRINKAGE * (self.rate - chances)
        slopes = chances * (1 - chances)
        return np.log(chances / (1 - chances)) + (self.targets - chances) / slopes, slopes * self.rounds.weights

    @cached_property
    def reward_per_latent(self) -> float:
        """The mean slope of the link."""
        return float(self.units.likelihood.unit * self.regression[1].sum() / self.rounds.weights.sum())
