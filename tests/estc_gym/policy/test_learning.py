"""Logs as businesses keep them, each with a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from estc_gym.policy import Policy
from tests.estc_gym.policy.shop import OFFERS, bought, chances, customers, true_value, uniform_log

ROWS = customers(99, 1000)


def fitted(log, *roles, **options):
    return Policy(seed=0, min_probability=0).fit(log, *roles or ("action", "reward"), **options)


def two_actions(rows, prefers_b, rng):
    """The right action pays 0.6, and the other 0.3."""
    actions = rng.choice(["a", "b"], len(rows))
    rewards = rng.random(len(rows)) < np.where((actions == "b") == prefers_b, 0.6, 0.3)
    return rows.assign(action=actions, reward=rewards.astype(int))


def share_right(policy, rows, prefers_b):
    return np.mean((policy.decide(rows)["action"] == "b") == prefers_b)


@pytest.mark.parametrize("agent, count", [("adaptive-estc", 2000), ("adaptive-estc", 45_000), ("linucb", 2000)])
def test_the_order_of_a_log_does_not_matter(agent, count):
    log = uniform_log(0, count)
    first, second = (
        Policy(agent, seed=0).fit(rows, "offer", "bought", "p").expected_rewards(ROWS)[OFFERS]
        for rows in (log, log.sort_values(["bought", "offer"]))
    )
    pd.testing.assert_frame_equal(first, second, atol=1e-5)


def test_a_lucky_click_does_not_beat_a_proven_item():
    rng = np.random.default_rng(7)
    shares = 1 / np.arange(1, 301) ** 1.1
    items = rng.choice(300, 5000, p=shares / shares.sum())
    clicks = rng.random(5000) < np.where(items == 0, 0.3, 0.05)
    log = pd.DataFrame({"age": rng.normal(size=5000), "action": items, "reward": clicks.astype(int)})
    assert (log.groupby("action")["reward"].mean() > 0.3).sum() > 5
    assert (fitted(log).decide(log[:300])["action"] == 0).mean() > 0.95


def ramped(seed, count):
    """The new page is better by 0.04, and got most of its visitors after the base rate fell."""
    rng = np.random.default_rng(seed)
    is_late = np.arange(count) >= count // 2
    chance = np.where(is_late, 0.6, 0.1)
    is_new = rng.random(count) < chance
    rewards = rng.random(count) < np.where(is_late, 0.05, 0.25) + 0.04 * is_new
    columns = {"age": rng.normal(size=count), "action": np.where(is_new, "new", "old"), "reward": rewards.astype(int)}
    return pd.DataFrame(columns | {"p": np.where(is_new, chance, 1 - chance)})


def test_propensities_remove_the_loggers_bias():
    log = ramped(0, 20_000)
    naive, weighted = fitted(log.drop(columns="p")), fitted(log, "action", "reward", "p")
    assert naive.expected_rewards(log[:500]).eval("new - old").mean() < -0.04
    assert weighted.expected_rewards(log[:500]).eval("new - old").mean() == pytest.approx(0.04, abs=0.02)
    assert "weighted by their propensities" in weighted.notes[-1]


def test_update_takes_propensities_too():
    log, policy = ramped(1, 20_000).sample(frac=1, random_state=0), Policy(actions=["old", "new"], seed=0)
    for _, day in log.groupby(np.arange(len(log)) // 2000):
        policy.update(day[["age"]], day["action"], day["reward"], day["p"])
    assert policy.expected_rewards(log[:500]).eval("new - old").mean() == pytest.approx(0.04, abs=0.025)


def test_propensities_cost_nothing_where_the_features_explain_the_logger():
    rows, rng = customers(0, 3000), np.random.default_rng(0)
    chance = np.where(rows["city"] == "Oslo", 0.9, 0.1)
    offers = np.where(rng.random(3000) < chance, "gift", "none")
    log = rows.assign(action=offers, reward=bought(rows, offers, 0), p=np.where(offers == "gift", chance, 1 - chance))
    assert not any("weighted" in note for note in fitted(log, "action", "reward", "p").notes)


@pytest.mark.parametrize("size", [50, 500])
@pytest.mark.parametrize("seed", range(4))
def test_a_change_of_taste_is_followed_whatever_the_batch(size, seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.normal(size=9000), "idle": rng.normal(size=9000)})
    log = two_actions(rows, (rows["x"] > 0) == (rows.index < 6000), rng)
    policy = fitted(log[:6000])
    for first in range(6000, 9000, size):
        batch = log[first : first + size]
        policy.update(batch[rows.columns], batch["action"], batch["reward"])
    assert share_right(policy, rows[:1000], rows["x"][:1000] <= 0) > 0.8


@pytest.mark.parametrize("early, late", [("old", "new"), (0.0, 1.0), (np.nan, 1.0)])
def test_what_first_appears_later_is_learned(early, late):
    rng = np.random.default_rng(0)
    is_late = (np.arange(3000) >= 1000) & (rng.random(3000) < 0.4)
    rows = pd.DataFrame({"x": rng.normal(size=3000), "kind": [late if one else early for one in is_late]})
    log = two_actions(rows, is_late, rng)
    policy = fitted(log[:1000])
    for first in range(1000, 3000, 250):
        batch = log[first : first + 250]
        policy.update(batch[rows.columns], batch["action"], batch["reward"])
    assert share_right(policy, rows[2000:], is_late[2000:]) > 0.95


@pytest.mark.parametrize("written", [";".join, list, lambda tags: f"She says that she likes {' and '.join(tags)}."])
def test_tags_and_words_are_features(written):
    rng = np.random.default_rng(0)
    hobbies = ["golf", "jazz", "chess", "film", "yoga", "wine", "opera", "rugby", "tea", "maps", "ski", "art"]
    tags = [rng.choice(hobbies, 4, replace=False).tolist() for _ in range(3000)]
    rows, likes_jazz = pd.DataFrame({"likes": list(map(written, tags))}), np.array(["jazz" in own for own in tags])
    policy = fitted(two_actions(rows, likes_jazz, rng)[:2500])
    assert share_right(policy, rows[2500:], likes_jazz[2500:]) > 0.95
    assert set(policy.effects(1)["feature"]) == {"likes has jazz"}


def test_a_column_of_ids_is_pooled_and_its_common_values_are_learned():
    rng = np.random.default_rng(0)
    is_regular = rng.random(12_000) < 0.3
    numbers = np.where(is_regular, rng.integers(6, size=12_000), rng.integers(6, 100_000, size=12_000))
    rows, prefers_b = pd.DataFrame({"user": [f"u{number}" for number in numbers]}), numbers < 3
    policy = fitted(two_actions(rows, prefers_b, rng))
    assert policy.notes[0] == "12,000 rows, 6 features, 2 actions"
    assert share_right(policy, rows, prefers_b) > 0.99


def test_a_wide_log_stays_sparse_from_file_to_decision(tmp_path):
    rng = np.random.default_rng(0)
    has_key = rng.random(4000) < 0.5
    words = [" ".join(f"w{one}" for one in rng.integers(2000, size=10)) + " key" * int(own) for own in has_key]
    log = two_actions(pd.DataFrame({"words": words}), has_key, rng)
    lines = [f"{1 + (row.action == 'b')}:{-row.reward}:0.5 | {row.words}\n" for row in log.itertuples()]
    (tmp_path / "log.vw").write_text("".join(lines[:3500]))
    (tmp_path / "rows.vw").write_text("".join(f"| {own} unseen\n" for own in words[3500:]))
    policy = fitted(tmp_path / "log.vw", None, None)
    assert sparse.issparse(policy._offers(tmp_path / "rows.vw", None)._features)
    assert np.mean((policy.decide(tmp_path / "rows.vw")["action"].astype(int) == 2) == has_key[3500:]) > 0.95


def test_times_give_an_hour_and_a_weekday_if_asked():
    rng = np.random.default_rng(0)
    moments = pd.Timestamp("2026-01-05") + pd.to_timedelta(rng.integers(60 * 24 * 3600, size=4000), unit="s")
    rows, is_weekend = pd.DataFrame({"at": moments.strftime("%Y-%m-%d %H:%M:%S")}), moments.day_of_week >= 5
    policy = fitted(two_actions(rows, is_weekend, rng), "action", "reward", times=["at"])
    assert share_right(policy, rows, is_weekend) > 0.95
    assert share_right(policy, pd.DataFrame({"at": moments}), is_weekend) > 0.95
    with pytest.raises(ValueError, match="year first"):
        policy.decide({"at": "03/04/2026 10:00"})


def offers(seed, n_requests, names):
    """A row for each item, of which the cheapest pays best."""
    rng = np.random.default_rng(seed)
    prices = rng.uniform(5, 15, (n_requests, len(names)))
    is_shown = np.arange(len(names)) == rng.integers(len(names), size=(n_requests, 1))
    rewards = np.where(is_shown, rng.random(prices.shape) < 0.9 - 0.055 * prices, np.nan)
    columns = {"request": np.arange(n_requests).repeat(len(names)), "item": np.tile(names, n_requests)}
    columns |= {"price": prices.ravel(), "shown": is_shown.ravel().astype(int), "bought": rewards.ravel()}
    return pd.DataFrame(columns), prices


def test_items_are_judged_by_their_own_features_even_when_new(tmp_path):
    fitted(offers(0, 2000, list("abcd"))[0], "item", "bought", round="request", chosen="shown").save(tmp_path / "file")
    policy = Policy.load(tmp_path / "file")
    names = ["b", "new", "newer"]
    later, prices = offers(1, 500, names)
    rows = later.drop(columns=["shown", "bought"])
    decisions = policy.decide(rows)
    paid = prices[np.arange(500), list(map(names.index, decisions["action"]))]
    assert paid.mean() < prices.min(axis=1).mean() + 0.15
    assert (policy.probabilities(rows)[["a", "c", "d"]] == 0).all(axis=None)
    policy.update(rows, decisions["action"], np.random.default_rng(0).random(500) < 0.9 - 0.055 * paid)
    assert set(policy.actions) == {*"abcd", *names}


def test_lines_of_a_vowpal_wabbit_log_are_known_by_their_features(tmp_path):
    rng, blocks = np.random.default_rng(0), []
    for _ in range(1000):
        colours, taken = rng.permutation(["red", "blue", "green"]), rng.integers(3)
        label = f"0:{-int(rng.random() < (0.7 if colours[taken] == 'blue' else 0.2))}:0.3333 "
        lines = [f"{label if at == taken else ''}|item {colour}\n" for at, colour in enumerate(colours)]
        blocks.append(f"shared |user age:{rng.random():.2f}\n{''.join(lines)}")
    (tmp_path / "log.vw").write_text("\n".join(blocks))
    policy = fitted(tmp_path / "log.vw", None, None)
    assert policy.decide(tmp_path / "log.vw")["action"].str.contains("blue").sum() == 1000
    for shared in ("", "shared |user age:0.3\n"):
        (tmp_path / "rows.vw").write_text(f"{shared}|item red\n|item blue\n\n{shared}|item blue\n|item pink\n")
        assert policy.decide(tmp_path / "rows.vw")["action"].str.contains("blue").tolist() == [True, True]


def test_expected_clicks_are_probabilities_far_from_the_data():
    expected = fitted(uniform_log(0, 2000), "offer", "bought", "p").expected_rewards(ROWS.eval("age = 30 * (age - 40)"))
    assert 0 <= expected.min(axis=None) < 0.05
    assert 0.9 < expected.max(axis=None) <= 1


def test_totals_teach_what_their_rows_would():
    log = uniform_log(0, 9000).drop(columns=["age", "visits", "p"])
    totals = log.groupby(["city", "offer"], as_index=False).agg(bought=("bought", "mean"), visitors=("bought", "size"))
    whole, summed = fitted(log, "offer", "bought"), fitted(totals, "offer", "bought", weight="visitors")
    cities = pd.DataFrame({"city": ["Lima", "Oslo", "Pune"]})
    np.testing.assert_allclose(
        summed.expected_rewards(cities)[OFFERS], whole.expected_rewards(cities)[OFFERS], atol=0.015
    )
    np.testing.assert_allclose(summed.uncertainty(cities)[OFFERS], whole.uncertainty(cities)[OFFERS], rtol=0.5)
    with pytest.raises(ValueError, match="visitors"):
        fitted(totals.assign(visitors=-1), "offer", "bought", weight="visitors")


def test_doses_borrow_from_their_neighbours_as_the_note_says():
    rng = np.random.default_rng(0)
    doses = rng.integers(60, size=600)
    log = pd.DataFrame({"action": doses, "reward": -(((doses - 35) / 20) ** 2) + rng.normal(size=600)})
    plain, table = fitted(log), pd.DataFrame({"dose": range(60)})
    assert "action_features" in plain.notes[-1]
    described = Policy(action_features=table, seed=0).fit(log, "action", "reward")
    truth = pd.Series(-(((table["dose"] - 35) / 20) ** 2))
    errors = [(one.expected_rewards(1).iloc[0] - truth).std() for one in (plain, described)]
    assert errors[1] < 0.8 * errors[0]


def test_effects_show_what_decides_beside_what_moves_all():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(4000, 7))).add_prefix("x")
    is_b = rng.random(4000) < 0.5
    rewards = rows.iloc[:, :6].sum(axis=1) + np.where(is_b, 0.2, -0.2) * rows["x6"] + rng.normal(0, 0.5, 4000)
    effects = fitted(rows.assign(action=np.where(is_b, "b", "a"), reward=rewards)).effects(3, contrast=True)
    deciding = effects[effects["feature"] == "x6"].set_index("action")["contrast"]
    np.testing.assert_allclose(deciding[["a", "b"]], [-0.2, 0.2], atol=0.04)
    assert effects["effect"].max() == pytest.approx(1, abs=0.08)


def test_uncertainty_covers_the_truth_and_shrinks():
    small, large = (fitted(uniform_log(4, count), "offer", "bought", "p") for count in (600, 9600))
    errors = (large.expected_rewards(ROWS) - chances(ROWS)).abs()[OFFERS]
    assert (errors < 2.5 * large.uncertainty(ROWS)[OFFERS]).mean(axis=None) > 0.8
    assert large.uncertainty(ROWS).mean(axis=None) < 0.45 * small.uncertainty(ROWS).mean(axis=None)
    assert true_value(large, ROWS) > chances(ROWS).max(axis=1).mean() - 0.005
