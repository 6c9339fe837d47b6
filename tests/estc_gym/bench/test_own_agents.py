"""What a user's class is given, whatever its constructor and its environment look like."""

import gymnasium as gym
import numpy as np
import pytest

import agents
from estc_gym import bench
from tests.helpers import small


def with_constructor(parameters):
    names = {"gym": gym}
    exec(f"class Own:\n  def __init__(self, {parameters}):\n    self.got = dict(locals()); del self.got['self']", names)
    return names["Own"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "parameters, given, expected",
    [
        ("minimise=False, verbose=False", {}, {"minimise": False, "verbose": False}),
        ("rate=0.1", {"rate": 2}, {"rate": 2}),
        ("model=None, rate=0.1, size=3", {"size": 4}, {"model": None, "rate": 0.1, "size": 4}),
        ("rate, size", {"rate": 1, "size": 2}, {"rate": 1, "size": 2}),
        ("rate: float | None = None, size: 'int' = None", {}, {"rate": None, "size": None}),
        ("horizon, seed", {}, {"horizon": 40, "seed": 7}),
        ("*, rate=1, seed=None", {}, {"rate": 1, "seed": 7}),
    ],
)
def test_hyperparameters_never_get_the_spaces(parameters, given, expected):
    assert agents.make(with_constructor(parameters), small("LassoBandit-v0"), seed=7, **given).got == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "parameters", ["a, b", "obs=None, acts=None", "a=object(), b=...", "a, b=gym.spaces.Discrete(2)", "a, b, /, rate=1"]
)
def test_the_spaces_come_first_whatever_they_are_called(parameters):
    env = small("LassoBandit-v0")
    assert list(agents.make(with_constructor(parameters), env).got.values())[:2] == [
        env.observation_space,
        env.action_space,
    ]


def test_a_constructor_that_could_mean_either_is_pointed_out():
    env = small("LassoBandit-v0")
    with pytest.warns(UserWarning, match="gets the two spaces as rate and size"):
        agents.make(with_constructor("rate=None, size=None"), env)
    for parameters in ("observation_space, rate=0.1", "n_arms: int, dim: int"):
        with pytest.raises(ValueError, match=r"must take \(observation_space, action_space\) first"):
            bench.compare("LassoBandit-v0", [with_constructor(parameters)])


class BySum:
    def __init__(self, sign=-1, verbose=False):
        self.sign = sign

    def act(self, contexts):
        return (self.sign * contexts.sum(axis=-1)).argmax(axis=-1)

    def update(self, contexts, action, reward):
        pass


def test_a_class_without_spaces_can_be_tuned(tmp_path):
    bench.compare(
        "LassoBandit-v0", [BySum], env_args={"dim": 5, "horizon": 20}, tune={"sign": [1]}, runs=1, out=tmp_path
    )
    assert bench.load(tmp_path).query("phase == 'report'")["agent.sign"].tolist() == [1]


def test_a_users_agent_that_is_split_into_copies_says_so():
    joint = type("Joint", (BySum,), {"plays_jointly": True})
    entrants = [BySum, joint, (BySum, {"independent": True}), "linucb"]
    summary = bench.compare("MultiAgentLassoBandit-v0", entrants, env_args={"dim": 5, "horizon": 5}, runs=1)
    assert summary.loc[summary["note"].str.contains("independent copy.*plays_jointly"), "agent"].tolist() == ["BySum"]


class Shop(gym.Env):
    action_space = gym.spaces.Discrete(3)

    def __init__(self, container="dict"):
        parts = {"user": gym.spaces.Box(-1, 1, (2,)), "items": gym.spaces.Box(-1, 1, (3, 2))}
        self.observation_space = gym.spaces.Dict(parts) if container == "dict" else gym.spaces.Tuple(parts.values())

    def reset(self, *, seed=None, options=None):
        self.shown = self.observation_space.sample()
        return self.shown, {}

    def step(self, action):
        values = Matching.values(self.shown)
        return (
            self.observation_space.sample(),
            float(values[action]),
            True,
            False,
            {"regret": float(values.max() - values[action])},
        )


class Matching(BySum):
    @staticmethod
    def values(shown):
        user, items = (shown["user"], shown["items"]) if isinstance(shown, dict) else shown
        return items @ user

    def act(self, shown):
        return int(np.argmax(self.values(shown)))


@pytest.mark.parametrize("container", ["dict", "tuple"])
def test_a_users_agent_may_read_an_observation_that_ours_cannot(container):
    args = {"container": container, "horizon": 10}
    assert bench.compare(Shop, [Matching], env_args=args, runs=2)["regret"].item() == 0
    with pytest.raises(ValueError, match="the observation space must be"):
        bench.compare(Shop, ["linucb"], env_args=args)


def test_the_suite_says_that_it_cannot_score_such_an_environment(tmp_path):
    with pytest.raises(ValueError, match="a score needs the built-in agents"):
        bench.suite(Matching, tmp_path, problems=[Shop])
