"""The limits that Linux's control groups, of version 1 or 2, put on this process."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MOUNT, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# Version 2, then version 1. The limit, and the entry of memory.stat that cannot be reclaimed.
_MEMORY = (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss"))
_QUOTA_AND_PERIOD = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def memory_left() -> float:
    """In bytes, and infinite if there is no limit."""
    left = math.inf
    for group in _groups("memory"):
        for limit, used in _MEMORY:
            with suppress(OSError, ValueError, KeyError):  # The file is absent, or says "max".
                usage = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
                left = min(left, int((group / limit).read_text()) - int(usage[used]))
    return left


def cpu_quota() -> float:
    """In cores, and infinite if there is no limit."""
    cores = math.inf
    for group in _groups("cpu"):
        for names in _QUOTA_AND_PERIOD:
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                if quota > 0:
                    cores = min(cores, quota / period)
    return cores


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, since each limit holds.

    A container sees its own group at the top, whatever path the membership names.
    """
    paths = {"": "/", controller: "/"}  # Version 2 has one hierarchy, which names no controller.
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            paths |= {name: path for name in controllers.split(",") if name in paths}
    for hierarchy, path in paths.items():
        own = Path(path.lstrip("/"))
        yield from (_MOUNT / hierarchy / group for group in (own, *own.parents))
