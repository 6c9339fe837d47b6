"""Agents that arrive one by one, and tasks that have something in common."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import sparse

from tests.helpers import rounds_of, small

SIMULATED = ["MultiAgentLassoBandit-v0", "SharedPlusSparseBandit-v0", "MultiTaskBandit-v0"]
ORDERS = ["random", "in-turn"]


def played(env, seed=0):
    observations, actions, rewards, infos = rounds_of(env, seed)
    return list(zip(observations, actions, rewards, infos, strict=False))


def theta_of(sharing, **arguments):
    return gym.make("MultiTaskBandit-v0", n_agents=40, dim=12, sharing=sharing, **arguments).unwrapped.theta


def test_each_kind_of_sharing_has_its_structure_and_size():
    assert theta_of("support", shared_size=4).any(axis=1).sum() == 4
    assert np.linalg.matrix_rank(theta_of("subspace", shared_size=3)) == 3
    counts = np.unique(theta_of("clusters", shared_size=3, cluster_skew=2), axis=1, return_counts=True)[1]
    np.testing.assert_allclose(np.sort(counts), 40 * np.array([1 / 9, 1 / 4, 1]) / (1 + 1 / 4 + 1 / 9), atol=1.5)
    assert np.linalg.matrix_rank(theta_of("prior", spread=0)) == 1
    assert np.linalg.matrix_rank(theta_of("none")) == 12


@pytest.mark.parametrize("sharing", ["support", "subspace", "clusters", "prior", "none"])
def test_the_spread_is_each_agents_distance_from_its_shared_part(sharing):
    shared = theta_of(sharing, spread=0)
    np.testing.assert_allclose(np.linalg.norm(shared, axis=0), 1)
    np.testing.assert_allclose(np.linalg.norm(theta_of(sharing, spread=0.3) - shared, axis=0), 0.3)


@pytest.mark.parametrize("change", [{}, {"switch_every": 7}, {"drift_every": 7}])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("env_id", SIMULATED)
def test_an_arriving_agent_is_paid_by_its_own_column_of_the_same_problem(env_id, order, change):
    env, together = small(env_id, arrivals=order, noise_std=0, **change), small(env_id, **change)
    observation, _ = env.reset(seed=0)
    together.reset(seed=0)
    for step in range(40):
        assert observation in env.observation_space
        agent = observation["agent"]
        values = observation["contexts"] @ together.unwrapped.theta[:, agent]
        observation, reward, _, truncated, info = env.step(step % 4)
        together.step(np.zeros(together.action_space.shape, int))
        assert (info["agent"], info["optimal_action"], truncated) == (agent, values.argmax(), step == 39)
        assert [reward, info["regret"]] == pytest.approx([values[step % 4], values.max() - values[step % 4]], abs=1e-5)


def test_agents_arrive_at_their_rates_or_in_turn():
    env = small(SIMULATED[0], arrivals="random", arrival_rates=[3, 0, 1], horizon=2000)
    counts = np.bincount([info["agent"] for *_, info in played(env)])
    assert counts[1] == 0 and counts[0] == pytest.approx(1500, abs=60)
    env = small(SIMULATED[0], arrivals="in-turn", horizon=7)
    assert [info["agent"] for *_, info in played(env)] == [0, 0, 0, 1, 1, 2, 2]


@pytest.mark.filterwarnings("ignore:.*WARN")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("env_id", SIMULATED)
def test_gymnasium_accepts_it_and_its_own_vector_form_agrees(env_id, order):
    check_env(small(env_id, arrivals=order).unwrapped, skip_render_check=True)
    modes = "vector_entry_point", "sync"
    native, looped = (gym.make_vec(env_id, 3, mode, arrivals=order, horizon=6, n_agents=3) for mode in modes)
    assert data_equivalence(native.reset(seed=1), looped.reset(seed=1))
    for step in range(15):
        ours, theirs = (envs.step(np.array([step % 4, 0, 1])) for envs in (native, looped))
        assert data_equivalence(ours[:4], theirs[:4]) and ours[0] in native.observation_space
        np.testing.assert_array_equal(ours[4].get("agent"), theirs[4].get("agent"))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("env_id", ["SelectionBandit-v1", "ClassificationBandit-v1"])
def test_a_tables_task_is_offered_only_its_own_rows(env_id, order, form):
    tasks = np.arange(90) % 3
    rows = np.c_[tasks + 1.0, np.arange(90) + 1.0]
    arms = {"n_arms": 4} if "Selection" in env_id else {}
    env = gym.make(env_id, data=form(rows), target=np.arange(90) % 2, task=tasks, arrivals=order, horizon=30, **arms)
    shown = {}
    for observation, *_ in played(env):
        assert observation in env.observation_space
        contexts = observation["contexts"]
        firsts = (contexts["data"] if isinstance(contexts, dict) else contexts)[..., 0]
        shown.setdefault(int(observation["agent"]), set()).update(np.ravel(firsts).tolist())
    assert sorted(shown) == [0, 1, 2] and all(len(own) == 1 for own in shown.values())
    assert len(set.union(*shown.values())) == 3


@pytest.mark.parametrize("order", ["together", *ORDERS])
def test_each_user_is_a_task_that_is_paid_its_own_ratings(order):
    users, items = np.divmod(np.arange(60), 20)
    ratings = pd.DataFrame({"user": users, "item": items, "rating": 100.0 * users + items})
    env = gym.make("RatingsBandit-v0", data=ratings, n_factors=1, n_arms=3, users_as_tasks=True, arrivals=order)
    assert env.unwrapped.task_names == ["0", "1", "2"]
    for observation, _, reward, info in played(env)[::50]:
        assert observation in env.observation_space
        np.testing.assert_array_equal(info.get("rewards", reward) // 100, info.get("agent", [0, 1, 2]))


@pytest.mark.parametrize(
    "env_id, arguments, cause",
    [
        ("LassoBandit-v0", {"arrivals": "random"}, "needs several agents"),
        ("SelectionBandit-v1", {"arrivals": "random"}, "needs several agents"),
        (SIMULATED[0], {"arrivals": "rand"}, "arrivals"),
        (SIMULATED[0], {"arrival_rates": [1, 1, 1]}, "needs arrivals='random'"),
        (SIMULATED[0], {"arrivals": "random", "arrival_rates": [1, 1]}, "3 numbers"),
        (SIMULATED[0], {"arrivals": "random", "arrival_rates": [1, -1, 1]}, "from 0 up"),
        (SIMULATED[0], {"arrivals": "random", "arrival_rates": "1,2,3"}, "3 numbers"),
        (SIMULATED[2], {"sharing": "prior", "shared_size": 2}, "does not apply"),
        (SIMULATED[2], {"cluster_skew": 1}, "does not apply"),
    ],
)
def test_a_bad_argument_is_named(env_id, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        small(env_id, **arguments)
