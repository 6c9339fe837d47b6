"""The agents that share what they learn, each against an identity or another solver."""

import math

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import agents
from agents.models import Candidates
from tests.helpers import run

pytestmark = pytest.mark.filterwarnings("ignore:.*all zero")
N_AGENTS, DIM = 6, 4


def tasks(**changes):
    usual = {"n_agents": N_AGENTS, "dim": DIM, "arrivals": "random", "horizon": 150}
    return gym.make("MultiTaskBandit-v0", **usual | changes)


def rounds(agent, env):
    """Yields each round's agent, rows, action and reward, after it has acted and before it has learned."""
    observation, done = env.reset(seed=0)[0], False
    while not done:
        action = agent.act(observation)
        following, reward, _, done, _ = env.step(action)
        yield int(observation["agent"]), observation["contexts"].astype(float), action, reward
        agent.update(observation, action, reward)
        observation = following


def ridge(plays, penalty):
    rows, rewards = np.reshape([one[0] for one in plays], (-1, DIM)), np.array([one[1] for one in plays])
    inverse = np.linalg.inv(penalty * np.eye(DIM) + rows.T @ rows)
    return inverse @ rows.T @ rewards, inverse


def highest_bound(rows, plays, penalty, radius):
    estimate, inverse = ridge(plays, penalty)
    return (rows @ estimate + radius * np.sqrt(np.diag(rows @ inverse @ rows.T))).argmax()


@pytest.mark.parametrize(
    "name, threshold, pools",
    [
        ("async-linucb", 1, True),
        ("async-linucb", math.inf, False),
        ("dis-linucb", 0, True),
        ("dis-linucb", math.inf, False),
    ],
)
def test_clients_that_always_or_never_talk_are_pooled_or_independent_linucb(name, threshold, pools):
    env, plays, n_messages = tasks(), [], 0
    agent = agents.make(name, env, seed=0, threshold=threshold)
    for client, rows, action, reward in rounds(agent, env):
        met = {one[2] for one in plays}
        is_told = pools and (name == "dis-linucb" or client in met)
        known = [one for one in plays if is_told or one[2] == client]
        radius = 0.5 * math.sqrt(DIM * math.log(1 + len(known) / (DIM * 0.1)) + 2 * math.log(10)) + math.sqrt(0.1)
        assert action == highest_bound(rows, known, 0.1, radius)
        plays.append((rows[action], reward, client))
        is_behind = bool(met) and client not in met
        n_messages += pools * (2 * N_AGENTS if name == "dis-linucb" else 1 + len(met - {client}) + is_behind)
    assert agent.messages == n_messages


@pytest.mark.parametrize("name, thresholds", [("async-linucb", [1.1, 3, 100]), ("dis-linucb", [0.1, 3, 30])])
def test_a_higher_threshold_sends_fewer_messages(name, thresholds):
    env = tasks(sharing="prior", spread=0)
    counts = [run(name, env, threshold=one)[0].messages for one in thresholds]
    assert counts[0] > counts[1] > counts[2] > 0


def test_club_plays_for_the_component_that_a_plain_search_finds():
    env, plays = tasks(n_agents=25, sharing="clusters", shared_size=2, horizon=500, noise_std=0.1), []
    agent = agents.make("club", env, seed=0, exploration=0.3, separation=0.6)
    edges = np.array([[other in own for other in range(25)] for own in agent._neighbours])
    estimates, counts = np.zeros((25, DIM)), np.zeros(25)
    for user, rows, action, reward in rounds(agent, env):
        labels = connected_components(sparse.csr_array(edges))[1]
        np.testing.assert_array_equal(labels[:, None] == labels, agent.clusters_[:, None] == agent.clusters_)
        known = [one for one in plays if labels[one[2]] == labels[user]]
        assert action == highest_bound(rows, known, 1, 0.3 * math.sqrt(math.log(len(plays) + 2)))
        plays.append((rows[action], reward, user))
        estimates[user] = ridge([one for one in plays if one[2] == user], 1)[0]
        counts[user] += 1
        widths = np.sqrt((1 + np.log(1 + counts)) / (1 + counts))
        edges[user] &= np.linalg.norm(estimates - estimates[user], axis=1) <= 0.6 * (widths + widths[user])
        edges[:, user] = edges[user]
    truth = env.unwrapped.clusters
    assert 1 < labels.max() + 1 < 25 and (truth[:, None] == truth)[labels[:, None] == labels].all()


