"""A row as a kernel sees it: squeezed, and stretched along the directions that matter."""

import math

import numpy as np

from agents._support.stored import Stored, keys
from agents.models.engine import Evidence
from agents.models.numerics.squeezing import MOST_TURNED, squeezed
from agents.rounds.blocks import Block
from agents.rounds.scales import Columns

RELEVANCE_ROUNDS = 50  # for each curve, at which `relevance` is halved; slopes from fewer are mostly noise
SLOPE_SAMPLE = 256  # the latest rounds, on which slopes are measured


class InputMap(Stored):
    """Gives each row an input. `slopes` is (any, 1 + features): the last fit's, from `pulled_back`.

    Directions are stretched by the power `relevance` of their mean squared slope.
    """

    __stored__ = keys(columns=("columns", Columns), stretch=("_stretch", np.ndarray), origin=("_origin", np.ndarray))

    def __init__(
        self, evidence: Evidence, slopes: np.ndarray | None, n_curves: int, relevance: float, zoom: float = 1.0
    ) -> None:
        squeezing = evidence.units.squeezing
        self.columns = squeezing.columns
        self._origin = squeezing.origin
        stretch = squeezing.stretch
        if slopes is not None and slopes.shape[1] == len(stretch) == len(evidence.units.table.features) + 1:
            slopes = slopes / np.where(stretch > 0, stretch, np.inf)
            sizes = np.square(slopes).sum(axis=0)
            if len(self.columns.features) <= MOST_TURNED:
                sizes, directions = np.linalg.eigh(slopes.T @ slopes)
                stretch = stretch[:, None] * directions
            n = len(evidence.targets)
            power = relevance * n / (n + RELEVANCE_ROUNDS * n_curves)
            stretch = stretch * (np.maximum(sizes / (sizes.mean() + 1e-300), 0) + 0.01) ** power
        variances = squeezing.variances * stretch**2 if stretch.ndim == 1 else (squeezing.sample @ stretch).var(axis=0)
        length = (math.sqrt(variances.sum()) + 1e-3) / zoom
        self._stretch = (stretch / length).astype(np.float32)

    def apply(self, rows: Block) -> np.ndarray:
        features = squeezed(rows.pick(self.columns), self._origin)
        return features * self._stretch if self._stretch.ndim == 1 else features.dot(self._stretch)

    def pulled_back(self, slopes: np.ndarray) -> np.ndarray:
        """Slopes with respect to inputs, as slopes with respect to the squeezed features."""
        return slopes * self._stretch if self._stretch.ndim == 1 else slopes @ self._stretch.T
