"""Effects of which few are not zero."""

import numpy as np
from numpy.typing import ArrayLike

from agents._support import checks
from agents._support.stored import keys
from agents.estimation.penalties import GroupNorm
from agents.models.engine import Evidence, Fit, Plan, Setting, Slopes, Traits
from agents.models.linear.fit import Linear, Prior, with_mean_rows
from agents.models.numerics import gibbs
from agents.models.numerics.gibbs import FeatureGroups, Sums
from agents.models.numerics.variances import EFFECT_VARIANCE, LEAST_NOISE
from agents.models.planned import PlannedModel
from agents.rounds.candidates import Schema

MOST_SAMPLED, MOST_GRAM = 256, 2**17  # features on the shortlist; numbers in all groups' Gram matrices
SWEEP_WORK, LEAST_SWEEPS, MOST_SWEEPS = 8000, 8, 240  # sweeps times rounds: the fewer rounds, the wider the posterior
VARIANCE_KEPT, MOST_FILTERED = 0.9, 128  # between refits it updates the features that hold this share of its variance


class SpikeAndSlab(PlannedModel):
    """`BayesianLinear`'s model with a sparse prior: each effect is zero, or Gaussian about zero.

    The share of non-zero effects, their variance and the noise are learned. At each refit, Gibbs sampling (George and
    McCulloch, JASA 88, 1993) finds the posterior on a shortlist of at most 256 features. Between refits a Gaussian
    with the same mean and about the same variances learns each round, and gives the draws.

    Args:
        feature_groups: (d,) labels. Features with one label are zero together, as under the group norm. It needs
            rounds in which groups have no effects of their own.
        across_groups: Whether a feature acts in all groups or in none, where groups have effects of their own.
        item_intercepts: Whether each row that recurs gets a random intercept, for what its features do not explain.
    """

    def __init__(
        self, *, feature_groups: ArrayLike | None = None, across_groups: bool = False, item_intercepts: bool = True
    ) -> None:
        super().__init__()
        self.item_intercepts = checks.switch("item_intercepts", item_intercepts, default=True)
        self.feature_groups = None if feature_groups is None else GroupNorm(groups=feature_groups).groups
        self.across_groups = checks.switch("across_groups", across_groups)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check)

    def _check(self, schema: Schema) -> None:
        if self.feature_groups is None:
            return
        if schema.has_group_effects:
            raise ValueError("feature_groups needs a row for each arm, and a single agent; try across_groups=True")
        GroupNorm(groups=self.feature_groups).check_shape(schema.shape)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        has_group_effects = setting.schema.has_group_effects
        slab = SpikeSlab(has_group_effects, self.feature_groups, self.across_groups and has_group_effects)
        slab.uses_items = self.item_intercepts
        return {"slab": slab}


