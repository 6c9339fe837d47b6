"""One self-contained page, with its figures and tables beside it."""

import json
import os
from pathlib import Path

import pandas as pd

from estc_gym.bench.reporting import findings, tables
from estc_gym.bench.reporting.document import Document
from estc_gym.bench.reporting.paper_table import as_paper_table
from estc_gym.bench.reporting.view import AgentNames, View
from estc_gym.bench.results.loading import Results, metrics_of

_LEAD = (
    "Each ± is half of a 95% interval over seeds. All agents face the same rounds on a seed, so the gap to the best "
    "agent is a paired difference. The gaps' intervals hold all at once, and allow for the best having been picked. "
    "Time is that spent inside the agent."
)


def report(
    folder: str | os.PathLike,
    *,
    agents: AgentNames = None,
    width: float | None = None,
    log_x: bool | None = None,
    log_y: bool | None = None,
) -> Path:
    """Write `report.html` in a results folder, with `figures/` and the summary as CSV, Markdown and LaTeX.

    The options are those of `figures`.

    Args:
        agents: Those to show, or a dict from those to new names.
        width: Of a figure, in inches.
        log_x: Whether the horizontal axes are logarithmic.
        log_y: The same for the vertical axes.
    """
    view, folder = View(folder, agents, width, log_x, log_y), Path(folder).expanduser()
    results, summary, features = view.results, view.summary, view.features
    _write_tables(folder, "summary", summary, tables.readable(summary), as_paper_table(view.runs, view.latex))
    for position, metric in enumerate(metrics_of(view.runs), start=1):
        name = metric if metric.isidentifier() else str(position)
        (folder / f"summary-{name}.tex").write_text(as_paper_table(view.runs, view.latex, metric), "utf-8")
    if len(features):
        listed = _readable_features(features)
        _write_tables(folder, "features", features, listed, tables.as_latex(listed))
    page = Document(folder / "figures")
    for env, on_env in view.runs.groupby("env", sort=False):
        about = results.index["envs"].get(env, {}).get("notes", [])
        page.section(env, notes=[*_configurations(results, on_env), *about, *findings.remarks(results, on_env)])
        page.table(tables.readable(summary[summary["env"] == env]).drop(columns="env"))
        page.remarks(findings.cautions(results, on_env))
        page.table(_tuned(results, env), "Chosen on other seeds")
        for kind, figure in view.of_env(env):
            page.figure(kind, figure)
        for agent, listed in features[features["env"] == env].groupby("agent", sort=False):
            page.table(_readable_features(listed).drop(columns=["env", "agent"]), findings.title(agent, listed))
    for title, drawn in view.sweeps():
        page.section(title)
        page.figure(*drawn[0])
    return page.save(
        folder / "report.html",
        title=results.index["title"],
        lead=_LEAD,
        failures=results.index["failures"],
        n_missing=sum(run["key"] not in results.records for run in results.index["runs"]),
        versions=results.versions(),
    )


def _configurations(results: Results, runs: pd.DataFrame) -> list[str]:
    """The environment's, and those of the agents whose labels do not say all."""
    first = {agent: results.records[own["key"].iloc[0]]["config"] for agent, own in runs.groupby("agent", sort=False)}
    lines = [f"The environment is {findings.configuration(next(iter(first.values())), 'env')}."]
    for agent, config in first.items():
        if any(f"{name}=" not in agent for name in config["agent_args"]):
            lines.append(f"{agent} is {findings.configuration(config, 'agent')}.")
    return lines


def _write_tables(folder: Path, name: str, numbers: pd.DataFrame, readable: pd.DataFrame, latex: str) -> None:
    tables.write_csv(numbers, folder / f"{name}.csv")
    (folder / f"{name}.md").write_text(tables.as_markdown(readable), "utf-8")
    (folder / f"{name}.tex").write_text(latex, "utf-8")


def _readable_features(features: pd.DataFrame) -> pd.DataFrame:
    named = features.filter(["env", "agent", "label", "feature"]).dropna(axis=1, how="all")
    return named.fillna("").assign(
        coefficient=features["coefficient"].map("{:.3g}".format),
        effect=features["effect"].map("{:.3g}".format),
        **{"runs with this sign": features["share_of_runs"].map("{:.0%}".format)},
    )


def _tuned(results: Results, env: str) -> pd.DataFrame:
    choices = [choice for choice in results.index.get("tuning", []) if choice["env"] == env]
    rows = [(one["agent"], json.dumps(one["chosen"]), json.dumps(one["grid"]), len(one["seeds"])) for one in choices]
    return pd.DataFrame(rows, columns=["agent", "chosen", "from", "tuning seeds"])
