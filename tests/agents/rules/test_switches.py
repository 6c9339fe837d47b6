"""A fast path and its plain version agree, on both sides of the size at which one takes over from the other."""

import pkgutil

import numpy as np
import pytest
from scipy import sparse

import agents
from agents.estimation import StructuredRegressor
from agents.models import BayesianLinear, Bootstrap, Candidates, GaussianProcess, Penalized
from agents.models.named import MODELS
from tests.helpers import run, small

pytestmark = pytest.mark.filterwarnings("ignore:.*all zero")


def data(width, count=120):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((count, width), np.float32).astype(float)
    return rows, 2 * rows[:, 0] - rows[:, 1] + 0.1 * rng.standard_normal(count)


def forecasts(make):
    def of_width(width):
        (rows, rewards), model = data(width), make()
        model.update(Candidates(rows), rewards)
        return model.posterior(Candidates(rows[::-1] + 0.1)).mean

    return of_width


def process_on(count):
    (rows, rewards), model = data(3), GaussianProcess()
    model.update(Candidates(rows), rewards)
    posterior = model.posterior(Candidates(data(3, count)[0] + 0.1))
    return np.r_[posterior.mean, np.sqrt(posterior.variance)]


def lasso(width):
    return StructuredRegressor(lam=0.05).fit(*data(width)).coef_


def taught(name, env):
    agent = agents.make(name, env, seed=0)
    contexts = env.reset(seed=0)[0]
    for at in range(30):
        following, reward, *_ = env.step(at % env.action_space.n)
        agent.update(contexts, at % env.action_space.n, reward)
        contexts = following
    return agent.theta_


#: Each constant, with what it steers as a function of the size, and how closely the two paths agree.
SWITCHES = {
    "agents.models.penalized:_MOST_IN_GRAM": (forecasts(Penalized), 0.1),
    "agents.rounds.blocks:_WIDE": (forecasts(lambda: BayesianLinear(max_full_features=0)), 1e-4),
    "agents.models.gaussian_process:MANY_ROWS": (process_on, 2e-3),
    "agents.estimation.coordinate_descent:_SMALL": (lasso, 1e-3),
    "agents.estimation.observations:_SMALL": (lambda dim: taught("sa-lasso", small("LassoBandit-v0", dim=dim)), 1e-3),
    "agents.baselines.ridges.for_rounds:_LONGEST_SHORT_ROW": (
        lambda dim: taught("linucb", small("PerArmLassoBandit-v0", dim=dim, n_arms=8)),
        1e-5,
    ),
}


@pytest.mark.parametrize("offset", [-1, 0, 1])
@pytest.mark.parametrize("switch", SWITCHES)
def test_both_paths_agree_around_their_switch(switch, offset, monkeypatch):
    (answers, tolerance), size = SWITCHES[switch], pkgutil.resolve_name(switch) + offset
    as_it_is = answers(size)
    assert np.abs(as_it_is).max() > 10 * tolerance
    for limit in (1, 10**9):
        monkeypatch.setattr(switch.replace(":", "."), limit)
        np.testing.assert_allclose(answers(size), as_it_is, atol=tolerance)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("model-average", "forgetting", "robust")])
def test_every_model_plays_just_past_each_width_at_which_one_changes_its_path(name):
    quick = {"neural-linear": {"model__n_steps": 1}, "bootstrap": {"model__n_copies": 2}}.get(name, {})
    for width in (65, 129, 257, 513, 769, 1025):
        env = small("LassoBandit-v0", dim=width, horizon=12, fixed_arms=width % 3 == 0)
        agent = run("model-agent", env, model=name, **quick)[0]
        assert np.isfinite(agent.uncertainty(env.reset(seed=1)[0])).all()


@pytest.mark.parametrize("regressor", ["DecisionTreeRegressor", "Lasso", "Ridge"])
def test_a_bootstrap_is_the_same_on_sparse_rows(regressor):
    rows, rewards = data(3)
    found = []
    for form in (np.asarray, sparse.csr_array):
        model = Bootstrap(regressor, n_copies=2)
        model.update(Candidates(form(rows)), rewards)
        found.append(model.posterior(Candidates(form(rows))).mean)
    assert np.abs(found[0] - found[1]).mean() < 0.05


@pytest.mark.parametrize(
    "name", ["bayesian-linear", "spike-and-slab", "gaussian-process", "tree-ensemble", "neural-linear"]
)
def test_a_weight_that_all_rounds_share_says_nothing_new(name):
    rng, errors = np.random.default_rng(0), []
    rows = rng.standard_normal((500, 3))
    values = np.sin(1.5 * rows[:, 0]) + 0.5 * rows[:, 1]
    rewards = values[:300] + 0.3 * rng.standard_normal(300)
    for weight in (1, 10_000):
        model = agents.models.named.make_model(name)
        model.update(Candidates(rows[:300]), rewards, np.full(300, weight))
        errors.append(np.std(model.posterior(Candidates(rows[300:])).mean - values[300:]))
    assert errors[1] < 1.4 * errors[0]
