"""What a model is, and what it tells an explorer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from agents._support import checks
from agents.rounds.candidates import Candidates

Sampler = Callable[[np.random.Generator, int], np.ndarray]


class Posterior:
    """What is known of each candidate's expected reward. The noise of a single reward is no part of it.

    Args:
        mean: (candidates,).
        variance: (candidates,), or one number for all.
        sampler: A function of a generator and n that gives joint draws, (n, candidates). Without one, the draws are
            independent Gaussians.
    """

    __slots__ = ("_noise_ratios", "_sampler", "mean", "variance")

    def __init__(self, mean: ArrayLike, variance: ArrayLike, sampler: Sampler | None = None) -> None:
        means = checks.finite_array("a posterior's mean", mean)
        variances = checks.finite_array("a posterior's variance", variance)
        if means.ndim != 1 or variances.shape not in ((), means.shape):
            shapes = f"got shapes {means.shape} and {variances.shape}"
            raise ValueError(f"a posterior must have one mean and one variance for each candidate; {shapes}")
        if variances.min(initial=0) < -1e-9 * variances.max(initial=1):  # more than rounding
            raise ValueError(f"a posterior's variance must not be negative, got {variances.min():g}")
        self.mean = means.copy()
        self.variance = np.maximum(variances, np.zeros(len(means)))
        self._sampler = sampler
        self._noise_ratios: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.mean)

    def sample(self, rng: np.random.Generator, n: int = 1) -> np.ndarray:
        """(n, candidates): draws of the expected rewards. Take them before the model's next update."""
        if self._sampler is None:
            return self.mean + np.sqrt(self.variance) * rng.standard_normal((n, len(self)))
        draws = checks.finite_array("a posterior's draws", self._sampler(rng, n))
        if draws.shape != (n, len(self)):
            raise ValueError(f"a posterior's sampler must give draws of shape {(n, len(self))}, got {draws.shape}")
        return draws


class UncheckedPosterior(Posterior):
    """From arrays that need no checks. `noise_ratios` has each reward's variance over the common one."""

    __slots__ = ()

    def __init__(
        self,
        mean: np.ndarray,
        variance: np.ndarray,
        sampler: Sampler | None = None,
        noise_ratios: np.ndarray | None = None,
    ) -> None:
        self.mean = mean
        self.variance = variance
        self._sampler = sampler
        self._noise_ratios = noise_ratios


def leverages(posterior: Posterior) -> np.ndarray:
    """Each variance over its candidate's noise, up to a common factor. It says how much one play would teach."""
    ratios = _hidden_parts(posterior)[1]
    return posterior.variance if ratios is None else posterior.variance / ratios


def marginal(posterior: Posterior, kept: np.ndarray | slice) -> Posterior:
    """The posterior of some of the candidates."""
    sampler, ratios = _hidden_parts(posterior)
    draws = None if sampler is None else partial(_marginal_draws, posterior, kept)
    return UncheckedPosterior(
        posterior.mean[kept], posterior.variance[kept], draws, None if ratios is None else ratios[kept]
    )


def shifted(posterior: Posterior, mean: np.ndarray) -> Posterior:
    """The same spread about other means."""
    sampler, ratios = _hidden_parts(posterior)
    draws = None if sampler is None else partial(_shifted_draws, posterior, mean - posterior.mean)
    return UncheckedPosterior(mean, posterior.variance, draws, ratios)


def _hidden_parts(posterior: Posterior) -> tuple[Sampler | None, np.ndarray | None]:
    """The functions above are not methods, since those would be public."""
    return posterior._sampler, posterior._noise_ratios  # noqa: SLF001


def _shifted_draws(posterior: Posterior, shift: np.ndarray, rng: np.random.Generator, n: int) -> np.ndarray:
    return posterior.sample(rng, n) + shift


def _marginal_draws(posterior: Posterior, kept: np.ndarray | slice, rng: np.random.Generator, n: int) -> np.ndarray:
    return posterior.sample(rng, n)[:, kept]


class RewardModel(ABC):
    """Learns from played candidates, and gives a posterior of the expected reward. Write `update` and `posterior`.

    Attributes:
        can_grow: Set it if the model takes candidates with more features or groups than before, and CSR features.
            Otherwise whatever holds the model makes a new one when that happens.
        rng: The generator for anything random in `update`. An agent puts its own here; alone, it has the seed 0.
        theta_, support_: Optional. Its estimate, (features,) or in theta's shape, and booleans like it for the entries
            that it selects. They serve the agent's `theta_` and the metrics, and change no play.
        grid: Optional, on the class. Values to try for its arguments, when its agent is tuned.

    Examples:
        >>> from agents.models import BayesianLinear
        >>> rows = np.random.default_rng(0).normal(size=(200, 2))
        >>> model = BayesianLinear()
        >>> model.update(Candidates(rows), rows @ [2.0, -1.0], np.ones(200))
        >>> model.posterior(Candidates([[1.0, 1.0]])).mean.round(1).tolist()
        [1.0]
    """

    can_grow = False

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @abstractmethod
    def update(self, played: Candidates, rewards: np.ndarray, weights: np.ndarray) -> None:
        """Learn from n rounds, in the order of time.

        Args:
            played: The n candidates that were played.
            rewards: (n,).
            weights: (n,), positive. A weight of w counts as w rounds with that mean reward.
        """

    @abstractmethod
    def posterior(self, candidates: Candidates) -> Posterior:
        """The posterior of each candidate's expected reward. It is also asked for before the first `update`."""

    def observe(self, candidates: Candidates) -> None:  # noqa: B027
        """Optional. An agent calls it before `update` with all of the round's candidates, played or not."""

    def state(self) -> dict[str, np.ndarray] | None:
        """Optional. All that it has learned, as named arrays of numbers or text; None if it cannot store itself."""
        return None

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Optional. Take over the `state` of a model that was made with the same arguments."""
        raise NotImplementedError(f"{type(self).__name__} does not define restore")


def checked_posterior(model: RewardModel, candidates: Candidates) -> Posterior:
    posterior = model.posterior(candidates)
    if not isinstance(posterior, Posterior) or len(posterior.mean) != len(candidates.groups):
        found = f"one of {len(posterior)}" if isinstance(posterior, Posterior) else f"a {type(posterior).__name__}"
        wanted = f"a Posterior of {len(candidates)} candidates"
        raise ValueError(f"{type(model).__name__}.posterior must return {wanted}, but it returned {found}")
    return posterior


def share_generator(model: RewardModel, rng: np.random.Generator) -> None:
    """A model may use the name `rng` for something else, and then keeps that."""
    if isinstance(model.rng, np.random.Generator):
        model.rng = rng
