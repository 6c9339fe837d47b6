"""One self-contained page, with its figures and tables beside it."""

import base64
import json
import os
import re
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from estc_gym.bench.reporting import findings, plots, tables
from estc_gym.bench.reporting.statistics import summarise
from estc_gym.bench.results.loading import Results


def report(folder: str | os.PathLike) -> Path:
    """Write `report.html` in a results folder, with `figures/` and the summary as CSV, Markdown and LaTeX."""
    results, folder = Results.stored_in(folder), Path(folder).expanduser()
    runs = results.reported()
    if runs.empty:
        raise ValueError(f"{str(folder)!r} has no finished runs to report yet")
    summary, features = summarise(runs), findings.feature_table(results)
    _write_tables(folder, "summary", summary, tables.readable(summary))
    if len(features):
        _write_tables(folder, "features", features, _readable_features(features))
    page, styles = _Page(folder / "figures"), plots.styles_for([*runs["agent"], *runs["agent_id"]])
    for env, on_env in runs.groupby("env", sort=False):
        own, named = summary[summary["env"] == env], features[features["env"] == env]
        page.section(env, notes=results.index["envs"].get(env, {}).get("notes", []))
        page.table(tables.readable(own).drop(columns="env"))
        page.figure("regret", plots.regret_curves(on_env, results.records, styles))
        page.figure("final", plots.final_results(own, styles))
        page.table(_tuned(results, env), "Chosen on other seeds")
        for agent, listed in named.groupby("agent", sort=False):
            page.table(_readable_features(listed).drop(columns=["env", "agent"]), f"Features that matter to {agent}")
            page.figure("features", plots.feature_effects(listed, agent))
        for agent, thetas in findings.estimates(results, on_env).items():
            if thetas.ndim == 3:  # simulated runs each have a parameter of their own, which must not be averaged
                theta, which = (thetas.mean(axis=0), "mean over runs") if len(named) else (thetas[0], "first run")
                page.figure("estimate", plots.heat_map(theta, f"Estimate of {agent}, {which}"))
    for column, title, lines in _swept(runs):
        page.section(f"Against {column.partition('.')[2]}: {title}")
        page.figure("sweep", plots.against_parameter(lines, column, title, _styles_of_lines(lines, styles)))
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    html = (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            title=results.index["title"],
            sections=page.sections,
            failures=results.index["failures"],
            n_missing=sum(run["key"] not in results.records for run in results.index["runs"]),
            versions=sorted(
                {f"{name} {number}" for run in results.records.values() for name, number in run["versions"].items()}
            ),
        )
    )
    (folder / "report.html").write_text(html, "utf-8")
    return folder / "report.html"


class _Page:
    def __init__(self, figure_folder: Path) -> None:
        figure_folder.mkdir(exist_ok=True)
        for old in figure_folder.iterdir():  # an earlier report's figures would pass for this one's
            if re.fullmatch(r"\d\d+-(regret|final|features|estimate|sweep)-[A-Za-z0-9-]*\.(png|pdf)", old.name):
                old.unlink()
        self.sections: list[dict[str, Any]] = []
        self._folder, self._n_figures = figure_folder, 0

    def section(self, title: str, notes: Any = ()) -> None:
        self.sections.append({"title": title, "notes": notes, "parts": []})

    def table(self, table: pd.DataFrame, caption: str = "") -> None:
        if len(table):
            part = {"caption": caption, "columns": list(table.columns), "rows": table.to_numpy().tolist()}
            self.sections[-1]["parts"].append(part)

    def figure(self, kind: str, figure: Figure) -> None:
        self._n_figures += 1
        section = self.sections[-1]
        slug = re.sub(r"[^A-Za-z0-9]+", "-", section["title"]).strip("-")[:60]
        name = f"{self._n_figures:02}-{kind}-{slug}"
        plots.save(figure, self._folder / name)
        encoded = base64.b64encode((self._folder / f"{name}.png").read_bytes()).decode()
        section["parts"].append({"png": encoded, "description": f"{kind}: {section['title']}"})


def _write_tables(folder: Path, name: str, numbers: pd.DataFrame, readable: pd.DataFrame) -> None:
    tables.write_csv(numbers, folder / f"{name}.csv")
    (folder / f"{name}.md").write_text(tables.as_markdown(readable), "utf-8")
    (folder / f"{name}.tex").write_text(tables.as_latex(readable), "utf-8")


def _readable_features(features: pd.DataFrame) -> pd.DataFrame:
    return features[["env", "agent", "feature"]].assign(
        coefficient=features["coefficient"].map("{:.3g}".format),
        effect=features["effect"].map("{:.3g}".format),
        **{"runs with this sign": features["share_of_runs"].map("{:.0%}".format)},
    )


def _tuned(results: Results, env: str) -> pd.DataFrame:
    choices = [choice for choice in results.index.get("tuning", []) if choice["env"] == env]
    rows = [(one["agent"], json.dumps(one["chosen"]), json.dumps(one["grid"]), len(one["seeds"])) for one in choices]
    return pd.DataFrame(rows, columns=["agent", "chosen", "from", "tuning seeds"])


def _swept(runs: pd.DataFrame) -> Iterator[tuple[str, str, dict[str, pd.DataFrame]]]:
    """For each swept argument and each combination of the rest: its column, a title, and the runs of each line."""
    for column in runs.columns:
        side, dot, name = column.partition(".")
        swept = runs[runs[column].notna()] if dot else runs.iloc[:0]
        # A swept argument shows in the label; one that was tuned, or merely set, does not.
        pattern = re.compile(rf"(?<=[:,]){re.escape(name)}=(\[.*?\]|[^,]*),?")
        if swept.empty or (swept := swept[swept[side].map(lambda label, p=pattern: bool(p.search(label)))]).empty:
            continue
        swept = swept.assign(**{side: swept[side].map(lambda label, p=pattern: p.sub("", label).rstrip(":,"))})
        for title, group in swept.groupby("env", sort=False):
            if group[column].nunique() > 1:
                yield column, title, dict(iter(group.groupby("agent", sort=False)))


def _styles_of_lines(lines: dict[str, pd.DataFrame], styles: plots.Styles) -> plots.Styles:
    """A line that joins several settings of an agent has no style of its own yet."""
    return {name: styles[name] for name in lines} if set(lines) <= set(styles) else plots.styles_for([*styles, *lines])
