"""A policy keeps what it has learned, through new categories, new actions, files, pickles and forks."""

import copy
import os
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import agents
from agents.models import BayesianLinear, Forgetting, ModelAverage, Posterior, RewardModel, SpikeAndSlab
from agents.models.engine import history
from estc_gym.policy import Policy
from estc_gym.policy.learning import learner, sample
from tests.estc_gym.policy.shop import OFFERS, chances, customers, uniform_log

COLUMNS = [f"x{at}" for at in range(8)]
ROWS = customers(99, 300)


@pytest.fixture
def short_memory(monkeypatch):
    for module, name in ((sample, "MOST_ROWS"), (learner, "MOST_ROWS"), (history, "MOST_ROUNDS")):
        monkeypatch.setattr(module, name, 8192)


def shoppers(rng, count, n_shops):
    rows = pd.DataFrame(rng.standard_normal((count, 8)), columns=COLUMNS)
    return rows.assign(shop=[f"shop {one}" for one in rng.integers(n_shops, size=count)])


def click_rates(rows, world):
    """(rows, 8 actions). Every third shop suits one action."""
    effects = np.random.default_rng(world).normal(0, 0.2, (8, 8))
    shops = rows["shop"].str[5:].astype(int).to_numpy()
    return expit(rows[COLUMNS].to_numpy() @ effects - 1.5 + (shops[:, None] == 3 * np.arange(8)))


def log_of(rng, count, n_shops, n_actions, world):
    rows, taken = shoppers(rng, count, n_shops), rng.integers(n_actions, size=count)
    return rows, taken, (rng.random(count) < click_rates(rows, world)[np.arange(count), taken]) * 1


def gain_and_coverage(policy, n_shops, n_actions, world):
    rows = shoppers(np.random.default_rng(9), 2000, n_shops)
    truth, actions = click_rates(rows, world)[:, :n_actions], list(range(n_actions))
    means = policy.expected_rewards(rows)[actions].to_numpy()
    earned = truth[np.arange(len(rows)), means.argmax(axis=1)].mean()
    is_covered = abs(means - truth) < 1.96 * policy.uncertainty(rows)[actions].to_numpy()
    return (earned - truth.mean()) / (truth.max(axis=1).mean() - truth.mean()), is_covered.mean()


@pytest.mark.slow
def test_a_year_of_daily_updates_loses_nothing_to_a_policy_that_knew_all_from_the_start(short_memory, tmp_path):
    rng = np.random.default_rng(0)
    policy, told = Policy(actions=range(4), seed=0), Policy(actions=range(8), seed=0)
    told.update(*log_of(np.random.default_rng(1), 200, 24, 4, world=1))
    for day in range(365):
        n_shops, n_actions, world = 2 + day // 16, min(4 + day // 60, 8), 1 + (day >= 150)
        if n_actions > len(policy.actions):
            policy.add_action(n_actions - 1)
        log = log_of(rng, 200, n_shops, n_actions, world)
        told.update(*log)
        policy.update(*log).save(tmp_path / "file")
        policy = Policy.load(tmp_path / "file")
    (gain, coverage), (best, _) = (gain_and_coverage(one, 24, 8, world=2) for one in (policy, told))
    assert gain > best - 0.03 > 0.8 and coverage > 0.85


@pytest.mark.parametrize("agent", ["adaptive-estc", "linucb"])
def test_a_new_action_and_category_leave_the_other_forecasts_alone(agent, short_memory):
    rng = np.random.default_rng(0)
    described = pd.DataFrame({"price": [1.0, 2, 4, 8]}) if agent == "adaptive-estc" else None
    policy = Policy(agent, actions=range(4), action_features=described, seed=0).update(*log_of(rng, 30_000, 2, 4, 1))
    rows = shoppers(rng, 200, 2)
    before = policy.expected_rewards(rows)
    policy.add_action(4, None if described is None else {"price": 30.0})
    np.testing.assert_allclose(
        policy.expected_rewards(rows)[range(4)], before, atol=2e-3 if agent == "linucb" else 1e-6
    )
    policy.update(*log_of(rng, 2000, 5, 5, 1))
    assert (policy.expected_rewards(rows)[range(4)] - before).abs().mean(axis=None) < 0.006


