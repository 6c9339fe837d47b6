"""The table for a paper: agents by problems, in LaTeX with booktabs."""

import re

import pandas as pd

from estc_gym.bench.reporting.statistics import measure_of, summarise
from estc_gym.bench.reporting.tables import latex_text, with_interval

_MOST_PROBLEMS = 3  # side by side; more go into further blocks, so that the table fits a page
_HEADER = (
    "% Needs \\usepackage{booktabs}. Mean and half of a 95% interval. Bold: the best, and those whose simultaneous\n"
    "% interval for the gap to it reaches 0. A dagger marks an agent that is told the truth, and does not compete.\n"
)


def as_paper_table(runs: pd.DataFrame) -> str:
    is_fair = runs["agent_id"] != "support-oracle"
    summary, fair = summarise(runs), summarise(runs[is_fair]) if is_fair.any() else pd.DataFrame()
    # One run gives no interval, and so no evidence of a tie.
    bold = {(row.env, row.agent) for row in fair.itertuples() if row.gap == 0 or row.gap_low <= 0 <= row.gap_high}
    measures = {env: measure_of(own) for env, own in runs.groupby("env", sort=False)}
    cells = {}
    for row in summary.to_dict("records"):
        name = measures[row["env"]]
        text = latex_text(with_interval(row[name], row[f"{name}_low"], row[f"{name}_high"]))
        cells[row["env"], row["agent"]] = f"\\textbf{{{text}}}" if (row["env"], row["agent"]) in bold else text
    problems, oracles, blocks = list(measures), set(runs.loc[~is_fair, "agent"]), []
    n_columns = min(len(problems), _MOST_PROBLEMS)
    for first in range(0, len(problems), n_columns):
        envs = problems[first : first + n_columns]
        rows = [["Agent", *(_heading(env, measures[env]) for env in envs)]]
        for agent in dict.fromkeys(runs.loc[runs["env"].isin(envs), "agent"]):
            name = latex_text(agent) + ("$^\\dagger$" if agent in oracles else "")
            rows.append([name, *(cells.get((env, agent), "--") for env in envs)])
        head, *body = (" & ".join(row + [""] * (n_columns - len(envs))) + " \\\\\n" for row in rows)
        blocks.append(head + "\\midrule\n" + "".join(body))
    start = f"\\begin{{tabular}}{{l{'r' * n_columns}}}\n\\toprule\n"
    return _HEADER + start + "\\midrule\n".join(blocks) + "\\bottomrule\n\\end{tabular}\n"


def _heading(env: str, measure: str) -> str:
    lines = [*map(latex_text, re.split(r":|,(?=\w+=)", env)), "regret" if measure == "regret" else "mean reward"]
    return "\\shortstack[r]{" + " \\\\ ".join(lines) + "}"
