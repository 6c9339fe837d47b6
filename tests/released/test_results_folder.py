"""results-0.1.0 was written by that release, with tuning, a table and a crash. It is never regenerated."""

import shutil
from pathlib import Path

import pandas as pd

from estc_gym import bench

HERE = Path(__file__).parent


def test_it_loads_as_the_release_loaded_it():
    expected = pd.read_csv(HERE / "results-0.1.0.csv")
    pd.testing.assert_frame_equal(bench.load(HERE / "results-0.1.0")[expected.columns], expected, check_dtype=False)


def test_it_reports_whole(tmp_path):
    page = bench.report(shutil.copytree(HERE / "results-0.1.0", tmp_path / "copy")).read_text("utf-8")
    assert all(text in page for text in ("ZeroDivisionError", "Chosen on other seeds", "yes: dose", "standardised"))
    expected = pd.read_csv(HERE / "results-0.1.0.csv").query("phase == 'report'").groupby(["env", "agent"])["regret"]
    found = pd.read_csv(tmp_path / "copy/summary.csv").set_index(["env", "agent"])["regret"].sort_index()
    pd.testing.assert_series_equal(found, expected.mean())
