"""How much memory this process may use."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil


def memory_limit(root: Path = Path("/")) -> int:
    """In bytes: the least of the machine's memory, its control groups' limits and the address-space limit."""
    limits = [psutil.virtual_memory().total, *_control_group_limits(root)]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    if (megabytes := os.environ.get("SLURM_MEM_PER_NODE", "")).isdecimal():
        limits.append(int(megabytes) * 2**20)
    return min(limit for limit in limits if limit > 0)


def _control_group_limits(root: Path) -> Iterator[int]:
    """A group is bound by its ancestors too; and in a container, only the mount's top may be visible."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                if (limit := _text(root / "sys/fs/cgroup" / mount / level / name).strip()).isdecimal():
                    yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
