"""The compiled kernels, from the best instruction set that this processor has.

``from fastdeblur._kernels import shrinkage`` gives that module of the chosen set, or its NumPy reference implementation
from ``fastdeblur._reference`` under ``FASTDEBLUR_KERNELS=numpy``.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_processor = import_module("fastdeblur._kernels.baseline.processor")

#: The sets that can run here, slowest first.
AVAILABLE: tuple[str, ...] = ("numpy", "baseline", *_processor.instruction_sets())
ACTIVE: str = os.environ.get("FASTDEBLUR_KERNELS") or AVAILABLE[-1]
#: What the pool of threads is built on, or "none".
THREAD_LIBRARY: str = import_module("fastdeblur._kernels.pool").thread_library()

if ACTIVE not in AVAILABLE:
    raise ImportError(f"FASTDEBLUR_KERNELS is {ACTIVE!r}; this machine can run: {', '.join(AVAILABLE)}")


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
        module = load(name)
    except ModuleNotFoundError as error:
        raise AttributeError(f"there is no kernel module {name!r}") from error
    globals()[name] = module  # so that it is looked up only once
    return module
