import json
import os

import gymnasium as gym
import numpy as np
import pytest

import agents
from estc_gym import bench
from estc_gym.bench.planning.jobs import Entrant, Job, Setting
from estc_gym.bench.reporting import tables
from estc_gym.bench.running import batch, batching, play
from estc_gym.envs.families import LassoBandit
from tests.helpers import SMALL

pytestmark = pytest.mark.filterwarnings("ignore:warning from", "ignore:.*out of date")

FAST = ["random", "greedy", "linucb", "lints", "oful", "thompson", "estc"]
LASSO = {"dim": 8, "n_arms": 4, "horizon": 30}
SEEDS = [3, 4, 9]


def without_times(records):
    assert not [one["error"] for one in records if "error" in one]
    return [{name: value for name, value in one.items() if name not in ("seconds", "batch_size")} for one in records]


def assert_as_alone(setting, entrant):
    together = batch.execute(setting, entrant, SEEDS)
    assert without_times(together) == without_times([play.execute(setting, entrant, seed) for seed in SEEDS])
    assert [one["batch_size"] for one in together] == [len(SEEDS)] * len(SEEDS)
    return together


def sizes(env, agent, n_runs, args=None, n_processes=1):
    setting, entrant = Setting.of(env, args or {}), Entrant.of(agent, {})
    return list(map(len, batching.batches_of([Job(setting, entrant, seed) for seed in range(n_runs)], n_processes)))


@pytest.mark.parametrize("env_id", SMALL)
def test_a_batch_gives_the_records_of_runs_alone_on_every_environment(env_id):
    setting = Setting.of(env_id, SMALL[env_id] | {"horizon": 30})
    env = play.environment(setting, 0)
    names = [name for name in FAST if agents.registry.refusal(name, env) is None]
    assert names
    for name in names:
        assert_as_alone(setting, Entrant.of(name, {}))


def test_a_function_among_the_metrics_sees_one_run_at_a_time():
    seen = []

    def rounds_so_far(env, agent):
        seen.append(agent.n_updates)
        return 0.0

    bench.compare("LassoBandit-v0", ["linucb"], env_args=LASSO, runs=6, metrics=[rounds_so_far])
    assert seen == list(range(1, 31)) * 6


@pytest.mark.parametrize("name", ["lints", "estc", "thompson"])
@pytest.mark.parametrize("env_id", ["LassoBandit-v0", "PerArmLassoBandit-v0", "MultiAgentLassoBandit-v0"])
@pytest.mark.parametrize(
    "protocol", [{"switch_every": 9}, {"share": 0.7}, {"delay": 3, "batch_size": 2}, {"max_episode_steps": 25}]
)
def test_metrics_are_those_of_runs_alone_under_every_protocol(name, env_id, protocol):
    metrics = ["estimation_error", "support_recall", "optimal_share", "simple_regret", "cumulative_regret"]
    setting = Setting.of(env_id, SMALL[env_id] | {"horizon": 30} | protocol, metrics=metrics)
    assert_as_alone(setting, Entrant.of(name, {}))


@pytest.mark.parametrize("args", [{"k": 2}, {"k": 2, "delay": 2}, {"horizon": 600}])
def test_slates_and_several_blocks_of_rounds_are_as_alone(args):
    assert_as_alone(Setting.of("LassoBandit-v0", LASSO | args, metrics=["simple_regret"]), Entrant.of("linucb", {}))


def test_a_warning_goes_to_the_run_that_gave_it():
    setting = Setting.of("LassoBandit-v0", LASSO)
    warned = [
        [bool(one["warnings"]) for one in assert_as_alone(setting, Entrant.of("estc", {"lam": lam}))]
        for lam in np.geomspace(0.3, 3, 12)
    ]
    assert any(any(own) and not all(own) for own in warned)


class Fragile(LassoBandit):
    def __init__(self, problem_seed=0, fault="raise"):
        super().__init__(problem_seed=problem_seed, **LASSO | {"horizon": 30 + (fault == "longer") * problem_seed})
        self.fault = fault

    def step(self, action):
        if self.problem_seed == 2 and self.fault == "raise":
            raise RuntimeError("broken")
        if self.problem_seed == 2 and self.fault == "die":
            os._exit(1)
        contexts, reward, *rest = super().step(action)
        return contexts, reward + (np.random.random() if self.fault == "global" else 0), *rest


