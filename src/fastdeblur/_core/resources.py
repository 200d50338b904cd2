"""The cores, memory and kernels that this process has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from fastdeblur import _kernels


def _text(path: PurePosixPath | str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def _limits(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in some files of this process's control group, and of each group above it that sets them.

    Version 2 has one hierarchy, and version 1 a folder for each controller.
    """
    root, folders = PurePosixPath("/sys/fs/cgroup"), set()
    for line in ["0::/", f"0:{controller}:/", *_text("/proc/self/cgroup").splitlines()]:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(group.lstrip("/"))
            folders |= {root / (controllers and controller) / each for each in (own, *own.parents)}
    for folder in folders:
        with suppress(ValueError):  # "max"
            if numbers := [float(word) for name in names for word in _text(folder / name).split()]:
                yield numbers


@cache
def _core_quota() -> float:
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((math.ceil(q[0] / q[1]) for q in quotas if len(q) == 2 and min(q) > 0), default=math.inf)


def usable_cores() -> int:
    """The cores that this process may use: ``OMP_NUM_THREADS`` if set, else its affinity and control group's quota."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, _core_quota()))


@cache
def usable_memory() -> float:
    """The bytes of memory that this process may have: the machine's, or less in a control group."""
    limits = [
        found[0] for name in ("memory.max", "memory.high", "memory.limit_in_bytes") for found in _limits("memory", name)
    ]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits, default=math.inf)


def threads_for(pixels: int, workers: int) -> int:
    """How many of the workers a problem of this size keeps busy for longer than it takes to wake them."""
    return max(1, min(workers, pixels // 24_000))


def show_config() -> None:
    """Print the versions, the kernels in use and the threads available, as a bug report needs them.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.show_config()  # doctest: +ELLIPSIS
    fastdeblur: ...
    """
    import platform
    from importlib import metadata  # it is slow to load

    for package in ("fastdeblur", "numpy", "scipy"):
        print(f"{package}: {metadata.version(package)}")
    print(f"python: {platform.python_version()} on {platform.system()} {platform.machine()}")
    print(f"kernels: {_kernels.ACTIVE} (available: {', '.join(_kernels.AVAILABLE)})")
    print("OpenMP: no")
    print(f"thread pool: {_kernels.THREAD_LIBRARY}")
    print(f"workers: {usable_cores()}")
