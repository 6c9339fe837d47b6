"""An evaluation as tables, a plot of the intervals and a page."""

from pathlib import Path

import numpy as np
import pandas as pd

from estc_gym.bench.reporting import canvas, tables
from estc_gym.bench.reporting.document import Document
from estc_gym.offline.evaluation import Evaluation

REPLAY, POLICIES = "Replay: mean reward while learning", "Fixed policies: mean reward, by the doubly robust estimator"
_MOST_SHOWN = 20


def leading_policies(found: Evaluation) -> pd.DataFrame:
    """Each trained agent, and the constant policies of highest estimate."""
    robust = found.policies[found.policies["estimator"] == "doubly robust"].drop(columns="estimator")
    robust = robust.sort_values("reward", ascending=False, kind="stable")
    is_constant = robust["policy"].str.startswith("always ")
    return robust[~is_constant | (is_constant.cumsum() <= _MOST_SHOWN - (~is_constant).sum())]


def readable(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """With numbers as text, and with its notes, which are long and often repeat, as numbered lines."""
    numbers = {note: f"[{n}]" for n, note in enumerate(dict.fromkeys(filter(None, table["note"])), start=1)}
    shown = table.drop(columns=["reward_low", "reward_high", "effective_sample_size", "note"], errors="ignore")
    shown["reward"] = ["" if np.isnan(value) else f"{value:,.4g}" for value in table["reward"]]
    ends = zip(table["reward_low"], table["reward_high"], strict=True)
    shown["95% interval"] = ["" if np.isnan(low) else f"{low:,.4g} to {high:,.4g}" for low, high in ends]
    if "gain" in table:
        gains = zip(*(shown.pop(name) for name in ("gain", "gain_low", "gain_high")), strict=True)
        shown["gain"] = [
            "" if np.isnan(gain) else f"{gain:+,.3g} ({low:+,.3g} to {high:+,.3g})" for gain, low, high in gains
        ]
    if "effective_sample_size" in table:
        shown["effective rows"] = ["" if np.isnan(size) else f"{size:,.0f}" for size in table["effective_sample_size"]]
    shown = shown.assign(note=table["note"].map(numbers).fillna("")) if numbers else shown
    return shown, [f"{number} {note}" for note, number in numbers.items()]


def write(found: Evaluation, notes: list[str], title: str, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tables.write_csv(found.replay, folder / "replay.csv")
    tables.write_csv(found.policies, folder / "policies.csv")
    page = Document(folder / "figures")
    page.section("The log", notes)
    for heading, table, names in ((POLICIES, leading_policies(found), "policy"), (REPLAY, found.replay, "agent")):
        shown, footnotes = readable(table)
        page.section(heading)
        page.figure("intervals", _intervals(table, names))
        page.table(shown)
        page.remarks(footnotes)
    lead = "Intervals are at 95%, each on its own. policies.csv has every policy by every estimator."
    return page.save(folder / "report.html", title=title, lead=lead, alerts=found.remarks)


def _intervals(table: pd.DataFrame, names: str) -> canvas.PaperFigure:
    figure = canvas.PaperFigure(8, 1.2 + 0.27 * len(table))
    axes, rows, is_noted = figure.subplots(), np.arange(len(table)), table["note"].astype(bool).to_numpy()
    for own, colour, dashes, label in (
        (~is_noted, canvas.COLOURS[0], "-", ""),
        (is_noted, canvas.COLOURS[1], ":", "see its note"),
    ):
        axes.hlines(
            rows[own],
            table["reward_low"][own],
            table["reward_high"][own],
            colour,
            linestyle=dashes,
            label=label * bool(own.any()),
        )
        axes.plot(table["reward"][own], rows[own], "o", color=colour)
    axes.set_yticks(rows, map(canvas.literal, table[names]))
    axes.invert_yaxis()
    canvas.dress(axes, xlabel="mean reward, with a 95% interval")
    if is_noted.any():
        figure.legend(loc="outside upper right", frameon=False)
    return figure
