"""Randomised regression trees, whose leaves go on learning between refits."""

from typing import NamedTuple

import numpy as np

from agents._support import checks
from agents._support.compiling import compiled, inner
from agents._support.stored import keys, stored_as
from agents.models.engine import Evidence, Fit, Plan, RefitSchedule, Rounds, Setting, Traits
from agents.models.numerics.growing import Growing, Grown
from agents.models.planned import PlannedModel
from agents.rounds.candidates import Candidates
from agents.rounds.scales import Columns

_MOST_FEATURES = 1024  # those of largest variance are used
_PRIOR_COUNT = 0.5  # rounds at the group's mean, with which each leaf starts
_NO_PRIORS = np.zeros((0, 2))
_SHRINKAGE = 400.0  # rounds at its parent's mean that a node gets, if its tree explains nothing


class TreeEnsemble(PlannedModel):
    """Regression trees, for rewards with thresholds and interactions among many idle features.

        mean = average over trees of the leaf's mean,    variance = average over trees of s^2 / count

    s^2 is the variance of the leaf's rewards. Each leaf starts with half a round at its group's mean, and one at the
    variance of all rewards. Leaves learn every round, and the trees are grown anew ever less often. Where groups have
    effects of their own, each has its own trees. Draws are independent.

    Args:
        n_trees: For each group.
        splits: "best" for a random forest of scikit-learn's trees. "random" for extremely randomised trees (Geurts et
            al. 2006) that prefer the features which score tests find to matter, singly or in pairs. Their nodes are
            shrunk towards their parents by further rounds in the count, the more the noisier the leaves are.
        max_depth: By default there is no limit.
        min_samples_leaf: By default a third of the square root of the group's rounds, and at least 2.
        independent_trees: Divide the variance by `n_trees`, as Nilsson et al. (2024, arXiv 2402.06963) do.
        refit_growth: The factor by which the rounds grow between refits. By default it rises from 1.5 to 2.5. In an
            average of models, that average's schedule holds.
    """

    def __init__(
        self,
        n_trees: int = 16,
        *,
        splits: str = "random",
        max_depth: int | None = None,
        min_samples_leaf: int | None = None,
        independent_trees: bool = False,
        refit_growth: float | None = None,
    ) -> None:
        super().__init__()
        self.n_trees = checks.count("n_trees", n_trees)
        self.splits = checks.choice("splits", splits, ["random", "best"])
        self.max_depth = None if max_depth is None else checks.count("max_depth", max_depth)
        self.min_samples_leaf = None if min_samples_leaf is None else checks.count("min_samples_leaf", min_samples_leaf)
        self.independent_trees = checks.switch("independent_trees", independent_trees)
        self.refit_growth = refit_growth
        self._schedule = RefitSchedule() if refit_growth is None else RefitSchedule.with_growth(refit_growth)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check, self._schedule)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        growing = Growing(self.n_trees, self.splits, self.max_depth, self.min_samples_leaf)
        variance_factor = 1 / self.n_trees if self.independent_trees else 1.0
        return {"trees": Trees(setting.schema.has_group_effects, growing, variance_factor)}


@stored_as("roots", "nodes", "cuts", "sums", "totals")
class Forest(NamedTuple):
    """All trees of all groups, in flat arrays, so that one compiled loop walks them."""

    roots: np.ndarray  # (groups, trees)
    nodes: np.ndarray  # (nodes, 3): the column, which is negative at a leaf, and the two children
    cuts: np.ndarray  # (nodes,)
    sums: np.ndarray  # (nodes, 4): a leaf's weights, targets, squared targets and rows
    totals: np.ndarray  # (groups, 2): a group's weights and targets

    @classmethod
    def empty(cls, n_trees: int) -> "Forest":
        return cls(
            np.zeros((0, n_trees), np.int64),
            np.zeros((0, 3), np.int32),
            np.zeros(0),
            np.zeros((0, 4)),
            np.zeros((0, 2)),
        )

    def with_groups(self, grown: list[Grown]) -> "Forest":
        """With the trees of further groups, whose leaves are empty."""
        ends = np.cumsum([len(self.cuts), *(len(one.cuts) for one in grown)]).tolist()
        nodes = [one.nodes + np.array([0, first, first]) for one, first in zip(grown, ends, strict=False)]
        roots = np.concatenate([one.roots + first for one, first in zip(grown, ends, strict=False)])
        roots = roots.reshape(-1, self.roots.shape[1])
        return Forest(
            np.concatenate([self.roots, roots]),
            np.concatenate([self.nodes, *nodes], dtype=np.int32),
            np.concatenate([self.cuts, *(one.cuts for one in grown)]),
            np.concatenate([self.sums, np.zeros((ends[-1] - ends[0], 4))]),
            np.concatenate([self.totals, np.zeros((len(roots), 2))]),
        )


