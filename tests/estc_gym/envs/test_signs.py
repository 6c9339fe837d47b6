import gymnasium as gym
import numpy as np
import pytest

IDS = ["LassoBandit-v0", "GroupSparseBandit-v0", "MultiAgentLassoBandit-v0", "PerArmLassoBandit-v0"]


@pytest.mark.parametrize("env_id", IDS)
def test_mixed_signs_keep_the_size_and_the_structure(env_id):
    usual, mixed = (gym.make(env_id, sparsity=60, signs=signs).unwrapped.theta for signs in ("positive", "mixed"))
    assert usual.min() == 0 and 0.3 < np.mean(mixed[mixed != 0] < 0) < 0.7
    assert np.count_nonzero(mixed) == np.count_nonzero(usual)
    assert np.linalg.norm(mixed) == pytest.approx(np.linalg.norm(usual))


@pytest.mark.parametrize("env_id", IDS)
def test_other_signs_are_refused(env_id):
    with pytest.raises(ValueError, match="signs"):
        gym.make(env_id, signs="negative")
