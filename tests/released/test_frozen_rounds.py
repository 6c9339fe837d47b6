"""An id's rounds must be the same in every release. If this fails, register a new -vN; do not store new rounds."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from tests.helpers import SMALL, small

STORED = Path(__file__).with_name("frozen_rounds.json")
CASES = {env_id: (env_id, {}) for env_id in SMALL} | {
    "correlated sphere": ("LassoBandit-v0", {"contexts": "sphere", "arm_correlation": 0.3, "feature_correlation": 0.2}),
    "uniform logistic": ("LowRankBandit-v0", {"contexts": "uniform", "link": "logistic", "resample_theta": True}),
    "fixed, drifting, heavy tails": ("LassoBandit-v0", {"fixed_arms": True, "drift_every": 9, "noise": "student-t"}),
}
CASES |= {f"{order} arrivals": ("MultiTaskBandit-v0", {"arrivals": order}) for order in ("random", "in-turn")}
CASES |= {f"{env_id} by default": (env_id, None) for env_id in SMALL if "data" not in SMALL[env_id]}


def fingerprint(case):
    env_id, changes = CASES[case]
    env = gym.make(env_id) if changes is None else small(env_id, **changes)
    env.reset(seed=3)
    action = np.ones(env.action_space.shape, env.action_space.dtype)
    observations, rewards, _, _, infos = zip(*(env.step(action) for _ in range(40)), strict=True)
    parts = [part for one in observations for part in (one.values() if isinstance(one, dict) else [one])]
    flat = np.concatenate(parts, axis=None).astype(float)
    return [flat @ np.cos(np.arange(flat.size)), rewards @ np.cos(np.arange(40)), infos[-1]["cumulative_regret"]]


@pytest.mark.parametrize("case", CASES)
def test_rounds_are_those_of_the_first_release(case):
    np.testing.assert_allclose(fingerprint(case), json.loads(STORED.read_text())[case], rtol=1e-5, atol=1e-4)
