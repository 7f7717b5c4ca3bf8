"""How many cores this process may keep busy."""

import math
import os
from contextlib import suppress
from pathlib import Path

# A container's quota and period, in version 2 and in version 1 of Linux's control groups.
_QUOTAS = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))


def usable_cores(groups: Path = Path("/sys/fs/cgroup")) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for names in _QUOTAS:
        with suppress(OSError, ValueError):  # The file is absent, or says "max".
            quota, period = map(int, " ".join((groups / n).read_text() for n in names).split())
            if quota > 0:
                limits.append(math.ceil(quota / period))
    return min(limits)
