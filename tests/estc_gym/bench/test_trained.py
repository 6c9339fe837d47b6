"""A trained policy, or an agent that is already made, as an entrant."""

import copy
import threading

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import agents
from agents.sb3 import ArmScoringPolicy
from estc_gym import bench
from estc_gym.cli import main
from tests.helpers import play

LASSO, SMALL = "LassoBandit-v0", {"dim": 5, "n_arms": 4, "horizon": 20}
OWN = SMALL | {"problem_seed": 3}
pytestmark = pytest.mark.filterwarnings("error:.*draws a new problem")


def by_hand(choose, n_runs=2, env=None):
    env, total = env or gym.make(LASSO, **OWN), 0.0
    for seed in range(n_runs):
        contexts, done = env.reset(seed=seed)[0], False
        while not done:
            contexts, _, _, done, info = env.step(choose(contexts))
        total += info["cumulative_regret"]
    return total / n_runs


def regret(entrant, **options):
    return bench.compare(LASSO, [entrant], env_args=OWN, runs=2, **options)["regret"].item()


@pytest.fixture(scope="module")
def ppo():
    return sb3.PPO(ArmScoringPolicy, gym.make(LASSO, **OWN), gamma=0, n_steps=64, seed=0).learn(64)


def test_a_model_plays_frozen_as_by_hand_in_every_kind_of_study(ppo, tmp_path):
    expected = pytest.approx(by_hand(lambda contexts: ppo.predict(contexts, deterministic=True)[0]))
    assert regret(ppo) == expected and ppo.num_timesteps == 64
    config = {"seeds": 2, "envs": [{"id": LASSO, "args": OWN}], "agents": [{"id": ppo, "name": "mine"}]}
    runs = bench.sweep(config, tmp_path / "sweep", jobs=2)
    assert runs["regret"].mean() == expected
    assert bench.sweep(config, tmp_path / "sweep")["key"].tolist() == runs["key"].tolist()
    scores = bench.suite(ppo, tmp_path / "suite", problems=[{"id": LASSO, "args": OWN}, "sparse"], runs=2)
    assert "trained for the" in scores["note"][0] and scores["multiple"][1] >= 1


def test_a_model_that_draws_its_actions_repeats_and_differs_between_runs(ppo, tmp_path):
    entrant, args = (ppo, {"deterministic": False}), OWN | {"fixed_arms": True}
    for out in ("one", "two"):
        bench.compare(LASSO, [entrant], env_args=args, runs=3, out=tmp_path / out)
    first, second = (bench.load(tmp_path / out)["regret"] for out in ("one", "two"))
    assert first.tolist() == second.tolist() and first.nunique() == 3


def test_two_models_of_one_class_get_their_own_names_and_runs(ppo):
    other = sb3.PPO("MlpPolicy", gym.make(LASSO, **OWN), seed=1)
    summary = bench.compare(LASSO, [ppo, other], env_args=OWN, runs=2).set_index("agent")
    assert summary["regret"].to_dict() == {"PPO": regret(ppo), "PPO (2)": regret(other)}


def test_a_model_gets_its_observations_as_in_training():
    envs = make_vec_env(f"estc_gym:{LASSO}", env_kwargs=OWN, wrapper_class=gym.wrappers.FlattenObservation, seed=0)
    model = sb3.A2C("MlpPolicy", scaled := VecNormalize(envs), seed=0).learn(5)
    expected = by_hand(lambda contexts: model.predict(scaled.normalize_obs(contexts.ravel()), deterministic=True)[0])
    assert regret(model) == pytest.approx(expected)
    assert expected != pytest.approx(by_hand(lambda contexts: model.predict(contexts.ravel(), deterministic=True)[0]))