@pytest.mark.parametrize(("fault", "jobs"), [("raise", 1), ("die", 2)])
def test_a_crash_in_a_batch_costs_only_its_own_run(fault, jobs, tmp_path):
    assert sizes(Fragile, "linucb", 6) == [6]
    with pytest.raises(bench.SweepError) as raised:
        bench.compare(Fragile, ["linucb"], env_args={"fault": fault}, runs=6, jobs=jobs, out=tmp_path)
    assert [failure["seed"] for failure in raised.value.failures] == [2]
    assert bench.load(tmp_path)["seed"].tolist() == [0, 1, 3, 4, 5]


@pytest.mark.parametrize("fault", ["global", "longer"])
def test_runs_that_a_batch_would_change_are_played_alone(fault):
    summary = bench.compare(Fragile, ["linucb"], env_args={"fault": fault}, runs=6)
    alone = [play.execute(Setting.of(Fragile, {"fault": fault}), Entrant.of("linucb", {}), seed) for seed in range(6)]
    assert not summary["timed_in_batch"][0]
    assert summary["regret"][0] == pytest.approx(np.mean([one["regret"][-1] for one in alone]), rel=1e-12)


def test_a_time_from_a_batch_is_marked_and_the_engine_changes_no_regret(tmp_path):
    options = {"env_args": LASSO, "runs": 12}
    summary = bench.compare("LassoBandit-v0", ["linucb", "sa-lasso"], out=tmp_path, **options).set_index("agent")
    assert summary["timed_in_batch"].to_dict() == {"linucb": True, "sa-lasso": False}
    assert bench.load(tmp_path).groupby("agent")["timed_in_batch"].sum().to_dict() == {"linucb": 12, "sa-lasso": 0}
    shown = tables.readable(summary.reset_index()).set_index("agent")["\u00b5s/round"]
    assert shown["linucb"].endswith("(batch)") and shown["sa-lasso"].isdigit()
    assert bench.compare("LassoBandit-v0", ["linucb"], jobs=2, **options)["regret"][0] == summary["regret"]["linucb"]


def test_a_sweep_resumes_with_the_runs_that_it_lacks(tmp_path):
    config = {"envs": [{"id": "LassoBandit-v0", "args": LASSO}], "agents": [{"id": "lints"}], "seeds": 14}
    first = bench.sweep(config, tmp_path)
    files = sorted((tmp_path / "runs").iterdir())
    for path in files[:6]:
        path.unlink()
    assert bench.sweep(config, tmp_path)["regret"].tolist() == first["regret"].tolist()
    assert [json.loads(path.read_text())["batch_size"] for path in files] == [6] * 6 + [14] * 8


def test_batches_are_bounded_and_shared_among_processes():
    assert sizes("LassoBandit-v0", "linucb", 4) == [1] * 4
    assert sizes("LassoBandit-v0", "sa-lasso", 6) == sizes("SparseFeaturesBandit-v0", "estc", 6) == [1] * 6
    assert sizes("LassoBandit-v0", "linucb", 6, {"dim": 500}) == [1] * 6
    assert sizes("LassoBandit-v0", "linucb", 21, n_processes=2) == [11, 10]
    long = sizes("LassoBandit-v0", "linucb", 1000, {"dim": 10, "horizon": 100_000})
    assert sum(long) == 1000 and 20 < min(long) <= max(long) < 100


class Explorer:
    plays_batches = True

    def __init__(self, observation_space, action_space, *, seeds):
        self.generators = list(map(np.random.default_rng, seeds))
        self.theta_ = np.zeros((len(seeds), observation_space.shape[-1]))

    def act(self, contexts, mask=True):
        noise = np.array([rng.random(contexts.shape[1]) for rng in self.generators])
        return np.where(mask, (contexts * self.theta_[:, None]).sum(axis=2) + noise, -np.inf).argmax(axis=1)

    def update(self, contexts, actions, rewards):
        self.theta_ += rewards[:, None] * contexts[np.arange(len(actions)), actions]
        rewards *= 0  # what it is given is its own


class OneStep(gym.Env):
    def __init__(self):
        self.observation_space, self.action_space = gym.spaces.Box(0, 1, (3, 2)), gym.spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.offered = self.observation_space.sample()
        return self.offered, {}

    def step(self, action):
        return self.offered, float(self.offered[action, 0]), True, False, {}


