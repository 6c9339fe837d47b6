"""Bandits made from a table of real data."""

import math
from typing import Any

import numpy as np

from estc_gym import data as tables
from estc_gym.envs.base import BanditEnv, Rounds, check_observation_size
from estc_gym.envs.contexts import in_arm_blocks


class TableBandit(BanditEnv):
    """What the two kinds share. Rows stay in `dataset`; `notes` says what was done to the table.

    `feature_names` and `groups` (the source column of each feature) follow the flattened context.
    """

    feature_names: list[str]
    groups: np.ndarray
    is_reusable = True

    def __init__(
        self, dataset: tables.Dataset, context_shape: tuple[int, ...], n_arms: int, horizon: int, render_mode: Any
    ) -> None:
        self.dataset, self.notes = dataset, dataset.notes
        self._rows_of_task = dataset.rows_of_task()
        n_agents = None if dataset.tasks is None else len(self._rows_of_task)
        super().__init__(context_shape, n_arms, horizon, n_agents, render_mode)
        # A round figure, so that a model trained on one table accepts the space of a similar one.
        largest = max(float(dataset.features.max()), -float(dataset.features.min()), 100.0)
        self.bound_observations(min(10.0 ** math.ceil(math.log10(largest)), float(np.finfo(np.float32).max)))

    @property
    def feature_spreads(self) -> np.ndarray:
        """The standard deviation of each of `feature_names`."""
        return self.dataset.spreads()

    def _per_player(self, rows: list[np.ndarray]) -> np.ndarray:
        return np.stack(rows, axis=1) if self.n_agents else rows[0]


class SelectionBandit(TableBandit):
    """Each round offers `n_arms` different rows of a table, and the chosen row's target is the reward.

    Observation: (n_arms, *row shape). Action: the index of an offered row. With `task=`, each task is an agent that
    is offered its own rows. Other arguments: see `estc_gym.data.TableOptions`.
    """

    def __init__(
        self,
        data: Any = None,
        target: Any = None,
        n_arms: int = 10,
        horizon: int = 1000,
        render_mode: str | None = None,
        **table_options: Any,
    ) -> None:
        dataset = tables.load(data, target, labels=False, **table_options)
        super().__init__(dataset, dataset.features.shape[1:], n_arms, horizon, render_mode)
        fewest = min(map(len, self._rows_of_task))
        if fewest < self.n_arms:
            where = "the smallest task" if self.n_agents else "the table"
            raise ValueError(f"n_arms is {n_arms}, but {where} has only {fewest} rows to offer")
        self.feature_names, self.groups = dataset.feature_names, dataset.groups

    def draw_rounds(self, start: int, count: int) -> Rounds:
        choose = self.context_rng.choice
        drawn = [[choose(rows, self.n_arms, replace=False) for rows in self._rows_of_task] for _ in range(count)]
        offered = self._per_player(list(np.swapaxes(drawn, 0, 1)))
        values = self.dataset.target[offered]
        return Rounds(self.dataset.features[offered], values, values)


class ClassificationBandit(TableBandit):
    """Each round shows one row of a table; the arms are its possible `labels`, and the right one pays 1.

    An episode is one shuffled pass, or its first `horizon` rows. Observation: (n_arms, n_arms * (features + 1)),
    where row a holds the features and a constant in block a. Action: the index of a label. With `task=`, each task is
    an agent, and the smallest task ends the pass. Other arguments: see `estc_gym.data.TableOptions`.
    """

    per_arm = True
    noise_std = 0.5  # the sub-Gaussian constant of any 0/1 reward

    def __init__(
        self,
        data: Any = None,
        target: Any = None,
        horizon: int | None = None,
        render_mode: str | None = None,
        **table_options: Any,
    ) -> None:
        dataset = tables.load(data, target, labels=True, **table_options)
        self.labels = dataset.labels
        n_arms, names = len(self.labels), [*dataset.feature_names, "(constant)"]
        check_observation_size((n_arms, n_arms * len(names)))
        one_pass = min(map(len, dataset.rows_of_task()))
        super().__init__(dataset, (n_arms * len(names),), n_arms, one_pass if horizon is None else horizon, render_mode)
        if self.horizon > one_pass:
            raise ValueError(f"horizon is {horizon}, but one pass has only {one_pass} rows")
        self.feature_names = [f"{label}: {name}" for label in self.labels for name in names]
        self.groups = np.tile([*dataset.groups, dataset.groups.max() + 1], n_arms)

    @property
    def feature_spreads(self) -> np.ndarray:
        return np.tile([*self.dataset.spreads(), 0.0], self.n_arms)

    def start_episode(self) -> None:
        self._orders = [self.context_rng.permutation(rows) for rows in self._rows_of_task]

    def draw_rounds(self, start: int, count: int) -> Rounds:
        shown = self._per_player([order.take(range(start, start + count), mode="wrap") for order in self._orders])
        rows = self.dataset.features[shown].reshape(*shown.shape, -1)
        rows = np.concatenate([rows, np.ones_like(rows[..., :1])], axis=-1)
        values = (self.dataset.target[shown][..., None] == np.arange(self.n_arms)).astype(float)
        return Rounds(in_arm_blocks(rows, self.n_arms), values, values)


class DigitsBandit(ClassificationBandit):
    """`ClassificationBandit` on scikit-learn's 1,797 handwritten digits of 8 x 8 pixels."""

    def __init__(self, horizon: int | None = None, render_mode: str | None = None) -> None:
        from sklearn.datasets import load_digits

        digits = load_digits()
        super().__init__(digits.images, digits.target, horizon, render_mode)
