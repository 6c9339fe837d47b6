"""The commands and their flags."""

import argparse
from typing import Any, NoReturn

from estc_gym import _checks

#: Each command's module, whose function `run_NAME` does it, and its line of help.
COMMANDS = {
    "list": ("listing", "Show the environments and the agents, or the arguments of one."),
    "compare": ("experiments", "Compare agents on one environment."),
    "sweep": ("experiments", "Run, or resume, the grid of experiments in a TOML file."),
    "report": ("experiments", "Write a page, figures and tables for a results folder."),
    "reproduce": ("experiments", "Remake the ESTC paper's figures, and add the multi-agent experiment."),
    "evaluate": ("logs", "Judge agents offline, on a log of features, actions and rewards."),
}
_AGENTS_HELP = "NAME, NAME:KEY=VALUE,KEY=VALUE or MODULE:CLASS"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")

    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]


def parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="estc-gym", description="Compare agents on high-dimensional structured bandits.")
    subparsers = parser.add_subparsers(required=True, dest="command", metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for name, (_, purpose) in COMMANDS.items()
    }
    _add_arguments(commands)
    if not argv:
        argv = ["--help"]
    elif not argv[0].startswith("-"):
        flags = commands[_checks.one_of("command", argv[0], commands)].flags()
        for word in argv:
            if word.startswith("--") and word != "--":
                _checks.one_of("option", word.partition("=")[0], flags)
    return parser.parse_args(argv)


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def integer(text: str) -> int:
    """Also one written as 1e4."""
    try:
        return int(text)
    except ValueError:
        return _checks.integer("the value", float(text), low=-1)


def _add_arguments(commands: dict[str, Any]) -> None:
    compare, sweep, reproduce, evaluate = (commands[name] for name in ("compare", "sweep", "reproduce", "evaluate"))
    many = {"nargs": "+", "action": "extend"}
    compare.add_argument("env_id", metavar="ENV_ID")
    compare.add_argument("--env", **many, default=[], metavar="KEY=VALUE", help="the environment's arguments")
    compare.add_argument("--runs", type=integer, default=10, metavar="N", help="instances to average over (10)")
    compare.add_argument("--out", metavar="DIR", help="where to write (results/ENV_ID)")
    compare.add_argument("--data", metavar="FILE", help="CSV, TSV (also gzipped), xlsx, Parquet or npz")
    compare.add_argument("--target", metavar="COLUMN", help="the column of rewards or labels")
    compare.add_argument("--task", metavar="COLUMN", help="make an agent of each of this column's values")
    compare.add_argument("--bins", **many, metavar="EDGE", help="cut the target into labels: '<21' '<=49'")
    compare.add_argument("--row-shape", metavar="ROWSxCOLUMNS", help="the matrix that each row forms")
    evaluate.add_argument("data", metavar="FILE")
    evaluate.add_argument("--action", required=True, metavar="COLUMN")
    evaluate.add_argument("--reward", required=True, metavar="COLUMN")
    evaluate.add_argument("--propensity", metavar="COLUMN", help="the logging policy's probability of its action")
    evaluate.add_argument("--table", **many, default=[], metavar="KEY=VALUE", help="further options for reading")
    for command in (compare, evaluate):
        command.add_argument("--agents", **many, metavar="NAME", help=_AGENTS_HELP)
        command.add_argument("--seed", type=integer, default=0, metavar="S")
        command.add_argument("--drop", **many, metavar="COLUMN", help="columns to leave out")
        command.add_argument("--smaller-is-better", action="store_const", const=True)
        command.add_argument("--no-header", dest="header", action="store_const", const=False)
    sweep.add_argument("file", metavar="FILE.toml")
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    reproduce.add_argument("--quick", action="store_true", help="fewer and shorter runs")
    for command in (sweep, reproduce):
        command.add_argument("--out", required=True, metavar="DIR")
    for command, default in ((compare, 1), (sweep, 1), (reproduce, -1)):
        command.add_argument(
            "--jobs", type=integer, default=default, metavar="N", help=f"processes; -1 for all cores ({default})"
        )
    commands["list"].add_argument("name", nargs="?", metavar="NAME", help="an agent or an environment to describe")
    commands["report"].add_argument("folder", metavar="DIR")