@pytest.mark.parametrize(
    ("env", "args"),
    [
        ("LassoBandit-v0", LASSO),
        ("LassoBandit-v0", LASSO | {"share": 0.5, "delay": 2}),
        ("MultiAgentLassoBandit-v0", LASSO),
        (OneStep, {"horizon": 20}),
    ],
)
def test_a_class_that_plays_batches_gives_what_it_gives_alone(env, args):
    assert sizes(env, Explorer, 7, args, n_processes=2) == [7]
    records = assert_as_alone(Setting.of(env, args, metrics=["estimation_error"]), Entrant.of(Explorer, {}))
    assert records[0]["theta"] != records[1]["theta"]


def test_a_class_with_one_seed_for_a_batch_is_noted_and_one_that_fails_on_batches_is_told():
    class OneSeed(Explorer):
        def __init__(self, observation_space, action_space, *, num_envs, seed):
            super().__init__(observation_space, action_space, seeds=range(seed, seed + num_envs))

    class OnlyOne(Explorer):
        def act(self, contexts):
            return [0]

    assert "depend on the batch" in bench.compare("LassoBandit-v0", [OneSeed], env_args=LASSO, runs=3)["note"][0]
    with pytest.warns(UserWarning, match="a batch of OnlyOne failed.*an action for each of 3 copies"):
        assert bench.compare("LassoBandit-v0", [OnlyOne], env_args=LASSO, runs=3)["runs"][0] == 3


class Steps(agents.Agent):
    plays_batches = True

    def uniform_probability(self):
        return 0.3

    def learn(self, arms, actions, rewards):
        self.coefficients += rewards[:, None] * arms[np.arange(len(actions)), actions]


class Rescaling(Explorer):
    def act(self, contexts):
        contexts *= 2
        return super().act(contexts)


@pytest.mark.parametrize("player", [Steps, Rescaling])
def test_ties_uniform_plays_and_edited_contexts_do_not_depend_on_the_batch(player):
    assert_as_alone(Setting.of("LassoBandit-v0", LASSO), Entrant.of(player, {}))


@pytest.mark.parametrize("draw", [lambda agent: agent.rng.random(), lambda agent: np.random.random()])
def test_a_class_that_draws_for_all_runs_from_one_generator_is_noted(draw):
    class Drawing(Steps):
        def uniform_probability(self):
            return draw(self)

    assert "depend on the batch" in bench.compare("LassoBandit-v0", [Drawing], env_args=LASSO, runs=3)["note"][0]


CALLS = []


class Linear:
    def predict(self, observation, deterministic=False):
        CALLS.append(np.ndim(observation))
        return observation[..., 0].argmax(axis=-1), None


class OneAtATime:
    def predict(self, observation, deterministic=False):
        return observation[:, 0].argmax(axis=-1) % 4, None


class Dithering(Linear):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def predict(self, observation, deterministic=False):
        return super().predict(observation if self.rng.random() < 0.99 else -observation)


@pytest.mark.parametrize("policy", [Linear, OneAtATime, Dithering])
def test_a_frozen_policy_is_asked_once_for_all_runs_if_that_changes_nothing(policy):
    args = LASSO | {"horizon": 100}
    CALLS.clear()
    summary = bench.compare("LassoBandit-v0", [policy()], env_args=args, runs=6)
    assert summary["timed_in_batch"][0] == (policy is Linear)
    assert policy is not Linear or (CALLS.count(3), CALLS.count(2)) == (100, 24)
    alone = [play.execute(Setting.of("LassoBandit-v0", args), Entrant.of(policy(), {}), seed) for seed in range(6)]
    assert summary["regret"][0] == pytest.approx(np.mean([one["regret"][-1] for one in alone]), rel=1e-12)


def test_a_stable_baselines3_model_plays_a_batch_as_alone_unless_it_samples():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.wrappers.FlattenObservation(gym.make("LassoBandit-v0", **LASSO)), seed=0)
    assert_as_alone(Setting.of("LassoBandit-v0", LASSO, metrics=["simple_regret"]), Entrant.of(model, {}))
    summary = bench.compare("LassoBandit-v0", [model, (model, {"deterministic": False})], env_args=LASSO, runs=3)
    assert summary.sort_values("agent")["timed_in_batch"].tolist() == [True, False]
