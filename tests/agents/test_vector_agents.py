import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import agents
from agents._support.generators import Generators
from agents._support.stored import write_keys
from agents.batches.stacking import Stack
from agents.registry import refusal
from estc_gym.wrappers import AvailableArms, PreviousPlay
from tests.helpers import small
from tests.released import plays

pytestmark = pytest.mark.filterwarnings("ignore:ESTC's estimate is all zero", "ignore:.*out of date")

FAST = ["random", "greedy", "linucb", "lints", "oful", "thompson", "estc"]
#: The forms of round on which copies are stacked.
STACKED = {
    "a row for each arm": lambda: small("LassoBandit-v0"),
    "an intercept": lambda: small("CatalogueBandit-v0"),
    "tied arms": lambda: small("HardSparseBandit-v0"),
    "blocks": lambda: small("ClassificationBandit-v0"),
    "matrices": lambda: small("LowRankBandit-v0"),
    "flattened": lambda: gym.wrappers.FlattenObservation(small("LowRankBandit-v0")),
    "one row": lambda: small("ClickBandit-v0"),
    "one row, no constants": lambda: small("PerArmLassoBandit-v0"),
    "one row, many arms": lambda: small("ClickBandit-v0", n_arms=12, n_idle=90, horizon=50),
    "masks": lambda: AvailableArms(small("LassoBandit-v0"), 0.5),
    "one row and masks": lambda: AvailableArms(small("ClickBandit-v0"), 0.5),
    "the last play": lambda: PreviousPlay(small("LassoBandit-v0")),
    "one arm": lambda: small("LassoBandit-v0", n_arms=1),
}
IN_TURN = {
    "sparse rows": lambda: small("SparseFeaturesBandit-v0"),
    "a cube": lambda: small("HypercubeBandit-v0"),
}
#: Stacked unless the algorithm plays jointly.
TEAMS = {
    "several agents": lambda: small("MultiAgentLassoBandit-v0"),
    "several agents, flattened": lambda: gym.wrappers.FlattenObservation(small("MultiAgentLassoBandit-v0")),
    "several agents and masks": lambda: AvailableArms(small("MultiAgentLassoBandit-v0"), 0.5),
}
FORMS = STACKED | IN_TURN | TEAMS


def play_together(envs, agent, n_steps, seed=0, with_flags=True):
    """Each copy's actions in the steps that were rounds."""
    contexts, info = envs.reset(seed=seed)
    played = [[] for _ in range(envs.num_envs)]
    for _ in range(n_steps):
        actions = agent.act(contexts, info.get("action_mask"))
        following, rewards, *flags, info = envs.step(actions)
        agent.update(contexts, actions, info.get("rewards", rewards), *(flags if with_flags else ()))
        was_round = info.get("_regret", np.zeros(envs.num_envs, bool)) | info.get("_final_info", False)
        for i in np.flatnonzero(was_round):
            played[i].append(actions[i].tolist())
        contexts = following
    return played


def play_alone(env, agent, n_rounds, seed):
    contexts, info = env.reset(seed=seed)
    played = []
    for _ in range(n_rounds):
        action = agent.act(contexts, info["action_mask"]) if "action_mask" in info else agent.act(contexts)
        following, reward, _, has_ended, info = env.step(action)
        agent.update(contexts, action, info.get("rewards", reward))
        played.append(np.asarray(action).tolist())
        contexts, info = env.reset() if has_ended else (following, info)
    return played


def state_of(agent):
    arrays = {"theta": agent.theta_}
    write_keys(agent, arrays)
    return arrays


def assert_as_alone(name, makers, agent, played, **params):
    for i, (make_env, own) in enumerate(zip(makers, played, strict=True)):
        env = make_env()
        alone = agents.make(name, env, seed=7 + i, **params)
        assert own == play_alone(env, alone, len(own), seed=i)
        np.testing.assert_equal(state_of(agent.copies[i]), state_of(alone))


@pytest.fixture
def stacks(monkeypatch):
    made = []
    original = Stack.__init__
    monkeypatch.setattr(Stack, "__init__", lambda self, copies: (made.append(self), original(self, copies))[1])
    return made


