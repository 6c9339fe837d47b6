"""The space of observations."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.spaces import utils

_LARGEST = np.finfo(np.float32).max


class ObservationBox(spaces.Box):
    """It also equals the Box of its shape that holds every float32, which 0.1.0 declared in its place.

    Stable-Baselines3 loads a model only on an environment whose space equals the saved one.
    """

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, spaces.Box) or (self.shape, self.dtype) != (other.shape, other.dtype):
            return False
        return super().__eq__(other) or bool((other.low == -_LARGEST).all() and (other.high == _LARGEST).all())


@utils.flatten_space.register
def _flattened(space: ObservationBox) -> Any:
    return ObservationBox(space.low.flatten(), space.high.flatten(), dtype=np.float32)
