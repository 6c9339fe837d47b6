"""Runs jobs in this process, where a debugger reaches them and nothing need be pickled."""

import contextlib
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from estc_gym._text import printable
from estc_gym.bench.planning.seeding import keeping_global_generators
from estc_gym.bench.running import batch, shipping
from estc_gym.bench.running.batching import Batch

_REPEAT_LAST_LINE = """
import sys
last = b""
for last in sys.stdin.buffer: pass
if last.strip(): sys.stderr.buffer.write(last)
"""


def one_by_one(batches: list[Batch], folder: Path | None) -> shipping.Outcomes:
    kept = f"Finished runs are kept in {folder}" if folder else "The finished runs are lost, as no folder was given"
    n_left = sum(map(len, batches))
    with _last_words() as leave, keeping_global_generators():
        for jobs in batches:
            setting, entrant, seeds = jobs[0].setting, jobs[0].entrant, [job.seed for job in jobs]
            which = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"
            leave(
                f"estc-gym: the process died while playing {entrant.label} on {setting.label}, {which}, with "
                f"{n_left:,} runs left. {kept}. To go on, repeat the command with "
                "--jobs 2 (jobs=2), where a run that kills its process stops no other."
            )
            yield jobs, batch.execute(setting, entrant, seeds, n_left)
            n_left -= len(jobs)


@contextlib.contextmanager
def _last_words() -> Iterator[Callable[[str], None]]:
    """A process that is killed cannot speak, so a small one beside it prints what it was last told."""
    witness = None
    with contextlib.suppress(OSError):
        command = [sys.executable, "-IS", "-c", _REPEAT_LAST_LINE]
        witness = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)

    def leave(message: str) -> None:
        if witness is not None and witness.stdin is not None:
            with contextlib.suppress(OSError):
                witness.stdin.write(printable(message).encode(errors="replace") + b"\n")

    try:
        yield leave
    finally:
        if witness is not None:
            with witness:
                witness.kill()