def test_hier_ts_has_the_joint_gaussian_posterior():
    env, design, rewards = tasks(horizon=40), [], []
    agent = agents.make("hier-ts", env, seed=0, mean_std=0.7, task_std=0.2)
    for task, rows, action, reward in rounds(agent, env):
        design.append(np.kron(np.eye(N_AGENTS)[task], rows[action]))
        rewards.append(reward)
    prior = np.kron(0.7**2 + 0.2**2 * np.eye(N_AGENTS), np.eye(DIM))
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.transpose(design) @ design / 0.25)
    mean = covariance @ np.transpose(design) @ rewards / 0.25
    np.testing.assert_allclose(agent.theta_.T.ravel(), mean, atol=1e-9)
    entries = Candidates(np.tile(np.eye(DIM), (N_AGENTS, 1)), np.arange(N_AGENTS).repeat(DIM))
    np.testing.assert_allclose(agent.model.posterior(entries).covariance(), covariance, atol=1e-9)


def test_the_trace_norm_bandit_solves_its_papers_problem():
    env = tasks(arrivals="together", horizon=12)
    agent, fitted = agents.make("trace-norm", env, seed=0, multiplier=0.3), cp.Variable((DIM, N_AGENTS))
    contexts, squares = env.reset(seed=0)[0], 0
    for _ in range(12):
        actions = agent.act(contexts)
        following, *_, info = env.step(actions)
        agent.update(contexts, actions, info["rewards"])
        forecasts = cp.sum(cp.multiply(contexts[range(N_AGENTS), actions].T, fitted), axis=0)
        squares, contexts = squares + cp.sum_squares(forecasts - info["rewards"]), following
    size, doubt = (N_AGENTS + DIM) / 12, math.log(2 / 0.05) / 12
    lam = 0.3 * max(size + doubt, size**0.5 + doubt**0.5)
    cp.Problem(cp.Minimize(squares / 12 + lam * cp.normNuc(fitted))).solve()
    np.testing.assert_allclose(agent.theta_, fitted.value, atol=0.02)


def test_on_a_shared_subspace_the_trace_norm_lies_between_the_oracle_and_independent_ridges():
    env = gym.make("MultiTaskBandit-v0", n_agents=30, horizon=40, noise_std=1)
    oracle = agents.make("greedy", gym.make("MultiTaskBandit-v0", n_agents=30, dim=2), seed=0)
    basis = np.linalg.svd(env.unwrapped.theta)[0][:, :2]
    contexts = env.reset(seed=0)[0]
    for _ in range(40):
        actions = oracle.act(contexts @ basis)
        following, *_, info = env.step(actions)
        oracle.update(contexts @ basis, actions, info["rewards"])
        contexts = following
    joint, apart = (run(name, env)[2].sum() for name in ("trace-norm", "greedy"))
    assert info["cumulative_regret"] < joint < 0.85 * apart


def test_estc_fits_unequal_numbers_of_rounds_with_the_nuclear_norm():
    env = tasks(arrival_rates=[8, 8, 4, 4, 1, 0])
    agent, fitted = agents.make("estc", env, seed=0, n_explore=10, lam=0.02), cp.Variable((DIM, N_AGENTS))
    counts, errors = np.zeros(N_AGENTS), []
    for task, rows, action, reward in rounds(agent, env):
        counts[task] += 1
        if counts[task] <= 10:
            errors.append(rows[action] @ fitted[:, task] - reward)
        if counts[task] == 10:
            explored = list(errors)
    assert 0 < counts[4] < 10
    cp.Problem(
        cp.Minimize(cp.sum_squares(cp.hstack(explored)) / (2 * len(explored)) + 0.02 * cp.normNuc(fitted))
    ).solve()
    np.testing.assert_allclose(agent.theta_, fitted.value, atol=0.01)
