"""The deblurring case, and the peers of TV deblurring and of TGV denoising."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import fastdeblur as fd
from bench import peers as others
from bench.cases import observe, photograph, shake
from bench.harness import print_table
from bench.papers.common import camera
from bench.timing import fewest_steps, median, once, rounds_of

WEIGHT, PSF = 1e-3, shake()
psnr = fd.metrics.psnr


def case(shape=(512, 512), boundary="unknown", **options):
    """The call that deblurs a scene of this shape, and the truth. Unknown borders hide 7 pixels on each side."""
    f, truth = observe(photograph(shape), PSF, 0.01, boundary)
    return partial(fd.restore, f, PSF, weight=WEIGHT, boundary=boundary, workers=1, **options), truth


def awkward_size():
    """A frame whose sides are far from a fast size, against one that fills its grid."""
    plain, awkward = rounds_of(case()[0], case((523, 535))[0], rounds=31).T
    cost = np.median(awkward / plain) * 498**2 / (509 * 521)
    yield "509 x 521 costs at most 1.3 times as much a pixel as 498 x 498", cost, cost <= 1.3


def slow_peers():
    if find_spec("sporco"):
        header = ["solver", "steps", "ms", "relative suboptimality", "dB"]
        print_table("Periodic TV deblurring at 512 x 512", header, beside_sporco())


def beside_sporco():
    """It gets the best of a few fixed penalties, and the fewest steps that reach the accuracy."""
    call, truth = case(boundary="periodic")
    f, best = call.args[0], call(tol=1e-5)

    def excess(u):
        misfit = ((fd.blur(u, PSF, "periodic") - f) ** 2).sum(dtype=float) / 2
        return (misfit + WEIGHT * fd.TV().value(u[None], (1.0, 1.0), True)) / best.energy - 1

    solve = partial(others.sporco_deblur, f, PSF, WEIGHT)
    penalty = min((0.005, 0.01, 0.02, 0.04, 0.08), key=lambda value: excess(solve(8, value)))
    steps = fewest_steps(lambda count: excess(solve(count, penalty)), 1e-2, 8)
    (ours, result), (theirs, u) = median(call), median(partial(solve, steps, penalty))
    return [
        ("fastdeblur", result.iterations, 1e3 * ours, excess(result.image), psnr(truth, result.image)),
        ("SPORCO", steps, 1e3 * theirs, excess(u), psnr(truth, u)),
    ]


def _primal_dual(f, weight, primal_step, energy, most=5000):
    """The steps and seconds that it takes to reach an energy. The tests of the energy are not timed."""
    solver, steps, seconds = others.PrimalDualTGV(f, weight, primal_step), 0, 0.0
    while solver.energy() > energy and steps < most:
        steps, seconds = steps + 10, seconds + once(partial(solver.advance, 10))[0]
    return steps, seconds


def tgv_peer():
    """TGV denoising against primal-dual with a tuned step."""
    weight, (small, f) = 0.09, (observe(camera(side), None, 0.1)[0] for side in (128, 512))
    denoise = partial(fd.restore, weight=weight, model="tgv", workers=1)
    energy = denoise(small).energy
    step = min((0.005, 0.01, 0.02, 0.04, 0.08), key=lambda tau: _primal_dual(small, weight, tau, energy, 1000)[0])
    ours, result = median(partial(denoise, f))
    steps, theirs = _primal_dual(f, weight, step, result.energy)
    table = [("fastdeblur", result.iterations, 1e3 * ours), (f"NumPy primal-dual, step {step}", steps, 1e3 * theirs)]
    print_table("TGV denoising at 512 x 512, to equal energy", ["solver", "steps", "ms"], table)
    yield "TGV denoising is at least 20 times as fast as primal-dual", theirs / ours, theirs / ours >= 20