def test_a_column_that_starts_to_vary_and_rows_that_turn_sparse_are_learned_late_in_life(short_memory):
    rng = np.random.default_rng(0)
    tastes = rng.normal(size=(700, 2))

    def log(count, n_users, spread):
        users, taken = rng.integers(n_users, size=count), rng.integers(2, size=count)
        rows = pd.DataFrame({"x": rng.normal(size=count), "dose": spread * rng.normal(size=count)})
        means = tastes[users] + np.c_[rows["x"], rows["dose"]]
        rewards = means[np.arange(count), taken] + 0.5 * rng.normal(size=count)
        return rows.assign(user=[f"u{one}" for one in users]), taken, rewards, means

    policy = Policy(actions=[0, 1], seed=0).update(*log(8000, 20, 0)[:3])
    for _ in range(6):
        policy.update(*log(5000, 700, 1)[:3])
    rows, _, _, means = log(1000, 700, 1)
    assert np.sqrt(np.mean((policy.expected_rewards(rows).to_numpy() - means) ** 2)) < 0.3
    assert policy.effects(2).set_index(["action", "feature"])["effect"][1, "dose"] > 0.5


def test_weights_against_a_biased_logger_keep_what_came_before(short_memory):
    rng = np.random.default_rng(0)
    policy = Policy(actions=range(4), seed=0).update(*log_of(rng, 60_000, 2, 4, 1))
    before = gain_and_coverage(policy, 2, 4, 1)
    for _ in range(3):
        rows, is_keen = shoppers(rng, 8000, 2), rng.random(8000) < 0.3
        shares = np.where(is_keen[:, None], [0.85, 0.05, 0.05, 0.05], 0.25)
        taken = (shares.cumsum(axis=1) < rng.random((8000, 1))).sum(axis=1).clip(0, 3)
        clicks = rng.random(8000) < click_rates(rows, 1)[np.arange(8000), taken] * np.where(is_keen, 1.7, 0.7)
        policy.update(rows, taken, clicks * 1, shares[np.arange(8000), taken])
    assert policy._knowledge.learner.shares is not None
    assert gain_and_coverage(policy, 2, 4, 1)[0] > before[0] - 0.02


class RidgeForEachArm(RewardModel):
    """It neither grows nor stores itself."""

    gram = None

    def update(self, played, rewards, weights):
        rows = np.c_[played.features, np.ones(len(played))]
        if self.gram is None:
            self.gram = np.tile(np.eye(rows.shape[1]), (played.n_groups, 1, 1))
            self.sums = np.zeros((played.n_groups, rows.shape[1]))
        np.add.at(self.gram, played.groups, weights[:, None, None] * rows[:, :, None] * rows[:, None])
        np.add.at(self.sums, played.groups, (weights * rewards)[:, None] * rows)

    def posterior(self, candidates):
        if self.gram is None:
            return Posterior(np.zeros(len(candidates)), 1.0)
        rows = np.c_[candidates.features, np.ones(len(candidates))]
        solved = np.linalg.solve(self.gram[candidates.groups], rows[:, :, None])[:, :, 0]
        return Posterior(np.vecdot(solved, self.sums[candidates.groups]), 0.25 * np.vecdot(solved, rows))


