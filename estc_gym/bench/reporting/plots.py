"""The figures. They are built without pyplot, so they need no display and leave no global state."""

import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from estc_gym._text import printable
from estc_gym.bench.reporting.statistics import half_width, measure_of, ranked

Styles = dict[str, dict[str, Any]]

#: Okabe and Ito's colours for the colour-blind, with wine for their yellow, which is faint on white; and grey.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#882255", "#000000", "#888888"]
_USUAL = {"estc": 0, "adaptive-estc": 1, "linucb": 2, "greedy": 3, "sa-lasso": 4, "lints": 5, "random": 8}


def styles_for(agents: Iterable[str]) -> Styles:
    """The common agents always look the same. The others take what is free, and dashes when colours run out."""
    names = list(dict.fromkeys(agents))
    looks = [{"color": colour, "linestyle": dashes} for dashes in ("-", "--", ":", "-.") for colour in COLOURS]
    taken = [looks[_USUAL[name]] for name in names if name in _USUAL]
    free = itertools.cycle(look for look in looks if look not in taken)
    return {name: looks[_USUAL[name]] if name in _USUAL else next(free) for name in names}


def literal(text: Any) -> str:
    """Text that matplotlib will not take for mathematics."""
    shown = printable(text)
    return (shown if len(shown) <= 90 else shown[:87] + "...").replace("$", r"\$")


def save(figure: Figure, stem: Path, formats: Iterable[str] = ("png", "pdf")) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's tables show such names in full
        for ending in formats:
            figure.savefig(stem.with_name(f"{stem.name}.{ending}"), dpi=130, bbox_inches="tight")


def dress(axes: Axes, **labels: str) -> None:
    axes.set(**{name: literal(text) for name, text in labels.items()})
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def line_with_band(axes: Axes, x: Any, mean: Any, margin: Any, **style: Any) -> Any:
    (line,) = axes.plot(x, mean, **style)
    axes.fill_between(x, mean - margin, mean + margin, color=line.get_color(), alpha=0.18, linewidth=0)
    return line


def regret_curves(runs: pd.DataFrame, records: dict[str, Any], styles: Styles) -> Figure:
    """One environment's curves; and again on a log scale, if one agent would flatten the others."""
    measure = "regret" if measure_of(runs) == "regret" else "reward"
    finals = runs.groupby("agent")["regret"].mean()
    both_scales = measure == "regret" and 0 < 8 * finals.min() < finals.max()
    figure = Figure(figsize=(10.5 if both_scales else 7.5, 3.9), layout="constrained")
    for position, axes in enumerate(figure.subplots(1, 1 + both_scales, squeeze=False)[0]):
        lines = []
        for agent in ranked(runs)[::-1]:
            own = [records[key] for key in runs.loc[runs["agent"] == agent, "key"]]
            rounds = min((record["rounds"] for record in own), key=max)
            values = np.array([np.interp(rounds, record["rounds"], record[measure]) for record in own])
            lines.append(line_with_band(axes, rounds, values.mean(axis=0), half_width(values), **styles[agent]))
        dress(axes, xlabel="round", ylabel=f"cumulative {measure}" + ", log scale" * position)
        if position:
            axes.set_yscale("log")
            axes.set_ylim(bottom=finals.min() / 4)
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    figure.legend(lines, map(literal, ranked(runs)[::-1]), loc="outside right center", frameon=False)
    figure.suptitle(literal(f"{runs['env'].iloc[0]}: mean of {runs['seed'].nunique()} runs, with 95% bands"))
    return figure


def final_results(summary: pd.DataFrame, styles: Styles) -> Figure:
    """One environment's final regret, paired gaps and time per round."""
    measure = "regret" if summary["regret"].notna().all() else "mean_reward"
    figure = Figure(figsize=(10.5, 1.3 + 0.3 * len(summary)), layout="constrained")
    final, gap, time = figure.subplots(1, 3, sharey=True)
    rows, colours = np.arange(len(summary)), [styles[agent]["color"] for agent in summary["agent"]]
    for axes, name in ((final, measure), (gap, "gap")):
        axes.barh(rows, summary[name], xerr=(summary[f"{name}_high"] - summary[name]).fillna(0), color=colours)
    time.barh(rows, 1e6 * summary["seconds_per_round"], color=colours)
    final.set_yticks(rows, map(literal, summary["agent"]))
    final.invert_yaxis()
    dress(final, xlabel=f"final {measure.replace('_', ' ')}")
    dress(gap, xlabel="paired difference from the best")
    dress(time, xlabel="microseconds per round")
    return figure


def against_parameter(lines: dict[str, pd.DataFrame], column: str, title: str, styles: Styles) -> Figure:
    figure = Figure(figsize=(7.5, 3.9), layout="constrained")
    axes, everything = figure.subplots(), pd.concat(lines.values())
    drawn: list[Any] = []
    measure, values = measure_of(everything), everything[column]
    is_numeric = values.map(lambda value: isinstance(value, int | float) and not isinstance(value, bool)).all()
    levels = sorted(set(values)) if is_numeric else list(dict.fromkeys(values))
    places = dict(zip(levels, levels if is_numeric else range(len(levels)), strict=True))
    for name, runs in lines.items():
        groups = {level: runs.loc[runs[column] == level, measure] for level in levels if (runs[column] == level).any()}
        means, margins = [group.mean() for group in groups.values()], list(map(half_width, groups.values()))
        drawn.append(
            axes.errorbar([places[level] for level in groups], means, margins, marker="o", capsize=3, **styles[name])
        )
    if is_numeric and 0 < 20 * levels[0] <= levels[-1]:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.set_xticks(list(places.values()), [literal(f"{level:g}" if is_numeric else level) for level in levels])
    dress(axes, xlabel=column.partition(".")[2], ylabel=f"final {measure.replace('_', ' ')}", title=title)
    figure.legend(drawn, map(literal, lines), loc="outside right center", frameon=False)
    return figure


def feature_effects(features: pd.DataFrame, title: str) -> Figure:
    figure = Figure(figsize=(9, 1.2 + 0.26 * len(features)), layout="constrained")
    axes = figure.subplots()
    axes.barh(range(len(features)), features["effect"], color=COLOURS[0])
    axes.set_yticks(range(len(features)), map(literal, features["feature"]), fontsize=8)
    axes.invert_yaxis()
    dress(axes, xlabel="coefficient times the feature's standard deviation", title=title)
    return figure


def heat_map(theta: np.ndarray, title: str) -> Figure:
    figure = Figure(figsize=(5.5, 4.2), layout="constrained")
    axes, reach = figure.subplots(), np.abs(theta).max()
    figure.colorbar(axes.imshow(theta, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title=literal(title), xlabel="column", ylabel="row")
    return figure
