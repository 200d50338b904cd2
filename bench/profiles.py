"""The share of each paper's solver's time that is spent in compiled kernels or transforms, at 512 x 512.

``python -m bench.profiles [word ...]`` runs the cases whose names hold every word, or all, on one thread.
Shares are of processor time, so other work on the machine changes them little.
"""

import inspect
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from types import ModuleType
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import fft

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import camera
from fastdeblur import _kernels
from fastdeblur.solvers import DualClip, FractionalFGMRES, LaggedAMG, LaggedPCG, SplitBregman

TARGET = 0.85
Call = Callable[[], object]


class Profile(NamedTuple):
    """The processor seconds of a call, and the shares of them in kernels and in transforms."""

    seconds: float
    kernels: float
    transforms: float

    @property
    def compiled(self) -> float:
        return self.kernels + self.transforms

    @property
    def outside(self) -> float:
        """The seconds in neither."""
        return self.seconds * (1 - self.compiled)


def profile(call: Call, runs: int = 1, clock: Callable[[], float] = time.thread_time) -> Profile:
    """Time a one-thread call, and within it every function of the kernel modules and of ``scipy.fft``.

    NumPy's own loops, copies and allocations count as neither, and the least that the timers cost is taken off. Of
    several runs, the one with the median time in neither is returned.
    """
    spent, inside, timers = {"kernels": 0.0, "transforms": 0.0}, False, 0

    def timed(kind, function, /, *arguments, **options):
        nonlocal inside, timers
        if inside:
            return function(*arguments, **options)
        timers += 1
        inside, start = True, clock()
        try:
            return function(*arguments, **options)
        finally:
            inside = False
            spent[kind] += clock() - start

    def timer_cost():
        """What one timer adds to the time outside: a timed call of nothing, less a plain one."""
        wrapped, costs = partial(timed, "kernels", int), []
        for _ in range(21):
            spent["kernels"], start = 0.0, clock()
            for _ in range(100):
                wrapped()
            middle = clock()
            for _ in range(100):
                int()  # noqa: UP018
            costs.append((2 * middle - start - clock() - spent["kernels"]) / 100)
        return min(costs)

    cost = timer_cost()
    with ExitStack() as patches:
        for kind, module in _timed_modules():
            for name, function in list(vars(module).items()):
                if inspect.isroutine(function) and not name.startswith("_"):
                    patches.enter_context(patch.object(module, name, partial(timed, kind, function)))
        found = []
        for _ in range(runs):
            spent.update(kernels=0.0, transforms=0.0)
            timers, start = 0, clock()
            call()
            whole = clock() - start - timers * cost
            found.append(Profile(whole, spent["kernels"] / whole, spent["transforms"] / whole))
    return sorted(found, key=lambda run: run.outside)[runs // 2]


def _timed_modules() -> Iterator[tuple[str, ModuleType]]:
    yield "transforms", fft
    prefixes = tuple(f"fastdeblur._kernels.{name}." for name in _kernels.AVAILABLE)
    yield from (("kernels", module) for name, module in list(sys.modules.items()) if name.startswith(prefixes))


def print_profiles(calls: Mapping[str, Call]) -> bool:
    """Print a row for each call. Returns whether all reach the target."""
    shares = []

    def rows():
        for name, call in calls.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", fd.ConvergenceWarning)
                found = profile(call)
            shares.append(found.compiled)
            parts = (f"{share:.0%}" for share in (found.kernels, found.transforms, found.compiled))
            yield name, found.seconds, *parts, "holds" if found.compiled >= TARGET else "FAILS"

    header = ["solver", "s", "kernels", "transforms", "both", f"at least {TARGET:.0%}"]
    print_table("Where the time goes at 512 x 512", header, rows())
    return all(share >= TARGET for share in shares)


def cases(size: int = 512) -> dict[str, partial]:
    """Whole calls on the camera image with the default boundary. The long runs are cut to a fixed number of steps."""
    sharp, psf = camera(size).astype(np.float32), fd.psf.gaussian(2.0)
    tasks = {
        "denoise": (fd.scenes.add_noise(sharp, 0.1), None, 0.09),
        "deblur": (fd.scenes.add_noise(fd.blur(sharp, psf), 0.01), psf, 1e-3),
    }
    smoothed, fractional = fd.TV(beta=0.01), fd.FractionalTV(beta=0.01)
    preconditioners = ("cosine-scaled", "cosine", "product-scaled", "product", "diagonal", "none")
    saddle = ("cosine", "p1", "p2", "none")
    methods = [
        *((f'LaggedPCG("{name}")', LaggedPCG(name), smoothed, 4) for name in preconditioners),
        *((f'FractionalFGMRES("{name}")', FractionalFGMRES(name), fractional, 4) for name in saddle),
        ("LaggedAMG()", LaggedAMG(), smoothed, 20),
        ('SplitBregman("gauss-seidel")', SplitBregman("gauss-seidel"), "tv", 60),
        ('SplitBregman("amg")', SplitBregman("amg"), "tv", 60),
        ('SplitBregman("amg", krylov=2)', SplitBregman("amg", krylov=2), "tv", 60),
        ("DualClip()", DualClip(), "tv-aniso", None),
    ]
    return {
        f"{name}, {task}": partial(fd.restore, *arguments, model=model, solver=solver, max_iter=steps, workers=1)
        for name, solver, model, steps in methods
        for task, arguments in tasks.items()
        if task == "denoise" or not isinstance(solver, DualClip)
    }


if __name__ == "__main__":
    chosen = {name: call for name, call in cases().items() if all(word in name for word in sys.argv[1:])}
    sys.exit(not print_profiles(chosen) if chosen else __doc__)
