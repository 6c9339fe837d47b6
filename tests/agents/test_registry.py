"""What must hold for every agent."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.registry import refusal
from tests.helpers import SMALL, play, run, small

pytestmark = [
    pytest.mark.filterwarnings(
        "error::RuntimeWarning", "error::sklearn.exceptions.ConvergenceWarning", "ignore:.*all zero"
    ),
    pytest.mark.usefixtures("small_forests_and_short_trainings"),
]

NETWORKS = ["ppo", "a2c", "dqn"]
NON_LINEAR = ["neural-linear", "neural-ucb", "neural-ts", "tree-ucb", "tree-ts"]
ON_MODELS = ["adaptive-estc", "model-agent", "sparse-ids", *NON_LINEAR]
WITHOUT_THETA = [*NETWORKS, *NON_LINEAR, "vw", "mabwiser", "thompson"]  # each says so in its documentation
GROUND = dict.fromkeys(agents.names(), ("LassoBandit-v0", {})) | {
    "lasso-bandit": ("PerArmLassoBandit-v0", {}),
    "mcp-bandit": ("PerArmLassoBandit-v0", {}),
    "hao-estc": ("LassoBandit-v0", {"fixed_arms": True, "n_arms": 40, "noise_std": 0.2}),
    "phase-elimination": ("LassoBandit-v0", {"fixed_arms": True, "n_arms": 40, "noise_std": 0.2}),
    "popart": ("LassoBandit-v0", {"fixed_arms": True, "n_arms": 40, "noise_std": 0.2}),
    "low-popart": ("BilinearBandit-v0", {}),
    "logistic-ts": ("LassoBandit-v0", {"link": "logistic", "theta": 3 * np.eye(17)[4]}),
    "selective-etc": ("HypercubeBandit-v0", {}),
    "thompson": ("LassoBandit-v0", {"fixed_arms": True}),
    **dict.fromkeys(NON_LINEAR, ("LassoBandit-v0", {"dim": 5})),
    "estr": ("BilinearBandit-v0", {}),
    "low-estr": ("LowRankBandit-v0", {}),
    "structured-ucb": ("GroupSparseBandit-v0", {}),
}
every_agent = pytest.mark.parametrize("name", GROUND)


def ground(name, horizon):
    env_id, changes = GROUND[name]
    return small(env_id, horizon=horizon, **changes)


@pytest.mark.parametrize("name", [name for name in GROUND if name != "random"])
def test_learns_on_its_own_ground(name):
    late, uniform = (run(one, ground(name, 1500))[2][-300:].mean() for one in (name, "random"))
    assert late < 0.35 * uniform


@every_agent
def test_the_seed_decides_the_run(name):
    def actions(seed, env_seed):
        env = ground(name, 150)
        return play(env, agents.make(name, env, seed), env.reset(seed=env_seed)[0], 150)[1].tolist()

    reference = actions(0, 0)
    np.random.seed(123)
    assert reference == actions(0, 0) != actions(1, 1)
    if name not in (
        "lasso-bandit",
        "linucb",
        "oful",
        "window-linucb",
        "discounted-linucb",
        "club",
        "dis-linucb",
        "async-linucb",
    ):  # these draw numbers only to break ties, and meet none
        assert any(reference != actions(seed, 0) for seed in range(1, 6))


@every_agent
@pytest.mark.parametrize("pause", [7, 140])
def test_a_pickle_continues_identically(name, pause):
    env = ground(name, 300)
    agent = agents.make(name, env, seed=0)
    contexts = play(env, agent, env.reset(seed=0)[0], pause)[0]
    copies = pickle.loads(pickle.dumps((env, agent)))
    np.testing.assert_array_equal(play(env, agent, contexts, 160)[1], play(*copies, contexts, 160)[1])


@every_agent
def test_bad_input_and_questions_change_no_state(name):
    env, twin_env = ground(name, 200), ground(name, 200)
    agent, twin = agents.make(name, env, seed=0), agents.make(name, twin_env, seed=0)
    contexts, twin_contexts = env.reset(seed=0)[0], twin_env.reset(seed=0)[0]
    for _ in range(3):
        action = agent.predict(contexts)[0]
        assert action in env.action_space
        assert agent.predict(np.stack([contexts] * 2), deterministic=True)[0].shape == (2, *action.shape)
        if name != "selective-etc":
            assert agent.action_probabilities(contexts).sum() == pytest.approx(1)
        for bad in (contexts * np.nan, contexts[..., :-1], contexts[None, None], "text"):
            with pytest.raises(ValueError, match="contexts must"):
                agent.act(bad)
            with pytest.raises(ValueError, match="contexts must"):
                agent.update(bad, action, 1.0)
        for bad in (-3, 99, 0.5):
            with pytest.raises(ValueError, match="action must"):
                agent.update(contexts, bad, 1.0)
        for bad in (np.nan, np.inf, [1.0, 2.0], None):
            with pytest.raises(ValueError, match="reward must"):
                agent.update(contexts, action, bad)
        contexts, actions, _ = play(env, agent, contexts, 50)
        twin_contexts, expected, _ = play(twin_env, twin, twin_contexts, 50)
        np.testing.assert_array_equal(actions, expected)


@pytest.mark.parametrize("name", [name for name in GROUND if name not in ("selective-etc", "mcp-bandit")])
def test_action_probabilities_are_those_of_act(name):
    env = ground(name, 400)
    agent = agents.make(name, env, seed=0)
    contexts = play(env, agent, env.reset(seed=0)[0], 3)[0]
    played = np.bincount([agent.act(contexts) for _ in range(1200)], minlength=len(contexts)) / 1200
    np.testing.assert_allclose(agent.action_probabilities(contexts), played, atol=0.05)


@pytest.mark.parametrize("name", [name for name in GROUND if name not in (*WITHOUT_THETA, "random")])
def test_learns_from_a_log_without_acting(name):
    env = ground(name, 900)
    agent, logger = agents.make(name, env, seed=0), agents.make("random", env, seed=1)
    contexts = env.reset(seed=0)[0]
    for _ in range(900):
        action = logger.act(contexts)
        following, reward, *_ = env.step(action)
        agent.update(contexts, action, reward)
        contexts = following
    theta = env.unwrapped.theta
    assert agent.theta_.shape == theta.shape
    assert np.vdot(agent.theta_, theta) > 0.8 * np.linalg.norm(agent.theta_) * np.linalg.norm(theta)


@pytest.mark.parametrize("env_id", SMALL)
def test_every_agent_plays_or_is_refused_with_a_reason(env_id):
    for name in agents.names():
        env = small(env_id, horizon=12)
        if reason := refusal(name, env):
            with pytest.raises(ValueError, match=r"need|Box") as raised:
                agents.make(name, env)
            assert str(raised.value) == reason
        else:
            agent, actions, _ = run(name, env)
            assert all(action in env.action_space for action in actions)
            if name not in WITHOUT_THETA and hasattr(env.unwrapped, "theta"):
                assert agent.theta_.shape == env.unwrapped.theta.shape


def collinear(rng, shape):
    contexts = rng.standard_normal(shape)
    contexts[..., 1], contexts[..., 2], contexts[..., 3] = contexts[..., 0], 0, contexts[..., 4] - contexts[..., 5]
    return contexts


def badly_scaled(rng, shape):
    return rng.standard_normal(shape) * np.logspace(0, 5, shape[-1]) ** np.resize([1, -1], shape[-1])


@pytest.mark.parametrize("contexts", [collinear, badly_scaled])
@pytest.mark.parametrize(
    "name",
    [n for n in GROUND if n not in (*NETWORKS, "random", "selective-etc", "estr", "popart", "low-popart", "thompson")],
)
@pytest.mark.slow
def test_long_runs_on_awkward_contexts_stay_finite_and_learn(name, contexts):
    arguments = {"contexts": contexts, "horizon": 2500, "noise_std": 0.2, "theta": np.eye(6)[0], "n_arms": 3}
    if name == "phase-elimination":
        arguments |= {"fixed_arms": True, "n_arms": 12}
    if name == "logistic-ts":
        arguments |= {"link": "logistic", "theta": 3 * np.eye(6)[0]}
    if name == "low-estr":
        arguments |= {"theta": np.eye(6)[0].reshape(2, 3), "contexts": lambda rng, s: contexts(rng, (3, 6)).reshape(s)}
    env = gym.make("LowRankBandit-v0" if name == "low-estr" else "LassoBandit-v0", **arguments)
    # These three derive their defaults on the assumption that features have one scale.
    told = {"estc": {"standardize": True}, "low-estr": {"lam": 1e4}, "hao-estc": {"n_explore": 300}}
    params = told.get(name, {}) if contexts is badly_scaled else {}
    agent, _, regrets = run(name, env, **params)
    assert name in WITHOUT_THETA or np.isfinite(agent.theta_).all()
    assert regrets[-500:].mean() < 0.3 * run("random", env)[2].mean()


@pytest.mark.parametrize("name", ["estc", "adaptive-estc", "linucb", "lints", "sa-lasso", "dr-lasso", "structured-ucb"])
def test_the_number_of_arms_may_change_and_ties_break_at_random(name):
    agent, rng = agents.make(name, small("LassoBandit-v0", horizon=100), seed=0), np.random.default_rng(0)
    for _ in range(100):
        contexts = rng.standard_normal((rng.integers(1, 9), 17))
        action = agent.act(contexts)
        agent.update(contexts, action, contexts[action, 0])
    assert agent.theta_.argmax() == 0
    assert {agent.act(np.zeros((3, 17))) for _ in range(60)} == {0, 1, 2}


@pytest.mark.parametrize("name", [name for name in GROUND if name not in (*NETWORKS, *ON_MODELS)])
def test_state_does_not_grow_with_the_rounds(name):
    """The built-in models keep their latest rounds up to a limit, which adaptive-estc's own tests reach."""
    env = ground(name, 1200)
    agent = agents.make(name, env, seed=0)
    contexts = play(env, agent, env.reset(seed=0)[0], 600)[0]
    before = len(pickle.dumps(agent))
    play(env, agent, contexts, 600)
    assert len(pickle.dumps(agent)) < 1.02 * before + 100