@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.A2C, sb3.DQN])
def test_the_command_and_a_sweeps_file_take_a_saved_model(algorithm, tmp_path):
    model = algorithm("MlpPolicy", gym.make(LASSO, **OWN), seed=0, **{"buffer_size": 9} if algorithm is sb3.DQN else {})
    model.save(tmp_path / "model")
    words = ["compare", LASSO, "--env", *(f"{name}={one}" for name, one in OWN.items()), "--runs", "2"]
    assert main([*words, "--out", str(tmp_path / "out"), "--agents", str(tmp_path / "model.zip")]) == 0
    (tmp_path / "sweep.toml").write_text(
        f'seeds = 2\nagents = [{{id = "model.zip"}}]\n[[envs]]\nid = "{LASSO}"\n[envs.args]\n'
        + "".join(f"{name} = {one}\n" for name, one in OWN.items())
    )
    runs = bench.sweep(tmp_path / "sweep.toml", tmp_path / "swept")
    expected = by_hand(lambda contexts: model.predict(contexts, deterministic=True)[0])
    assert [runs["regret"].mean(), bench.load(tmp_path / "out")["regret"].mean()] == pytest.approx([expected] * 2)
    assert runs["agent"][0] == "model.zip" and runs["agent_id"][0].endswith(algorithm.__name__)


def test_a_trained_entrant_that_meets_new_problems_is_pointed_out(ppo):
    for args in (SMALL, OWN | {"resample_theta": True}):
        with pytest.warns(UserWarning, match="draws a new problem.*problem_seed"):
            notes = bench.compare(LASSO, [ppo, "random"], env_args=args, runs=1).set_index("agent")["note"]
        assert "problem_seed" in notes["PPO"] and not notes["random"]


@pytest.mark.parametrize("name", ["lints", "adaptive-estc", "random"])
@pytest.mark.parametrize("env_id", [LASSO, "MultiAgentLassoBandit-v0"])
def test_an_untrained_object_plays_as_its_name_does(name, env_id):
    made = agents.make(name, gym.make(env_id, **SMALL), seed=99)
    assert bench.compare(env_id, [made, name], env_args=SMALL, runs=2)["regret"].nunique() == 1


@pytest.mark.parametrize("name", ["greedy", "ppo"])
def test_each_run_goes_on_from_a_copy_of_a_trained_agent(name, tmp_path):
    env = gym.make(LASSO, **OWN)
    agent = agents.make(name, env, seed=0, **{"n_steps": 8, "batch_size": 8} if name == "ppo" else {})
    play(env, agent, env.reset(seed=50)[0], 20)
    bench.compare(LASSO, [agent], env_args=OWN, runs=2, out=tmp_path)
    last = bench.load(tmp_path)["regret"][1]
    assert agent.n_updates == 20 and last == bench.compare(LASSO, agent, env_args=OWN, runs=1, seed=1)["regret"].item()
    if name == "greedy":
        assert last == pytest.approx(play(env, copy.deepcopy(agent), env.reset(seed=1)[0], 20)[2].sum())


class Cycling:
    def predict(self, observation, state=None, episode_start=None, deterministic=False, action_masks=None):
        step = 0 if episode_start[0] else state + 1
        offered = np.flatnonzero(np.ones(4) if action_masks is None else action_masks)
        return offered[step % len(offered)], step


def test_a_recurrent_policy_keeps_its_state_and_a_maskable_one_gets_the_mask():
    steps = iter(range(40))
    assert regret(Cycling()) == pytest.approx(by_hand(lambda contexts: next(steps) % 4))
    assert bench.compare(LASSO, [Cycling()], env_args=OWN | {"share": 0.5}, runs=1)["regret"].item() > 0


def test_what_cannot_enter_is_refused_with_the_cause(ppo, tmp_path):
    from sklearn.linear_model import Ridge

    locked = Cycling()
    locked.lock = threading.Lock()
    (tmp_path / "text.zip").write_text("no archive")
    for entrant, args, cause in [
        (ppo, {"dim": 6}, "trained for the observations"),
        (ppo, {"dim": 4, "n_arms": 5, "sparsity": 2}, "trained for the actions"),
        (agents.make("linucb", gym.make(LASSO, **SMALL)), {"dim": 6}, "made for rounds of shape"),
        (Ridge(), {}, "an agent must be"),
        (locked, {}, "cannot be copied"),
        (str(tmp_path / "text.zip"), {}, "not a model that Stable-Baselines3 saved"),
        (tmp_path / "missing.zip", {}, "No such file"),
    ]:
        with pytest.raises(ValueError, match=cause):
            bench.compare(LASSO, [entrant], env_args=OWN | args)


def test_a_policy_that_breaks_a_mask_is_told_what_it_needs(ppo):
    with pytest.raises(bench.SweepError, match="predict must take action_masks"):
        bench.compare(LASSO, [ppo], env_args=OWN | {"share": 0.25}, runs=1)
