"""compare, sweep, report and reproduce."""

import argparse
from pathlib import Path

from estc_gym import bench
from estc_gym._text import printable
from estc_gym.bench.planning.arguments import parse_pairs, parse_value
from estc_gym.bench.reporting import findings, statistics, tables
from estc_gym.bench.results.loading import Results
from estc_gym.cli.parser import given
from estc_gym.cli.printing import print_frame


def run_compare(arguments: argparse.Namespace) -> None:
    env_args = parse_pairs(arguments.env)
    env_args |= given(arguments, "data", "task", "bins", "drop", "smaller_is_better", "header")
    if arguments.target:
        env_args["target"] = arguments.target if len(arguments.target) > 1 else arguments.target[0]
    if arguments.row_shape:
        env_args["row_shape"] = parse_value(arguments.row_shape)
    out, crash = Path(arguments.out or Path("results", arguments.env_id.replace(":", "-"))), None
    try:
        options = given(arguments, "runs", "seed", "jobs", "tune", "metrics")
        summary = bench.compare(
            arguments.env_id, arguments.agents, env_args=env_args, out=out, progress=True, **options
        )
    except bench.SweepError as error:
        summary, crash = error.results, error
    if len(summary):
        print_frame(tables.readable(summary).drop(columns="env"), f"{arguments.env_id}: means ± half of a 95% interval")
        results = Results.stored_in(out)
        for remark in findings.remarks(results, results.reported()):
            print(printable(remark))
        features = findings.feature_table(results)
        for agent, listed in features.groupby("agent", sort=False):
            by_label = "label" in listed
            shown = listed.groupby("label", sort=False).head(3).head(30) if by_label else listed.head(8)
            print_frame(shown.filter(["label", "feature", "effect"]), findings.title(agent, listed))
        written = ["summary.csv", "regret.png"]
        if "data" in env_args:
            written.append("report.html")
        print(f"\nWrote {', '.join(str(out / name) for name in written)}")
    if crash:
        raise crash


def run_sweep(arguments: argparse.Namespace) -> None:
    bench.sweep(arguments.file, arguments.out, progress=True, **given(arguments, "jobs", "scheduler", "tune"))
    print_frame(
        tables.readable(statistics.summarise(Results.stored_in(arguments.out).reported())),
        "Means ± half of a 95% interval",
    )
    print(f"\nFor figures and tables: estc-gym report {arguments.out}")


def run_report(arguments: argparse.Namespace) -> None:
    names = None
    if arguments.agents or arguments.rename:
        present = list(dict.fromkeys(Results.stored_in(arguments.folder).reported()["agent"]))
        names = {name: name for name in arguments.agents or present}
        for pair in arguments.rename:  # a name may itself hold "="
            old = max((name for name in names if pair.startswith(f"{name}=")), key=len, default=None)
            if old is None:
                raise ValueError(f"--rename takes NAME=NEW, with a name among {', '.join(names)}; got {pair!r}")
            names[old] = pair[len(old) + 1 :]
    options = given(arguments, "width", "log_x", "log_y")
    print(f"Wrote {bench.report(arguments.folder, agents=names, **options)}")


def run_suite(arguments: argparse.Namespace) -> None:
    from estc_gym.bench.studies.suite import sheet

    options = given(arguments, "quick", "tables", "target", "jobs", "scheduler", "tune", "problems", "runs")
    scores = bench.suite(arguments.agent, arguments.out, progress=True, **options)
    print(printable(sheet.headline(scores)))
    title = "Scores: the share of uniform play's regret avoided, in percent. Multiples: of the best agent's regret"
    print_frame(sheet.readable(scores), title)
    print_frame(sheet.by_tag(scores), "By what the questions test")
    print(f"\nWrote {Path(arguments.out, 'report.html')}")


def run_reproduce(arguments: argparse.Namespace) -> None:
    for name, table in bench.reproduce(
        arguments.out, quick=arguments.quick, jobs=arguments.jobs, progress=True
    ).items():
        print_frame(table, name)
    print(f"\nWrote the figures and tables to {arguments.out}")
