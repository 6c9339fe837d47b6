import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from estc_gym import bench
from estc_gym.bench.reporting import canvas, statistics
from estc_gym.bench.reporting.paper_table import as_paper_table
from estc_gym.cli import main


def runs_of(regrets, env="one", **columns):
    rows = [(agent, seed, value) for agent, own in regrets.items() for seed, value in enumerate(own)]
    usual = {"env": env, "mean_reward": 2.0, "horizon": 10, "seconds_per_round": 0.0}
    frame = pd.DataFrame(rows, columns=["agent", "seed", "regret"])
    return frame.assign(agent_id=frame["agent"], **usual | columns)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    config = {
        "seeds": 3,
        "tuning_seeds": 1,
        "envs": [{"id": "LassoBandit-v0", "name": "a_b", "args": {"horizon": 210}, "grid": {"dim": [10, 20, 30]}}],
        "agents": [
            {"id": "sa-lasso", "args": {"lam0": 1000}},
            {"id": "greedy", "tune": {"ridge": [1, 1e6]}},
            {"id": "random"},
        ],
    }
    bench.sweep(config, folder := tmp_path_factory.mktemp("swept"))
    return folder


@pytest.mark.parametrize("n_seeds, spreads", [(5, [1] * 6), (20, [0.2, 0.5, 1, 1, 2, 4])])
def test_among_equal_agents_a_gap_is_seldom_significant(n_seeds, spreads):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(250):
        regrets = rng.normal(size=(6, n_seeds)) * np.c_[spreads] + 5 * rng.normal(size=n_seeds)
        alarms += (statistics.summarise(runs_of(dict(zip("abcdef", regrets, strict=True))))["gap_low"] > 0).any()
    assert 1 <= alarms <= 0.05 * 250 + 3


def test_an_interval_for_a_share_stops_at_one():
    summary = statistics.summarise(runs_of({"a": [0, 0, 3]}, mean_reward=[1, 1, 0.7]))
    assert summary["mean_reward_high"][0] == 1 and summary["mean_reward_low"][0] < 0.5


def test_the_table_has_the_best_and_its_ties_in_bold():
    regrets = {"best": [10, 12, 11], "tied": [12, 10, 12], "worse": [30, 32.1, 31], "support-oracle": [1, 2, 3]}
    lines = as_paper_table(
        pd.concat([runs_of(regrets), runs_of({"worse": [1, 2], "best": [9, 10.1]}, "two")])
    ).splitlines()
    cells = {
        line.split(" & ")[0]: ["textbf" in cell for cell in line.split(" & ")[1:]] for line in lines if " & " in line
    }
    assert [cells[name] for name in ("best", "tied", "worse", "support-oracle$^\\dagger$")] == [
        [1, 0],
        [1, 0],
        [0, 1],
        [0, 0],
    ]


def test_the_report_passes_on_warnings_and_takes_options(swept):
    words = ["report", str(swept), "--agents", "greedy", "sa-lasso", "--rename", "greedy=Ours & 50%", "--width", "3.25"]
    assert main(words) == 0
    page = (swept / "report.html").read_text("utf-8")
    assert "sa-lasso warned in 3 of 3 runs: the estimate is still all zero" in page
    assert (
        "Ours &amp; 50%: the tuned ridge=1 is at the edge" in page
        and "random" not in (swept / "summary.tex").read_text()
    )
    for path in (swept / "figures").glob("*.pdf"):
        assert b"/Type3" not in path.read_bytes() and b"/MediaBox [ 0 0 234 " in path.read_bytes()
    assert main(["report", str(swept), "--agents", "gredy"]) == 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is not installed")
def test_the_table_compiles(tmp_path):
    runs = pd.concat(
        runs_of({"a_b & [c] 5% ^~\\": [1, 2], "support-oracle": [0, 1]}, f"x:d={n},e=#$") for n in range(6)
    )
    start = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
    (tmp_path / "paper.tex").write_text(start + as_paper_table(runs) + "\\end{document}", "utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"], cwd=tmp_path, check=True)
    assert "Overfull" not in (tmp_path / "paper.log").read_text("latin-1")


def test_figures_can_be_edited_and_stay_fit_for_print(swept, tmp_path):
    figures = bench.figures(swept, log_y=True)
    [curves], [sweep] = figures["regret: a_b:dim=10"].axes, figures["sweep: Against dim: a_b"].axes
    assert (curves.get_yscale(), sweep.get_xscale()) == ("log", "log")
    assert len({(line.get_marker(), line.get_linestyle()) for line in curves.lines}) == 3
    curves.set_title("Mine")
    curves.figure.savefig(tmp_path / "mine.pdf")
    assert (
        b"/CIDFontType2" in (tmp_path / "mine.pdf").read_bytes()
        and b"/Type3" not in (tmp_path / "mine.pdf").read_bytes()
    )


def test_no_two_lines_differ_in_colour_alone():
    assert len({(look["marker"], look["linestyle"]) for look in canvas.styles_for(map(str, range(40))).values()}) == 40


def test_a_character_that_no_font_has_is_told(tmp_path):
    figure = canvas.PaperFigure(3, 2)
    figure.suptitle("é \U00050000")  # a code point that Unicode has not assigned
    with pytest.warns(UserWarning, match="no installed font has the characters \U00050000,"):
        figure.savefig(tmp_path / "figure.png")
