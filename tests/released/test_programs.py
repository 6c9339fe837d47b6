"""Each release's examples and doc snippets, shortened, with what they returned. They are never updated."""

import io
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.wrappers import FlattenObservation, vector
from sklearn.datasets import load_diabetes, load_wine
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import agents
from agents import theory
from agents.estimation import GroupNorm, StructuredRegressor, solve
from agents.sb3 import ArmScoringPolicy
from estc_gym import bench
from estc_gym.cli import main
from estc_gym.data import load_log
from estc_gym.pettingzoo import parallel_env
from estc_gym.policy import Policy
from estc_gym.wrappers import DelayedRewards
from tests.estc_gym.policy.shop import OFFERS, customers, uniform_log
from tests.helpers import play, run

pytestmark = pytest.mark.filterwarnings("ignore:.*out of date")


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_plain_loop_and_its_diagnosis():
    env = gym.make("LassoBandit-v0", horizon=1000)
    agent, _, regrets = run("estc", env)
    assert regrets.sum() == pytest.approx(281.4, abs=0.1) and agent.n_explore == theory.n_explore(1000, 5) == 171
    assert theory.diagnose(agent, env.unwrapped.theta, 5).error < 0.4
    assert theory.lam("l1", (100,), 171, 1000, noise_std=0.5) == pytest.approx((2 * np.log(2e8) / 171) ** 0.5)


def test_estimation():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 12, 4))
    y = X[:, 3].sum(axis=1) + 0.3 * rng.standard_normal(200)
    theta, intercept, objective, _, converged = solve(X, y, lam=0.2, penalty=GroupNorm(q=np.inf))
    assert converged and intercept == 0 and theta.any(axis=1).nonzero()[0].tolist() == [3]
    assert solve(X, y, lam=0.18, penalty=GroupNorm(q=np.inf), start=theta).objective < objective
    assert StructuredRegressor("nuclear", shape=(12, 4)).fit(X.reshape(200, -1), y).score(X.reshape(200, -1), y) > 0.95


def test_findings():
    found = run("adaptive-estc", gym.make("LowRankBandit-v0", horizon=600))[0].findings_
    assert (found["model"], found["norm"], found["rank"], found["changes"]) == ("linear", "nuclear", 2, [])


def test_a_sweep_and_its_report():
    envs = [{"id": "LassoBandit-v0", "name": "lasso", "args": {"dim": 30, "horizon": 60}, "grid": {"noise_std": [0.1]}}]
    entries = [{"id": "estc", "grid": {"n_explore": [10, 30]}}, {"id": "sa-lasso", "tune": {"lam0": [0.1, 0.4]}}]
    runs = bench.sweep({"seeds": 2, "tuning_seeds": 1, "envs": envs, "agents": entries}, "noise")
    means = runs.query("phase == 'report'").groupby(["env.noise_std", "agent"])["regret"].mean()[0.1]
    assert means.index.tolist() == ["estc:n_explore=10", "estc:n_explore=30", "sa-lasso"]
    assert "regret: lasso:noise_std=0.1" in bench.figures("noise", agents={"sa-lasso": "SA Lasso"}, width=3.25)


def test_vector_environments_pettingzoo_and_delays():
    agent = agents.make("linucb", gym.make("LassoBandit-v0"), seed=0)
    native = vector.RecordEpisodeStatistics(gym.make_vec("LassoBandit-v0", num_envs=8))
    assert native.step(agent.predict(native.reset(seed=0)[0])[0])[1].shape == (8,)
    assert list(parallel_env(n_agents=3, horizon=10).reset(seed=0)[0]) == ["agent_0", "agent_1", "agent_2"]
    env = DelayedRewards(gym.make("LassoBandit-v0", horizon=100, drift_every=500), delay=5, batch_size=10)
    contexts, _ = env.reset(seed=0)
    for _ in range(100):
        contexts, _, _, _, info = env.step(agent.act(contexts))
        for late in info["feedback"]:
            agent.update(late.contexts, late.action, late.reward)
    assert agent.n_updates == 100


@pytest.mark.parametrize("bound", [np.finfo(np.float32).max, None], ids=["0.1.0", "0.2.0"])
@pytest.mark.parametrize("wrap", [gym.Wrapper, FlattenObservation])
@pytest.mark.parametrize("env_id", ["LassoBandit-v0", "DigitsBandit-v0"])
def test_a_saved_model_loads_on_its_environment(env_id, wrap, bound):
    env, then = wrap(gym.make(env_id)), wrap(gym.make(env_id))
    low, high, shape = env.observation_space.low, env.observation_space.high, env.observation_space.shape
    then.observation_space = gym.spaces.Box(low, high) if bound is None else gym.spaces.Box(-bound, bound, shape)
    model = PPO("MlpPolicy", then, n_steps=64, policy_kwargs={"net_arch": [2]})
    model.save(file := io.BytesIO())
    contexts = env.reset(seed=0)[0]
    assert PPO.load(file, env).predict(contexts, deterministic=True) == model.predict(contexts, deterministic=True)
    assert env.observation_space != gym.spaces.Box(-3, 3, shape)


