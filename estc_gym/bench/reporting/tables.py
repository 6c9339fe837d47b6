"""Tables as CSV, Markdown and LaTeX. Whatever a name contains, it stays text."""

import math
import re
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from estc_gym._text import printable
from estc_gym.bench.results.loading import metrics_of

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "\u00b5": r"$\mu$",
}


def with_interval(mean: float, low: float, high: float) -> str:
    if math.isnan(mean):
        return ""
    size = max(abs(mean), high - mean) if high > mean else abs(mean)
    digits = min(max(2 - math.floor(math.log10(size)), 0), 8) if size else 0
    return f"{mean:,.{digits}f}" + ("" if math.isnan(high) else f" ± {max(high - mean, mean - low):,.{digits}f}")


def microseconds(seconds: float, timed_in_batch: bool) -> str:
    """A run's share of a batch's time does not compare with the time of a run alone, so it is marked."""
    return f"{1e6 * seconds:,.1f} (batch)" if timed_in_batch else f"{1e6 * seconds:,.0f}"


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary with its numbers set as text."""
    table = summary[["env", "agent", "runs"]].copy()
    measures = {"regret": "regret", "gap to best": "gap", "mean reward": "mean_reward"}
    for title, name in (measures | {name: name for name in metrics_of(summary)}).items():
        table[title] = list(map(with_interval, summary[name], summary[f"{name}_low"], summary[f"{name}_high"]))
    table.loc[~summary["env"].duplicated(), "gap to best"] = ""
    has_regret = summary["regret"].notna()
    for kind in ("median", "worst"):
        values = summary[f"regret_{kind}"].where(has_regret, summary[f"mean_reward_{kind}"])
        title = f"{kind} regret" if has_regret.all() else f"{kind} run"
        table[title] = [with_interval(value, math.nan, math.nan) for value in values]
    table["\u00b5s/round"] = list(map(microseconds, summary["seconds_per_round"], summary["timed_in_batch"]))
    return table.assign(note=summary["note"]) if summary["note"].any() else table


def write_csv(table: pd.DataFrame, path: Path | TextIO) -> None:
    def as_text(cell: Any) -> Any:  # a spreadsheet would run these as formulas
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
        return f"'{cell}" if is_formula and not re.fullmatch(r"-\d+([.,]\d+)?", cell) else cell

    safe = table.map(as_text).rename(columns=as_text)
    is_ascii = safe.to_csv().isascii()
    safe.to_csv(path, index=False, encoding="utf-8" if is_ascii else "utf-8-sig")  # Excel needs the mark


def as_markdown(table: pd.DataFrame) -> str:
    def line(cells: Any) -> str:
        escaped = (re.sub(r"([\\`*_\[\]|~$])", r"\\\1", printable(cell)) for cell in cells)
        return "| " + " | ".join(cell.replace("&", "&amp;").replace("<", "&lt;") for cell in escaped) + " |\n"

    return line(table.columns) + "|---" * table.shape[1] + "|\n" + "".join(map(line, table.to_numpy()))


def latex_text(cell: Any) -> str:
    return printable(cell).translate(str.maketrans(_LATEX))


def as_latex(table: pd.DataFrame) -> str:
    def line(cells: Any) -> str:
        return " & ".join(map(latex_text, cells)) + " \\\\\n"

    head = f"\\begin{{tabular}}{{{'l' * table.shape[1]}}}\n\\toprule\n{line(table.columns)}\\midrule\n"
    return head + "".join(map(line, table.to_numpy())) + "\\bottomrule\n\\end{tabular}\n"
