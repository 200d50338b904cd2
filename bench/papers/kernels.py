"""The kernels and solvers of the total- and fractional-variation papers against their references, on one thread.

``python -m bench.papers.kernels [part ...]`` runs the named parts, or both: kernels, solvers.
"""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np

import fastdeblur as fd
from bench.amg import total_variation_matrix
from bench.harness import print_table
from bench.papers.common import camera, run_parts
from bench.profiles import cases
from fastdeblur import _kernels
from fastdeblur.linalg.amg import Hierarchy

#: The least gain over its reference that is asked of each kind of kernel.
TARGETS = {"setup": 10, "sweep": 10, "stencil": 4}


def milliseconds(call):
    start = time.thread_time()
    call()
    return 1e3 * (time.thread_time() - start)


def interleaved(calls, budget=1000):
    """The median processor time of each call. They take turns, and each timed call follows one that warms the cache."""
    times = []
    while len(times) < 3 or (np.sum(times) < budget and len(times) < 40):
        times.append([(call(), milliseconds(call))[1] for call in calls])
    return np.median(times, axis=0).tolist()


def kernel_calls():
    """The kind, name and arguments of each kernel at 512 x 512. Setup is that of the finest level."""
    matrix, setup, u = total_variation_matrix(), _kernels.amg_setup, fd.scenes.add_noise(camera(), 0.01)
    strong = setup.strength(matrix, 0.25, 0.1)
    kinds = setup.splitting(strong, True)
    prolongation, levels = setup.interpolation(matrix, strong, kinds), Hierarchy(matrix)
    down, right, scale, *out = np.random.default_rng(0).random((6, 512, 512)) + 0.5
    b, x, work = u.ravel(), np.zeros(u.size), np.empty(3 * sum(levels.sizes))
    room = np.empty(b.size + 1, np.int32), np.empty(5 * b.size, np.int32), np.empty(5 * b.size)
    dual = np.array([u, u, 0 * u, 0 * u], np.float32)
    spectrum = np.fft.rfft(u).view(np.float64)
    return [
        ("setup", "amg_setup.strength", matrix, 0.25, 0.1),
        ("setup", "amg_setup.splitting", strong, True),
        ("setup", "amg_setup.interpolation", matrix, strong, kinds),
        ("setup", "amg_setup.galerkin", matrix, prolongation, levels.sizes[1]),
        ("setup", "amg_setup.triangles", matrix),
        ("sweep", "amg_cycle.gauss_seidel", levels.matrices[0], b, x, work),
        ("sweep", "amg_cycle.v_cycle", levels.matrices, levels.prolongations, levels._inverse, b, x, work),
        ("sparse", "amg_cycle.residual", levels.matrices[0], b, x, work[: b.size]),
        ("stencil", "five_point.product", u, down, right, 1.0, out[0], False, False, 1),
        ("stencil", "five_point.diffusivities", u, 0.1, 0.01, *out[:2], True, False, 1),
        ("stencil", "five_point.scaling", down, right, 1.0, out[0], 1),
        ("stencil", "five_point.scaled", down, right, scale, *out, 1),
        ("stencil", "edge_weights.midpoint_diffusivities", u, 1.0, 1e-3, *out[:2], False, 1),
        ("stencil", "edge_weights.assemble", down, right, scale, 0.0, False, room, out[0]),
        ("stencil", "edge_weights.clip_steps", *dual, 0.24, 0.09, 10, False, 1),
        ("stencil", "edge_weights.clip_gap", *dual, 0.09, False, 1),
        ("pointwise", "filtering.scale", out[0][None], np.ones((1, 512, 512)), 1),
        ("pointwise", "filtering.cosine_sums", spectrum, u[:3], 1, out[0], False, 1),
        ("pointwise", "five_point.pixel_diffusivities", down, right, 0.1, 0.01, out[0], 1),
        ("pointwise", "vectors.dot", b, x, 1),
        ("pointwise", "vectors.combine", 0.5, b, 0.5, x, 1),
        ("pointwise", "vectors.multiply", b, b, x, 1),
        ("pointwise", "vectors.add_and_dot", 1e-3, b, x, x, 1),
    ]


def kernels():
    rows = []
    for kind, name, *arguments in kernel_calls():
        module, function = name.split(".")
        pair = (getattr(_kernels.load(module, chosen), function) for chosen in (_kernels.ACTIVE, "numpy"))
        compiled, reference = interleaved([partial(kernel, *arguments) for kernel in pair])
        rows.append((name, kind, compiled, reference, reference / compiled))
    print_table("Kernels at 512 x 512", ["kernel", "kind", "ms", "reference, ms", "ratio"], rows)
    gain = sum(row[3] for row in rows if row[1] == "setup") / sum(row[2] for row in rows if row[1] == "setup")
    yield f"AMG setup is at least {TARGETS['setup']} times as fast as its reference", gain, gain >= TARGETS["setup"]
    for name, kind, _, _, ratio in rows:
        if kind in ("sweep", "stencil"):
            yield f"{name} is at least {TARGETS[kind]} times as fast as its reference", ratio, ratio >= TARGETS[kind]


def solver_times():
    """Print the milliseconds of each call, as JSON, on the kernels that this process has."""
    warnings.simplefilter("ignore", fd.ConvergenceWarning)
    times = {name: [milliseconds(call)] for name, call in cases(256).items()}
    for name, call in cases(256).items():
        while len(times[name]) < 3 and sum(times[name]) < 1000:
            times[name].append(milliseconds(call))
    print(json.dumps({name: statistics.median(found) for name, found in times.items()}))


def solvers():
    command = [sys.executable, "-c", "from bench.papers.kernels import solver_times; solver_times()"]
    compiled, references = (
        json.loads(subprocess.check_output(command, env=os.environ | {"FASTDEBLUR_KERNELS": chosen}))
        for chosen in (_kernels.ACTIVE, "numpy")
    )
    rows = ([name, ms, references[name], references[name] / ms] for name, ms in compiled.items())
    print_table("The calls of bench.profiles at 256 x 256", ["solver", "ms", "on the references, ms", "ratio"], rows)


if __name__ == "__main__":
    run_parts(kernels, solvers)
