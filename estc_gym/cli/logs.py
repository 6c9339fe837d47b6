"""The commands for logs of past decisions: evaluate, train and decide."""

import argparse
import secrets
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from estc_gym._text import printable
from estc_gym.bench.planning.arguments import parse_pairs
from estc_gym.bench.reporting import tables
from estc_gym.cli.parser import given
from estc_gym.cli.printing import print_frame
from estc_gym.data import TableOptions, load_log
from estc_gym.data.reading.sources import read


def _log_options(arguments: argparse.Namespace) -> dict[str, Any]:
    flags = "propensity", "estimate_propensity", "drop", "smaller_is_better", "header"
    return parse_pairs(arguments.table) | given(arguments, *flags)


def _say(lines: list[str], file: Any = None) -> None:
    for line in lines:
        print(printable(line), file=file, flush=True)


def run_evaluate(arguments: argparse.Namespace) -> None:
    log = load_log(arguments.data, arguments.action, arguments.reward, **_log_options(arguments))
    _say(log.notes)
    from estc_gym.offline import evaluation, replaying, report

    agents = arguments.agents or replaying.DEFAULT_AGENTS
    found = evaluation.evaluate(log, agents, arguments.seed, lambda stage: _say([f"{stage} ..."], sys.stderr))
    for title, table in ((report.REPLAY, found.replay), (report.POLICIES, report.leading_policies(found))):
        shown, footnotes = report.readable(table)
        print_frame(shown, title)
        _say(footnotes)
    _say(["", *(f"Warning: {remark}" for remark in found.remarks)])
    name = Path(arguments.data).name
    out = Path(arguments.out or Path("results", f"evaluate-{name.partition('.')[0]}")).expanduser()
    try:
        print(f"Wrote {report.write(found, log.notes, f'Offline evaluation of {name}', out)}")
    except OSError as error:
        if arguments.out:
            raise
        _say([f"no report was written ({error}); choose a folder with --out"], sys.stderr)


def run_train(arguments: argparse.Namespace) -> None:
    from estc_gym.policy import Policy

    if (
        not Path(arguments.out).expanduser().parent.is_dir()
        or Path(arguments.out).resolve() == Path(arguments.data).resolve()
    ):
        raise ValueError(f"--out must be a new file in a folder that exists, got {arguments.out!r}")
    described = None if arguments.action_features is None else _as_typed(arguments.action_features)
    features = None if described is None else described.set_index(described.columns[0])
    policy = Policy(arguments.agent, action_features=features, **given(arguments, "min_probability", "seed"))
    policy.fit(arguments.data, arguments.action, arguments.reward, **_log_options(arguments)).save(arguments.out)
    _say(policy.notes)
    if len(effects := policy.effects(3).head(30)):
        is_curved = effects.pop("model").eq("curved").any()
        print_frame(effects, "The best linear account of a curved model" if is_curved else "Largest effects")
    print(f"\nWrote {arguments.out}")


def run_decide(arguments: argparse.Namespace) -> None:
    """The rows come back with the decisions, so that adding the rewards makes a log."""
    from estc_gym.policy import Policy

    if arguments.out and Path(arguments.out).resolve() in (
        Path(arguments.rows).resolve(),
        Path(arguments.policy).resolve(),
    ):
        raise ValueError("--out must not be one of the input files")
    policy, rows = Policy.load(arguments.policy), _as_typed(arguments.rows, parse_pairs(arguments.table))
    # The file's generator would repeat its draws at every call, and the propensities would not be true.
    seed = secrets.randbits(52) if arguments.seed is None else arguments.seed
    decisions = policy.decide(rows, arguments.available, k=arguments.k, seed=seed)
    rows = rows.rename(columns={name: f"{name} (given)" for name in decisions.columns})
    tables.write_csv(rows.join(decisions), Path(arguments.out).expanduser() if arguments.out else sys.stdout)


def _as_typed(path: str, options: dict[str, Any] | None = None) -> pd.DataFrame:
    """Whole numbers and texts stay as they were typed, so that ids and codes come back unchanged."""
    table = read(path, TableOptions.of(options or {}))
    table.frame = table.frame.dropna(how="all")
    has_fractions = [column.dtype.kind == "f" and bool((column % 1 > 0).any()) for _, column in table.frame.items()]
    table.read_as_typed([position for position, flag in enumerate(has_fractions) if not flag])
    columns = [table.frame[at] if flag else table.as_typed(at) for at, flag in enumerate(has_fractions)]
    return pd.concat(columns, axis=1).set_axis(table.names, axis=1).reset_index(drop=True)
