"""From the states that earlier code wrote to today's keys."""

import re
from collections.abc import Mapping

import numpy as np

from agents._support.stored import Arrays

STATE_VERSION = 1
_MIXTURE = r"mixtures/\d+/"
_MEMBER = _MIXTURE + "members/[^/]+/"
#: Keys that came after the first states of version 1: an older key whose prefix each shares, its name and its value.
_ADDED = [
    ("()n_fitted_items", "follows_up_to", 0),
    ("(history/)first", "pooled", np.zeros(0, np.int64)),
    (r"(memories/\d+/)deadline", "reserved_to", 0.0),
    (f"({_MIXTURE})start", "precisions", np.zeros(0)),
    (f"({_MIXTURE})start", "unscored_squares", 0.0),
    (f"({_MEMBER})weight", "reserved_to", 0.0),
    (f"({_MEMBER}component/(?:bulk/|first/)?)forest/roots", "priors", np.zeros((0, 2))),
]


def migrated(state: Mapping[str, np.ndarray]) -> Arrays:
    if "version" in state and state["version"] > STATE_VERSION:
        raise ValueError(f"this state has version {state['version']}, and needs a newer release of estc-gym")
    added = {
        found[1] + name: np.array(value)
        for pattern, name, value in _ADDED
        for found in filter(None, map(re.compile(pattern).fullmatch, state))
    }
    return added | dict(state)
