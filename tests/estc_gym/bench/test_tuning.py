"""The tuner, on a problem whose regret is a known function of the agent's argument."""

import json

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.exploration import Explorer
from agents.models import Posterior, RewardModel
from estc_gym import bench
from estc_gym.bench.planning.grids import grids_for, own_grid
from estc_gym.bench.planning.jobs import Entrant
from estc_gym.bench.studies.suite import sheet
from estc_gym.cli import main

SMALL = {"dim": 5, "horizon": 30}


class Dial(gym.Env):
    """An action is a twentieth of a rate's logarithm."""

    observation_space = gym.spaces.Box(0, 1, (1,))
    action_space = gym.spaces.Box(-1, 1, (1,))

    def __init__(self, best, knows_regret=True):
        self.best, self.knows_regret, self.horizon = best, knows_regret, 1

    def reset(self, *, seed=None, options=None):
        return np.zeros(1, np.float32), {}

    def step(self, action):
        regret = 1 + (20 * action[0] - np.log(self.best)) ** 2
        return np.zeros(1, np.float32), -regret, False, True, {"regret": regret} if self.knows_regret else {}


class Turner:
    grid = {"rate": [0.1, 10]}  # noqa: RUF012

    def __init__(self, observation_space, action_space, rate=0.5, n_most=1000):
        self.rate, self.n_most = rate, n_most

    def act(self, contexts):
        assert self.rate < self.n_most
        return np.log([self.rate]) / 20

    def update(self, contexts, action, reward):
        pass


def choices(folder):
    return json.loads((folder / "index.json").read_text())["tuning"]


@pytest.mark.parametrize("knows_regret", [True, False])
@pytest.mark.parametrize("best, expected", [(80, {"rate": 90}), (0.5, {}), (0.004, {"rate": 0.0037})])
def test_tuning_widens_a_grid_whose_best_is_at_its_edge_and_tries_the_default(best, expected, knows_regret, tmp_path):
    arguments = {"best": best, "knows_regret": knows_regret}
    summary = bench.compare(Dial, [Turner], env_args=arguments, runs=2, tune=True, out=tmp_path)
    runs = bench.load(tmp_path)
    tuning = runs[runs["phase"] == "tune"]
    assert choices(tmp_path)[0]["chosen"] == expected and tuning["seed"].min() >= 10**6
    assert summary["mean_reward"][0] == pytest.approx(-1 - np.log(expected.get("rate", 0.5) / best) ** 2)
    assert summary["note"][0] == f"tuned with {len(tuning)} runs"
    assert tuning.groupby("agent.rate").size().min() == 2  # a hopeless value plays no more


def test_a_value_that_crashes_is_passed_over(tmp_path):
    with pytest.warns(UserWarning, match="crashed in tuning"):
        bench.compare(Dial, [(Turner, {"n_most": 50})], env_args={"best": 80}, runs=1, tune=True, out=tmp_path)
    assert choices(tmp_path)[0]["chosen"] == {"rate": 30}


def test_a_sweep_races_a_class_grid_tries_all_of_a_written_one_and_resumes(tmp_path):
    entries = [{"id": Turner}, {"id": Turner, "name": "written", "tune": {"rate": [1, 2]}}]
    entries.append({"id": Turner, "name": "plain", "tune": False})
    config = {"seeds": 2, "envs": [{"id": Dial, "args": {"best": 80}}], "agents": entries}
    runs = bench.sweep(config, tmp_path, tune=True)
    assert {one["agent"]: one["chosen"]["rate"] for one in choices(tmp_path)} == {"Turner": 90, "written": 2}
    assert runs.groupby("agent")["tuning_runs"].first()[["written", "plain"]].tolist() == [10, 0]
    assert bench.sweep(config | {"tune": True}, tmp_path).equals(runs)
    bench.report(tmp_path)
    assert "written (tuned, 10 runs)" in (tmp_path / "summary.tex").read_text()
    assert "not tuned" in (tmp_path / "summary.md").read_text()


@pytest.mark.parametrize(
    "tune, message",
    [
        ({"linucb": {"rigde": [1]}}, "did you mean 'ridge'"),
        ({"linucb": {"ridge": 1}}, "lists of values"),
        ({"linubc": {"ridge": [1]}}, "did you mean 'linucb'"),
    ],
)
def test_a_bad_grid_is_refused(tune, message):
    with pytest.raises(ValueError, match=message):
        bench.compare("LassoBandit-v0", ["linucb"], env_args=SMALL, tune=tune)


def test_a_grid_leaves_out_what_is_fixed_or_only_a_parents():
    class Plain(agents.LinUCB):
        def __init__(self, observation_space, action_space, ridge=2):
            super().__init__(observation_space, action_space, ridge=ridge)

    assert list(own_grid(Entrant.of(Plain, {}))) == ["ridge"]
    assert list(own_grid(Entrant.of("linucb", {"ridge": 3}))) == ["exploration"]


