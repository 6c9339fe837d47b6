"""A bounded sample of the rows that were learned, from which a model or an agent can be made again."""

import copy

import numpy as np

from estc_gym.policy.learning.batches import Batch, stacked, widened

MOST_ROWS, _MOST_ENTRIES = 2**15, 2**22
_SLACK, _MOST_PARTS = 1.2, 64


class Sample:
    """Each row draws a key, and stays while that is below its action's rate. So rare actions keep all their rows.

    Attributes:
        rates: The share of each action's rows that it holds.
        n_steady: Its first rows came from one world, in no order. The others are in the order of time.
    """

    def __init__(self) -> None:
        self.rates, self.n_steady, self.size = np.ones(0), 0, 0
        self._parts: list[tuple[Batch, np.ndarray]] = []

    def branch(self) -> "Sample":
        """Adding to it leaves this one as it is."""
        other = copy.copy(self)
        vars(other).update(_parts=list(self._parts))
        return other

    def add(self, batch: Batch, keys: np.ndarray, is_steady: bool) -> None:
        n_actions = max(len(self.rates), int(batch.actions.max()) + 1)
        self.rates = np.append(self.rates, np.ones(n_actions - len(self.rates)))
        features = batch.features
        entries = np.count_nonzero(features[:1000]) if isinstance(features, np.ndarray) else features[:1000].nnz
        most = min(MOST_ROWS, _MOST_ENTRIES * min(len(keys), 1000) // max(int(entries), 1))
        if self.size + np.count_nonzero(keys < self.rates[batch.actions]) > _SLACK * most:
            self._thin(batch.actions, keys, most)
        kept = keys < self.rates[batch.actions]
        batch = batch if kept.all() else batch.take(kept)
        self.restore(batch._replace(features=widened(batch.features, features.shape[1])), keys[kept])
        if is_steady:
            self.n_steady = self.size
        if len(self._parts) > _MOST_PARTS:
            self.whole(0)

    def restore(self, batch: Batch, keys: np.ndarray) -> None:
        self._parts.append((batch, keys))
        self.size += len(keys)

    def whole(self, width: int) -> tuple[Batch, np.ndarray]:
        """Its rows, with at least that many features, and their keys."""
        batches, keys = zip(*self._parts, strict=True)
        features, *rest = zip(*batches, strict=True)
        width = max(width, *(one.shape[1] for one in features))
        if len(batches) > 1 or features[0].shape[1] < width:
            self._parts = [(Batch(stacked(list(features), width), *map(np.concatenate, rest)), np.concatenate(keys))]
        return self._parts[0]

    def _thin(self, new_actions: np.ndarray, new_keys: np.ndarray, most: int) -> None:
        actions = np.concatenate([*(batch.actions for batch, _ in self._parts), new_actions])
        keys = np.concatenate([*(keys for _, keys in self._parts), new_keys])
        is_held = keys < self.rates[actions]
        actions, keys = actions[is_held], keys[is_held]
        counts = np.bincount(actions, minlength=len(self.rates))
        each = max(int(np.searchsorted(np.cumsum(len(counts) - np.bincount(counts).cumsum()), most, "right")), 1)
        full = np.flatnonzero(counts > each)
        self.rates[full] = keys[np.lexsort((keys, actions))][(counts.cumsum() - counts)[full] + each]
        if self._parts:
            batch, keys = self.whole(0)
            kept = keys < self.rates[batch.actions]
            self._parts = [(batch.take(kept), keys[kept])]
            self.size = int(kept.sum())
            self.n_steady = int(kept[: self.n_steady].sum())