@pytest.mark.parametrize(
    "arguments, again",
    [
        ({"model": "spike-and-slab"}, None),
        ({"model": Forgetting(ModelAverage([BayesianLinear(), SpikeAndSlab], [1, 3]), threshold=None)}, None),
        ({"agent": "model-agent:model=penalized,model__strength=0.3,explorer=ucb"}, None),
        ({"model": RidgeForEachArm()}, RidgeForEachArm()),
        ({"agent": ("adaptive-estc", {"extra_models": [RidgeForEachArm]})}, RidgeForEachArm),
    ],
)
def test_any_model_learns_grows_and_is_saved(arguments, again, tmp_path):
    policy = Policy(**arguments, seed=0).fit(uniform_log(0, 3000), "offer", "bought", "p")
    later = uniform_log(1, 300).replace({"city": {"Pune": "Rome"}, "offer": {"none": "hamper"}})
    policy.add_action("hamper").update(later[ROWS.columns], later["offer"], later["bought"])
    expected = policy.expected_rewards(ROWS)
    assert (expected[OFFERS] - chances(ROWS)).abs().mean(axis=None) < 0.045
    assert 0.005 < policy.uncertainty(ROWS)[OFFERS].mean(axis=None) < 0.06
    policy.save(tmp_path / "file")
    if again is not None:
        with pytest.raises(ValueError, match=r"learns with the model RidgeForEachArm; pass that as Policy\.load"):
            Policy.load(tmp_path / "file")
    loaded = Policy.load(tmp_path / "file", model=again)
    np.testing.assert_allclose(
        loaded.expected_rewards(ROWS)[OFFERS], expected[OFFERS], atol=0 if again is None else 0.05
    )


def test_a_model_that_cannot_store_itself_is_not_worn_down_by_daily_loads(short_memory, tmp_path):
    policy = Policy(model=RidgeForEachArm, seed=0).fit(uniform_log(0, 40_000), "offer", "bought", "p")
    before = policy.expected_rewards(ROWS), policy.uncertainty(ROWS)
    for _ in range(10):
        policy.save(tmp_path / "file")
        with pytest.warns(UserWarning, match="no state of its model"):
            policy = Policy.load(tmp_path / "file", model=RidgeForEachArm)
    np.testing.assert_allclose(policy.expected_rewards(ROWS), before[0], atol=2e-3)
    np.testing.assert_allclose(policy.uncertainty(ROWS), before[1], rtol=0.2)


def test_a_file_never_makes_load_import_a_module(tmp_path):
    path = f"{RidgeForEachArm.__module__}:RidgeForEachArm"
    Policy(model=path, actions=OFFERS).save(tmp_path / "file")
    with pytest.raises(ValueError, match="pass that as"):
        Policy.load(tmp_path / "file")
    with pytest.raises(ValueError, match="agent or model, not both"):
        Policy("linucb", model="penalized")


@pytest.mark.filterwarnings("ignore:.*all zero")
@pytest.mark.parametrize("parent", [agents.AdaptiveESTC, agents.LinTS, agents.ESTC, agents.SALasso, agents.Greedy])
@pytest.mark.parametrize("has_methods", [False, True])
def test_a_subclass_behaves_as_its_parent(parent, has_methods, monkeypatch):
    members = {"scores": lambda self, arms: parent.scores(self, arms)} if has_methods else {}
    monkeypatch.setattr(agents.registry, "_FACTORIES", {"parent": parent, "child": type("Child", (parent,), members)})
    monkeypatch.setitem(agents.registry._FACTORIES, "adaptive-estc", agents.AdaptiveESTC)
    found = [Policy(name, seed=0).fit(uniform_log(0, 400), "offer", "bought", "p") for name in ("parent", "child")]
    for method in (Policy.expected_rewards, Policy.uncertainty, Policy.probabilities):
        pd.testing.assert_frame_equal(*(method(one, ROWS) for one in found), atol=1e-5)
    assert found[1].uncertainty(ROWS).notna().all(axis=None) == (parent in (agents.AdaptiveESTC, agents.LinTS))


