"""At ten times its history, a model learns what is new, keeps what old rounds taught, and has stopped growing."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from agents.adaptive.default_models import DefaultModels
from agents.models import (
    BayesianLinear,
    Bootstrap,
    Candidates,
    Forgetting,
    GaussianProcess,
    ModelAverage,
    NeuralLinear,
    Penalized,
    Robust,
    SpikeAndSlab,
    TreeEnsemble,
)
from agents.models.engine import history, items
from agents.models.numerics.merging import cells_of, merged_rewards

HISTORY = 1024
MODELS = {
    "ridge": BayesianLinear,
    "slab": SpikeAndSlab,
    "penalized": Penalized,
    "process": GaussianProcess,
    "trees": TreeEnsemble,
    "bootstrap": lambda: Bootstrap(n_copies=3),
    "network": lambda: NeuralLinear(train_every=400, n_steps=30),
    "nested": lambda: ModelAverage([Robust(Penalized())]),
    "default": lambda: Forgetting(Robust(DefaultModels())),
}
#: Each group follows one feature.
FOLLOWED = np.array([0, 1, 1, 0])


@pytest.fixture(autouse=True)
def small_history(monkeypatch):
    monkeypatch.setattr(history, "MOST_ROUNDS", HISTORY)
    monkeypatch.setattr(items, "MOST_ITEMS", 256)


def rounds(rng, count, groups, third="absent", form=np.asarray):
    rows, chosen = rng.standard_normal((count, 3)), rng.choice(groups, count)
    rows[:, 2] *= third == "varies"
    values = rows[np.arange(count), FOLLOWED[chosen]] + rows[:, 2]
    return Candidates(form(rows[:, : 2 if third == "absent" else 3]), chosen), values


def teach(model, rng, *which, **how):
    played, values = rounds(rng, *which, **how)
    model.update(played, values + 0.3 * rng.standard_normal(len(values)), np.ones(len(values)))


def error(model, *which, **how):
    asked, values = rounds(np.random.default_rng(99), 400, *which, **how)
    return np.sqrt(np.mean((model.posterior(asked).mean - values) ** 2))


@pytest.mark.parametrize(
    "before, groups, after", [("absent", [3], "absent"), ("absent", [0], "varies"), ("zeros", [0], "varies")]
)
@pytest.mark.parametrize("name", MODELS)
def test_what_is_new_is_learned_and_an_abandoned_group_is_kept(name, before, groups, after):
    rng, model = np.random.default_rng(0), MODELS[name]()
    teach(model, rng, HISTORY // 2, [0, 1], before)
    at_first = error(model, [1], before)
    teach(model, rng, 5 * HISTORY, [0], before)
    size = len(pickle.dumps(model.state()))
    teach(model, rng, 5 * HISTORY, [0], before)
    assert len(pickle.dumps(model.state())) < 1.6 * size
    teach(model, rng, 2 * HISTORY, groups, after)
    assert error(model, groups, after) < (0.45 if name == "trees" else 0.25)
    assert error(model, [1], "zeros" if after == "varies" else after) < 1.5 * at_first + 0.1


@pytest.mark.parametrize("name", ["slab", "penalized", "process", "trees", "default"])
def test_a_state_whose_old_rounds_were_dropped_keeps_them_through_a_refit(name):
    rng, model = np.random.default_rng(1), MODELS[name]()
    teach(model, rng, HISTORY // 2, [0, 1])
    teach(model, rng, 3 * HISTORY, [0])
    held = model.__ensemble__().learned.history
    held.replace_before(held.first_single, held.between(held.end, held.end), np.zeros(0), np.zeros(0, int))
    older = MODELS[name]()
    older.restore({key: array for key, array in model.state().items() if key != "history/pooled"})
    teach(older, rng, 2 * HISTORY, [0, 3], "varies")
    assert error(older, [3], "varies") < (0.45 if name == "trees" else 0.25)
    assert error(older, [1], "zeros") < 1.5 * error(model, [1]) + 0.1


def test_pooled_rounds_from_before_a_change_stay_out_of_the_shorter_memory():
    rng, model = np.random.default_rng(2), Forgetting(Penalized())
    played, values = rounds(rng, 3 * HISTORY, [0])
    model.update(played, -values + 0.3 * rng.standard_normal(len(values)))
    teach(model, rng, 3 * HISTORY, [0])
    teach(model, rng, HISTORY, [0], "varies")
    assert error(model, [0], "varies") < 0.05


def test_a_long_memory_that_was_beaten_can_come_back_with_all_that_it_knew():
    rng, model = np.random.default_rng(2), Forgetting(Penalized())
    teach(model, rng, HISTORY // 2, [0, 1])
    teach(model, rng, 9 * HISTORY, [0])
    played, values = rounds(rng, 200, [0])
    for part in np.split(np.arange(200), 20):
        model.update(Candidates(played.features[part], played.groups[part]), -values[part] + 0.3 * rng.normal(size=10))
    assert model.changes and error(model, [1]) > 0.5
    for _ in range(10):
        teach(model, rng, 10, [0, 1])
    assert not model.changes and error(model, [1]) < 0.06


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("is_binary", [False, True])
def test_a_regression_on_the_pooled_rounds_is_that_on_all(form, is_binary):
    rng, model = np.random.default_rng(3), BayesianLinear()
    rows = rng.standard_normal((10 * HISTORY, 4))
    rewards = rows[:, 0] - rows[:, 1] + 2 * rng.standard_normal(len(rows))
    rewards = 1.0 * (rewards > 2) if is_binary else rewards
    model.update(Candidates(form(rows)), rewards)
    held = model.__ensemble__().learned.history
    played, pooled, weights = held.between(held.first, held.end)
    assert weights.sum() == len(rows) and len(weights) < HISTORY
    assert rewards.min() <= pooled.min() and pooled.max() <= rewards.max()
    design = np.c_[np.ones(len(weights)), sparse.csr_array(played.features).toarray()]
    found = np.linalg.solve(design.T * weights @ design, design.T * weights @ pooled)
    expected = np.linalg.lstsq(np.c_[np.ones(len(rows)), rows], rewards)[0]
    error_of_a_full_history = rewards.std() / np.sqrt(HISTORY)
    np.testing.assert_allclose(found, expected, atol=0.7 * error_of_a_full_history)


def test_equal_rows_merge_first_and_exactly_and_a_rare_class_is_spared():
    rng = np.random.default_rng(4)
    keys = np.r_[rng.integers(10, size=300), 10 + np.arange(20)]
    classes, means, rewards = (keys >= 10)[None] * 1, 0.1 * keys, rng.standard_normal(320)
    cells = cells_of(classes, 1000 * keys, np.array([means, np.ones(320)]), np.ones(320), 30, rng)
    assert sorted(keys[cells.kept]) == list(range(30))
    merged = merged_rewards(cells, np.ones((320, 1)), classes[0], rewards, np.ones(320), means)
    np.testing.assert_allclose(merged, [rewards[keys == key].mean() for key in keys[cells.kept]], atol=1e-9)


@pytest.mark.parametrize("rows_recur_at_first", [True, False])
@pytest.mark.parametrize("name", ["ridge", "slab", "penalized", "default"])
def test_new_items_are_told_apart_and_a_lasting_one_is_kept(name, rows_recur_at_first):
    rng, model = np.random.default_rng(5), MODELS[name]()
    rows = rng.standard_normal((5011, 3))
    values = rows[:, 0] + rng.standard_normal(len(rows))
    order = np.arange(11, len(rows))
    if rows_recur_at_first:
        order = np.where(np.arange(2 * len(order)) % 41, order.repeat(2), 10)
    for part in (order, np.tile(np.arange(10), 400)):
        model.update(Candidates(rows[part]), values[part] + 0.3 * rng.standard_normal(len(part)))
    known = slice(10 + rows_recur_at_first)
    np.testing.assert_allclose(model.posterior(Candidates(rows[known])).mean, values[known], atol=0.12)
    assert model.__ensemble__().n_items <= 256
