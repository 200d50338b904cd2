"""The compiled kernels, from the best instruction set that this processor has.

``from fastdeblur._kernels import shrinkage`` gives that module of the chosen set, or its NumPy reference implementation
from ``fastdeblur._reference`` under ``FASTDEBLUR_KERNELS=numpy``.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


def _load_with_openmp() -> ModuleType:
    """The first compiled module. It brings in the OpenMP runtime, which reads its settings once, as it loads.

    By default libgomp spins for milliseconds at each barrier. When other processes want the cores, the thread that it
    waits for cannot run meanwhile, and a solve takes forty times as long.

    Under ``OMP_PROC_BIND`` it also pins the loading thread to one core, and with it every thread that Python starts.
    """
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    ours = not {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & os.environ.keys()
    if ours:
        os.environ["GOMP_SPINCOUNT"] = "3000"
    try:
        return import_module("fastdeblur._kernels.baseline.processor")
    finally:
        if ours:
            del os.environ["GOMP_SPINCOUNT"]
        if cores is not None and cores != os.sched_getaffinity(0):
            os.sched_setaffinity(0, cores)


_processor = _load_with_openmp()

#: The sets that can run here, slowest first.
AVAILABLE: tuple[str, ...] = ("numpy", "baseline", *_processor.instruction_sets())
ACTIVE: str = os.environ.get("FASTDEBLUR_KERNELS") or AVAILABLE[-1]
OPENMP: bool = _processor.has_openmp()

if ACTIVE not in AVAILABLE:
    raise ImportError(f"FASTDEBLUR_KERNELS is {ACTIVE!r}; this machine can run: {', '.join(AVAILABLE)}")

_forked_with_threads = False


def _before_fork() -> None:
    # A child that inherits libgomp's thread pool waits for ever for threads that it does not have.
    global _pool_released
    _pool_released = _processor.release_threads()


def _in_child() -> None:
    global _forked_with_threads
    _forked_with_threads = _forked_with_threads or not _pool_released


_pool_released = True
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


def threads_are_safe() -> bool:
    """Whether a kernel may start threads: not in the child of a fork whose pool could not be released."""
    return not _forked_with_threads


def load(name: str, kernel_set: str = ACTIVE) -> ModuleType:
    """One kernel module of one set, or of the widest below it for which it was built."""
    if kernel_set == "numpy":
        return import_module(f"fastdeblur._reference.{name}")
    wider = [f"fastdeblur._kernels.{each}.{name}" for each in AVAILABLE[AVAILABLE.index(kernel_set) : 1 : -1]]
    return import_module(next(filter(find_spec, wider), f"fastdeblur._kernels.baseline.{name}"))


def __getattr__(name: str) -> ModuleType:
    if name.startswith("_") or name in AVAILABLE:
        raise AttributeError(name)
    try:
        return load(name)
    except ModuleNotFoundError as error:
        raise AttributeError(f"there is no kernel module {name!r}") from error