class Trees(Fit):
    __stored__ = keys(
        forest=("_forest", Forest),
        columns=("_columns", Columns),
        origin=("_origin", float),
        unit=("_unit", float),
        priors=("_priors", np.ndarray),
    )
    name = "trees"
    traits = Traits(kind="curved")

    def __init__(self, has_group_effects: bool, growing: Growing, variance_factor: float) -> None:
        self._has_group_effects = has_group_effects
        self._growing = growing
        self._variance_factor = variance_factor
        self._priors = _NO_PRIORS  # (first nodes, 2): the weights and targets that shrinking adds

    def refit(self, evidence: Evidence) -> None:
        played, rewards, weights = evidence.rounds
        self._origin, self._unit = evidence.reward_scale
        self._columns = evidence.units.widest_columns(_MOST_FEATURES)
        rows, groups = self._inputs(played)
        targets = (rewards - self._origin) / self._unit
        n_groups = evidence.schema.n_groups if self._has_group_effects else 1
        members = [np.flatnonzero(groups == group) for group in range(n_groups)]
        trees = self._growing.trees(rows, targets, weights, members, evidence.rng)
        self._forest = Forest.empty(self._growing.n_trees).with_groups(trees)
        _learn((*self._forest, _NO_PRIORS), rows, groups, targets, weights)
        if self._growing.splits == "random":
            self._priors = _shrunk(self._forest.roots.ravel(), self._forest.nodes, self._forest.sums.copy())

    def is_promising(self, evidence: Evidence) -> bool:
        """Without a feature that varies, it would only repeat the groups' means, and without pooling them."""
        return bool((evidence.units.table.variances > 1e-6).any())

    def grow(self, evidence: Evidence) -> None:
        """A new feature counts from the next refit on."""
        n_new = evidence.schema.n_groups - len(self._forest.roots) if self._has_group_effects else 0
        if n_new:
            self._forest = self._forest.with_groups([Grown.leaves(self._growing.n_trees)] * n_new)

    def moments(self, candidates: Candidates) -> np.ndarray:
        return _predict(
            (*self._forest, self._priors), *self._inputs(candidates), self._origin, self._unit, self._variance_factor
        )

    def learn(self, rounds: Rounds) -> np.ndarray:
        targets = (rounds.rewards - self._origin) / self._unit
        return self._origin + self._unit * _learn(
            (*self._forest, self._priors), *self._inputs(rounds.played), targets, rounds.weights
        )

    def _inputs(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
        groups = candidates.groups if self._has_group_effects else np.zeros(len(candidates), np.int64)
        return candidates.rows.pick(self._columns), groups


_FOREST = "Tuple((i8[:, ::1], i4[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1]))"


@inner
def _leaf(forest: tuple[np.ndarray, ...], node: int, row: np.ndarray) -> int:
    nodes, cuts = forest[1:3]
    while nodes[node, 0] >= 0:
        node = nodes[node, 1] if row[nodes[node, 0]] <= cuts[node] else nodes[node, 2]
    return node


@inner
def _leaf_mean(forest: tuple[np.ndarray, ...], leaf: int, group: int) -> float:
    sums, totals, priors = forest[3:]
    group_mean = totals[group, 1] / (totals[group, 0] + _PRIOR_COUNT)
    weight, total = sums[leaf, 0] + _PRIOR_COUNT, sums[leaf, 1] + _PRIOR_COUNT * group_mean
    if leaf < len(priors):
        weight += priors[leaf, 0]
        total += priors[leaf, 1]
    return total / weight


@compiled(f"f8[:, ::1]({_FOREST}, f4[:, ::1], i8[:], f8, f8, f8)")
def _predict(
    forest: tuple[np.ndarray, ...], rows: np.ndarray, groups: np.ndarray, origin: float, unit: float, factor: float
) -> np.ndarray:
    roots, _, _, sums, totals, priors = forest
    moments = np.empty((2, len(groups)))
    for at in range(len(groups)):
        row = rows[at * len(rows) // len(groups)]
        mean = variance = 0.0
        for root in roots[groups[at]]:
            leaf = _leaf(forest, root, row)
            count = sums[leaf, 0]
            within = max(sums[leaf, 2] - sums[leaf, 1] ** 2 / count, 0.0) if count else 0.0
            mean += _leaf_mean(forest, leaf, groups[at])
            added = priors[leaf, 0] if leaf < len(priors) else 0.0
            whole = count + _PRIOR_COUNT + added
            # What shrinking adds is known no better than the group's mean.
            share = 1 / whole + (added / whole) ** 2 / (totals[groups[at], 0] + _PRIOR_COUNT)
            variance += (within + 1) / (sums[leaf, 3] + 1) * share
        moments[0, at] = origin + unit * mean / roots.shape[1]
        moments[1, at] = factor * unit * unit * variance / roots.shape[1]
    return moments


@compiled(f"f8[::1]({_FOREST}, f4[:, ::1], i8[:], f8[::1], f8[:])")
def _learn(
    forest: tuple[np.ndarray, ...], rows: np.ndarray, groups: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Returns the target that it expected just before each round."""
    roots, _, _, sums, totals, _ = forest
    expected = np.zeros(len(groups))
    for at in range(len(groups)):
        for root in roots[groups[at]]:
            leaf = _leaf(forest, root, rows[at])
            expected[at] += _leaf_mean(forest, leaf, groups[at]) / roots.shape[1]
            sums[leaf, 0] += weights[at]
            sums[leaf, 1] += weights[at] * targets[at]
            sums[leaf, 2] += weights[at] * targets[at] ** 2
            sums[leaf, 3] += 1
        totals[groups[at], 0] += weights[at]
        totals[groups[at], 1] += weights[at] * targets[at]
    return expected


@compiled("f8[:, ::1](i8[::1], i4[:, ::1], f8[:, ::1])")
def _shrunk(roots: np.ndarray, nodes: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """For each node, rounds at its parent's shrunk mean: more if the leaves are noisy. It overwrites `sums`."""
    priors, means = np.zeros((len(nodes), 2)), np.zeros(len(nodes))
    for tree, first in enumerate(roots):
        end = roots[tree + 1] if tree + 1 < len(roots) else len(nodes)
        within = 0.0
        for node in range(end - 1, first - 1, -1):  # children come after their parent
            if nodes[node, 0] >= 0:
                for part in range(4):
                    sums[node, part] = sums[nodes[node, 1], part] + sums[nodes[node, 2], part]
            elif sums[node, 0]:
                within += sums[node, 2] - sums[node, 1] ** 2 / sums[node, 0]
        if nodes[first, 0] < 0:
            continue
        means[first] = sums[first, 1] / sums[first, 0]
        unexplained = min(max(within, 0.0) / max(sums[first, 2] - sums[first, 1] * means[first], 1e-300), 1.0)
        added = _SHRINKAGE * unexplained**4 * sums[first, 0] / sums[first, 3]
        for node in range(first, end):
            for side in range(1, 3 if nodes[node, 0] >= 0 else 0):
                child = nodes[node, side]
                priors[child, 0], priors[child, 1] = added, added * means[node]
                means[child] = (sums[child, 1] + priors[child, 1]) / (sums[child, 0] + added)
    return priors
