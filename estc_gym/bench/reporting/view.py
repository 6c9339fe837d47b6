"""Which runs a report shows, under what names, and how its figures are drawn."""

import copy
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from estc_gym import _checks
from estc_gym.bench.reporting import canvas, findings, plots
from estc_gym.bench.reporting.statistics import summarise
from estc_gym.bench.results.loading import Results, metrics_of

_LATEX = "latex:"
AgentNames = Sequence[str] | Mapping[str, str] | None
Drawn = Iterator[tuple[str, canvas.PaperFigure]]


def figures(
    folder: str | os.PathLike,
    *,
    agents: AgentNames = None,
    width: float | None = None,
    log_x: bool | None = None,
    log_y: bool | None = None,
) -> dict[str, Figure]:
    """The report's matplotlib figures, by names such as "regret: LassoBandit-v0". It writes nothing.

    Args:
        agents: Those to show, in order; or a dict from those to the names to show them by. A name that starts
            with "latex:" is LaTeX in the figures and in `summary.tex`; any other stays text.
        width: Of a figure in inches, such as 3.25 for one of two columns.
        log_x, log_y: Whether the curves and sweeps have log axes; by default, where the data calls for them.
        folder: A results folder.
    """
    view, found = View(folder, agents, width, log_x, log_y), dict[str, Figure]()
    parts = [(env, view.of_env(env)) for env in dict.fromkeys(view.runs["env"])]
    for title, drawn in [*parts, *view.sweeps()]:
        for kind, figure in drawn:
            key = f"{kind}: {title}"
            found[f"{key} (2)" if key in found else key] = figure
    return found


class View:
    def __init__(self, folder: Any, agents: AgentNames, width: float | None, log_x: Any, log_y: Any) -> None:
        self._width = None if width is None else _checks.number("width", width, below=30)
        if self._width is not None and self._width < 2:
            raise ValueError(f"width is in inches, and must be at least 2; got {width!r}")
        self._logs = [
            flag if flag is None else _checks.flag(name, flag) for name, flag in (("log_x", log_x), ("log_y", log_y))
        ]
        stored = Results.stored_in(folder)
        every_run = stored.reported()
        if every_run.empty:
            raise ValueError(f"{str(folder)!r} has no finished runs to report yet")
        names = _new_names(agents, list(dict.fromkeys(every_run["agent"])))
        self.latex = {new.removeprefix(_LATEX) for new in names.values() if new.startswith(_LATEX) and new not in names}
        names = {old: new if new in names else new.removeprefix(_LATEX) for old, new in names.items()}
        self.results = stored if agents is None else _renamed(stored, names)
        self.runs = every_run if agents is None else self.results.reported()
        looks = canvas.styles_for([*every_run["agent"], *every_run["agent_id"]])
        self._styles = looks | {new: looks[old] for old, new in names.items()}
        self.summary, self.features = summarise(self.runs), findings.feature_table(self.results)

    def of_env(self, env: str) -> Drawn:
        runs, named = self.runs[self.runs["env"] == env], self.features[self.features["env"] == env]
        is_narrow = (self._width or 10) < 5
        log_y = False if self._logs[1] is None and is_narrow else self._logs[1]
        yield "regret", self._sized(plots.regret_curves(runs, self.results.records, self._styles, self._logs[0], log_y))
        yield (
            "final",
            self._sized(plots.final_results(self.summary[self.summary["env"] == env], self._styles, is_narrow)),
        )
        for metric in metrics_of(runs):
            yield (
                metric,
                self._sized(plots.metric_curves(runs, self.results.records, self._styles, metric, *self._logs)),
            )
        if "messages" in metrics_of(runs) and (runs["messages"] > 0).any():
            yield "regret-against-messages", self._sized(plots.regret_against_messages(runs, self._styles))
        for agent, listed in named.groupby("agent", sort=False):
            yield "features", self._sized(plots.feature_effects(listed, findings.title(agent, listed)))
        for agent, thetas in findings.estimates(self.results, runs).items():
            if thetas.ndim == 3 and "labels" not in self.results.index["envs"].get(env, {}):
                # Simulated runs each have a parameter of their own, which must not be averaged.
                theta, which = (thetas.mean(axis=0), "mean over runs") if len(named) else (thetas[0], "first run")
                yield "estimate", self._sized(plots.heat_map(theta, f"Estimate of {agent}, {which}"))

    def sweeps(self) -> Iterator[tuple[str, Any]]:
        log_x, log_y = self._logs
        for column, title, lines in _swept(self.runs):
            # A line that joins several settings of an agent has no style of its own yet.
            styles = self._styles if set(lines) <= set(self._styles) else canvas.styles_for([*self._styles, *lines])
            others = self.runs[(self.runs["env"] == title) & ~self.runs["key"].isin(pd.concat(lines.values())["key"])]
            references = others if column.startswith("agent.") else None
            figure = self._sized(plots.against_parameter(lines, column, title, styles, log_x, log_y, references))
            yield f"Against {column.partition('.')[2]}: {title}", [("sweep", figure)]

    def _sized(self, figure: canvas.PaperFigure) -> canvas.PaperFigure:
        formulas = {canvas.literal(name): name for name in self.latex}
        for text in figure.findobj(Text) if formulas else ():
            text.set_text(formulas.get(text.get_text(), text.get_text()))
        for axes in figure.axes if formulas else ():
            if formulas.keys() & set(labels := axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))):
                axes.set_yticks(axes.get_yticks(), [formulas.get(label, label) for label in labels])
        if self._width is not None:
            figure.set_column_width(self._width)
        return figure


def _new_names(agents: AgentNames, present: list[str]) -> dict[str, str]:
    chosen = present if agents is None else [agents] if isinstance(agents, str) else agents
    names = dict(chosen) if isinstance(chosen, Mapping) else {name: name for name in chosen}
    for name in names:
        _checks.one_of("agent", name, present)
    if (
        not names
        or len(set(names.values())) < len(names)
        or not all(isinstance(new, str) and new for new in names.values())
    ):
        raise ValueError(f"agents must be one or more, each with a name of its own; got {agents!r}")
    return names


def _renamed(results: Results, names: dict[str, str]) -> Results:
    index, envs = copy.copy(results.index), list(results.index["envs"])
    for part in ("runs", "failures", "tuning"):
        kept = [entry for name in names for entry in index.get(part, []) if entry["agent"] == name]
        kept.sort(key=lambda entry: envs.index(entry["env"]))
        index[part] = [entry | {"agent": names[entry["agent"]]} for entry in kept]
    return Results(index, results.records)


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
