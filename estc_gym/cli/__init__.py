"""The estc-gym command. It parses and prints, and loads a command's code only to run it."""

import importlib
import io
import sys
import warnings
from collections.abc import Sequence

from estc_gym import bench
from estc_gym.cli.parser import COMMANDS, parse


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    print(f"estc-gym: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """0 on success, 1 if some runs crashed, 2 for bad input and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name must not crash a terminal that cannot show it
        sys.stdout.reconfigure(errors="replace")
    try:
        arguments = parse(list(sys.argv[1:] if argv is None else argv))
        module = importlib.import_module(f"{__name__}.{COMMANDS[arguments.command][0]}")
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(module, f"run_{arguments.command}")(arguments)
    except KeyboardInterrupt:
        print("interrupted; finished runs are kept", file=sys.stderr)
        return 130
    except SystemExit:  # --help; matching it against the last clause would load the runner
        raise
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print("estc-gym: " + " ".join(str(error).split()), file=sys.stderr)
        return 2
    except bench.SweepError as error:
        print(f"estc-gym: {error}", file=sys.stderr)
        return 1
    return 0
