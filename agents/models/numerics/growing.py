"""Grows the trees of a `TreeEnsemble`."""

import math
from typing import NamedTuple

import numpy as np

from agents.models.numerics import random_trees
from agents.models.numerics.screening import Screening, screened

_LEAST_TRIED, _MOST_TRIED = 8, 64  # random cuts at a split
_LEAST_CLEAR_TRIED = 6  # of those, in the features that clearly matter
_HANDICAP = 2.0  # another feature's cut must beat theirs by this squared z-score, beyond the best of so many by chance


class Grown(NamedTuple):
    """Some trees, as in `Forest`."""

    nodes: np.ndarray
    cuts: np.ndarray
    roots: np.ndarray

    @classmethod
    def leaves(cls, n_trees: int) -> "Grown":
        return cls(np.full((n_trees, 3), -1, np.int32), np.zeros(n_trees), np.arange(n_trees))


class Growing(NamedTuple):
    """As in `TreeEnsemble`. Unless it `screens` them, random splits try the features in their order."""

    n_trees: int = 16
    splits: str = "random"
    max_depth: int | None = None
    min_samples_leaf: int | None = None
    screens: bool = True

    def trees(
        self,
        rows: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray,
        members: list[np.ndarray],
        rng: np.random.Generator,
    ) -> list[Grown]:
        """`n_trees` for each group in turn. `members` has each group's rows, whose column 0 is a constant."""
        if self.splits == "random":
            columns, handicaps = _tried(screened(rows[:, 1:], targets, weights, members if self.screens else []))
        grown = []
        for own in members:
            least = self.min_samples_leaf or max(round(math.sqrt(len(own)) / 3), 2)
            if len(own) < 2 * least or rows.shape[1] == 1 or np.ptp(targets[own]) == 0:
                grown.append(Grown.leaves(self.n_trees))
            elif self.splits == "best":
                grown += self._bagged(rows[own, 1:], targets[own], weights[own], least, rng)
            else:
                data = rows[own].take(columns, axis=1), columns, handicaps, targets[own], weights[own]
                sizes = self.n_trees, least, self.max_depth or len(own)
                grown.append(Grown(*random_trees.grown(*data, *sizes, rng.integers(2**32))))
        return grown

    def _bagged(
        self, rows: np.ndarray, targets: np.ndarray, weights: np.ndarray, least: int, rng: np.random.Generator
    ) -> list[Grown]:
        import sklearn
        from sklearn.tree import DecisionTreeRegressor

        state = np.random.RandomState(rng.integers(2**32))
        learner = DecisionTreeRegressor(max_depth=self.max_depth, min_samples_leaf=least, random_state=state)
        rows, grown = np.asfortranarray(rows), []
        with sklearn.config_context(skip_parameter_validation=True, assume_finite=True):
            for _ in range(self.n_trees):
                counts = np.bincount(rng.integers(len(rows), size=len(rows)), minlength=len(rows))
                tree = learner.fit(rows, targets, weights * counts, check_input=False).tree_
                columns = np.where(tree.children_left < 0, -1, 1 + tree.feature)
                nodes = np.column_stack([columns, tree.children_left, tree.children_right])
                grown.append(Grown(nodes, tree.threshold, np.zeros(1, np.int64)))
        return grown


def _tried(screening: Screening) -> tuple[np.ndarray, np.ndarray]:
    """The columns that each split tries, and the handicap of each. Where there are few, each is tried several times."""
    ranked, n_clear = screening
    ranked = ranked[:_MOST_TRIED]
    clear = np.resize(ranked[:n_clear], max(len(ranked[:n_clear]), _LEAST_CLEAR_TRIED)) if n_clear else ranked[:0]
    others = ranked[n_clear:]
    handicap = 2 * math.log(len(others) + 1) + _HANDICAP if n_clear else 0.0
    tried = np.concatenate([clear, others])
    handicaps = np.repeat([0.0, handicap], [len(clear), len(others)])
    width = max(len(tried), _LEAST_TRIED)
    return 1 + np.resize(tried, width), np.resize(handicaps, width)