@pytest.mark.parametrize("name", FAST)
@pytest.mark.parametrize("form", FORMS)
def test_each_copy_plays_and_learns_to_the_bit_as_alone_through_autoresets(name, form, stacks):
    if refusal(name, FORMS[form]()):
        with pytest.raises(ValueError):
            agents.make_vec(name, SyncVectorEnv([FORMS[form]]))
        return
    envs = SyncVectorEnv([FORMS[form]] * 3)
    agent = agents.make_vec(name, envs, seed=7)
    played = play_together(envs, agent, 110)
    assert len(played[0]) == 108
    assert len(stacks) == (form in STACKED or (form in TEAMS and name not in ("random", "estc")))
    assert_as_alone(name, [FORMS[form]] * 3, agent, played)


@pytest.mark.parametrize("case", [case for case in plays.RECORDED if case.partition(" on ")[0] in FAST])
def test_a_batch_plays_what_the_release_did(case):
    name, _, problem = case.partition(" on ")
    env_id, arguments = plays.PROBLEMS[problem]
    envs = SyncVectorEnv([lambda: small(env_id, horizon=60, **arguments)] * len(plays.SEEDS))
    played = play_together(envs, agents.make_vec(name, envs, seed=0), 60)
    assert [np.ravel(own).tolist() for own in played] == plays.RECORDED[case]


@pytest.mark.parametrize("name", ["lints", "thompson", "sa-lasso", "support-oracle"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_copies_may_differ_in_their_facts_and_end_at_different_times(name, mode):
    makers = [lambda i=i: small("LassoBandit-v0", horizon=15 + 4 * i, problem_seed=i) for i in range(3)]
    envs = SyncVectorEnv(makers, autoreset_mode=mode)
    agent = agents.make_vec(name, envs, seed=[7, 8, 9])
    assert_as_alone(name, makers, agent, play_together(envs, agent, 60))


def test_copies_with_different_settings_keep_them():
    makers = [lambda i=i: small("LassoBandit-v0", noise_std=0.1 + i) for i in range(2)]
    envs = SyncVectorEnv(makers)
    agent = agents.make_vec("oful", envs, seed=7)
    assert_as_alone("oful", makers, agent, play_together(envs, agent, 30))


def test_thompsons_copies_may_leave_binary_rewards_at_different_times():
    def make_env():
        counter = iter(range(10**6))
        return gym.wrappers.TransformReward(small("ClickBandit-v0"), lambda paid: paid * (1 + (next(counter) > 15)))

    envs = SyncVectorEnv([make_env] * 4)
    agent = agents.make_vec("thompson", envs, seed=7)
    assert_as_alone("thompson", [make_env] * 4, agent, play_together(envs, agent, 80))


@pytest.mark.parametrize("mode", [None, "sync", "async"])
def test_without_flags_the_horizon_tells_the_ignored_step(mode):
    envs = gym.make_vec("LassoBandit-v0", 2, mode, dim=6, horizon=12)
    agent = agents.make_vec("linucb", envs, seed=7)
    played = play_together(envs, agent, 30, with_flags=False)
    envs.close()
    assert [one.n_updates for one in agent.copies] == [28, 28]
    assert_as_alone("linucb", [lambda: gym.make("LassoBandit-v0", dim=6, horizon=12)] * 2, agent, played)


@pytest.mark.parametrize("with_flags", [True, False])
def test_no_round_is_lost_after_a_reset_by_hand(with_flags):
    envs = gym.make_vec("ClickBandit-v0", 3, horizon=10)
    agent = agents.make_vec("thompson", envs, seed=0)
    for episode in range(3):
        agent.reset()
        play_together(envs, agent, 10, episode, with_flags)
    assert [one.n_updates for one in agent.copies] == [30] * 3


def test_it_warns_if_it_cannot_know_the_ignored_steps():
    envs = SyncVectorEnv([STACKED["a row for each arm"]] * 2)
    envs.set_attr("horizon", None)
    agent = agents.make_vec("random", envs)
    with pytest.warns(UserWarning, match="pass terminated and truncated"):
        agent.update(np.zeros((2, 4, 17)), np.zeros(2, int), np.zeros(2))


def test_it_learns_from_every_step_of_stable_baselines3s():
    from stable_baselines3.common.vec_env import DummyVecEnv

    makers = [lambda: AvailableArms(small("LassoBandit-v0", horizon=12))] * 2
    envs = DummyVecEnv(makers)
    agent = agents.make_vec("lints", envs, seed=7)
    envs.seed(0)
    contexts, played = envs.reset(), []
    for _ in range(30):
        played.append(agent.act(contexts, np.stack(envs.env_method("action_masks"))))
        following, rewards, dones, _ = envs.step(played[-1])
        agent.update(contexts, played[-1], rewards, dones)
        contexts = following
    assert [one.n_updates for one in agent.copies] == [30, 30]
    for i, own in enumerate(np.transpose(played).tolist()):
        env = makers[i]()
        assert own == play_alone(env, agents.make("lints", env, seed=7 + i), 30, seed=i)


@pytest.mark.parametrize("n_steps", [2, 20])
@pytest.mark.parametrize("name", ["linucb", "thompson", "sa-lasso"])
@pytest.mark.parametrize("fault", ["contexts", "action", "reward", "length"])
def test_a_bad_batch_changes_no_copy(name, n_steps, fault):
    envs = gym.make_vec("LassoBandit-v0", 3, dim=6)
    agent = agents.make_vec(name, envs, seed=0)
    play_together(envs, agent, n_steps)
    before = copy.deepcopy(agent)
    agent.act(np.ones((3, 10, 6)))
    before.act(np.ones((3, 10, 6)))
    batch = {"contexts": np.ones((3, 10, 6)), "action": np.zeros(3, int), "reward": np.ones(3 + (fault == "length"))}
    if fault != "length":
        batch[fault][-1] = 10 if fault == "action" else np.nan
    with pytest.raises(ValueError, match="must"):
        agent.update(*batch.values())
    np.testing.assert_equal(list(map(state_of, agent.copies)), list(map(state_of, before.copies)))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda agent: pickle.loads(pickle.dumps(agent))])
