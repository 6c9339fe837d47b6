"""A policy with a user's model, or with built-in ones inside each other."""

import numpy as np
import pandas as pd
import pytest
from torch import nn

from agents.models import Forgetting, ModelAverage, NeuralLinear, Robust
from estc_gym.policy import Policy
from tests.agents.models.test_state import RunningMean, StoredMean


def log_of(count, cities=("Lima", "Oslo"), seed=0):
    rng = np.random.default_rng(seed)
    log = pd.DataFrame(
        {"age": rng.normal(size=count), "city": rng.choice(cities, count), "offer": rng.choice(["u", "v"], count)}
    )
    return log.assign(gain=log.age * (log.offer == "u") + 0.3 * rng.normal(size=count))


def updated(policy, log):
    return policy.update(log[["age", "city"]], log.offer, log.gain)


@pytest.mark.parametrize(
    "nest", [lambda one: Robust(Forgetting(one)), lambda one: ModelAverage([Robust(one), Robust(one)])]
)
def test_a_nested_linear_model_has_the_effects_that_it_has_alone(nest):
    alone, nested = (
        Policy(model=one, seed=0).fit(log_of(400), "offer", "gain").effects(1)
        for one in ("bayesian-linear", nest("bayesian-linear"))
    )
    pd.testing.assert_frame_equal(nested[:1], alone[:1], atol=0.03)


def test_a_network_of_fixed_width_is_taken_and_refuses_a_new_category_without_harm(tmp_path):
    log = log_of(200)
    width = len(Policy("linucb").fit(log, "offer", "gain")._knowledge.encoder.names)
    model = NeuralLinear(nn.Sequential(nn.Linear(width, 8), nn.ReLU()), n_steps=3)
    policy = Policy(model=model, seed=0).fit(log, "offer", "gain")
    before = policy.expected_rewards(log[:3])
    with pytest.raises(ValueError, match="network must take inputs"):
        updated(policy, log_of(30, ["Rome"]))
    policy.save(tmp_path / "file")
    pd.testing.assert_frame_equal(Policy.load(tmp_path / "file", model=model).expected_rewards(log[:3]), before)


@pytest.mark.filterwarnings("ignore:the file has no state")
def test_a_policy_that_is_loaded_each_day_takes_in_a_new_category_on_the_same_day(tmp_path):
    kept, loaded = (Policy(model=RunningMean, seed=0).fit(log_of(1000), "offer", "gain") for _ in range(2))
    widths = []
    for day in range(5):
        loaded.save(tmp_path / "file")
        loaded = Policy.load(tmp_path / "file", model=RunningMean)
        widths.append([len(updated(one, log_of(20, ["Rome"], day))._knowledge.encoder.names) for one in (kept, loaded)])
    assert [one for one, _ in widths] == [other for _, other in widths] and widths[-1] > widths[0]


def test_another_model_than_the_files_is_named_and_is_no_damage(tmp_path):
    Policy(model=Forgetting(StoredMean())).fit(log_of(50), "offer", "gain").save(tmp_path / "file")
    with pytest.raises(ValueError, match="learns with the model Forgetting, whose state does not fit the StoredMean"):
        Policy.load(tmp_path / "file", model=StoredMean())
