"""The figures. They are built without pyplot, so they need no display and leave no global state."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from estc_gym.bench.reporting.canvas import COLOURS, PaperFigure, Styles, dress, literal
from estc_gym.bench.reporting.statistics import are_shares, exponent, half_width, measure_of, ranked


def line_with_band(axes: Axes, x: Any, mean: Any, margin: Any, **style: Any) -> Any:
    marks = len(axes.lines) % 5 * 0.03, 0.16  # staggered, so that lines which run together keep their own
    (line,) = axes.plot(x, mean, markevery=marks if len(x) > 20 else None, markersize=4.5, **style)
    axes.fill_between(x, mean - margin, mean + margin, color=line.get_color(), alpha=0.18, linewidth=0)
    return line


def regret_curves(
    runs: pd.DataFrame, records: dict[str, Any], styles: Styles, log_x: bool | None = None, log_y: bool | None = None
) -> PaperFigure:
    """One environment's curves; by default again on a log scale, if one agent would flatten the others."""
    measure = "regret" if measure_of(runs) == "regret" else "reward"
    finals = runs.groupby("agent")["regret"].mean()
    both_scales = log_y is None and measure == "regret" and 0 < 8 * finals.min() < finals.max()
    figure = PaperFigure(10.5 if both_scales else 7.5, 3.9)
    for position, axes in enumerate(figure.subplots(1, 1 + both_scales, squeeze=False)[0]):
        lines = []
        for agent in ranked(runs)[::-1]:
            own = [records[key] for key in runs.loc[runs["agent"] == agent, "key"]]
            rounds = min((record["rounds"] for record in own), key=max)
            values = np.array([np.interp(rounds, record["rounds"], record[measure]) for record in own])
            lines.append(line_with_band(axes, rounds, values.mean(axis=0), half_width(values), **styles[agent]))
        dress(axes, xlabel="round", ylabel=f"cumulative {measure}" + ", log scale" * position)
        _use_log_axes(axes, log_x, position or log_y)
        if (position or log_y) and finals.min() > 0 and not log_x:
            axes.set_ylim(bottom=finals.min() / 4)
    figure.legend(lines, map(literal, ranked(runs)[::-1]), loc="outside right center", frameon=False, handlelength=3)
    figure.suptitle(literal(f"{runs['env'].iloc[0]}: mean of {runs['seed'].nunique()} runs, with 95% bands"))
    return figure


def metric_curves(
    runs: pd.DataFrame,
    records: dict[str, Any],
    styles: Styles,
    metric: str,
    log_x: bool | None = None,
    log_y: bool | None = None,
) -> PaperFigure:
    """One environment's means of a further measure, for the agents that have it; the tasks' regrets by task."""
    is_by_task = metric == "task_regret" and any("task_regrets" in records[key] for key in runs["key"])
    figure = PaperFigure(7.5, 3.9)
    axes = figure.subplots()
    lines = {}
    for agent in ranked(runs):
        own = [records[key] for key in runs.loc[runs["agent"] == agent, "key"] if "metrics" in records[key]]
        if is_by_task:
            values = pd.DataFrame([one.get("task_regrets", []) for one in own])
        else:
            values = pd.DataFrame([pd.Series(one["metrics"].get(metric), one["metric_rounds"], float) for one in own])
        if not (values := values.dropna(axis=1)).empty:
            lines[agent] = line_with_band(axes, values.columns, values.mean(), half_width(values), **styles[agent])
    dress(axes, xlabel="task" if is_by_task else "round", ylabel=metric.replace("_", " "))
    _use_log_axes(axes, log_x and not is_by_task, log_y)
    if is_by_task:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if lines:
        figure.legend(lines.values(), map(literal, lines), loc="outside right center", frameon=False, handlelength=3)
    figure.suptitle(literal(f"{runs['env'].iloc[0]}: mean of {runs['seed'].nunique()} runs, with 95% bands"))
    return figure


