"""Algebraic multigrid against PyAMG, and its kernels and solvers against their NumPy twins.

Run ``python -m bench.amg``, or name some of the parts: ``pyamg``, ``kernels``, ``solvers``. All use one thread.
"""

import inspect
import json
import os
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
import pyamg
from scipy import fft, sparse
from skimage import data

import fastdeblur as fd
from bench.harness import print_table, seconds
from fastdeblur import _kernels
from fastdeblur._reference.csr import to_scipy
from fastdeblur.linalg.amg import Hierarchy
from fastdeblur.linalg.stabilized import StabilizedMatrix
from fastdeblur.operators.stabilizers import Stabilizer
from fastdeblur.solvers import AMG, DualClip, LaggedAMG, SplitBregman

CAMERA = data.camera() / 255
NOISY = fd.scenes.add_noise(CAMERA, 0.01)


def diffusion(down, right, shift):
    matrix = StabilizedMatrix(Stabilizer(np.full(down.shape, shift), 0.0, shift, 0.0), periodic=False)
    matrix.assemble(down, right)
    return matrix.rows


def total_variation_matrix():
    """``L(u) + I`` for the noisy camera, with beta = 0.001."""
    down, right = np.empty((2, 512, 512))
    _kernels.edges.midpoint_diffusivities(NOISY, 1.0, 1e-3, down, right, False, 1)
    return diffusion(down, right, 1.0)


def against_pyamg():
    """Setup, then V-cycles until the residual has fallen by 1e-8."""
    b = np.random.default_rng(1).standard_normal(512 * 512)

    def ours(a):
        start, amg = time.perf_counter(), AMG(a)
        middle, residuals = time.perf_counter(), [1.0]
        amg.solve(b, callback=residuals.append)
        return middle - start, time.perf_counter() - middle, amg.operator_complexity, residuals

    def theirs(a, **options):
        start, levels = time.perf_counter(), pyamg.ruge_stuben_solver(a, **options)
        middle, residuals = time.perf_counter(), []
        levels.solve(b, tol=1e-8, maxiter=60, residuals=residuals)
        return middle - start, time.perf_counter() - middle, levels.operator_complexity(), residuals

    methods = {
        "fastdeblur": ours,
        "PyAMG, second pass": partial(theirs, CF=("RS", {"second_pass": True})),
        "PyAMG, defaults": theirs,
    }
    rough = diffusion(*np.exp(2 * np.random.default_rng(0).standard_normal((2, 512, 512))), 1e-3)
    rows, holds = [], True
    for problem, matrix in {"TV diffusivity": total_variation_matrix(), "log-normal": rough}.items():
        runs = {name: [] for name in methods}
        for _ in range(3):
            for name, method in methods.items():
                runs[name].append(method(sparse.csr_matrix(to_scipy(matrix), copy=True)))
        for name, repeats in runs.items():
            setup, solve = np.median([repeat[:2] for repeat in repeats], axis=0) * 1e3
            complexity, residuals = repeats[0][2:]
            factor = float(residuals[-1] / residuals[-4]) ** (1 / 3)
            if name == "fastdeblur":
                our_time, our_factor = setup + solve, factor
            holds &= our_factor <= 1.2 * factor and our_time <= setup + solve
            cycles = f"{'>' * (residuals[-1] > 1e-8 * residuals[0])}{len(residuals) - 1}"
            rows.append([problem, name, complexity, factor, cycles, setup, solve, (setup + solve) / our_time])
    header = ["coefficients", "solver", "complexity", "factor", "cycles", "setup ms", "solve ms", "time / ours"]
    print_table("Multigrid on 512 x 512", header, rows)
    print(f"\nFactor within 20% of PyAMG's, and at least as fast: {'holds' if holds else 'FAILS'}")


