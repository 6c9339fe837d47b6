"""A researcher's own environments and measures."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import agents
from estc_gym import bench
from estc_gym.bench.reporting import canvas
from estc_gym.bench.reporting.paper_table import as_paper_table
from estc_gym.bench.reporting.view import View

SMALL = {"dim": 8, "sparsity": 2, "horizon": 60}


class Offers(gym.Env):
    """An arm's value is its first feature. Each `quirk` is something that an ordinary environment may do."""

    observation_space = gym.spaces.Box(-9, 9, (3, 4), np.float32)

    def __init__(self, quirk):
        self.quirk, self.arms = quirk, np.zeros((3, 4), np.float32)
        self.action_space = gym.spaces.Discrete(3, start=5 if quirk == "start" else 0)

    def deal(self):
        self.arms = self.arms if self.quirk == "refills" else self.arms.copy()
        self.arms[:] = self.np_random.normal(size=(3, 4))
        self.mask = np.arange(3) != (self.np_random.integers(3) if self.quirk == "mask" else -1)
        return self.arms, {"action_mask": self.mask.astype(np.int8)} if self.quirk == "mask" else {}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.n_steps = 0
        return self.deal()

    def step(self, action):
        arm, values = action - self.action_space.start, self.arms[:, 0].astype(float)
        assert arm >= 0 and self.mask[arm]
        info = {"regret": values[self.mask].max() - values[arm]}
        info |= {"rewards": values, "feedback": "thanks"} if self.quirk == "info" else {}
        self.n_steps += 1
        ends = self.quirk == "one step" or (self.quirk == "quits" and self.n_steps > 20 and values[arm] < 0)
        contexts, more = self.deal()
        return contexts, values[arm], ends, False, info | more


class First:
    def act(self, contexts):
        return 0

    def update(self, contexts, action, reward):
        pass


@pytest.mark.parametrize("quirk", ["refills", "mask", "start", "info", "one step"])
@pytest.mark.parametrize("delay", [{}, {"delay": 1}])
def test_an_ordinary_environment_is_played_rightly(quirk, delay):
    arguments = {"quirk": quirk, "horizon": 200} | delay
    regret = bench.compare(Offers, ["linucb", "random"], env_args=arguments, runs=2).set_index("agent")["regret"]
    assert regret["linucb"] < 10 and regret["random"] > 80


def test_an_agent_that_ignores_a_mask_is_told_so():
    with pytest.raises(bench.SweepError, match="action_mask"):
        bench.compare(Offers, [First], env_args={"quirk": "mask", "horizon": 50}, runs=1)


def test_one_round_is_pointed_out():
    with pytest.warns(UserWarning, match="give the environment a horizon"):
        bench.compare(Offers, ["random"], env_args={"quirk": "one step"}, runs=1)


def test_runs_of_unequal_length_are_ranked_by_their_mean_reward():
    summary = bench.compare(Offers, ["random", "linucb"], env_args={"quirk": "quits", "horizon": 300}, runs=6)
    assert summary["agent"][0] == "linucb" and "differ in length" in summary["note"][0]


class Users(gym.Env):
    action_space = gym.spaces.Discrete(3)

    def __init__(self, is_flat=False):
        self.observation_space = gym.spaces.Box(0, 1, (6,)) if is_flat else gym.spaces.Discrete(6, start=1)
        self.is_flat = is_flat

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.user = int(self.np_random.integers(6))
        return np.eye(6, dtype=np.float32)[self.user] if self.is_flat else self.user + 1, {}

    def step(self, action):
        reward = float(action == self.user % 3)
        return self.reset()[0], reward, False, False, {"regret": 1 - reward}


def test_a_discrete_observation_is_played_and_a_flat_one_is_not_cut_in_silence():
    with warnings.catch_warnings(action="error"):
        assert bench.compare(Users, ["linucb"], env_args={"horizon": 300}, runs=2)["regret"][0] < 20
        agents.make("linucb", Users(is_flat=True), single_context=False)
        agents.make("linucb", gym.wrappers.FlattenObservation(Offers("none")))
    with pytest.warns(UserWarning, match="single_context"):
        bench.compare(Users, ["linucb"], env_args={"horizon": 10, "is_flat": True}, runs=1)


def test_each_run_is_a_new_instance_behind_a_factory_or_the_runner_says_that_it_is_not():
    def forwarding(**arguments):
        return gym.wrappers.ClipReward(gym.make("LassoBandit-v0", **arguments), -50, 50)

    direct, wrapped = (bench.compare(env, ["random"], env_args=SMALL, runs=3) for env in ("LassoBandit-v0", forwarding))
    assert wrapped["regret"][0] == direct["regret"][0]
    with pytest.warns(UserWarning, match="must take problem_seed"):
        bench.compare(lambda: forwarding(**SMALL), ["random"], runs=2)