def regret_against_messages(runs: pd.DataFrame, styles: Styles) -> PaperFigure:
    """A line joins the settings of one algorithm. One that counts no messages is a level line."""
    figure = PaperFigure(7.5, 3.9)
    axes, measure = figure.subplots(), measure_of(runs)
    unit = 10 ** np.floor(np.log10(runs.loc[runs["messages"] > 0, "messages"].min()))
    axes.set_xscale("symlog", linthresh=unit)  # which has a place for 0
    axes.set_xlim(-0.1 * unit, 1.5 * runs["messages"].max())
    counts = runs["messages"].notna()
    drawn = {}
    for name, own in runs[counts].groupby("agent_id", sort=False):
        settings = own.groupby("agent", sort=False)
        points = settings[["messages", measure]].mean().assign(margin=settings[measure].agg(half_width))
        points = points.sort_values("messages")
        label = points.index[0] if len(points) == 1 else name
        drawn[label] = axes.errorbar(*points.to_numpy().T, capsize=3, **styles[label])[0]
    for name, own in runs[~counts].groupby("agent", sort=False):
        look: dict[str, Any] = {key: styles[name][key] for key in ("color", "linestyle")}
        drawn[name] = axes.plot(axes.get_xlim(), [own[measure].mean()] * 2, linewidth=1, **look)[0]
    dress(axes, xlabel="messages", ylabel=f"final {measure.replace('_', ' ')}")
    figure.legend(drawn.values(), map(literal, drawn), loc="outside right center", frameon=False, handlelength=3)
    figure.suptitle(literal(f"{runs['env'].iloc[0]}: mean of {runs['seed'].nunique()} runs, with 95% intervals"))
    return figure


def final_results(summary: pd.DataFrame, styles: Styles, is_narrow: bool = False) -> PaperFigure:
    """One environment's final regret and, if there is room, paired gaps and time per round."""
    has_totals = summary["regret"].notna().all() and not summary["note"].str.contains("differ in length").any()
    measure = "regret" if has_totals else "mean_reward"
    figure = PaperFigure(10.5, 1.3 + 0.3 * len(summary))
    panels = figure.subplots(1, 1 if is_narrow else 3, sharey=True, squeeze=False)[0]
    rows, colours = np.arange(len(summary)), [styles[agent]["color"] for agent in summary["agent"]]
    titles = {measure: f"final {measure.replace('_', ' ')}", "gap": "gap to the best"}
    for axes, (name, title) in zip(panels, titles.items(), strict=False):
        reach = np.nan_to_num([summary[name] - summary[f"{name}_low"], summary[f"{name}_high"] - summary[name]])
        axes.barh(rows, summary[name], xerr=reach, color=colours)
        dress(axes, xlabel=title)
    for axes in panels[2:]:
        bars = axes.barh(rows, 1e6 * summary["seconds_per_round"], color=colours)
        axes.bar_label(bars, ["in a batch" * bool(one) for one in summary["timed_in_batch"]], padding=3)
        dress(axes, xlabel="\u00b5s a round")
    panels[0].set_yticks(rows, map(literal, summary["agent"]))
    panels[0].invert_yaxis()
    return figure