@pytest.mark.parametrize("env_id", ["LowRankBandit-v0", "MultiAgentLassoBandit-v0"])
@pytest.mark.parametrize("name", ["estc", "linucb"])
def test_flattening_the_environment_changes_nothing(env_id, name):
    flattened = gym.wrappers.FlattenObservation(gym.wrappers.RecordEpisodeStatistics(small(env_id)))
    np.testing.assert_array_equal(run(name, flattened)[1], run(name, small(env_id))[1])


def test_a_bad_joint_reward_reaches_no_copy():
    env = small("MultiAgentLassoBandit-v0")
    agent, contexts = agents.make("estc", env, independent=True, loss="logistic"), env.reset(seed=0)[0]
    for reward, message in ((1.0, r'info\["rewards"\]'), ([0, 1, 5], "logistic")):
        with pytest.raises(ValueError, match=message):
            agent.update(contexts, [0, 0, 0], reward)
    assert [copy.n_updates for copy in agent.copies] == [0, 0, 0]


class Foreign(gym.Env):
    observation_space, action_space = gym.spaces.Box(-9, 9, (3, 4)), gym.spaces.Discrete(3)


def test_mistakes_are_named():
    for call, message in [
        (lambda: agents.make("linucbb", Foreign()), "did you mean 'linucb'"),
        (lambda: agents.make("linucb", Foreign(), rigde=2), "did you mean 'ridge'"),
        (lambda: agents.make("linucb", Foreign(), ridge=0), "ridge must be"),
        (lambda: agents.make("estc", Foreign()), "pass horizon="),
        (lambda: agents.make("estc", Foreign(), horizon=9, lam="theory"), "pass noise_std="),
        (lambda: agents.make("linucb", gym.make("LassoBandit-v0", dim=10**6, n_arms=2)), "8,000.0 GB"),
        (lambda: agents.make("support-oracle", small("LassoBandit-v0", resample_theta=True)), "true_theta"),
        (lambda: agents.register("estc", dict), "is taken"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_users_agent_gets_the_facts_that_it_names(monkeypatch):
    class Last:
        def __init__(self, observation_space, action_space, horizon):
            self.arm, self.horizon = action_space.n - 1, horizon

        def act(self, contexts):
            return self.arm

        def update(self, contexts, action, reward):
            pass

    monkeypatch.setattr(agents.registry, "_FACTORIES", {})
    agents.register("last", Last)
    agent, actions, _ = run("last", small("MultiAgentLassoBandit-v0"))
    assert agents.names() == ["last"] and agent.copies[2].horizon == 40 and (actions == 3).all()


def test_an_agents_module_is_imported_when_it_is_used():
    listed = "[name for name in sys.modules if name.rpartition('.')[0] == 'agents.baselines']"
    code = f"import sys, agents; agents.LinUCB; print(sorted({listed}))"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert said.strip() == "['agents.baselines.linear', 'agents.baselines.ridges']"
