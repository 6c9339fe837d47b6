"""Which beliefs suit which rounds."""

import math

import numpy as np
from numpy.typing import ArrayLike

from agents import _checks
from agents.adaptive.beliefs.base import Belief, Slopes
from agents.adaptive.beliefs.independent import Independent
from agents.adaptive.beliefs.kernel import Kernel
from agents.adaptive.beliefs.linear import Ridge
from agents.adaptive.beliefs.many_labels import SIGNALS, ManyLabels
from agents.adaptive.beliefs.penalised import Penalised
from agents.adaptive.beliefs.spike_slab import SpikeSlab
from agents.adaptive.beliefs.two_labels import TwoLabels
from agents.contexts.offers import OfferReader
from agents.estimation.named_penalties import make_penalty
from agents.estimation.penalties import GroupNorm

LIKELY, UNLIKELY = 5.0, 0.1  # weights before any evidence; a slab also covers dense effects, so it starts ahead
#: By theta's axes: a norm, lam as a multiple of the noise's dual norm, and a weight. A small lam suits few rounds.
NORMS = {2: [("nuclear", 0.6, LIKELY), ("nuclear+l1", 0.4, 1.0)], 3: [("tensor", 0.5, LIKELY)]}
MOST_SHARED, MOST_OWN, MOST_NUMBERS = 1024, 128, 2**24  # features and numbers, for a ridge with a full covariance


class Catalogue:
    def __init__(self, reader: OfferReader, groups: ArrayLike | None, one_arm_pays: bool) -> None:
        self.reader, self._width = reader, math.prod(reader.shape)
        self.reads_labels = one_arm_pays and reader.is_single and reader.n_owners > 1
        self._labels = None
        if groups is not None and not reader.is_single:  # with one row, the slab across arms finds what matters
            grouping = GroupNorm(groups=groups)
            grouping.check_shape(reader.shape)
            self._labels = grouping.groups
        if reader.is_dense:
            _checks.fits_in_memory("AdaptiveESTC's beliefs and latest rounds", 500 * self._width)

    def beliefs(self, is_binary: bool, anchor: Slopes | None) -> list[Belief]:
        """`anchor` has the slopes from before a change, most of which may still hold."""
        reads_labels = self.reads_labels and is_binary
        if reads_labels and self.reader.n_owners == 2:
            firsts = [self._ridge(False, MOST_OWN), SpikeSlab(False, 1.0), Kernel(False, 1.0)]
            return [TwoLabels(one) for one in firsts]
        if not self.reader.has_own_effects:
            return self._shared(anchor)
        linear = [self._ridge(True, MOST_OWN), SpikeSlab(True, 1.0, across_owners=True), *self._grouped()]
        if reads_labels:
            return [*(ManyLabels(*sizes) for sizes in SIGNALS), *linear]
        return [Ridge(0, True, by_item=False), *linear, SpikeSlab(True, 1.0), Kernel(True, 1.0)]

    def _shared(self, anchor: Slopes | None) -> list[Belief]:
        shape = self.reader.shape
        beliefs = [self._ridge(False, MOST_SHARED), SpikeSlab(False, LIKELY), Kernel(False, UNLIKELY), *self._grouped()]
        if self._width <= MOST_SHARED:  # an arm's place in the list may matter too
            beliefs.append(Ridge(self._width, False, by_item=False, prior=UNLIKELY))
        for name, multiple, prior in NORMS.get(min(len(shape), 3), []) if min(shape) > 1 else []:
            beliefs.append(Penalised(name, make_penalty(name, shape), shape, multiple, prior))
        if len(shape) > 1 and min(shape) > 1 and self._labels is None:
            beliefs.append(SpikeSlab(False, LIKELY, np.arange(self._width) // math.prod(shape[1:])))
        if anchor is not None:
            beliefs.append(SpikeSlab(False, LIKELY, anchor=anchor))
        return beliefs

    def _ridge(self, has_own_effects: bool, most_features: int) -> Belief:
        n_matrices = self.reader.n_owners if has_own_effects else 1
        if self._width > most_features or n_matrices * self._width**2 > MOST_NUMBERS:
            return Independent(has_own_effects)
        return Ridge(self._width, has_own_effects, by_item=not has_own_effects)

    def _grouped(self) -> list[Belief]:
        return [] if self._labels is None else [SpikeSlab(False, LIKELY, self._labels)]
