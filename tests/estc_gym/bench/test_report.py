import csv
import json
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estc_gym import bench
from estc_gym.bench.reporting import canvas, tables

STORED = Path(__file__).parent / "format-1"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def test_a_folder_of_format_1_opens_whole(tmp_path):
    """The stored folder is never regenerated: it stands for those that users keep."""
    runs, curves = bench.load(STORED), bench.load(STORED, curves=True)
    stored = {path.stem: json.loads(path.read_text()) for path in (STORED / "runs").iterdir()}
    assert set(runs["key"]) == set(stored) and set(runs["phase"]) == {"tune", "report"}
    for key, curve in curves.groupby("key"):
        assert curve[["round", "regret", "reward"]].T.to_numpy().tolist() == [
            stored[key][name] for name in ("rounds", "regret", "reward")
        ]
    page = Page(bench.report(shutil.copytree(STORED, tmp_path / "copy")))
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert all(source.startswith("data:image/png") for source in images)
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    figures = sorted((tmp_path / "copy/figures").glob("*.png"))
    assert len(figures) == len(images) and all(path.with_suffix(".pdf").exists() for path in figures)
    assert {path.name.split("-")[1] for path in figures} == {"regret", "final", "estimate", "features", "sweep"}
    summary = pd.read_csv(tmp_path / "copy/summary.csv").set_index(["env", "agent"])["regret"].sort_index()
    np.testing.assert_allclose(summary, runs[runs["phase"] == "report"].groupby(["env", "agent"])["regret"].mean())


def test_column_names_stay_text_everywhere(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"$\frac{$ 50% a_b", "a|b **c**"]
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((100, 4)), columns=names)
    arguments = {"data": table, "target": table.to_numpy() @ [4, 3, 2, 1], "horizon": 50}
    bench.compare("SelectionBandit-v0", ["greedy"], env_args=arguments, runs=2, out=tmp_path)
    page = Page(tmp_path / "report.html")
    assert set(names) <= set(page.texts) and "script" not in {tag for tag, _ in page.tags}
    with (tmp_path / "features.csv").open() as file:
        assert [row["feature"] for row in csv.DictReader(file)] == [names[0], "'=1+1", *names[2:]]
    assert r"\$\textbackslash{}frac\{\$ 50\% a\_b" in (tmp_path / "features.tex").read_text()
    markdown = (tmp_path / "features.md").read_text()
    assert r"a\|b \*\*c\*\*" in markdown and "<script" not in markdown


def test_every_agent_has_a_look_of_its_own_and_common_ones_keep_theirs():
    many = canvas.styles_for([*map(str, range(25)), "estc", "random"])
    assert len({tuple(style.values()) for style in many.values()}) == 27
    assert many["estc"] == canvas.styles_for(["linucb", "estc"])["estc"]


@pytest.mark.parametrize(
    "numbers, text",
    [((1234.5, 1200, 1269), "1,234 ± 34"), ((0.6612, 0.65, 0.6724), "0.661 ± 0.011"), ((0, 0, 0), "0 ± 0")],
)
def test_intervals_are_rounded_with_their_mean(numbers, text):
    assert tables.with_interval(*numbers) == text


def test_the_quick_reproduction_finds_the_papers_exponent(tmp_path):
    found = bench.reproduce(tmp_path, quick=True, jobs=1)
    assert {path.stem for path in tmp_path.glob("*.pdf")} == {
        "sparse",
        "low-rank",
        "group-sparse",
        "multi-agent",
        "growth",
    }
    assert found["growth"]["exponent"].median() == pytest.approx(2 / 3, abs=0.07)
    by_estimation = found["multi-agent"].groupby("estimation").mean()
    assert by_estimation.loc["joint", "regret"] < by_estimation.loc["independent", "regret"]
    assert by_estimation.loc["joint", "recall"] > by_estimation.loc["independent", "recall"]
