"""Each folder was written by its release, with tuning and a table. They are never regenerated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from estc_gym import bench

HERE = Path(__file__).parent
#: What each folder's report must say.
TEXTS = {
    "results-0.1.0": ("ZeroDivisionError", "Chosen on other seeds", "yes: dose", "standardised"),
    "results-0.2.0": ("Written by 0.2.0", "Chosen on other seeds", "dose", "standardised", "WheelBandit-v0"),
    "results-0.3.0": ("Written by 0.3.0", "Chosen on other seeds", "dose", "ClickBandit-v0", "TensorBandit-v0"),
    "results-0.4.0": ("Written by 0.4.0", "Chosen on other seeds", "dose", "model-agent", "estimation_error"),
}


@pytest.mark.parametrize("folder", TEXTS)
def test_it_loads_as_the_release_loaded_it(folder):
    expected = pd.read_csv(HERE / f"{folder}.csv")
    pd.testing.assert_frame_equal(bench.load(HERE / folder)[expected.columns], expected, check_dtype=False)


@pytest.mark.parametrize("folder", TEXTS)
def test_it_reports_whole(folder, tmp_path):
    page = bench.report(shutil.copytree(HERE / folder, tmp_path / "copy")).read_text("utf-8")
    assert all(text in page for text in TEXTS[folder])
    expected = pd.read_csv(HERE / f"{folder}.csv").query("phase == 'report'").groupby(["env", "agent"])["regret"]
    found = pd.read_csv(tmp_path / "copy/summary.csv").set_index(["env", "agent"])["regret"].sort_index()
    pd.testing.assert_series_equal(found, expected.mean())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_folder_of_an_earlier_suite_opens_and_resumes(version, tmp_path):
    """Releases 0.2.0 to 0.4.0 played `greedy` on two questions, whose rounds must still be the same."""
    folder = shutil.copytree(HERE / f"suite-{version}", tmp_path / "copy")
    before = bench.load(folder)
    assert f"suite {version}" in bench.report(folder).read_text("utf-8")
    scores = bench.suite("greedy", folder, quick=True, problems=["wheel", "real labels", "masks"])
    assert scores["score"].notna().all()
    after = bench.load(folder).merge(before, on=["env", "seed"])
    assert len(after) == len(before) >= 10
    pd.testing.assert_series_equal(after["regret_x"], after["regret_y"], check_names=False, rtol=1e-6)
    with pytest.warns(UserWarning, match="code"):
        assert set(before["key"]) <= set(bench.load(folder, everything=True)["key"])
