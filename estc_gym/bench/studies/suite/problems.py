"""The data, contexts and environments that only the suite's questions use."""

from abc import abstractmethod
from typing import Any

import numpy as np

from estc_gym.envs.base import BanditEnv, Rounds, generator

_PROBLEM_STREAM = 2
_NEAR = 0.05  # about the gap between the two best of `two_close_arms`


def rings() -> dict[str, Any]:
    from sklearn.datasets import make_gaussian_quantiles

    rows, labels = make_gaussian_quantiles(n_samples=2000, n_features=5, n_classes=3, random_state=0)
    return {"data": rows, "target": labels}


def breast_cancer() -> dict[str, Any]:
    from sklearn.datasets import load_breast_cancer

    return dict(zip(("data", "target"), load_breast_cancer(return_X_y=True), strict=True))


def diabetes() -> dict[str, Any]:
    from sklearn.datasets import load_diabetes

    rows, progress = load_diabetes(return_X_y=True)
    return {"data": rows, "target": (progress - progress.mean()) / progress.std()}


def rare_clicks() -> dict[str, Any]:
    rng = np.random.RandomState(0)  # the generator whose numbers NumPy promises never to change
    rows = rng.standard_normal((20_000, 30))
    logits = rows[:, :4] @ [0.6, -0.5, 0.4, 0.3] - 4.4
    return {"data": rows, "target": (rng.logistic(size=len(rows)) < logits).astype(float)}


def tagged_items() -> dict[str, Any]:
    """3,000 items with some of 200 tags. A few tags are common, and most are rare."""
    rng = np.random.RandomState(0)
    rows = rng.random_sample((3000, 200)) < rng.uniform(0.3, 1.7, (3000, 1)) * 0.5 / np.arange(1, 201) ** 0.6
    worth = (rows * rng.laplace(size=200)).sum(axis=1)
    return {"data": rows.astype(float), "target": worth / worth.std() + 0.4 * rng.standard_normal(3000)}


def two_close_arms(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """For theta = (1, 0.5). The plainly bad arm is the cheapest way to tell the other two apart.

    This follows the example of Lattimore and Szepesvari (2017), "The End of Optimism?", arXiv 1610.04491. Either of
    the close arms may be the best, so that an estimate that shrinks to zero is not right by luck.
    """
    rival = [1 - _NEAR * rng.choice([0.2, 1.8]), 2 * _NEAR]
    return rng.permutation(np.array([[1, 0], [0, 1], rival]))


def user_times_item(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """One user's vector of signs, times each arm's Gaussian vector."""
    n_arms, n_rows, n_columns = shape
    return rng.choice([-1.0, 1.0], (n_rows, 1)) * rng.standard_normal((n_arms, 1, n_columns))


def wave(values: np.ndarray) -> np.ndarray:
    """It peaks at 0.8, so that the arm of the largest inner product is seldom the best."""
    return np.sin(2 * values) + 0.3 * values


class _UniformRows(BanditEnv):
    """One row for all arms, uniform on [-1, 1]."""

    per_arm = single_context = True
    binary_rewards = False

    def __init__(self, dim: int, n_arms: int, horizon: int, problem_seed: int) -> None:
        super().__init__((dim,), n_arms, horizon)
        self.bound_observations(1.0)
        self.problem_seed = problem_seed
        rng = generator(problem_seed, _PROBLEM_STREAM)
        self._levels = rng.uniform(-0.5, 0.5, n_arms)
        self._effects = rng.uniform(-0.5, 0.5, (dim, n_arms))
        self._arm_order = rng.permutation(n_arms)
        self._feature_order = rng.permutation(dim)

    def draw_rounds(self, start: int, count: int) -> Rounds:
        rows = self.context_rng.uniform(-1, 1, (count, *self.context_shape)).astype(np.float32)
        values = self._expected_rewards(rows)
        return Rounds(rows, values, values + self._noise(count))

    def _expected_rewards(self, rows: np.ndarray) -> np.ndarray:
        return self._levels + (rows[:, :, None] * self._effects).sum(axis=1)

    @abstractmethod
    def _noise(self, count: int) -> np.ndarray:
        """(count, 1 or arms), of mean 0."""


class HeavyTails(_UniformRows):
    """Linear means. The noise is log-normal, and its largest hundredth holds over four fifths of its variance."""

    def __init__(self, horizon: int = 2000, problem_seed: int = 0) -> None:
        super().__init__(6, 4, horizon, problem_seed)

    def _noise(self, count: int) -> np.ndarray:
        spread = 1.7
        return 0.3 * (self.noise_rng.lognormal(0, spread, (count, 1)) - np.exp(spread**2 / 2))


class UnequalNoise(_UniformRows):
    """Linear means. Two of the six arms have 15 times the others' standard deviation."""

    def __init__(self, horizon: int = 2000, problem_seed: int = 0) -> None:
        super().__init__(4, 6, horizon, problem_seed)

    def _noise(self, count: int) -> np.ndarray:
        return self.noise_rng.standard_normal((count, 1)) * np.where(self._arm_order < 2, 3.0, 0.2)


class Interactions(_UniformRows):
    """Three arms. Three of 15 features matter: through a product, and through two thresholds that must both hold."""

    def __init__(self, horizon: int = 2000, problem_seed: int = 0) -> None:
        super().__init__(15, 3, horizon, problem_seed)

    def _expected_rewards(self, rows: np.ndarray) -> np.ndarray:
        first, second, third = rows[:, self._feature_order[:3]].T.astype(float)
        values = [2 * first * second, ((second > 0) & (third < 0.2)) - 0.4, np.zeros(len(rows))]
        return np.column_stack(values)[:, self._arm_order]

    def _noise(self, count: int) -> np.ndarray:
        return 0.4 * self.noise_rng.standard_normal((count, 1))
