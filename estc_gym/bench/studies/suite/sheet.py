"""The score sheet: one row for each question, which leads to that problem's standings and curves."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estc_gym.bench.reporting import canvas, findings, plots, tables
from estc_gym.bench.reporting.document import Document
from estc_gym.bench.results.loading import Results
from estc_gym.bench.studies.suite import standings

_LEAD = (
    "A score is the share of uniform play's regret that the agent avoids: 0 is uniform play, and 100 is always the "
    "best arm. Intervals are at 95%, over {} seeds that all agents share. The rivals were tuned for each problem on "
    "other seeds, except estc and adaptive-estc, and timed on another machine; on your own tables they are untuned."
)
_COLUMNS = [
    "question",
    "score",
    "score_low",
    "score_high",
    "rank",
    "agents",
    "best",
    "behind",
    "seconds_per_round",
    "note",
]


def write(
    folder: Path,
    agent: str,
    asked: dict[str, str],
    outcomes: standings.Outcomes,
    notes: dict[str, str],
    results: Results,
    n_seeds: int,
) -> pd.DataFrame:
    """`notes` says why the agent has no result on a question."""
    rankings = {
        name: standings.ranking(outcomes[name], n_seeds) for name in asked if "random" in outcomes.get(name, {})
    }
    rows = []
    for name in asked:
        ranking = rankings.get(name)
        row: dict[str, Any] = {"question": name, "note": notes.get(name, "")}
        if ranking is not None and len(own := ranking[ranking["agent"] == agent]):
            row |= own.iloc[0].to_dict() | {"agents": len(ranking), "best": ranking["agent"].iloc[0]}
        rows.append(row)
    scores = pd.DataFrame(rows, columns=_COLUMNS).astype({"rank": "Int64", "agents": "Int64", "behind": "boolean"})
    tables.write_csv(scores, folder / "scores.csv")
    page, runs = Document(folder / "figures"), results.reported()
    page.section("Scores")
    page.table(readable(scores).assign(asks=list(asked.values())), links=range(2, len(asked) + 2))
    page.figure("scores", _overview(agent, list(asked), rankings))
    for name, question in asked.items():
        own = runs[(runs["env"] == name) & (runs["agent"] == agent)]
        about = results.index["envs"].get(name, {}).get("notes", []) if name.startswith("table ") else []
        page.section(name, [question, *about, *findings.remarks(results, own)])
        page.remarks([*filter(None, [notes.get(name)]), *findings.cautions(results, own)])
        if name in rankings:
            page.figure("regret", _curves(agent, outcomes[name], rankings[name]))
            page.table(_standings(rankings[name], outcomes[name]))
    page.save(
        folder / "report.html",
        title=results.index["title"],
        lead=_LEAD.format(n_seeds),
        versions=results.versions(),
        has_own_contents=True,
    )
    return scores


def readable(scores: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in scores.itertuples():
        if np.isnan(row.score):
            rows.append((row.question, "", "", row.note if len(row.note) <= 90 else row.note[:87] + "...", ""))
        else:
            standing = "best" if row.rank == 1 else f"{'behind' if row.behind else 'within chance of'} {row.best}"
            rows.append(
                (
                    row.question,
                    _score(row),
                    f"{row.rank} of {row.agents}",
                    standing,
                    f"{1e6 * row.seconds_per_round:,.0f}",
                )
            )
    return pd.DataFrame(rows, columns=["question", "score", "rank", "standing", "\u00b5s/round"])


def _score(row: Any) -> str:
    return f"{row.score:.1f} ± {row.score - row.score_low:.1f}"


def _standings(ranking: pd.DataFrame, outcomes: dict[str, standings.Outcome]) -> pd.DataFrame:
    rows = [
        (
            *(row.agent, row.rank, _score(row), f"{row.regret:,.1f}", "yes" * bool(row.behind)),
            f"{1e6 * row.seconds_per_round:,.0f}",
            ", ".join(f"{name}={value}" for name, value in outcomes[row.agent].arguments.items()),
        )
        for row in ranking.itertuples()
    ]
    return pd.DataFrame(rows, columns=["agent", "rank", "score", "regret", "clearly behind", "\u00b5s/round", "tuned"])


def _overview(agent: str, names: list[str], rankings: dict[str, pd.DataFrame]) -> canvas.PaperFigure:
    figure = canvas.PaperFigure(8, 1.3 + 0.24 * len(names))
    axes, drawn = figure.subplots(), dict[str, Any]()
    for place, name in enumerate(names):
        for row in rankings[name].itertuples() if name in rankings else ():
            if row.agent == agent:
                reach = [[row.score - row.score_low], [row.score_high - row.score]]
                drawn[agent] = axes.errorbar(row.score, place, xerr=reach, fmt="o", color=canvas.COLOURS[0], zorder=4)
            elif row.agent == "adaptive-estc":
                drawn[row.agent] = axes.scatter(
                    row.score, place, marker="s", facecolor="none", edgecolor=canvas.COLOURS[1], zorder=3
                )
            else:
                drawn["the other rivals"] = axes.scatter(row.score, place, marker="|", color=canvas.COLOURS[-1])
    axes.set_yticks(range(len(names)), map(canvas.literal, names))
    axes.set(ylim=(len(names) - 0.5, -0.5), xlim=(None, 101))
    canvas.dress(axes, xlabel="score: % of uniform play's regret avoided")
    figure.legend(
        list(drawn.values()), list(map(canvas.literal, drawn)), loc="outside upper right", ncols=3, frameon=False
    )
    return figure


def _curves(agent: str, outcomes: dict[str, standings.Outcome], ranking: pd.DataFrame) -> canvas.PaperFigure:
    """The agent, the four best, and adaptive-estc."""
    shown = [name for place, name in enumerate(ranking["agent"]) if place < 4 or name in (agent, "adaptive-estc")][::-1]
    figure, styles = canvas.PaperFigure(7.5, 3), canvas.styles_for(shown)
    axes, lines = figure.subplots(), []
    for name in shown:
        rounds, style = (
            standings.rounds_of(outcomes[name].horizon),
            styles[name] | {"linewidth": 3 if name == agent else 1.3},
        )
        lines.append(plots.line_with_band(axes, [0, *rounds], np.array([0, *outcomes[name].curve]), 0, **style))
    canvas.dress(axes, xlabel="round", ylabel="mean cumulative regret")
    figure.legend(lines, map(canvas.literal, shown), loc="outside right center", frameon=False, handlelength=3)
    return figure
