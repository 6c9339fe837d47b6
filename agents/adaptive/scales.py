"""A scale for each feature, from the contexts on offer."""

import numpy as np

_ARMS_PER_ROUND, _MOST_ROUNDS, _MOST_ENTRIES = 16, 128, 2**21


def units_of(rows: np.ndarray) -> np.ndarray:
    """Each feature's own scale, from these rows."""
    return _scales(rows, len(rows))[1]


def _scales(rows: np.ndarray, n_independent: int) -> tuple[np.ndarray, np.ndarray]:
    """One scale for all features, and each feature's own: its mean squared deviation over its mean absolute deviation.

    That is proportional to its unit and, unlike the standard deviation, the same for all 0/1 features however rare,
    so rare ones are not blown up. Scales are drawn towards their common value as far as chance could explain them.
    """
    varies = (rows != rows[0]).any(axis=0)
    if not varies.any():
        return np.ones(len(varies)), np.ones(len(varies))
    deviations = rows - rows.mean(axis=0)
    np.abs(deviations, out=deviations)
    logs = np.log(np.einsum("ij,ij->j", deviations, deviations)[varies] / deviations.sum(axis=0)[varies])
    trust = 1 - 1 / max(n_independent * logs.var(), 1)
    common = np.full(len(varies), np.exp(logs.mean()))
    own = common.copy()
    own[varies] *= np.exp(trust * (logs - logs.mean()))
    return common, own


class FeatureScales:
    """The scales of the contexts on offer in the first rounds."""

    def __init__(self, n_features: int) -> None:
        self._sample: list[np.ndarray] = []
        self._rounds_left = min(_MOST_ROUNDS, max(_MOST_ENTRIES // (_ARMS_PER_ROUND * n_features), 8))
        self._common = self._own = np.ones(n_features)
        self._n_used = 0

    def add(self, arms: np.ndarray) -> None:
        if self._rounds_left:
            self._rounds_left -= 1
            rows = arms.reshape(-1, arms.shape[-1])
            stride = -(-len(rows) // _ARMS_PER_ROUND)
            self._sample.append(rows[self._rounds_left % stride :: stride].copy())

    def current(self) -> tuple[np.ndarray, np.ndarray]:
        """One scale for all features, and each feature's own."""
        if self._sample and (len(self._sample) >= 1.5 * self._n_used or not self._rounds_left):
            self._n_used = len(self._sample)
            self._common, self._own = _scales(np.concatenate(self._sample), self._n_used)
            if not self._rounds_left:
                self._sample = []
        return self._common, self._own
