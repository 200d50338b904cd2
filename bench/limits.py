"""Memory, scaling, the overhead of a call, and how near the hot kernels come to the machine's limits."""

from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from time import perf_counter
from unittest.mock import patch

import numpy as np

import fastdeblur as fd
from bench import deblurring, denoising
from bench.cases import photograph
from bench.harness import peak_bytes, print_table
from bench.profiles import profile
from bench.timing import median, once, round_trip
from fastdeblur import _kernels

HOT = ("denoising.sweep", "fourier.rows", "spectral.solve_fourier", "shrinkage.shrink", "pointwise.update")


def _calls(side):
    f = denoising.noisy(photograph((side, side)))
    return {
        "denoising": partial(fd.restore, f, None, weight=denoising.WEIGHT, workers=1),
        "deblurring": deblurring.case((side, side))[0],
    }


def scaling():
    """Memory is counted in float32 images, beyond the input and the output."""
    rows = defaultdict(list)
    for side in (1024, 4096):
        for task, call in _calls(side).items():
            f = call.args[0]
            rows[task] += [1e9 * median(call)[0] / f.size, peak_bytes(partial(call, max_iter=2)) / f.nbytes - 1]
    header = ["task", *(f"{what} at {side}" for side in (1024, 4096) for what in ("ns a pixel", "memory"))]
    print_table("Scaling on one thread", header, ([task, *row] for task, row in rows.items()))
    for (task, row), goal in zip(rows.items(), (4, 16), strict=True):
        yield f"{task}: at most {goal} images of memory", max(row[1::2]), max(row[1::2]) <= goal
        yield f"{task}: a pixel at 4096 costs at most twice one at 1024", row[2] / row[0], row[2] <= 2 * row[0]


def overhead():
    rows = []
    for (task, call), large in zip(_calls(64).items(), _calls(512).values(), strict=True):
        (f, psf), image = call.args, large.args[0]
        restorer = fd.Restorer(psf, **call.keywords)
        for name, run in (("restore", call), ("warm Restorer", partial(restorer, f))):
            whole = median(run, budget=0.1)[0]
            outside = 1e3 * profile(run, 1001, perf_counter).outside  # the processor's clock is too slow to read
            big = large if run is call else partial(restorer, image)
            big()
            rows.append((task, name, 1e3 * whole, outside, peak_bytes(big) / image.nbytes))
            yield f"{task}, {name}: at most 0.2 ms outside kernels and transforms", outside, outside <= 0.2
    header = ["task", "call", "ms at 64", "ms outside kernels and transforms", "images allocated at 512"]
    print_table("The overhead of a call", header, rows)


def _kernel_costs(call):
    """For each hot kernel in a call: its seconds, the bytes of the arrays that it was given, and its steps."""
    costs = defaultdict(lambda: np.zeros(3))

    def timed(name, function, *arguments):
        time, result = once(partial(function, *arguments))
        arrays = {a.ctypes.data: a.nbytes for a in arguments if isinstance(a, np.ndarray) and a.dtype != np.uint8}
        steps = len(arguments[6]) if name == "denoising.sweep" else 1
        costs[name] += time, steps * sum(arrays.values()), steps
        return result

    with ExitStack() as patches:
        for name in HOT:
            module, function = _kernels.load(name.split(".")[0]), name.split(".")[1]
            patches.enter_context(patch.object(module, function, partial(timed, name, getattr(module, function))))
        call()
    return costs


def limits():
    """Bytes count each array of a step once, whether it is read, written or both."""
    rows = []
    for side in (512, 2048):
        a, b = np.ones((2, 2, side, side), np.float32)
        rate = 2 * a.nbytes / median(partial(np.add, a, b, out=a), budget=0.1)[0]
        rows.append((side, rate / 1e9, 1e3 * (trip := median(round_trip((side, side)))[0]), 1e9 * trip / side**2))
    header = ["side", "a += b over four images, GB/s", "round trip, ms", "round trip, ns a pixel"]
    print_table("Limits of one thread", header, rows)

    kernels = defaultdict(list)
    for side, bandwidth, *_ in rows:
        calls = _calls(side)
        for call in (*calls.values(), partial(calls["deblurring"], bounds=(0, 1))):
            runs = [_kernel_costs(call) for _ in range(9 if side == 512 else 1)]
            for name in (name for name in runs[0] if len(kernels[name]) < (1 if side == 512 else 5)):
                time, size, steps = np.median([run[name] for run in runs], axis=0)
                time, size = 1e9 * time / steps / side**2, size / steps / side**2
                kernels[name] += [*([] if kernels[name] else [round(size)]), time, time * bandwidth / size]
    header = [f"{what} at {side}" for side in (512, 2048) for what in ("ns a pixel", "times the limit")]
    print_table(
        "One step of each hot kernel", ["kernel", "bytes a pixel", *header], ([k, *v] for k, v in kernels.items())
    )
