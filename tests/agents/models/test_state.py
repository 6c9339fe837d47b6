"""A model writes all that it has learned as named arrays, and another carries on from them exactly."""

import io

import numpy as np
import pytest
from scipy import sparse

from agents.adaptive.default_models import DefaultModels
from agents.models import BayesianLinear, Candidates, Forgetting, ModelAverage, Posterior, RewardModel
from agents.models.engine import history
from tests.agents.models.test_growth import MODELS, rounds


class RunningMean(RewardModel):
    def __init__(self):
        self.sums = np.array([0.0, 1.0])

    def update(self, played, rewards, weights):
        self.sums += rewards @ weights + 0.1 * self.rng.standard_normal(), weights.sum()

    def posterior(self, candidates):
        return Posterior(np.full(len(candidates), self.sums[0] / self.sums[1]), 1 / self.sums[1])


class StoredMean(RunningMean):
    def state(self):
        return {"sums": self.sums}

    def restore(self, state):
        self.sums = state["sums"].copy()


def through_a_file(state):
    np.savez(file := io.BytesIO(), **state)
    return dict(np.load(io.BytesIO(file.getvalue()), allow_pickle=False))


def batches(kind):
    """The world changes, and then a feature and an arm come."""
    rng = np.random.default_rng(0)
    for day in range(12):
        rows, arms, means = rounds(rng, 90, 4 + (day > 7), 3 + (day > 7))
        rewards = means * (1 if day < 4 else -1) + 0.3 * rng.standard_normal(90)
        if kind == "items":
            yield Candidates(rows.round().clip(0, 1)), rewards
        else:
            yield (
                Candidates(sparse.csr_array(rows) if kind == "sparse clicks" else rows, arms),
                (rewards > 0 if kind == "sparse clicks" else rewards),
            )


MAKERS = MODELS | {"with a user's": lambda: Forgetting(ModelAverage([BayesianLinear(), StoredMean()]))}


@pytest.mark.parametrize("kind", ["arms", "items", "sparse clicks"])
@pytest.mark.parametrize("name", MAKERS)
def test_a_model_that_is_restored_each_day_is_its_twin(name, kind, monkeypatch):
    monkeypatch.setattr(history, "MOST_ROUNDS", 400)
    model, twin = MAKERS[name](), MAKERS[name]()
    for played, rewards in batches(kind):
        state = through_a_file(model.state())
        model = MAKERS[name]()
        model.restore(state)
        found, expected = model.posterior(played), twin.posterior(played)
        np.testing.assert_array_equal([found.mean, found.variance], [expected.mean, expected.variance])
        for one in (model, twin):
            one.update(played, rewards)
    assert state["version"] == 1


def test_a_state_that_does_not_fit_is_refused_and_changes_nothing():
    played, rewards = next(batches("arms"))
    model, other = BayesianLinear(), Forgetting(DefaultModels(None, False, []))
    for one in (model, other):
        one.update(played, rewards)
    before = other.posterior(played).mean
    with pytest.raises(ValueError, match="not the state of a Forgetting"):
        other.restore(model.state())
    with pytest.raises(ValueError, match="version 2, and needs a newer release"):
        other.restore(other.state() | {"version": np.array(2)})
    np.testing.assert_array_equal(other.posterior(played).mean, before)


def test_an_average_with_a_model_that_cannot_store_itself_has_no_state():
    model = ModelAverage([BayesianLinear(), RunningMean()])
    model.update(*next(batches("arms")))
    assert model.state() is None
