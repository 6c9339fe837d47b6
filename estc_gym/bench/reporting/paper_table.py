"""The table for a paper: agents by problems, in LaTeX with booktabs."""

import itertools
import re
from collections.abc import Collection

import pandas as pd

from estc_gym.bench.reporting.doubts import DOUBT
from estc_gym.bench.reporting.statistics import measure_of, summarise, told_the_truth
from estc_gym.bench.reporting.tables import latex_text, with_interval

_MOST_PROBLEMS = 3  # side by side; more go into further blocks, so that the table fits a page
_HEADER = (
    "% Needs \\usepackage{booktabs}. Mean and half of a 95% interval. Bold: the best, and those whose simultaneous\n"
    "% interval for the gap to it reaches 0. A dagger marks an agent that is told the truth, and does not compete.\n"
)
_DOUBTED = "$^\\ddagger$"
_ON_DOUBT = "% A double dagger marks an interval that cannot be trusted; the note in summary.csv says why.\n"


def as_paper_table(runs: pd.DataFrame, latex: Collection[str] = (), metric: str | None = None) -> str:
    """`latex` has the agents' names that are not to be escaped. A `metric` has no bold, since it has no direction."""
    is_fair = ~told_the_truth(runs)
    summary, fair = summarise(runs), summarise(runs[is_fair]) if is_fair.any() and not metric else pd.DataFrame()
    # One run gives no interval, and so no evidence of a tie.
    bold = {(row.env, row.agent) for row in fair.itertuples() if row.gap == 0 or row.gap_low <= 0 <= row.gap_high}
    measures = {env: metric or measure_of(own) for env, own in runs.groupby("env", sort=False)}
    cells = {}
    for row in summary.to_dict("records"):
        name = measures[row["env"]]
        text = latex_text(with_interval(row[name], row[f"{name}_low"], row[f"{name}_high"])) or "--"
        cells[row["env"], row["agent"]] = f"\\textbf{{{text}}}" if (row["env"], row["agent"]) in bold else text
        if DOUBT in row["note"] and not metric:
            cells[row["env"], row["agent"]] += _DOUBTED
    oracles = set(runs.loc[~is_fair, "agent"])
    groups = _blocks(list(measures))
    n_columns = max(len(envs) for _, envs in groups)
    blocks = []
    for shared, envs in groups:
        rows = [["Agent", *(_heading(env.removeprefix(shared), measures[env]) for env in envs)]]
        for agent, own in runs[runs["env"].isin(envs)].groupby("agent", sort=False):
            name = (agent if agent in latex else latex_text(agent)) + ("$^\\dagger$" if agent in oracles else "")
            rows.append([name + _tuning(own), *(cells.get((env, agent), "--") for env in envs)])
        head, *body = (" & ".join(row + [""] * (n_columns - len(envs))) + " \\\\\n" for row in rows)
        blocks.append(_spanning(shared, len(envs)) + head + "\\midrule\n" + "".join(body))
    start = f"\\begin{{tabular}}{{l{'r' * n_columns}}}\n\\toprule\n"
    header = _HEADER + _ON_DOUBT * any(_DOUBTED in cell for cell in cells.values())
    return header + start + "\\midrule\n".join(blocks) + "\\bottomrule\n\\end{tabular}\n"


def _blocks(problems: list[str]) -> list[tuple[str, list[str]]]:
    """The problems side by side, and what their labels share if several arguments were swept."""
    groups = []
    for shared, own in itertools.groupby(problems, _all_but_the_last_argument):
        envs = list(own)
        groups += [(shared, envs[first : first + _MOST_PROBLEMS]) for first in range(0, len(envs), _MOST_PROBLEMS)]
    return groups


def _all_but_the_last_argument(label: str) -> str:
    found = re.match(r".*=.*,(?=\w+=)", label)
    return found[0] if found else ""


def _spanning(shared: str, n_columns: int) -> str:
    if not shared:
        return ""
    title = latex_text(", ".join(re.split(r":|,(?=\w+=)", shared.removesuffix(","))))
    return f" & \\multicolumn{{{n_columns}}}{{c}}{{{title}}} \\\\\n\\cmidrule(l){{2-{n_columns + 1}}}\n"


def _tuning(runs: pd.DataFrame) -> str:
    most = runs["tuning_runs"].max() if "tuning_runs" in runs else 0
    if not most:
        return ""
    return f" (tuned, {'up to ' * (runs['tuning_runs'].nunique() > 1)}{most:,} runs)"


def _heading(env: str, measure: str) -> str:
    lines = [*re.split(r":|,(?=\w+=)", env), measure.replace("_", " ")]
    return "\\shortstack[r]{" + " \\\\ ".join(map(latex_text, lines)) + "}"