def against_parameter(
    lines: dict[str, pd.DataFrame],
    column: str,
    title: str,
    styles: Styles,
    log_x: bool | None = None,
    log_y: bool | None = None,
    references: pd.DataFrame | None = None,
) -> PaperFigure:
    """`references` has the runs of agents that lack the argument, which are drawn as level lines."""
    figure = PaperFigure(7.5, 3.9)
    axes, everything = figure.subplots(), pd.concat(lines.values())
    drawn: list[Any] = []
    exponents = {}
    measure, values = measure_of(everything), everything[column]
    is_numeric = values.map(lambda value: isinstance(value, int | float) and not isinstance(value, bool)).all()
    levels = sorted(set(values)) if is_numeric else list(dict.fromkeys(values))
    places = dict(zip(levels, levels if is_numeric else range(len(levels)), strict=True))
    is_share = measure == "mean_reward" and are_shares(everything)
    for name, runs in lines.items():
        groups = {level: runs.loc[runs[column] == level, measure] for level in levels if (runs[column] == level).any()}
        means, margins = np.array([(group.mean(), half_width(group)) for group in groups.values()]).T
        reach = within_shares(means, margins) if is_share else margins
        drawn.append(axes.errorbar([places[level] for level in groups], means, reach, capsize=3, **styles[name])[0])
        is_scaling = is_numeric and measure == "regret" and column.startswith("env.")
        if is_scaling and (fitted := exponent(runs, column)):
            exponents[name] = fitted
    names = list(lines)
    for name, runs in () if references is None else references.groupby("agent", sort=False):
        look: dict[str, Any] = {key: styles[name][key] for key in ("color", "linestyle")}
        mean, margin = runs[measure].mean(), np.nan_to_num(half_width(runs[measure]))
        drawn.append(axes.axhline(mean, linewidth=1, **look))
        axes.axhspan(mean - margin, mean + margin, color=look["color"], alpha=0.12, linewidth=0)
        names.append(name)
    for row, (name, (slope, margin)) in enumerate(exponents.items()):
        place: dict[str, Any] = {
            "xycoords": "axes fraction",
            "xytext": (6, -11 * row - 10),
            "textcoords": "offset points",
        }
        axes.annotate(f"exponent {slope:.2f} ± {margin:.2f}", (0, 1), color=styles[name]["color"], fontsize=8, **place)
    can_be_log = is_numeric and levels[0] > 0
    _use_log_axes(axes, can_be_log and (_grows_by_factors(column, levels) if log_x is None else log_x), log_y)
    axes.set_xticks(list(places.values()), [literal(f"{level:g}" if is_numeric else level) for level in levels])
    dress(axes, xlabel=column.partition(".")[2], ylabel=f"final {measure.replace('_', ' ')}", title=title)
    figure.legend(drawn, map(literal, names), loc="outside right center", frameon=False, handlelength=3)
    return figure


def within_shares(means: Any, margins: Any) -> np.ndarray:
    """Error bars that stop at 0 and 1."""
    return np.array([np.minimum(margins, means), np.minimum(margins, 1 - means)])


def _grows_by_factors(column: str, levels: list[float]) -> bool:
    if column == "env.dim" or 20 * levels[0] <= levels[-1]:
        return True
    steps, factors = np.diff(levels), np.diff(np.log(levels))
    return factors.std() / factors.mean() < steps.std() / steps.mean() - 1e-9


def _use_log_axes(axes: Axes, x: Any, y: Any) -> None:
    if x:
        axes.set_xscale("log")
        axes.xaxis.minorticks_off()
    if y:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def feature_effects(features: pd.DataFrame, title: str) -> PaperFigure:
    if "label" in features and features["label"].notna().all():
        features = features.groupby("label", sort=False).head(max(24 // features["label"].nunique(), 1)).head(40)
        features = features.assign(feature=features["label"] + ": " + features["feature"])
    figure = PaperFigure(9, 1.2 + 0.26 * len(features))
    axes = figure.subplots()
    axes.barh(range(len(features)), features["effect"], color=COLOURS[0])
    axes.set_yticks(range(len(features)), map(literal, features["feature"]), fontsize=8)
    axes.invert_yaxis()
    dress(axes, xlabel="coefficient times the feature's standard deviation")
    figure.suptitle(literal(title), fontsize=10)
    return figure


def heat_map(theta: np.ndarray, title: str) -> PaperFigure:
    figure = PaperFigure(5.5, 4.2)
    axes, reach = figure.subplots(), np.abs(theta).max()
    figure.colorbar(axes.imshow(theta, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title=literal(title), xlabel="column", ylabel="row")
    return figure
