"""The messages, and each task's regret."""

import gymnasium as gym
import numpy as np
import pytest

import agents
from estc_gym import bench
from tests.helpers import run

ENV, METRICS = "MultiTaskBandit-v0", ["messages", "task_regret"]
AGENTS = ["linucb", "linucb:pooled=True", "async-linucb:threshold=1.5", "async-linucb:threshold=5"]


def by_hand(arguments, seed):
    env = gym.make(ENV, problem_seed=seed, **arguments)
    agent, regrets = agents.make("async-linucb", env, seed=seed, threshold=5), np.zeros(4)
    observation = env.reset(seed=seed)[0]
    for _ in range(arguments["horizon"]):
        action = agent.act(observation)
        following, reward, _, _, info = env.step(action)
        agent.update(observation, action, info.get("rewards", reward))
        regrets[observation["agent"] if isinstance(observation, dict) else ...] += info.get("regrets", info["regret"])
        observation = following
    return agent.messages, regrets


@pytest.mark.parametrize("arrivals", ["together", "random", "in-turn"])
def test_they_are_those_of_a_plain_loop_and_are_drawn(arrivals, tmp_path):
    arguments = {"n_agents": 4, "dim": 3, "horizon": 24, "arrivals": arrivals}
    summary = bench.compare(ENV, AGENTS, env_args=arguments, runs=5, metrics=METRICS, out=tmp_path).set_index("agent")
    assert summary.loc["linucb", "messages"] == 0 and np.isnan(summary.loc["linucb:pooled=True", "messages"])
    runs, tasks = bench.load(tmp_path).set_index("key"), bench.load(tmp_path, tasks=True)
    of_runs = tasks.groupby("key")["task_regret"]
    np.testing.assert_allclose(of_runs.sum()[runs.index], runs["regret"])
    np.testing.assert_allclose(of_runs.max()[runs.index], runs["task_regret"])
    own = tasks[(tasks["agent"] == AGENTS[3]) & (tasks["seed"] == 1)]
    messages, regrets = by_hand(arguments, 1)
    assert own["task"].tolist() == [0, 1, 2, 3] and set(own["messages"]) == {messages}
    np.testing.assert_allclose(own["task_regret"], regrets)
    drawn = bench.figures(tmp_path, agents=AGENTS[3:])
    means = tasks[tasks["agent"] == AGENTS[3]].groupby("task")["task_regret"].mean()
    np.testing.assert_allclose(drawn[f"task_regret: {ENV}"].axes[0].lines[0].get_xydata(), means.reset_index())
    points = bench.figures(tmp_path)[f"regret-against-messages: {ENV}"].axes[0].containers[-1][0].get_xydata()
    np.testing.assert_allclose(points, summary.loc[AGENTS[:1:-1], ["messages", "regret"]].to_numpy(float))


def test_a_single_agent_has_neither(tmp_path):
    arguments = {"dim": 3, "horizon": 10}
    summary = bench.compare("LassoBandit-v0", ["linucb"], env_args=arguments, runs=2, metrics=METRICS, out=tmp_path)
    assert summary[METRICS].isna().all(axis=None)
    with pytest.raises(ValueError, match="no run has its tasks' regrets"):
        bench.load(tmp_path, tasks=True)


class WithoutPredict:
    def act(self, contexts, mask=None):
        return 0 if mask is None else int(np.argmax(mask))

    def update(self, contexts, action, reward):
        pass


@pytest.mark.parametrize("protocol", [{}, {"k": 2}, {"share": 0.5}, {"delay": 3}, {"arrivals": "together"}])
def test_the_tasks_regrets_add_up_under_each_protocol_and_copies_lack_what_their_class_does(protocol, tmp_path):
    arguments = {"n_agents": 4, "dim": 3, "horizon": 24, "arrivals": "random"} | protocol
    bench.compare(
        ENV, [WithoutPredict], env_args=arguments, runs=1, metrics=["task_regret", "simple_regret"], out=tmp_path
    )
    runs = bench.load(tmp_path)
    assert bench.load(tmp_path, tasks=True)["task_regret"].sum() == pytest.approx(runs["regret"].item())
    assert np.isnan(runs["simple_regret"].item())


@pytest.mark.filterwarnings("ignore:.*new problem")
def test_the_messages_of_an_objects_training_do_not_count():
    arguments = {"n_agents": 4, "dim": 3, "arrivals": "random"}
    trained = run("dis-linucb", gym.make(ENV, **arguments), threshold=0)[0]
    summary = bench.compare(ENV, [trained], env_args=arguments | {"horizon": 5}, runs=1, metrics=["messages"])
    assert summary["messages"].item() == 5 * 2 * 4
