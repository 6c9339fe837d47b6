"""How the files in models-0.4.0 were made: a policy for each model, after a change, outliers and new columns.

At a release, `python -m tests.released.model_files FOLDER` writes them, with what each expects now and after `later`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from agents.models import BayesianLinear, Forgetting, ModelAverage, NeuralLinear, Robust
from estc_gym.policy import Policy

ACTIONS = ["a", "b", "c"]
MODELS = {
    **{name: name for name in ("bayesian-linear", "spike-and-slab", "penalized", "gaussian-process", "tree-ensemble")},
    "diagonal": BayesianLinear(max_full_features=0),
    "late-effects": BayesianLinear(max_full_features=4),
    "neural-linear": NeuralLinear(hidden=[8], n_steps=10),
    "forgetting": Forgetting(Robust("bayesian-linear")),
    "nested": ModelAverage([Robust("spike-and-slab"), Forgetting("bayesian-linear")], [1, 2]),
    "default": None,
}


def day(number, count=250):
    """Rows, actions and rewards. The slopes turn on day 2, and a city comes on day 3."""
    rng = np.random.default_rng(number)
    cities = rng.choice(["Lima", "Oslo", "Pune"][: 2 + (number > 2)], count)
    rows = pd.DataFrame({"x": rng.integers(-2, 3, count), "y": rng.integers(-2, 3, count), "city": cities})
    taken = rng.integers(3, size=count)
    means = rows["x"] * (taken - 1) * (1 if number < 2 else -1) + (cities == "Pune") * taken
    rewards = means + 0.2 * (1 + taken) * rng.standard_normal(count) - 30 * (rng.random(count) < 0.008)
    return rows, np.array(ACTIONS)[taken], rewards.round(2)


ROWS = day(9, 20)[0]


def lived(model):
    rows, actions, rewards = day(0)
    policy = Policy(model=model, seed=0).fit(rows.assign(action=actions, reward=rewards), "action", "reward")
    for number in range(1, 4):
        policy.update(*day(number))
    return policy


def later(policy):
    return policy.update(*day(4))


def forecasts(policy):
    return policy.expected_rewards(ROWS).join(policy.uncertainty(ROWS).add_suffix(" uncertainty"))


def write(folder):
    folder.mkdir()
    found = {}
    for name, model in MODELS.items():
        policy = lived(model)
        policy.save(folder / f"{name}.policy")
        found[name, "now"] = forecasts(policy)
        found[name, "later"] = forecasts(later(policy))
    pd.concat(found, names=["model", "when", "row"]).to_csv(folder / "forecasts.csv", float_format="%.6g")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(Path(sys.argv[1]))