def test_a_duplicate_goes_on_as_the_original_does(duplicate):
    envs = gym.make_vec("LassoBandit-v0", 2, dim=6)
    agent = agents.make_vec("lints", envs, seed=0)
    play_together(envs, agent, 20)
    other = duplicate(agent)
    assert play_together(envs, agent, 20, seed=5) == play_together(envs, other, 20, seed=5)
    np.testing.assert_array_equal(agent.theta_, other.theta_)


def test_the_copies_stay_up_to_date_once_they_were_asked_for():
    envs = gym.make_vec("LassoBandit-v0", 2, dim=6)
    agent = agents.make_vec("linucb", envs, seed=0)
    first = agent.copies[0]
    play_together(envs, agent, 20)
    assert first.n_updates == 20


class Counting:
    def __init__(self, observation_space, action_space, tally):
        self.tally = tally

    def act(self, contexts):
        return int(contexts.sum(axis=1).argmax())

    def update(self, contexts, action, reward):
        self.tally.append(reward)


def test_a_users_agent_gets_single_rounds_and_its_own_arguments():
    envs = gym.make_vec("LassoBandit-v0", 3, dim=6, horizon=5)
    agent = agents.make_vec(Counting, envs, tally=[])
    play_together(envs, agent, 8)
    assert [len(one.tally) for one in agent.copies] == [7] * 3
    with pytest.raises(ValueError, match="must take the argument `mask`"):
        agent.act(np.tile(np.arange(10.0)[:, None], (3, 1, 6)), np.eye(3, 10))


class Sums:
    plays_batches = True

    def __init__(self, observation_space, action_space, *, num_envs, seeds, horizon):
        self.told = observation_space.shape, num_envs, seeds, horizon
        self.theta_ = np.zeros((num_envs, observation_space.shape[1]))

    def act(self, contexts):
        return np.einsum("rkd,rd->rk", contexts, self.theta_).argmax(axis=1)

    def update(self, contexts, actions, rewards):
        self.theta_ += rewards[:, None] * contexts[np.arange(len(actions)), actions]


class SumsAsAgent(agents.Agent):
    plays_batches = True

    def scores(self, arms):
        return super().scores(arms) - 1e-9 * np.arange(arms.shape[1])

    def learn(self, arms, action, reward):
        self.coefficients = self.coefficients + reward[:, None] * arms[np.arange(len(arms)), action]


