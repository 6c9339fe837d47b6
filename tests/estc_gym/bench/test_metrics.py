"""A metric is a true figure, or NaN."""

import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

import agents
from agents.models import Forgetting, ModelAverage, Posterior, RewardModel, Robust
from estc_gym import bench

LASSO, OF_THETA = "LassoBandit-v0", ["estimation_error", "support_precision", "support_recall"]
THETA = np.array([0.6, -0.8, 0, 0, 0, 0])
PROBLEM = {"theta": THETA, "horizon": 60, "noise_std": 0.1}


def measured(agent, metrics=OF_THETA, env=LASSO, args=PROBLEM):
    return bench.compare(env, [agent], env_args=args, runs=1, metrics=metrics).iloc[0][metrics].tolist()


class Silent(RewardModel):
    def update(self, played, rewards, weights):
        pass

    def posterior(self, candidates):
        return Posterior(candidates.features @ THETA, 0.01)


class Offering(Silent):
    theta_ = np.array([0.6, -0.5, 0.4, 0, 0, 0])


class Selecting(Silent):
    support_ = np.arange(6) < 4


class Both(Offering, Selecting):
    pass


class Scoring(agents.Agent):
    def learn(self, arms, action, reward):
        pass

    def scores(self, arms):
        return arms.sum(axis=1)


@pytest.mark.parametrize(
    "agent",
    [
        *("random", "thompson", "tree-ucb:n_trees=2", "neural-ucb", "model-agent:model=gaussian-process", Scoring),
        ("model-agent", {"model": Silent}),
        ("model-agent", {"model": Forgetting(Silent)}),
        ("square-cb", {"regressor": DecisionTreeRegressor()}),
    ],
)
def test_an_agent_without_an_estimate_has_no_figure(agent):
    assert np.isnan(measured(agent)).all()


def test_copies_without_an_estimate_have_no_figure_either():
    args = {"dim": 6, "horizon": 10}
    assert np.isnan(measured(Scoring, env="MultiAgentLassoBandit-v0", args=args)).all()
    assert measured("linucb", env="MultiAgentLassoBandit-v0", args=args)[2] == 1


@pytest.mark.filterwarnings("ignore:.*all zero")
def test_an_estimate_of_zeros_is_a_figure(tmp_path):
    np.testing.assert_allclose(measured("estc:lam=100,n_explore=20"), [1, np.nan, 0])
    bench.compare(LASSO, ["estc:n_explore=20"], env_args=PROBLEM, runs=1, metrics=OF_THETA, out=tmp_path)
    errors = bench.load(tmp_path, curves=True)["estimation_error"]
    assert errors.iloc[0] == pytest.approx(1) and errors.iloc[-1] < 0.3


@pytest.mark.parametrize("hold", [lambda one: one, Robust, lambda one: Forgetting(ModelAverage([one]))])
@pytest.mark.parametrize(
    "model, expected", [(Offering, [0.5, 2 / 3, 1]), (Selecting, [np.nan, 0.5, 1]), (Both, [0.5, 0.5, 1])]
)
def test_a_model_may_offer_its_estimate_and_its_support(model, expected, hold):
    np.testing.assert_allclose(measured(("model-agent", {"model": hold(model)})), expected, rtol=1e-6)


@pytest.mark.parametrize("agent", ["adaptive-estc", "model-agent:model=spike-and-slab"])
@pytest.mark.parametrize(
    "env, args",
    [
        (LASSO, {"theta": [0.6, -0.8] + [0.0] * 18}),
        ("GroupSparseBandit-v0", {"shape": (10, 2), "sparsity": 2, "noise_std": 0.05}),
        ("MultiAgentLassoBandit-v0", {"dim": 20, "sparsity": 2, "n_agents": 2, "noise_std": 0.05}),
    ],
)
def test_a_spike_and_slabs_support_is_what_it_selects(agent, env, args):
    assert min(measured(agent, OF_THETA[1:], env, args | {"horizon": 300})) >= 0.75


def test_a_function_is_nan_for_the_agents_that_cannot_give_it():
    def updates(env, agent):
        return agent.n_talks

    talker = type("Talker", (Scoring,), {"n_talks": 3})
    summary = bench.compare(LASSO, [talker, "random"], env_args=PROBLEM, runs=1, metrics=[updates])
    np.testing.assert_array_equal(summary.set_index("agent").loc[["Talker", "random"], "updates"], [3, np.nan])
    with pytest.warns(UserWarning, match="no agent gives the metric 'updates'.*n_talks"):
        bench.compare(LASSO, ["random"], env_args=PROBLEM, runs=1, metrics=[updates])
    for mistaken in (lambda env, agent: env.unwrapped.misspelt, lambda env, agent: agent.coefficients.misspelt):
        with pytest.raises(bench.SweepError, match="misspelt"):
            bench.compare(LASSO, ["random"], env_args=PROBLEM, runs=1, metrics=[mistaken])


def test_a_support_that_is_not_booleans_is_pointed_out():
    with pytest.warns(UserWarning, match="support_ is ignored"):
        measured(("model-agent", {"model": type("Listing", (Offering,), {"support_": [0, 1]})}))


@pytest.mark.parametrize("protocol", [{"k": 3}, {"k": 2, "share": 0.5}, {"k": 3, "delay": 2}])
def test_a_slates_simple_regret_is_that_of_its_best_arms_at_every_step(protocol, tmp_path):
    class Knowing(Scoring):
        def __init__(self, observation_space, action_space, sign):
            super().__init__(observation_space, action_space)
            self.coefficients = sign * THETA

        def uniform_probability(self):
            return 1.0

    entrants = [(Knowing, {"sign": sign}) for sign in (1, -1)]
    bench.compare(LASSO, entrants, env_args=PROBLEM | protocol, runs=1, metrics=["simple_regret"], out=tmp_path)
    found = bench.load(tmp_path, curves=True).groupby("agent.sign")["simple_regret"]
    assert found.max()[1] < 1e-6 < found.min()[-1]