class SpikeSlab(Linear):
    """Each set of effects is zero, or Gaussian about zero: the Bayesian counterpart of the l1 and the group norm.

    A sampler finds the posterior on a shortlist of features. The Gaussian prior that is handed on has the same
    posterior mean and about the same variances.

    Args:
        labels: Each feature's set, for effects that all groups share.
        across_groups: Whether a feature acts for all groups or for none.
        anchor: With one, it is the change from those slopes that is sparse.
    """

    __stored__ = keys(
        shortlist=("_shortlist", np.ndarray),
        draw=("_draw", np.ndarray),
        totals=("_totals", np.ndarray),
        chances=("_chances", np.ndarray),
        hyperparameters=("_hyperparameters", np.ndarray),
    )
    traits = Traits(growth=1.15)

    def __init__(
        self,
        has_group_effects: bool,
        labels: np.ndarray | None = None,
        across_groups: bool = False,
        anchor: Slopes | None = None,
    ) -> None:
        super().__init__(has_group_effects, by_item=not has_group_effects)
        self._kind = self.name = "group" if across_groups or labels is not None else "l1"
        self._labels = labels
        self._across_groups = across_groups
        self._anchor = anchor
        self._shortlist = np.zeros(0, np.int64)
        self._draw = self._totals = self._chances = np.zeros((1, 0))
        self._hyperparameters: np.ndarray | None = None

    def support(self) -> Slopes | None:
        if self._anchor is not None:  # it selects the effects that have changed
            return None
        return self.slopes() if self.name == "ridge" else Slopes(self._shortlist, self._clear_effects().astype(float))

    def structure(self) -> dict[str, object]:
        if self.name == "ridge" or self._anchor is not None:
            return {}
        if self._kind == "l1" and len(self._chances) > 1:
            places, groups = self._clear_effects(with_shared=self.name == "l1").nonzero()
            return {"support": (self._shortlist[places] * (len(self._chances) - 1) + groups).tolist()}
        features = self._shortlist[self._clear_effects()[:, 0]]
        return {"support": np.unique(features if self._labels is None else self._labels[features]).tolist()}

    def _clear_effects(self, with_shared: bool = True) -> np.ndarray:
        """Booleans (shortlist, 1 or groups)."""
        is_clear = self._chances > 0.9
        if self._kind == "l1" and len(is_clear) > 1:
            return (is_clear[1:] | (is_clear[0] & with_shared)).T
        return is_clear.max(axis=0, keepdims=True).T

    def grow(self, evidence: Evidence) -> None:
        super().grow(evidence)
        if self._has_group_effects and len(self._draw) > 1:
            more = [(0, 1 + evidence.schema.n_groups - len(self._draw)), (0, 0)]
            self._draw = np.pad(self._draw, more)
            self._chances = np.pad(self._chances, more)
            self._totals = with_mean_rows(self._totals, evidence.schema.n_groups)

    def _effects_prior(self, evidence: Evidence) -> Prior:
        scales, features, targets = evidence.units.scales, evidence.table.features, evidence.regression[0]
        anchor = np.zeros((1, len(features)))
        if self._anchor is not None:
            anchor = _onto(features, self._anchor.features, self._anchor.values.T)
            anchor /= scales.columns(features).factors * evidence.reward_per_latent
            targets = targets - evidence.table.matrix @ anchor[0]
        shortlist = features[self._most_promising(evidence, targets)]
        sums = self._sums(evidence, shortlist, targets)
        if min(sums.squares, sums.grams[0].trace()) < 1e-9 * evidence.regression[1].sum():  # rounding alone
            return Prior(scales.columns(features), anchor, np.zeros(0), None, np.zeros((len(features), 0)))
        offered = _onto(shortlist, evidence.units.table.features, evidence.units.table.variances[None])
        centres, variances, kept = self._as_gaussian(sums, offered, *self._sample(evidence, sums, shortlist))
        used = shortlist
        if self._anchor is not None:
            used = np.union1d(shortlist, features[anchor[0] != 0])
            centres = _onto(used, shortlist, centres) + _onto(used, features, anchor)
        own = variances[1:] if self._has_group_effects else None
        return Prior(scales.columns(used), centres, variances[0], own, used[:, None] == shortlist[kept])

    def _most_promising(self, evidence: Evidence, targets: np.ndarray) -> np.ndarray | slice:
        """The places in the table of the features that would explain most, each refitted alone."""
        table, candidates = evidence.table, evidence.rounds.played
        n_groups = evidence.schema.n_groups if self._has_group_effects else 1
        most = min(MOST_SAMPLED, max(int((MOST_GRAM / (n_groups + 1)) ** 0.5), 8))
        if len(table.features) <= most:
            return slice(None)
        weights = evidence.regression[1]
        groups = candidates.groups * self._has_group_effects
        picked = candidates.rows.pick(evidence.units.scales.columns(self._shortlist))[:, 1:]
        residuals = targets - np.vecdot(picked, self._totals.take(groups, axis=0, mode="clip"))
        counts = np.bincount(groups, weights, n_groups) + 1e-30
        residuals -= (np.bincount(groups, weights * residuals, n_groups) / counts)[groups]
        curvatures = np.outer(counts, table.variances)
        pulls = table.sums(weights * residuals, groups, n_groups)
        pulls += curvatures * _onto(table.features, self._shortlist, self._totals)
        gains = pulls**2 / (curvatures + weights.mean() * table.variances.max() + 1e-30)
        merits = gains.sum(axis=0) if self._across_groups else gains.max(axis=0)
        if self._labels is not None:
            labels = self._labels[table.features]
            merits = (np.bincount(labels, merits) / np.maximum(np.bincount(labels), 1))[labels]
        return np.sort(np.argsort(-merits, kind="stable")[:most])

    def _sums(self, evidence: Evidence, shortlist: np.ndarray, targets: np.ndarray) -> Sums:
        design = self._design(evidence, evidence.units.scales.columns(shortlist), targets)
        products = (design.T @ design)[None]
        if self._has_group_effects:
            groups = evidence.rounds.played.groups
            ends = np.bincount(groups, minlength=evidence.schema.n_groups).cumsum()
            each = np.split(design[groups.argsort(kind="stable")], ends[:-1])
            products = np.array([products[0], *(own.T @ own for own in each)])
        return Sums(products[:, 1:, 1:].copy(), products[:, 0, 1:].astype(float), products.item(0), len(design))

    def _sample(self, evidence: Evidence, sums: Sums, shortlist: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The effects' means and variances, (lines, shortlist). The chain carries on from the last refit."""
        labels = shortlist if self._labels is None else self._labels[shortlist]
        n_labels = len(evidence.table.features) if self._labels is None else int(self._labels.max()) + 1
        groups = FeatureGroups.of(labels, n_labels, len(sums.grams) - 1, self._across_groups)
        is_binary = evidence.units.likelihood.is_binary
        signal = 2 * EFFECT_VARIANCE * evidence.regression[1].sum() if is_binary else gibbs.SIGNAL_SHARE * sums[2]
        signals = signal / sums.grams[0].trace() * len(set(labels.tolist())) * groups.counts / n_labels
        start = self._hyperparameters
        if start is None:  # as if three groups were active
            noise = 1.0 if is_binary else sums.squares / sums.n_rounds / 2
            start = np.array([noise, *(signals / 3), *(3 / np.maximum(groups.counts, 6))])
        self._hyperparameters = start.copy()
        draw = _onto(shortlist, self._shortlist, self._draw) + np.zeros(sums.correlations.shape)
        turn = None if self._labels is None else _orthogonalising(sums.grams[0], groups)
        if turn is not None:
            sums = Sums(turn.T @ sums.grams @ turn, sums.correlations @ turn, *sums[2:])
            draw = draw @ turn
        n_sweeps = min(max(SWEEP_WORK // (sums.n_rounds * len(draw)), LEAST_SWEEPS), MOST_SWEEPS)
        seed = int(evidence.rng.integers(2**32))
        means, squares, chances = gibbs.sample(
            (*sums,), (*groups,), signals, draw, self._hyperparameters, not is_binary, n_sweeps, seed
        )
        variances = np.maximum(squares - means**2, 1e-30)
        if turn is not None:
            draw = draw @ turn.T
            means = means @ turn.T
            variances = variances @ np.square(turn.T)
        self._shortlist, self._draw, self._chances = shortlist, draw, chances
        self._totals = means[0] + means[1:] if self._has_group_effects else means
        self._noise = max(self._hyperparameters.item(0), LEAST_NOISE)
        self.name = "ridge" if chances.mean() > 0.5 and n_labels > 2 else self._kind
        if self.name == "l1" and chances[0].mean() > 0.5 and n_labels > 2:
            self.name = "shared+l1"
        return variances, chances * self._hyperparameters[1 + np.minimum(np.arange(len(draw)), 1), None]

    def _as_gaussian(
        self, sums: Sums, offered: np.ndarray, sampled: np.ndarray, widest: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The prior's centres; and its variances for the places that it keeps open, which come third.

        Those are chosen by each feature's variance among the rows on offer, which the played ones may not show.
        """
        curvatures = sums.grams.diagonal(axis1=1, axis2=2)
        totals = self._totals
        shares = (sampled * (offered + 1e-3 * offered.max())).sum(axis=0)
        ranked = np.argsort(-shares)
        n_kept = shares[ranked].cumsum().searchsorted(VARIANCE_KEPT * shares.sum()) + 1
        kept = np.sort(ranked[: min(n_kept, MOST_FILTERED)])
        # The prior variance that leaves each effect its sampled variance, but no more than the slab allows.
        variances = 1 / np.maximum(1 / sampled - curvatures / self._noise, 1 / (widest + 1e-30))[:, kept]
        pulls = sums.correlations[-len(totals) :] - (sums.grams[-len(totals) :] @ totals[:, :, None])[:, :, 0]
        pulls = pulls[:, kept] / self._noise
        centres = totals.copy()
        centres[:, kept] -= variances[0] * pulls.sum(axis=0) + (variances[1:] * pulls if self._has_group_effects else 0)
        return centres, variances, kept


def _orthogonalising(gram: np.ndarray, groups: FeatureGroups) -> np.ndarray:
    """A rotation within each group. A slab looks the same from every side, so it changes no posterior."""
    turn, sizes = np.zeros_like(gram), np.diff(groups.starts)
    for size in np.unique(sizes):
        members = groups.columns[groups.starts[:-1][sizes == size, None] + np.arange(size)]
        block = members[:, :, None], members[:, None]
        turn[block] = np.linalg.eigh(gram[block])[1]
    return turn


def _onto(features: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Values (any, known) for other features, with zeros for those not known. Both lists increase."""
    if not len(known):
        return np.zeros((len(values), len(features)))
    places = np.minimum(known.searchsorted(features), len(known) - 1)
    return values.take(places, axis=1) * (known[places] == features)
