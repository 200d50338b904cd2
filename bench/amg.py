"""Algebraic multigrid against PyAMG, on one thread: ``python -m bench.amg``."""

import time
from functools import partial

import numpy as np
import pyamg
from scipy import sparse

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import camera, run_parts
from fastdeblur import _kernels
from fastdeblur._reference.csr import to_scipy
from fastdeblur.operators.stabilizers import Stabilizer
from fastdeblur.preconditioners.stabilized import StabilizedMatrix
from fastdeblur.solvers import AMG


def diffusion(down, right, shift):
    matrix = StabilizedMatrix(Stabilizer(np.full(down.shape, shift), 0.0, shift, 0.0), periodic=False)
    matrix.assemble(down, right)
    return matrix.rows


def total_variation_matrix():
    """``L(u) + I`` for the noisy camera, with beta = 0.001."""
    down, right = np.empty((2, 512, 512))
    _kernels.edge_weights.midpoint_diffusivities(fd.scenes.add_noise(camera(), 0.01), 1.0, 1e-3, down, right, False, 1)
    return diffusion(down, right, 1.0)


def against_pyamg():
    """Setup, then V-cycles until the residual has fallen by 1e-8."""
    b = np.random.default_rng(1).standard_normal(512 * 512)

    def ours(a):
        start, amg = time.process_time(), AMG(a)
        middle, residuals = time.process_time(), [1.0]
        x = amg.solve(b, callback=residuals.append)
        return middle - start, time.process_time() - middle, amg.operator_complexity, residuals, x

    def theirs(a, **options):
        start, levels = time.process_time(), pyamg.ruge_stuben_solver(a, **options)
        middle, residuals = time.process_time(), []
        x = levels.solve(b, tol=1e-8, maxiter=60, residuals=residuals)
        return middle - start, time.process_time() - middle, levels.operator_complexity(), residuals, x

    methods = {
        "fastdeblur": ours,
        "PyAMG, second pass": partial(theirs, CF=("RS", {"second_pass": True})),
        "PyAMG, defaults": theirs,
    }
    rough = diffusion(*np.exp(2 * np.random.default_rng(0).standard_normal((2, 512, 512))), 1e-3)
    rows, worst = [], 0.0
    for problem, matrix in {"TV diffusivity": total_variation_matrix(), "log-normal": rough}.items():
        runs = {name: [] for name in methods}
        for _ in range(3):
            for name, method in methods.items():
                runs[name].append(method(sparse.csr_matrix(to_scipy(matrix), copy=True)))
        for name, repeats in runs.items():
            setup, solve = np.median([repeat[:2] for repeat in repeats], axis=0) * 1e3
            complexity, residuals, x = repeats[0][2:]
            left = np.linalg.norm(b - to_scipy(matrix) @ x) / np.linalg.norm(b)
            factor = float(residuals[-1] / residuals[-4]) ** (1 / 3)
            if name == "fastdeblur":
                our_time, worst = setup + solve, max(worst, left)
            cycles = f"{'>' if left > 1e-8 else ''}{len(residuals) - 1}"
            rows.append([problem, name, complexity, factor, cycles, setup, solve, (setup + solve) / our_time])
    header = ["coefficients", "solver", "complexity", "factor", "cycles", "setup ms", "solve ms", "time / ours"]
    print_table("Multigrid on 512 x 512", header, rows)
    pairs = [(rows[first], rows[first + other]) for first in (0, 3) for other in (1, 2)]
    factor, speed = max(own[3] / peer[3] for own, peer in pairs), min(peer[-1] for _, peer in pairs)
    yield "SciPy's product confirms a residual of at most 1e-8", worst, worst <= 1e-8
    yield "The convergence factor is at most 1.2 times PyAMG's", factor, factor <= 1.2
    yield "Setup plus solve is at least as fast as PyAMG's", speed, speed >= 1


if __name__ == "__main__":
    run_parts(against_pyamg)
