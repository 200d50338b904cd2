"""The cores, memory and kernels that this process has."""

import math
import os
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

from fastdeblur import _kernels


def _read_numbers(*paths: str) -> list[float]:
    """The numbers in some control-group files; none if one is missing or says that there is no limit."""
    try:
        return [float(word) for path in paths for word in Path(path).read_text().split()]
    except (OSError, ValueError):
        return []


@cache
def _core_quota() -> float:
    quota = _read_numbers("/sys/fs/cgroup/cpu.max") or _read_numbers(
        "/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "/sys/fs/cgroup/cpu/cpu.cfs_period_us"
    )
    return math.ceil(quota[0] / quota[1]) if len(quota) == 2 and quota[0] > 0 else math.inf


def usable_cores() -> int:
    """The cores that this process may use: ``OMP_NUM_THREADS`` if set, else its affinity and container quota."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, _core_quota()))


@cache
def usable_memory() -> float:
    """The bytes of memory that this process may have: the machine's, or less in a container."""
    limits = _read_numbers("/sys/fs/cgroup/memory.max") + _read_numbers("/sys/fs/cgroup/memory/memory.limit_in_bytes")
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits, default=math.inf)


def threads_for(pixels: int, workers: int) -> int:
    """How many of the workers a problem of this size keeps busy for longer than it takes to wake them."""
    return max(1, min(workers, pixels // 24_000)) if _kernels.threads_are_safe() else 1


def show_config() -> None:
    """Print the versions, the kernels in use and the threads available, as a bug report needs them."""
    for package in ("fastdeblur", "numpy", "scipy"):
        print(f"{package}: {metadata.version(package)}")
    print(f"python: {platform.python_version()} on {platform.system()} {platform.machine()}")
    print(f"kernels: {_kernels.ACTIVE} (available: {', '.join(_kernels.AVAILABLE)})")
    print(f"OpenMP: {'yes' if _kernels.OPENMP else 'no'}")
    print(f"workers: {usable_cores()}")
