"""The estimate of memory against what solves of every kind really allocate."""

import numpy as np
import pytest

import fastdeblur as fd
from bench.harness import peak_bytes
from fastdeblur import _kernels
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Problem
from fastdeblur._core.resources import threads_for
from support.images import blocks, lopsided_psf
from support.matrices import BOUNDARIES

pytestmark = pytest.mark.skipif(_kernels.ACTIVE == "numpy", reason="the estimate is for the compiled kernels")

#: Among them are thin ones, which padding enlarges most, and a prime side that the compiled FFT does not take.
SHAPES = [(128, 128), (97, 131), (330, 300), (2000, 9), (5, 3000), (60, 389), (30000,), (20, 50, 45), (40, 37, 5)]
MODELS = [fd.TV(), fd.TV(), fd.TV(False, 0.01), fd.TGV(), fd.FractionalTV(), fd.FractionalTV(1.5, 0, "zero")]


def peak_and_estimate(seed):
    """For a random problem, solver and number of threads. The third value describes them."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    shape, model, dtype = pick(*SHAPES), pick(*MODELS), pick(np.float32, np.float64)
    data = blocks((pick(1, 1, 3), *shape)).clip(0).astype(dtype)
    sides = (pick(3, 9),) * len(shape)
    psf = pick(None, lopsided_psf(sides), np.ones(sides) / np.prod(sides))
    options = {"mask": pick(None, None, rng.random(data.shape) > 0.1), "bounds": pick(None, None, (0.0, 1.0))}
    if pick(False, False, True):
        options |= {"noise": "poisson", "bounds": (0.0, np.inf), "background": pick(0.0, np.full_like(data, 0.01))}
    problem = Problem(data, psf, pick(0.02, 0.02, 3.0), pick(*BOUNDARIES), (1.0,) * len(shape), **options)
    solver, workers = fd.solvers.SplitBregman(krylov=pick(0, 0, 0, 2)), threads_for(data.size, pick(1, 2, 16))

    peak = peak_bytes(lambda: solver.solve(problem, model, Run(0.0, 8, workers, wants_surroundings=True)))
    described = data.shape, dtype, psf is not None and sides, problem.boundary, problem.weight, model, solver, workers
    return peak, solver.memory(problem, model), (*described, [name for name in options if options[name] is not None])


@pytest.mark.parametrize("solver", [fd.solvers.SplitBregman("gauss-seidel"), fd.solvers.SplitBregman("amg", krylov=4)])
@pytest.mark.parametrize("shape", [(1, 150, 160), (3, 97, 131), (1, 600, 20)])
@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
def test_the_estimate_covers_the_stabilized_loop(solver, shape, boundary):
    problem = Problem(blocks(shape).astype(np.float32), lopsided_psf((5, 5)), 0.02, boundary, (1.0, 1.0))
    peak = peak_bytes(lambda: solver.solve(problem, fd.TV(), Run(0.0, 12)))
    assert peak <= solver.memory(problem, fd.TV()) <= 3 * peak


@pytest.mark.parametrize("seed", range(60))
def test_the_estimate_covers_the_peak_and_is_not_far_above_it(seed):
    peak, estimate, described = peak_and_estimate(seed)
    assert peak <= estimate, described
    shape = described[0][1:]
    if max(shape) < 1000:  # a long axis has large tables, which an earlier test may have left in a cache
        assert estimate <= 3 * peak + 1e6, described
