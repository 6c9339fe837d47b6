"""The commands for logs of past decisions."""

import argparse

from estc_gym.bench.planning.arguments import parse_pairs
from estc_gym.bench.reporting import tables
from estc_gym.cli.parser import given
from estc_gym.cli.printing import print_frame
from estc_gym.data import load_log
from estc_gym.offline import evaluation as offline


def run_evaluate(arguments: argparse.Namespace) -> None:
    options = parse_pairs(arguments.table) | given(arguments, "propensity", "drop", "smaller_is_better", "header")
    log, agents = (
        load_log(arguments.data, arguments.action, arguments.reward, **options),
        arguments.agents or offline.DEFAULT_AGENTS,
    )
    print(*log.notes, sep="\n")
    for title, table in {
        "Replay: mean reward while learning": offline.replay(log, agents, seed=arguments.seed),
        "Fixed policies: mean reward": offline.fixed_policies(log, agents, arguments.seed),
    }.items():
        table["reward"] = list(
            map(tables.with_interval, table["reward"], table.pop("reward_low"), table.pop("reward_high"))
        )
        print_frame(table, f"{title} ± half of a 95% interval")