def test_a_subclass_that_overrides_learn_sees_each_row_and_offers_its_posterior(monkeypatch):
    seen = []

    class Watching(agents.AdaptiveESTC):
        def learn(self, arms, action, reward):
            seen.append(arms.shape)
            super().learn(arms, action, reward)

    monkeypatch.setitem(agents.registry._FACTORIES, "watching", Watching)
    policy = Policy("watching", seed=0).fit(uniform_log(0, 2000), "offer", "bought", "p")
    assert seen == [(3, 18)] * 2000
    errors = (policy.expected_rewards(ROWS) - chances(ROWS)).abs()
    assert (errors < 2 * policy.uncertainty(ROWS)[errors.columns]).mean(axis=None) > 0.85


class Pausing(RidgeForEachArm):
    """Stops halfway through an update, until it is told to go on."""

    has_paused, may_go_on = threading.Event(), threading.Event()

    def update(self, played, rewards, weights):
        super().update(played, rewards, weights)
        if len(played) == 7:
            self.has_paused.set()
            self.may_go_on.wait()
            super().update(played, rewards, weights)


def in_a_child(policy):
    reading, writing = os.pipe()
    if not (child := os.fork()):
        os.write(writing, pickle.dumps(policy.expected_rewards(ROWS[:3])))
        os._exit(0)
    os.waitpid(child, 0)
    return pickle.loads(os.read(reading, 2**16))


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "look",
    [
        lambda policy: pickle.loads(pickle.dumps(policy)).expected_rewards(ROWS[:3]),
        lambda policy: copy.deepcopy(policy).expected_rewards(ROWS[:3]),
        in_a_child,
    ],
)
def test_a_copy_or_a_fork_during_an_update_has_all_of_it(look):
    policy = Policy(model=Pausing, seed=0).fit(uniform_log(0, 300), "offer", "bought", "p")
    Pausing.has_paused.clear()
    Pausing.may_go_on.clear()
    updating = threading.Thread(target=policy.update, args=(ROWS[:7], ["gift"] * 7, np.ones(7)))
    updating.start()
    assert Pausing.has_paused.wait(timeout=120)
    threading.Timer(0.2, Pausing.may_go_on.set).start()
    found = look(policy)
    updating.join()
    pd.testing.assert_frame_equal(found, policy.expected_rewards(ROWS[:3]))


@pytest.mark.parametrize("agent", ["adaptive-estc", "linucb"])
@pytest.mark.parametrize("is_late", [False, True])
def test_a_wild_number_is_noted_and_does_not_mute_its_column(agent, is_late):
    log = uniform_log(0, 6000)
    log.loc[[4000, 4500], "age"] = 99999, -1e7
    policy = Policy(agent, seed=0).fit(log[:3000] if is_late else log, "offer", "bought", "p")
    if is_late:
        policy.update(log[3000:][ROWS.columns], log[3000:]["offer"], log[3000:]["bought"])
    assert "column 'age' has numbers far from all the others, such as 99999, in 2 of" in " ".join(policy.notes)
    assert (policy.expected_rewards(ROWS) - chances(ROWS))["coupon"].abs().mean() < 0.04


@pytest.mark.parametrize("seed", range(5))
def test_heavy_tails_and_rare_amounts_are_not_wild(seed):
    rng = np.random.default_rng(seed)
    log = uniform_log(seed, 3000).assign(income=rng.lognormal(0, 2, 3000), refund=500.0 * (rng.random(3000) < 0.005))
    assert "far from" not in " ".join(Policy("greedy").fit(log, "offer", "bought", "p").notes)


def test_a_clock_beside_many_ids_drowns_nothing():
    rng = np.random.default_rng(0)
    tastes, policy = rng.normal(size=(600, 2)), Policy(actions=[0, 1], seed=0)
    for day, count in enumerate([300, 4000, 4000, 4000]):
        users, taken = rng.integers(600, size=count), rng.integers(2, size=count)
        rows = pd.DataFrame({"user": [f"u{one}" for one in users], "at": 1.7e9 + 86_400 * day + np.arange(count)})
        policy.update(rows, taken, tastes[users, taken] + rng.normal(size=count))
    assert np.corrcoef(policy.expected_rewards(rows).to_numpy().ravel(), tastes[users].ravel())[0, 1] > 0.85
