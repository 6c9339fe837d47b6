"""Agreement with Gymnasium, Stable-Baselines3, Minari and the operating system."""

import inspect
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, RescaleObservation, TimeLimit
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import agents
from agents._support import memory
from agents.sb3 import ArmScoringPolicy
from estc_gym.wrappers import InfoAtReset
from tests.helpers import SMALL, rounds_of, run, small

ID, ARGUMENTS = "estc_gym:LowRankBandit-v0", {"shape": (4, 3), "rank": 1, "horizon": 900}
LIMITED = ARGUMENTS | {"max_episode_steps": 64}
NESTED = [partial(TimeLimit, max_episode_steps=500), FlattenObservation]
HARNESSES = {
    "wrapped": lambda: FlattenObservation(TimeLimit(gym.make(ID, **LIMITED), 500)),
    "native": lambda: gym.wrappers.vector.FlattenObservation(gym.make_vec("LowRankBandit-v0", 2, **LIMITED)),
    "sync": lambda: gym.make_vec(ID, 2, "sync", wrappers=NESTED, **LIMITED),
    "async": lambda: gym.make_vec(ID, 2, "async", wrappers=NESTED, **LIMITED),
    **{
        cls.__name__: lambda cls=cls: VecNormalize(
            make_vec_env(ID, 2, env_kwargs=LIMITED, wrapper_class=FlattenObservation, vec_env_cls=cls)
        )
        for cls in (DummyVecEnv, SubprocVecEnv)
    },
}


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize("harness", HARNESSES)
def test_facts_reach_the_agent_through_any_harness(harness):
    env = HARNESSES[harness]()
    agent, oracle = agents.make("estc", env), agents.make("support-oracle", env)
    assert (agent.n_explore, type(agent.penalty).__name__, oracle.theta_.shape) == (16, "NuclearNorm", (4, 3))
    observation = env.reset()
    observation = observation[0] if isinstance(observation, tuple) else observation
    assert agent.predict(observation)[0].shape == observation.shape[:-1]
    env.close()


def test_the_native_time_limit_is_gymnasiums():
    native, sync = (gym.make_vec("LassoBandit-v0", 2, mode, max_episode_steps=3) for mode in (None, "sync"))
    np.testing.assert_array_equal(native.reset(seed=0)[0], sync.reset(seed=0)[0])
    for _ in range(9):
        np.testing.assert_equal(native.step(np.array([1, 2]))[:4], sync.step(np.array([1, 2]))[:4])


@pytest.mark.parametrize(
    "env_id, changes",
    [
        *((env_id, {}) for env_id in SMALL if env_id not in ("HypercubeBandit-v0", "SparseFeaturesBandit-v0")),
        ("LassoBandit-v0", {"contexts": "uniform"}),
    ],
)
def test_declared_bounds_hold_and_let_observations_be_rescaled(env_id, changes):
    env = small(env_id, **changes)
    plain, rescaled = rounds_of(env)[0], rounds_of(RescaleObservation(env, np.float32(0), np.float32(1)))[0]
    assert all(one in env.observation_space for one in plain)
    assert np.corrcoef(plain.ravel(), rescaled.ravel())[0, 1] > 0.9999


def test_a_model_saved_with_other_bounds_loads_when_it_is_given_the_space(tmp_path):
    env, most = small("LassoBandit-v0"), np.finfo(np.float32).max
    released = gym.wrappers.TransformObservation(env, lambda x: x, gym.spaces.Box(-most, most, (4, 17)))
    PPO("MlpPolicy", released).save(tmp_path / "m")
    PPO.load(tmp_path / "m", env, custom_objects={"observation_space": env.observation_space}, n_steps=64).learn(1)


def test_predict_samples_as_act_would_unless_deterministic():
    env = small("LassoBandit-v0")
    agent, contexts = agents.make("lints", env, seed=0), env.reset(seed=0)[0]
    shares = np.bincount([agent.predict(contexts)[0] for _ in range(2000)]) / 2000
    np.testing.assert_allclose(shares, agent.action_probabilities(contexts), atol=0.05)
    assert len({int(agent.predict(contexts, deterministic=True)[0]) for _ in range(20)}) == 1


