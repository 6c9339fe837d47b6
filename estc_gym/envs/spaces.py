"""The spaces of observations, and of several agents' actions under a mask."""

import copy
import math
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.spaces import utils

_LARGEST = np.finfo(np.float32).max
_SMALL = 2**12


class ObservationBox(spaces.Box):
    """It also equals the Box of its shape that holds every float32, which 0.1.0 declared in its place.

    Stable-Baselines3 loads a model only on an environment whose space equals the saved one.
    """

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, spaces.Box) or (self.shape, self.dtype) != (other.shape, other.dtype):
            return False
        return super().__eq__(other) or bool((other.low == -_LARGEST).all() and (other.high == _LARGEST).all())


class MaskedMultiDiscrete(spaces.MultiDiscrete):
    """Its `sample` also takes a mask as one array, (agents, arms), where Gymnasium's needs a tuple."""

    @classmethod
    def like(cls, space: spaces.MultiDiscrete) -> "MaskedMultiDiscrete":
        """Both draw from one generator."""
        return cls(space.nvec, space.dtype, space.np_random, space.start)

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        return super().sample(tuple(mask) if isinstance(mask, np.ndarray) else mask, probability)


def bounded_box(bound: float, shape: tuple[int, ...]) -> ObservationBox:
    """Gymnasium's checks of the bounds take longer than a short run, so a small space is copied from a checked one."""
    if math.prod(shape) > _SMALL or not isinstance(bound, float):
        return ObservationBox(-bound, bound, shape, np.float32)
    space = object.__new__(ObservationBox)
    vars(space).update({name: copy.copy(value) for name, value in vars(_checked_box(bound, shape)).items()})
    return space


@lru_cache(maxsize=8)
def _checked_box(bound: float, shape: tuple[int, ...]) -> ObservationBox:
    return ObservationBox(-bound, bound, shape, np.float32)


@utils.flatten_space.register
def _flattened(space: ObservationBox) -> Any:
    return ObservationBox(space.low.flatten(), space.high.flatten(), dtype=np.float32)
