"""A new feature or arm is a prior added: nothing that was learned is lost, and the newcomer is learned too."""

import numpy as np
import pytest
from scipy import sparse

from agents.adaptive.default_models import DefaultModels
from agents.models import (
    BayesianLinear,
    Candidates,
    Forgetting,
    GaussianProcess,
    ModelAverage,
    Penalized,
    Robust,
    SpikeAndSlab,
)
from agents.models.engine import history
from agents.models.trainers import trainer_for

MODELS = {
    "ridge": BayesianLinear,
    "capped ridge": lambda: BayesianLinear(max_full_features=4),
    "diagonal": lambda: BayesianLinear(max_full_features=0),
    "slab": SpikeAndSlab,
    "penalized": Penalized,
    "process": GaussianProcess,
    "average": lambda: ModelAverage([BayesianLinear(), SpikeAndSlab()]),
    "default": lambda: Forgetting(Robust(DefaultModels(None, False, []))),
}
THETA = np.array([[1, 0, -1, 1.5], [0, 0.5, 0, -1], [0, 0, 0, 0], [0.5, 0.5, 0.5, 0.5], [2, 0, -1, 0]])


def rounds(rng, count, width, n_arms):
    rows, arms = rng.standard_normal((count, width)) + 1, rng.integers(n_arms, size=count)
    rows[:, 4:] = rows[:, 4:] > 1.5
    return rows, arms, np.vecdot(rows, THETA[:width, arms].T)


def teach(model, rng, count, width, n_arms, form=np.asarray):
    rows, arms, means = rounds(rng, count, width, n_arms)
    model.update(Candidates(form(rows), arms), means + 0.3 * rng.standard_normal(count), np.ones(count))


@pytest.fixture(params=[500, 2**15], ids=["rounds were dropped", "all are held"])
def most_rounds(request, monkeypatch):
    monkeypatch.setattr(history, "MOST_ROUNDS", request.param)
    return request.param


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("width, n_arms", [(5, 3), (4, 4), (5, 4)])
@pytest.mark.parametrize("name", MODELS)
def test_old_posteriors_stay_and_the_new_is_learned(name, width, n_arms, form, most_rounds):
    rng, model = np.random.default_rng(0), MODELS[name]()
    teach(model, rng, 1500, 4, 3)
    rows, arms, _ = rounds(rng, 50, 4, 3)
    before = model.posterior(Candidates(rows, arms))
    new_rows, new_arms, means = rounds(rng, 200, width, n_arms)
    new = Candidates(form(new_rows), new_arms)
    at_first = model.posterior(new)
    after = model.posterior(Candidates(rows, arms))
    np.testing.assert_allclose([after.mean, after.variance], [before.mean, before.variance], rtol=1e-4, atol=1e-6)
    if n_arms == 4:
        assert at_first.variance[new_arms == 3].mean() > 5 * before.variance.mean()
    teach(model, rng, 3000, width, n_arms, form)
    posterior = model.posterior(new)
    assert np.sqrt(np.mean((posterior.mean - means) ** 2)) < (0.3 if name == "process" else 0.15)
    np.testing.assert_allclose(posterior.sample(rng, 300).mean(axis=0), posterior.mean, atol=0.15)


@pytest.mark.parametrize("name", ["ridge", "slab", "penalized"])
def test_a_late_feature_of_shared_effects_has_its_slope(name, most_rounds):
    rng, model = np.random.default_rng(0), MODELS[name]()
    for width in (4, 5):
        rows, _, means = rounds(rng, 1500, width, 1)
        model.update(Candidates(rows), means + 0.3 * rng.standard_normal(1500))
    features, values = trainer_for(model).summary().slopes()
    np.testing.assert_allclose(values[:, 0], THETA[features, 0], atol=0.1)
    assert features[-1] == 4


def test_rounds_that_cannot_be_those_of_one_problem_are_refused_and_change_nothing():
    model, matrices = BayesianLinear(), np.arange(24.0).reshape(4, 2, 3)
    model.update(Candidates(matrices), [1, 2, 3, 5])
    before = model.posterior(Candidates(matrices)).mean
    for played, rewards, weights, message in [
        (Candidates(matrices.reshape(4, 3, 2)), [1] * 4, None, r"must have the shape \(2, 3\)"),
        (Candidates(matrices, [0, 1, 0, 1]), [1] * 4, None, "all have groups, or all lack them"),
        (Candidates(matrices), [1] * 3, None, "each of 4 candidates"),
        (Candidates(matrices), [np.nan] * 4, None, "rewards must be finite"),
        (Candidates(matrices), [1] * 4, [1, 1, 0, 1], "weights must be positive"),
        (matrices, [1] * 4, None, "must be Candidates"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.update(played, rewards, weights)
    np.testing.assert_array_equal(model.posterior(Candidates(matrices)).mean, before)