@pytest.mark.parametrize("scores", [[5, np.nan, 1, 0], [np.nan] * 4, [1, 2]])
@pytest.mark.parametrize("call", ["act", "predict", "action_probabilities"])
def test_faulty_scores_are_an_error(scores, call):
    class Faulty(agents.Greedy):
        def scores(self, arms):
            return scores

    with pytest.raises(ValueError, match=r"NaN|one number for each arm"):
        getattr(agents.make(Faulty, small("LassoBandit-v0")), call)(np.ones((4, 17)))


def test_net_arch_may_be_a_dict():
    model = PPO(ArmScoringPolicy, small("LassoBandit-v0"), policy_kwargs={"net_arch": {"pi": [8], "vf": [5]}})
    assert {(8, 17), (5, 17)} <= {tuple(weights.shape) for weights in model.policy.parameters()}


@pytest.mark.parametrize("name, algorithm", [("ppo", PPO), ("a2c", A2C), ("dqn", DQN)])
@pytest.mark.parametrize("wrap", [gym.Wrapper, FlattenObservation])
def test_an_online_agents_model_loads_on_its_env(name, algorithm, wrap, tmp_path):
    env = wrap(small("LowRankBandit-v0", horizon=140))
    agent, contexts = run(name, env)[0], rounds_of(env)[0]
    agent.model.save(tmp_path / "m")
    loaded = algorithm.load(tmp_path / "m", env)
    np.testing.assert_array_equal(*(one.predict(contexts, deterministic=True)[0] for one in (agent, loaded)))


@pytest.mark.parametrize("gamma", [0, 0.5])
def test_gamma_is_honoured(gamma):
    """A reward of 1 in every round is worth 1 / (1 - gamma)."""
    env, contexts = small("LassoBandit-v0"), np.ones((4, 17))
    dqn = agents.make("dqn", env, 0, gamma=gamma, target_update_interval=20, learning_rate=0.01, train_freq=1)
    a2c = agents.make("a2c", env, 0, gamma=gamma, n_steps=2, learning_rate=0.002)
    for t in range(500):
        for agent in (dqn, a2c):
            agent.update(contexts, t % 4, 1.0)
    values = dqn.scores(contexts)[0], a2c.model.policy.predict_values(a2c._tensor(contexts)).item()
    np.testing.assert_allclose(values, 1 / (1 - gamma), rtol=0.05)


def as_floats(value):
    if isinstance(value, tuple):
        return tuple(map(as_floats, value))
    return float(value) if type(value) is int else value


@pytest.mark.parametrize("env_id", SMALL)
def test_environments_take_whole_floats(env_id):
    floats = {name: as_floats(value) for name, value in SMALL[env_id].items()}
    np.testing.assert_equal(
        *(list(map(list, rounds_of(env))) for env in (small(env_id, horizon=4e1, **floats), small(env_id)))
    )
    with pytest.raises(ValueError, match="horizon must be an integer"):
        small(env_id, horizon=4.5)


@pytest.mark.parametrize("name", ["estc", "lasso-bandit", "mcp-bandit", "dr-lasso", "hao-estc", "low-estr", "ppo"])
def test_agents_take_whole_floats(name):
    named = inspect.signature(agents.registry.lookup(name)).parameters
    counts = {key: 8 for key in ("n_explore", "n_forced", "horizon") if key in named}
    counts |= {"n_steps": 8, "batch_size": 8} if name == "ppo" else {}
    floats = {key: float(value) for key, value in counts.items()}
    np.testing.assert_array_equal(*(run(name, small("LowRankBandit-v0"), **one)[1] for one in (counts, floats)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("env_id", ["LassoBandit-v0", "MultiAgentLassoBandit-v0", "HypercubeBandit-v0"])
def test_minari_records_regret(env_id, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(InfoAtReset(small(env_id)), record_infos=True)
    observations, _, _, infos = rounds_of(env)
    episode = env.create_dataset("bandit/random-v0")[0]
    np.testing.assert_array_equal(episode.observations, observations)
    np.testing.assert_array_equal(episode.infos["regret"], [0, *(info["regret"] for info in infos)])


@pytest.mark.parametrize(
    "membership, files",
    [
        ("0::/slurm/job/step", {"slurm/job/memory.max": "1000000", "slurm/job/step/memory.max": "max"}),
        ("4:cpu:/\n3:memory:/docker/abc", {"memory/memory.limit_in_bytes": "1000000"}),
    ],
)
def test_the_memory_limit_is_the_control_groups(membership, files, tmp_path):
    assert memory.memory_limit(tmp_path) > 1e8
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.memory_limit(tmp_path) == 1_000_000
