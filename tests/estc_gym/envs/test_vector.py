import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector

import agents
from estc_gym import wrappers
from tests.helpers import SMALL

NATIVE = [env_id for env_id in SMALL if gym.spec(env_id).vector_entry_point]
EVERYDAY = ["ClickBandit-v0", "CatalogueBandit-v0"]


def episodes(env, steps):
    env.action_space.seed(0)
    played = [env.reset(seed=5), *(env.step(env.action_space.sample()) for _ in range(steps))]
    env.close()
    return played


@pytest.mark.parametrize("env_id", NATIVE)
def test_the_native_vector_environment_equals_the_single_ones_through_an_autoreset(env_id):
    has_theta = env_id not in EVERYDAY
    arguments = SMALL[env_id] | {"horizon": 270, "render_mode": "ansi"}
    arguments |= {"resample_theta": True, "switch_every": 100} if has_theta else {}
    native, sync = (gym.make_vec(env_id, 2, mode, **arguments) for mode in (None, "sync"))
    assert type(native) is not type(sync) and native.metadata["autoreset_mode"] == sync.metadata["autoreset_mode"]
    np.testing.assert_equal(episodes(native, 400), episodes(sync, 400))
    if has_theta:
        np.testing.assert_array_equal(native.theta, sync.get_attr("theta"))
    assert native.render() == sync.render()


@pytest.mark.parametrize("env_id", SMALL)
def test_spawned_workers_equal_sync_mode(env_id):
    arguments = SMALL[env_id] | {"horizon": 3}
    spawned = gym.make_vec(env_id, 2, "async", {"context": "spawn"}, **arguments)
    np.testing.assert_equal(episodes(spawned, 6), episodes(gym.make_vec(env_id, 2, "sync", **arguments), 6))


def test_standard_wrappers_and_agents_work_on_the_native_environment():
    env = vector.RecordEpisodeStatistics(gym.make_vec("LowRankBandit-v0", 3, horizon=4))
    env = vector.NormalizeReward(vector.NormalizeObservation(vector.FlattenObservation(env)))
    played = episodes(env, 4)
    assert played[-1][4]["episode"]["l"].tolist() == [4, 4, 4]
    assert agents.make("estc", env).predict(played[-1][0])[0].shape == (3,)


def test_bad_actions_are_refused():
    env = gym.make_vec("LassoBandit-v0", 2)
    env.reset()
    with pytest.raises(ValueError, match=r"shape \(2,\) of integers from 0 to 9"):
        env.step(np.array([0, 10]))


@pytest.mark.parametrize("env_id", NATIVE)
@pytest.mark.parametrize("as_sequence", [list, np.array, lambda tasks: range(tasks[0], tasks[-1] + 1)])
def test_each_copy_plays_the_problem_of_its_own_seed_through_an_autoreset(env_id, as_sequence):
    arguments, tasks = SMALL[env_id] | {"horizon": 3}, [3, 4, 5]
    native = gym.make_vec(env_id, 3, **arguments)
    makers = [lambda task=task: gym.make(env_id, problem_seed=task, **arguments) for task in tasks]
    native.reset(options={"problem_seed": as_sequence(tasks)})
    np.testing.assert_equal(episodes(native, 6), episodes(gym.vector.SyncVectorEnv(makers), 6))


@pytest.mark.parametrize("tasks", [[1, 2], [1, 2, -3], [1, 2, 0.5]])
def test_bad_problem_seeds_change_no_copy(tasks):
    envs = gym.make_vec("LassoBandit-v0", 3)
    with pytest.raises(ValueError, match="problem_seed must be"):
        envs.reset(options={"problem_seed": tasks})
    assert envs.get_attr("problem_seed") == (0, 0, 0)


def test_sync_mode_says_that_it_cannot_give_each_copy_a_problem_seed():
    with pytest.raises(ValueError, match="only the native vector environment"):
        gym.make_vec("LassoBandit-v0", 2, "sync").reset(options={"problem_seed": [1, 2]})


@pytest.mark.parametrize("env_id", [*EVERYDAY, "MultiAgentLassoBandit-v0"])
@pytest.mark.parametrize("limit", [None, 5])
@pytest.mark.parametrize(
    "interfere",
    [
        lambda envs: envs.reset(seed=9, options={"reset_mask": np.array([False, True])}),
        lambda envs: envs.set_attr("horizon", [7, 4]),
        lambda envs: envs.call("reset", seed=3),
        lambda envs: envs.get_attr("n_arms"),
    ],
)
def test_copies_that_are_handled_one_by_one_go_on_as_in_sync_mode(env_id, limit, interfere):
    played = []
    for mode in (None, "sync"):
        envs = gym.make_vec(env_id, 2, mode, max_episode_steps=limit, **SMALL[env_id] | {"horizon": 7})
        episodes(envs, 2 if limit is None else 0)
        played.append([interfere(envs), *(envs.step(envs.action_space.sample()) for _ in range(20))])
    np.testing.assert_equal(*played)


@pytest.mark.parametrize("env_id", EVERYDAY)
@pytest.mark.parametrize(
    "arguments",
    [
        {"wrappers": [gym.wrappers.FlattenObservation]},
        {"vector_kwargs": {"copy": False}},
        {"disable_env_checker": False},
        {"render_mode": "ansi_list"},
    ],
)
def test_ids_that_were_released_without_a_native_form_still_take_sync_modes_arguments(env_id, arguments):
    assert type(gym.make_vec(env_id, 2, **arguments)) is gym.vector.SyncVectorEnv
    assert type(gym.make_vec(env_id, 2)) is not gym.vector.SyncVectorEnv


@pytest.mark.parametrize("env_id", ["LowRankBandit-v0", "ClickBandit-v0", "MultiAgentLassoBandit-v0"])
@pytest.mark.parametrize("mode", [None, AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_previous_play_equals_a_vector_of_single_ones(env_id, mode):
    arguments = SMALL[env_id] | {"horizon": 3}
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode or AutoresetMode.NEXT_STEP}}
    ours = wrappers.vector.PreviousPlay(gym.make_vec(env_id, 2, **(sync if mode else {}), **arguments))
    theirs = gym.make_vec(env_id, 2, wrappers=[wrappers.PreviousPlay], **sync, **arguments)
    assert ours.observation_space == theirs.observation_space
    played = []
    for envs in (ours, theirs):
        steps = [*episodes(envs, 2), envs.reset(options={"reset_mask": np.array([True, False])})]
        steps += [envs.step(envs.action_space.sample()) for _ in range(8)]
        for step in steps:
            step[-1]["final_obs"] = list(step[-1].get("final_obs", []))
        played.append(steps)
    np.testing.assert_equal(*played)
