"""The files in policies-*, long-lives-* and models-* were written by those releases. They are never regenerated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agents
from estc_gym.policy import Policy
from tests.released import long_lives, model_files
from tests.released.policies import CASES, LATER_CASES, told_of_the_new_action_first

FOLDER = Path(__file__).with_name("policies-0.2.0")


@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_what_its_rows_teach(name):
    make, rows = CASES[name]
    loaded = Policy.load(FOLDER / f"{name}.policy")
    fresh = told_of_the_new_action_first() if name == "new-action" else make()
    assert (loaded.actions, loaded.min_probability) == (fresh.actions, fresh.min_probability)
    pd.testing.assert_frame_equal(loaded.expected_rewards(rows), fresh.expected_rewards(rows), atol=1e-6)


@pytest.mark.parametrize("name", ["costs", "unsettled-encoding", "empty"])
def test_a_textbook_agent_expects_what_it_did(name):
    found = Policy.load(FOLDER / f"{name}.policy").expected_rewards(CASES[name][1])
    pd.testing.assert_frame_equal(found, pd.read_csv(FOLDER / f"{name}.csv"), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["fitted-and-updated", "new-action", "no-features"])
def test_the_adaptive_agent_expects_nearly_what_it_did(name):
    """Its method may improve. The margin is about a standard error of these fits."""
    found = Policy.load(FOLDER / f"{name}.policy").expected_rewards(CASES[name][1])
    assert np.abs(found - pd.read_csv(FOLDER / f"{name}.csv")).mean(axis=None, skipna=False) < 0.04


@pytest.mark.parametrize(
    "name, margin", [("adaptive", 0.04), ("new-action", 0.04), ("ridge", 1e-4), ("unsettled-encoding", 1e-4)]
)
def test_a_file_of_format_2_opens_whatever_became_of_the_agents_insides(name, margin):
    folder, (make, rows) = FOLDER.with_name("policies-0.3.0"), LATER_CASES[name]
    loaded, fresh = Policy.load(folder / f"{name}.policy"), make()
    assert (loaded.actions, loaded.min_probability) == (fresh.actions, fresh.min_probability)
    errors = loaded.expected_rewards(rows) - pd.read_csv(folder / f"{name}.csv")
    assert errors.abs().mean(axis=None, skipna=False) < margin


LIVES = sorted(Path(__file__).parent.glob("long-lives-*"))


def gain_and_coverage(policy, world):
    """Its share of the possible gain over random play, and how often mean +- 1.96 deviations holds the truth."""
    truth = long_lives.chances(long_lives.ROWS, world)
    means = policy.expected_rewards(long_lives.ROWS)[long_lives.ACTIONS].to_numpy()
    spreads = policy.uncertainty(long_lives.ROWS)[long_lives.ACTIONS].to_numpy()
    earned = truth[np.arange(len(truth)), means.argmax(axis=1)].mean()
    return (earned - truth.mean()) / (truth.max(axis=1).mean() - truth.mean()), np.mean(
        abs(means - truth) < 1.96 * spreads
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("folder", LIVES, ids=lambda folder: folder.name)
@pytest.mark.parametrize("name", long_lives.CASES)
def test_a_long_life_opens_whole_and_goes_on(name, folder, tmp_path):
    policy, world = Policy.load(folder / f"{name}.policy"), long_lives.CASES[name][1]
    found = policy.expected_rewards(long_lives.ROWS).join(
        policy.uncertainty(long_lives.ROWS).add_suffix(" uncertainty")
    )
    pd.testing.assert_frame_equal(found, pd.read_csv(folder / f"{name}.csv"), rtol=1e-3)
    before = gain_and_coverage(policy, world)
    policy.add_action("new").update(*long_lives.log_of(7, 3000, world)).save(tmp_path / "file")
    after = gain_and_coverage(Policy.load(tmp_path / "file"), world)
    assert after[0] > before[0] - 0.03
    assert name == "ridge" or after[1] > before[1] - 0.05


@pytest.mark.parametrize("folder", LIVES, ids=lambda folder: folder.name)
def test_a_long_life_learns_a_new_curved_action_and_keeps_one_that_is_no_longer_taken(folder):
    policy, rng = Policy.load(folder / "steady.policy"), np.random.default_rng(0)
    before = policy.expected_rewards(long_lives.ROWS)
    rows, taken, clicks = long_lives.log_of(3, 40_000, world=1)
    new_clicks = rng.random(len(rows)) < 0.5 + 0.4 * rows.u * rows.v
    policy.add_action("new").update(
        rows, np.where(taken == "a", "new", taken), np.where(taken == "a", new_clicks, clicks)
    )
    after = policy.expected_rewards(long_lives.ROWS)
    assert (after["new"] - 0.5 - 0.4 * long_lives.ROWS.u * long_lives.ROWS.v).abs().mean() < 0.08
    assert (after[before.columns] - before).abs().mean().max() < 0.01


@pytest.mark.filterwarnings("ignore:.*all zero")
@pytest.mark.parametrize(
    "path", [path for folder in LIVES for path in sorted(folder.glob("agents/*"))], ids=lambda path: path.stem
)
def test_each_algorithm_opens_whole_and_goes_on(path):
    policy, rows = Policy.load(path), long_lives.SHORT_ROWS
    expected = pd.read_csv(path.parent.with_suffix(".csv"), index_col=["agent", "row"]).loc[path.stem]
    np.testing.assert_allclose(policy.expected_rewards(rows), expected, rtol=1e-4, atol=1e-6)
    policy.update(rows, ["gift"] * len(rows), np.ones(len(rows)))
    if not issubclass(agents.registry.lookup(path.stem), agents.ModelAgent):  # their models may improve
        fresh = long_lives.short_life(path.stem).update(rows, ["gift"] * len(rows), np.ones(len(rows)))
        np.testing.assert_allclose(policy.expected_rewards(rows), fresh.expected_rewards(rows), atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", model_files.MODELS)
def test_each_model_opens_whole_and_goes_on_learning_alike(name):
    """A later refit draws numbers, which rounding on another processor can turn."""
    folder = FOLDER.with_name("models-0.4.0")
    recorded = pd.read_csv(folder / "forecasts.csv", index_col=["model", "when", "row"]).loc[name]
    policy = Policy.load(folder / f"{name}.policy")
    np.testing.assert_allclose(model_files.forecasts(policy), recorded.loc["now"], rtol=1e-3, atol=1e-4)
    errors = model_files.forecasts(model_files.later(policy)) - recorded.loc["later"]
    learned = recorded.loc["later"] - recorded.loc["now"]
    assert errors.abs().mean(axis=None) < 0.5 * learned.abs().mean(axis=None)
