"""Which of the logs loaded lately an agent learned from.

An agent holds only numbers, and two logs with the same columns can be encoded differently. So each log leaves a
checksum of every row here, and an agent keeps those of its first rounds.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from estc_gym.data.encoding.encoder import Encoder

_ONE = int(np.float32(1).view(np.uint32))  # the constant that a block adds to the row


class Source(NamedTuple):
    encoder: Encoder
    labels: list[str]
    checksums: np.ndarray


_recent: deque[Source] = deque(maxlen=16)


def remember(features: np.ndarray, encoder: Encoder, labels: list[str]) -> None:
    _recent.appendleft(Source(encoder, labels, (features + np.float32(0)).view(np.uint32).sum(axis=1, dtype=np.uint32)))


def sources_of(fingerprints: list[int]) -> list[Source]:
    """Newest first."""
    spellings = [np.array(fingerprints, np.uint32), np.array(fingerprints, np.uint32) - np.uint32(_ONE)]
    return [one for one in _recent if any(np.isin(own, one.checksums).all() for own in spellings)]