def test_stable_baselines3s_evaluation():
    envs = make_vec_env("estc_gym:LassoBandit-v0", env_kwargs={"dim": 5, "horizon": 50}, seed=0)
    PPO(ArmScoringPolicy, envs, gamma=0, n_steps=64, seed=0).save("ppo")
    linucb = run("linucb", gym.make("LassoBandit-v0", dim=5, horizon=100))[0]
    assert evaluate_policy(linucb, envs, 1)[0] > max(evaluate_policy(PPO.load("ppo"), envs, 1)[0], 60)


def test_a_subclass_of_the_adaptive_agent_that_sets_coefficients_is_obeyed():
    class NonNegative(agents.AdaptiveESTC):
        def learn(self, arms, action, reward):
            super().learn(arms, action, reward)
            self.coefficients = np.maximum(self.coefficients, 0)

    env = gym.make("LassoBandit-v0", theta=np.r_[1.0, -1, np.zeros(8)])
    agent = agents.make(NonNegative, env, seed=0)
    play(env, agent, env.reset(seed=0)[0], 100)
    np.testing.assert_allclose(agent.theta_, np.eye(10)[0], atol=0.2)
    contexts = np.outer(np.eye(10)[3], np.eye(10)[0]) - 3 * np.outer(np.eye(10)[6], np.eye(10)[1])
    assert agent.act(contexts) == agent.predict(contexts, deterministic=True)[0] == 3


@pytest.mark.parametrize("word", ["NULL", "NA", "n/a"])
@pytest.mark.parametrize("names", [["Y", "N"], ["coupon", "gift"], ["1", "2"]])
def test_a_few_nulls_among_labels_or_actions_are_missing(word, names):
    rows = [f"{i * 37 % 101},{word if i % 40 == 7 else names[i % 2]},{i % 3}" for i in range(200)]
    Path("export.csv").write_text("\n".join(["spend,choice,paid", *rows]))
    env = gym.make("ClassificationBandit-v0", data="export.csv", target="choice").unwrapped
    log = load_log("export.csv", "choice", "paid")
    assert env.labels == log.labels == sorted(names)
    assert all(f"not_missing={word!r} keeps" in " ".join(notes) for notes in (env.notes, log.notes))


def test_your_own_table_and_log():
    load_diabetes(as_frame=True, scaled=False).frame.to_csv("patients.csv", sep=";", decimal=",", index=False)
    table = {"data": "patients.csv", "target": "target", "categorical": ["sex"], "horizon": 150}
    summary = bench.compare("SelectionBandit-v0", ["linucb", "random"], env_args=table, runs=2, out="out")
    assert summary["agent"].tolist() == ["linucb", "random"] and "bmi" in set(
        pd.read_csv("out/features.csv")["feature"]
    )
    wine = load_wine(as_frame=True)
    offered = np.random.default_rng(0).integers(3, size=178)
    wine.data.assign(offer=offered, liked=offered == wine.target, p=1 / 3).to_csv("log.csv", index=False)
    log = load_log("log.csv", action="offer", reward="liked", propensity="p")
    value = bench.policy_value(log, "1")
    assert value["reward"][0] == pytest.approx(3 * np.mean((offered == 1) & (wine.target == 1)))
    assert value["estimator"].iloc[-1] == "doubly robust" and len(bench.replay(log, ["linucb", "random"])) == 2


def test_from_a_log_to_decisions():
    policy = Policy(seed=0).fit(uniform_log(0, 2000), action="offer", reward="bought", propensity="p")
    assert policy.effects(top=1).columns.tolist() == ["action", "feature", "effect", "model"]
    columns = ["estimator", "reward", "reward_low", "reward_high", "effective_sample_size", "note"]
    assert policy.evaluate(uniform_log(1, 500)).columns.tolist() == columns and policy.actions == sorted(OFFERS)
    policy.save("offers.policy")
    customers(2, 20).to_csv("rows.csv", index=False)
    assert main(["decide", "offers.policy", "rows.csv", "--out", "decisions.csv"]) == 0
    columns = ["age", "city", "visits", "action", "propensity", "expected_reward"]
    assert pd.read_csv("decisions.csv").columns.tolist() == columns