def test_the_command_tunes_on_several_processes(tmp_path, capsys):
    words = f"compare LassoBandit-v0 --env dim=5 horizon=30 --agents greedy random --tune --jobs 2 --out {tmp_path}"
    assert main(words.split()) == 0
    bench.compare("LassoBandit-v0", ["greedy", "random"], env_args=SMALL, tune=True, out=tmp_path / "alone")
    assert choices(tmp_path) == choices(tmp_path / "alone") and "tuned" in capsys.readouterr().out


def test_the_suite_takes_some_of_its_problems_and_a_users_own(tmp_path):
    own = {"id": "LassoBandit-v0", "name": "mine", "args": {"dim": 5, "horizon": 10}}
    scores = bench.suite("greedy", tmp_path, quick=True, problems=["sparse", own])
    assert scores["question"].tolist() == ["sparse", "mine"] and scores["agents"][1] == 7
    assert {one["agent"] for one in choices(tmp_path)} == {"linucb", "lints", "greedy", "sa-lasso"}
    assert scores["multiple_of_defaults"][0] <= scores["multiple"][0] and "their defaults" in sheet.headline(scores)
    tuned = bench.suite("greedy", tmp_path, quick=True, problems="real rewards", tune={"ridge": [10]})
    assert f"tuned with {tuned['tuning_runs'][0]} runs" in sheet.headline(tuned)
    with pytest.raises(ValueError, match="did you mean 'sparse'"):
        bench.suite("greedy", tmp_path, problems=["sprase"])


def test_a_grid_is_found_by_an_agents_label_or_else_by_its_name():
    entrants = [Entrant.of("linucb", {"exploration": one}, f"linucb {one}") for one in (1, 2)]
    grids = grids_for(entrants, {"linucb": {"ridge": [1, 2]}, entrants[1].label: {"ridge": [3, 4]}})
    assert grids == [{"ridge": [1, 2]}, {"ridge": [3, 4]}]


class Guess(RewardModel):
    grid = {"sign": [-1.0, 0.0, 1.0, 2.0]}  # noqa: RUF012

    def __init__(self, sign=-1.0):
        self.sign = sign

    def update(self, played, rewards, weights):
        pass

    def posterior(self, candidates):
        return Posterior(self.sign * candidates.features.sum(axis=1), 0.0)


class Leaning(Explorer):
    grid = {"sign": [-1, 1]}  # noqa: RUF012

    def __init__(self, sign=-1):
        self.sign = sign

    def probabilities(self, posterior, n_rounds, rng):
        return np.eye(len(posterior))[(self.sign * posterior.mean).argmax()]


def chosen_for(entrant, out, tune=True):
    problem = {"theta": [0.5] * 4, "horizon": 15}
    summary = bench.compare("LassoBandit-v0", [entrant], env_args=problem, runs=1, tune=tune, out=out)
    choices = json.loads((out / "index.json").read_text()).get("tuning", [{"chosen": None}])
    assert summary["note"].item().startswith("tuned") == (choices[0]["chosen"] is not None)
    return choices[0]["chosen"]


@pytest.mark.parametrize(
    "entrant, key",
    [
        (("model-agent", {"model": Guess}), "model__sign"),
        (("model-agent", {"model": {"id": Guess}}), "model__sign"),
        (("model-agent", {"explorer": Leaning}), "explorer__sign"),
        (("model-agent", {"model": {"id": "robust", "args": {"model": Guess}}}), "model__model__sign"),
        (("model-agent", {"model": "robust", "model__model": Guess}), "model__model__sign"),
        (("model-agent", {"model": "model-average", "model__models": [Guess]}), "model__models__0__sign"),
        (("adaptive-estc", {"explorer": Leaning}), "explorer__sign"),
        (("adaptive-estc", {"extra_models": ["bayesian-linear", Guess]}), "extra_models__1__sign"),
    ],
)
def test_the_grid_of_a_model_or_an_explorer_is_tuned(entrant, key, tmp_path):
    assert chosen_for(entrant, tmp_path)[key] > 0


@pytest.mark.parametrize("args", [{"model": Guess()}, {"model": Guess, "model__sign": 1}])
def test_a_parts_arguments_that_are_given_stay_fixed(args, tmp_path):
    assert chosen_for(("model-agent", args), tmp_path) is None


@pytest.mark.parametrize(
    "name, grid, cause",
    [("model-agent", {"explorer__exploraton": [0.1, 3]}, "did you mean"), ("linucb", {"ridge": ["1", "10"]}, "ridge")],
)
def test_an_agent_is_not_tuned_if_no_values_of_its_grid_can_play(name, grid, cause, tmp_path):
    with pytest.warns(UserWarning, match=f"{name} on LassoBandit-v0 is not tuned.*{cause}"):
        assert chosen_for(name, tmp_path, grid) is None
        both = bench.compare("LassoBandit-v0", [name, "greedy"], env_args={"horizon": 5}, runs=1, tune={name: grid})
    assert both.set_index("agent").loc[name, "note"] == "not tuned"
