"""compare, sweep, report and reproduce."""

import argparse
from pathlib import Path

from estc_gym import bench
from estc_gym.bench.planning.arguments import parse_pairs, parse_value
from estc_gym.bench.reporting import findings, statistics, tables
from estc_gym.bench.results.loading import Results
from estc_gym.cli.parser import given
from estc_gym.cli.printing import print_frame


def run_compare(arguments: argparse.Namespace) -> None:
    env_args = parse_pairs(arguments.env)
    env_args |= given(arguments, "data", "target", "task", "bins", "drop", "smaller_is_better", "header")
    if arguments.row_shape:
        env_args["row_shape"] = parse_value(arguments.row_shape)
    out, crash = Path(arguments.out or Path("results", arguments.env_id.replace(":", "-"))), None
    try:
        options = given(arguments, "runs", "seed", "jobs")
        summary = bench.compare(
            arguments.env_id, arguments.agents, env_args=env_args, out=out, progress=True, **options
        )
    except bench.SweepError as error:
        summary, crash = error.results, error
    if len(summary):
        print_frame(tables.readable(summary).drop(columns="env"), f"{arguments.env_id}: means ± half of a 95% interval")
        features = findings.feature_table(Results.stored_in(out))
        for agent, listed in features.groupby("agent", sort=False):
            print_frame(listed[["feature", "effect"]].head(8), f"Features that matter most to {agent}")
        written = ["summary.csv", "regret.png", *["report.html"] * ("data" in env_args)]
        print(f"\nWrote {', '.join(str(out / name) for name in written)}")
    if crash:
        raise crash


def run_sweep(arguments: argparse.Namespace) -> None:
    runs = bench.sweep(arguments.file, arguments.out, jobs=arguments.jobs, scheduler=arguments.scheduler, progress=True)
    print_frame(
        tables.readable(statistics.summarise(runs[runs["phase"] == "report"])), "Means ± half of a 95% interval"
    )
    print(f"\nFor figures and tables: estc-gym report {arguments.out}")


def run_report(arguments: argparse.Namespace) -> None:
    print(f"Wrote {bench.report(arguments.folder)}")


def run_reproduce(arguments: argparse.Namespace) -> None:
    for name, table in bench.reproduce(
        arguments.out, quick=arguments.quick, jobs=arguments.jobs, progress=True
    ).items():
        print_frame(table, name)
    print(f"\nWrote the figures and tables to {arguments.out}")