@pytest.mark.parametrize("player", [Sums, SumsAsAgent])
def test_a_class_that_plays_batches_gets_them_whole_or_one_round_as_a_batch(player):
    envs = gym.make_vec("LassoBandit-v0", 3, dim=6, horizon=5)
    agent = agents.make_vec(player, envs, seed=4)
    played = play_together(envs, agent, 8)
    for i in range(3):
        alone = agents.make(player, env := gym.make("LassoBandit-v0", dim=6, horizon=5))
        assert played[i] == play_alone(env, alone, 7, seed=i)
        np.testing.assert_allclose(agent.theta_[i], alone.theta_)
        assert alone.theta_.shape == (6,)
    assert player is SumsAsAgent or agent.copies[0].told == ((10, 6), 3, [4, 5, 6], 5)


def test_a_class_that_plays_batches_is_told_which_copies_to_leave_out_or_refused():
    class Choosy(Sums):
        def update(self, contexts, actions, rewards, where=True):
            self.theta_[:, 0] += where

    envs = SyncVectorEnv([lambda length=length: gym.make("LassoBandit-v0", horizon=length) for length in (3, 5)])
    agent = agents.make_vec(Choosy, envs, horizon=5)
    play_together(envs, agent, 5)
    assert agent.theta_[:, 0].tolist() == [4, 5]
    with pytest.raises(ValueError, match="must take the argument `where`"):
        play_together(envs, agents.make_vec(Sums, envs, horizon=5), 5)


def test_make_on_a_vector_environment_is_one_agent_and_make_vec_needs_one():
    assert type(agents.make("linucb", gym.make_vec("LassoBandit-v0", 2))) is agents.LinUCB
    with pytest.raises(ValueError, match="must be a vector environment"):
        agents.make_vec("linucb", gym.make("LassoBandit-v0"))


def test_generators_draw_what_numpys_do():
    rng = np.random.default_rng(0)
    a, b, ends = 3 * rng.random((4, 5)), 50 * rng.random((4, 5)), np.array([1, 2, 7, 2**40])
    together = Generators([np.random.default_rng(seed) for seed in range(4)])
    drawn = [together.integers(ends, 4), together.beta(a, b, a.shape), together.normal(a, b, a.shape)]
    drawn += [together.standard_normal((4, 2, 3)), together.integers(9, 4)]
    for i in range(4):
        own = np.random.default_rng(i)
        expected = [own.integers(ends[i]), own.beta(a[i], b[i]), own.normal(a[i], b[i])]
        np.testing.assert_equal([one[i] for one in drawn], [*expected, own.standard_normal((2, 3)), own.integers(9)])


class Sampling:
    def __init__(self, observation_space, action_space, *, seed, rewards):
        self.space, self.rewards = action_space, rewards
        self.space.seed(seed)

    def act(self, contexts):
        return self.space.sample()

    def update(self, contexts, action, reward):
        self.rewards.append(reward)


def test_copies_share_neither_an_action_space_nor_what_a_partial_holds():
    envs = gym.make_vec("LassoBandit-v0", 3, dim=4)
    learners = agents.make_vec(functools.partial(Sampling, rewards=[]), envs, seed=5)
    contexts = envs.reset(seed=0)[0]
    actions = np.array([learners.act(contexts) for _ in range(9)])
    learners.update(contexts, actions[0], [1.0, 2.0, 3.0])
    alone = gym.spaces.Discrete(10, seed=6)
    assert actions[:, 1].tolist() == [alone.sample() for _ in range(9)]
    assert [one.rewards for one in learners.copies] == [[1.0], [2.0], [3.0]]


def test_where_needs_no_default_and_a_built_in_rule_cannot_be_declared_to_play_batches():
    class Told:
        plays_batches = True

        def update(self, contexts, actions, rewards, where):
            seen.append(where.tolist())

    class Declared(agents.LinUCB):
        plays_batches = True

    seen = []
    envs = gym.make_vec("LassoBandit-v0", 2, dim=4)
    agents.make_vec(Told, envs).update(envs.reset(seed=0)[0], [0, 0], [1.0, 1.0])
    agents.make(Told, envs).update(np.zeros((10, 4)), 0, 1.0)
    assert seen == [[True, True], [True]]
    with pytest.raises(ValueError, match="Declared needs its own learn"):
        agents.make_vec(Declared, envs)