def test_an_agent_that_takes_the_true_theta_is_marked():
    class Oracle(First):
        def __init__(self, observation_space, action_space, true_theta=None):
            pass

    notes = bench.compare("LassoBandit-v0", [Oracle, First], env_args=SMALL, runs=2).set_index("agent")["note"]
    assert "told the truth" in notes["Oracle"] and not notes["First"]


def n_updates(env, agent):
    return getattr(agent, "n_updates", np.nan)


METRICS = ["estimation_error", "support_precision", "support_recall", "optimal_share", "simple_regret"]


@pytest.mark.parametrize("name", ["estc", "lints", "adaptive-estc"])
def test_metrics_are_those_of_a_plain_loop_and_change_no_play(name, tmp_path):
    metrics = [*METRICS, "cumulative_regret", n_updates]
    bench.compare("LassoBandit-v0", [name], env_args=SMALL, runs=1, metrics=metrics, out=tmp_path)
    env = gym.make("LassoBandit-v0", **SMALL)
    agent, theta = agents.make(name, env, seed=0), env.unwrapped.theta
    contexts, were_best = env.reset(seed=0)[0], []
    for _ in range(60):
        values, greedy = contexts @ theta, agent.predict(contexts, deterministic=True)[0]
        action = agent.act(contexts)
        coming, reward, _, _, info = env.step(action)
        agent.update(contexts, action, reward)
        were_best.append(action == values.argmax())
        contexts = coming
    found = theta[agent.findings_["support"] if name == "adaptive-estc" else agent.theta_ != 0]
    expected = [np.linalg.norm(agent.theta_ - theta), np.mean(found != 0), np.count_nonzero(found) / 2]
    expected += [np.mean(were_best), values.max() - values[greedy], info["cumulative_regret"], 60]
    np.testing.assert_allclose(bench.load(tmp_path)[[*metrics[:-1], "n_updates"]].iloc[0], expected, atol=1e-6)
    curves = bench.load(tmp_path, curves=True)
    assert curves["n_updates"].tolist() == curves["round"].tolist()


def test_metrics_are_drawn_and_tabled(tmp_path):
    config = {"seeds": 3, "metrics": ["estimation_error"], "envs": [{"id": "LassoBandit-v0", "args": SMALL}]}
    runs = bench.sweep(config | {"agents": [{"id": "linucb"}, {"id": First}]}, tmp_path)
    line = bench.figures(tmp_path)["estimation_error: LassoBandit-v0"].axes[0].lines[0]
    assert line.get_ydata()[-1] == pytest.approx(runs["estimation_error"].mean())
    bench.report(tmp_path)
    assert "estimation error" in (tmp_path / "summary-estimation_error.tex").read_text()
    assert "estimation_error_high" in (tmp_path / "summary.csv").read_text()
    with pytest.raises(ValueError, match="did you mean 'estimation_error'"):
        bench.compare("LassoBandit-v0", ["random"], metrics=["estimation_eror"])


def test_a_papers_figures_and_tables(tmp_path):
    grid = {"dim": [5, 8], "horizon": [20, 80, 320]}
    entries = [{"id": First}, {"id": "linucb", "grid": {"ridge": [1, 10]}}]
    runs = bench.sweep({"seeds": 4, "envs": [{"id": "LassoBandit-v0", "grid": grid}], "agents": entries}, tmp_path)
    names = {"First": r"latex:$\lambda$-first", "linucb:ridge=1": "$5", "linucb:ridge=10": "ten"}
    figures = bench.figures(tmp_path)
    means = runs[(runs["agent"] == "First") & (runs["env.dim"] == 5)].groupby("env.horizon")["regret"].mean()
    slope = stats.linregress(np.log(means.index), np.log(means)).slope
    assert (
        f"exponent {slope:.2f}" in figures["sweep: Against horizon: LassoBandit-v0:dim=5"].axes[0].texts[0].get_text()
    )
    ablation = figures["sweep: Against ridge: LassoBandit-v0:dim=5,horizon=20"]
    assert [text.get_text() for text in ablation.legends[0].texts] == ["linucb", "First"]
    legend = bench.figures(tmp_path, agents=names)["regret: LassoBandit-v0:dim=5,horizon=20"].legends[0]
    assert {text.get_text() for text in legend.texts} == {r"$\lambda$-first", r"\$5", "ten"}
    view = View(tmp_path, names, None, None, None)
    table = as_paper_table(view.runs, view.latex)
    assert "\n$\\lambda$-first &" in table and "\n\\$5 &" in table
    assert table.count(r"\multicolumn{3}{c}{LassoBandit-v0, dim=") == 2


def test_a_users_agent_has_one_look_that_no_built_in_agent_has():
    look = canvas.styles_for(["Mine"])["Mine"]
    everyone = canvas.styles_for([*agents.names(), "Mine"])
    assert everyone.pop("Mine") == look and look["color"] not in {one["color"] for one in everyone.values()}