def kernels():
    matrix, setup = total_variation_matrix(), _kernels.amg_setup
    strong = setup.strength(matrix, 0.25, 0.1)
    kinds = setup.splitting(strong, True)
    prolongation, levels = setup.interpolation(matrix, strong, kinds), Hierarchy(matrix)
    b, x, work = NOISY.ravel(), np.zeros(NOISY.size), np.empty(3 * sum(levels.sizes))
    down, right, reciprocal = np.ones((3, 512, 512))
    room = np.empty(b.size + 1, np.int32), np.empty(5 * b.size, np.int32), np.empty(5 * b.size)
    dual = np.array([NOISY, NOISY, 0 * NOISY, 0 * NOISY], np.float32)
    calls = [
        ("amg_setup", "strength", matrix, 0.25, 0.1),
        ("amg_setup", "splitting", strong, True),
        ("amg_setup", "interpolation", matrix, strong, kinds),
        ("amg_setup", "galerkin", matrix, prolongation, levels.sizes[1]),
        ("amg_setup", "triangles", matrix),
        ("amg_cycle", "gauss_seidel", levels.matrices[0], b, x, work),
        ("amg_cycle", "v_cycle", levels.matrices, levels.prolongations, levels._inverse, b, x, work),
        ("amg_cycle", "residual", levels.matrices[0], b, x, work[: b.size]),
        ("edges", "midpoint_diffusivities", NOISY, 1.0, 1e-3, down, right, False, 1),
        ("edges", "assemble", down, right, CAMERA, 0.0, False, room, reciprocal),
        ("edges", "clip_steps", *dual, 0.24, 0.09, 10, False, 1),
        ("edges", "clip_gap", *dual, 0.09, False, 1),
    ]

    def rows():
        for module, name, *arguments in calls:
            functions = (getattr(_kernels.load(module, kernels), name) for kernels in (_kernels.ACTIVE, "numpy"))
            fast, twin = (1e3 * seconds(partial(function, *arguments), 0.3) for function in functions)
            yield name, fast, twin, twin / fast

    print_table("Kernels on 512 x 512 (setup: the finest level)", ["kernel", "ms", "twin ms", "ratio"], rows())


def solver_calls():
    """Runs of a fixed length, so that the twins do the same work."""
    psf = fd.psf.gaussian(2.0)
    blurred, noisy = fd.scenes.add_noise(fd.blur(CAMERA, psf), 0.01), fd.scenes.add_noise(CAMERA, 0.1)

    def run(image, psf, weight, model, solver, steps):
        options = {"boundary": "reflect", "workers": 1, "tol": 1e-4, "max_iter": steps}
        return partial(fd.restore, image.astype(np.float32), psf, weight, model=model, solver=solver, **options)

    return {
        "AMG setup, all levels": partial(Hierarchy, total_variation_matrix()),
        "LaggedAMG, denoising, 4 steps": run(noisy, None, 0.09, fd.TV(beta=0.01), LaggedAMG(), 4),
        "LaggedAMG, deblurring, 20 steps": run(blurred, psf, 1e-3, fd.TV(beta=0.01), LaggedAMG(), 20),
        'inner="gauss-seidel", deblurring, 20 steps': run(blurred, psf, 1e-3, "tv", SplitBregman("gauss-seidel"), 20),
        'inner="amg", deblurring, 20 steps': run(blurred, psf, 1e-3, "tv", SplitBregman("amg", krylov=2), 20),
        'inner="amg", denoising, 10 steps': run(noisy, None, 0.09, "tv", SplitBregman("amg"), 10),
        "DualClip, 300 steps": run(noisy, None, 0.09, "tv-aniso", DualClip(), 300),
    }


def solver_times(repeats):
    return {name: 1e3 * seconds(call, 0, repeats) for name, call in solver_calls().items()}


def compiled_share(call):
    """The share of a call's time that is spent in kernels and transforms."""
    inside = []

    def timed(function, *arguments, **options):
        start = time.perf_counter()
        result = function(*arguments, **options)
        inside.append(time.perf_counter() - start)
        return result

    prefix = f"fastdeblur._kernels.{_kernels.ACTIVE}."
    with ExitStack() as patches:
        for module in [fft, *(module for name, module in sys.modules.items() if name.startswith(prefix))]:
            for name, function in list(vars(module).items()):
                if inspect.isroutine(function) and not name.startswith("_"):
                    patches.enter_context(patch.object(module, name, partial(timed, function)))
        timed(call)
    return sum(inside[:-1]) / inside[-1]


def solvers():
    command = [sys.executable, "-m", "bench.amg", "twin-times"]
    twins = json.loads(subprocess.check_output(command, env=os.environ | {"FASTDEBLUR_KERNELS": "numpy"}))
    calls = solver_calls()
    rows = (
        [name, ms, twins[name], twins[name] / ms, f"{compiled_share(calls[name]):.0%}"]
        for name, ms in solver_times(3).items()
    )
    print_table("Solvers on 512 x 512", ["solver", "ms", "on twins ms", "ratio", "in kernels and transforms"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fd.ConvergenceWarning)
    parts = {"pyamg": against_pyamg, "kernels": kernels, "solvers": solvers}
    if sys.argv[1:] == ["twin-times"]:
        print(json.dumps(solver_times(1)))
    else:
        for part in sys.argv[1:] or parts:
            parts[part]()
