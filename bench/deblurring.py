"""TV deblurring in FFT round trips, the other convex models, and the cost of the automatic weight."""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np

import fastdeblur as fd
from bench import peers as others
from bench.cases import observe, photograph, shake
from bench.harness import print_table
from bench.papers.common import camera
from bench.timing import fewest_steps, median, once, round_trip, rounds_of

WEIGHT, PSF = 1e-3, shake()
psnr = fd.metrics.psnr


def case(shape=(512, 512), boundary="unknown", **options):
    """The call that deblurs a scene of this shape, and the truth. Unknown borders hide 7 pixels on each side."""
    f, truth = observe(photograph(shape), PSF, 0.01, boundary)
    return partial(fd.restore, f, PSF, weight=WEIGHT, boundary=boundary, workers=1, **options), truth


def _measure(cases):
    """A row for each case, and its seconds in each round. A round runs every case and the round trip, in turns.

    The row has steps, milliseconds, round trips, PSNR, and the distance from the minimiser in energy and in PSNR.
    """
    trip, calls = round_trip(), [call for call, _ in cases.values()]
    # Each case follows five round trips, of which the first warms the cache for the rest.
    times = rounds_of(*(step for call in calls for step in (*[trip] * 5, call)), rounds=31).reshape(-1, len(calls), 6)
    rows, seconds = {}, dict(zip(cases, times[..., 5].T, strict=True))
    for (name, (call, truth)), trips in zip(cases.items(), np.median(times[..., 1:5], axis=2).T, strict=True):
        result, best = call(), call(tol=1e-5)
        quality, costs = psnr(truth, result.image), (1e3 * np.median(seconds[name]), np.median(seconds[name] / trips))
        distance = result.energy / best.energy - 1, psnr(truth, best.image) - quality
        rows[name] = [result.iterations, *costs, quality, *distance]
    return rows, seconds


HEADER = ["steps", "ms", "round trips", "dB", "relative suboptimality", "dB below the minimiser"]


def deblurring():
    rows, seconds = _measure(
        {
            "unknown borders, 498 x 498": case(),
            "periodic, 512 x 512": case(boundary="periodic"),
            "unknown borders, 509 x 521": case((523, 535)),
        }
    )
    print_table("TV deblurring on one thread", ["case", *HEADER], ([name, *row] for name, row in rows.items()))
    large = case((2048, 2048))[0]
    one, two = rounds_of(large, partial(large, workers=2), rounds=9, clock=time.perf_counter).T
    gain = np.median(one / two)
    header = ["1 thread, ms", "2 threads, ms", "ratio"]
    print_table("Unknown borders, 2034 x 2034", header, [(1e3 * np.median(one), 1e3 * np.median(two), gain)])

    (unknown, periodic, _), (plain, _, awkward) = rows.values(), seconds.values()
    yield "Unknown borders: at most 35 round trips", unknown[2], unknown[2] <= 35
    yield "Periodic: at most 10 round trips", periodic[2], periodic[2] <= 10
    cost = np.median(awkward / plain) * 498**2 / (509 * 521)
    yield "509 x 521 costs at most 1.3 times as much a pixel", cost, cost <= 1.3
    yield "Two threads give at least 1.6 times", gain, gain >= 1.6
    excess, loss = (max(abs(row[column]) for row in rows.values()) for column in (4, 5))
    yield "Each energy is within 1e-2 of the minimum", excess, excess <= 1e-2
    yield "Each PSNR is within 0.1 dB of the minimiser's", loss, loss <= 0.1


def slow_peers():
    """SPORCO gets the best of a few fixed penalties, and the fewest steps that reach the accuracy."""
    if not find_spec("sporco"):
        return
    call, truth = case(boundary="periodic")
    f, best = call.args[0], call(tol=1e-5)

    def excess(u):
        misfit = ((fd.blur(u, PSF, "periodic") - f) ** 2).sum(dtype=float) / 2
        return (misfit + WEIGHT * fd.TV().value(u[None], (1.0, 1.0), True)) / best.energy - 1

    solve = partial(others.sporco_deblur, f, PSF, WEIGHT)
    penalty = min((0.005, 0.01, 0.02, 0.04, 0.08), key=lambda value: excess(solve(8, value)))
    steps = fewest_steps(lambda count: excess(solve(count, penalty)), 1e-2, 8)
    (ours, result), (theirs, u) = median(call), median(partial(solve, steps, penalty))
    rows = [
        ("fastdeblur", result.iterations, 1e3 * ours, excess(result.image), psnr(truth, result.image)),
        ("SPORCO", steps, 1e3 * theirs, excess(u), psnr(truth, u)),
    ]
    print_table("Periodic TV deblurring at 512 x 512", ["solver", "steps", "ms", "relative suboptimality", "dB"], rows)


def _primal_dual(f, weight, primal_step, energy, most=5000):
    """The steps and seconds that it takes to reach an energy. The tests of the energy are not timed."""
    solver, steps, seconds = others.PrimalDualTGV(f, weight, primal_step), 0, 0.0
    while solver.energy() > energy and steps < most:
        steps, seconds = steps + 10, seconds + once(partial(solver.advance, 10))[0]
    return steps, seconds


def models():
    """TGV and fractional variation against TV, and TGV denoising against primal-dual with a tuned step."""
    rows, _ = _measure({model: case(model=model) for model in ("tv", "tgv", "fractional")})
    table = ([model, *row, row[1] / rows["tv"][1]] for model, row in rows.items())
    print_table("Deblurring with unknown borders, 498 x 498", ["model", *HEADER, "times TV's time"], table)
    for model in ("tgv", "fractional"):
        cost, loss = rows[model][1] / rows["tv"][1], abs(rows[model][5])
        yield f"{model} deblurs in at most 4 times TV's time", cost, cost <= 4
        yield f"{model} is within 0.1 dB of its minimiser", loss, loss <= 0.1

    weight, (small, f) = 0.09, (observe(camera(side), None, 0.1)[0] for side in (128, 512))
    denoise = partial(fd.restore, weight=weight, model="tgv", workers=1)
    energy = denoise(small).energy
    step = min((0.005, 0.01, 0.02, 0.04, 0.08), key=lambda tau: _primal_dual(small, weight, tau, energy, 1000)[0])
    ours, result = median(partial(denoise, f))
    steps, theirs = _primal_dual(f, weight, step, result.energy)
    table = [("fastdeblur", result.iterations, 1e3 * ours), (f"NumPy primal-dual, step {step}", steps, 1e3 * theirs)]
    print_table("TGV denoising at 512 x 512, to equal energy", ["solver", "steps", "ms"], table)
    yield "TGV denoising is at least 20 times as fast as primal-dual", theirs / ours, theirs / ours >= 20


def automatic():
    """A call that chooses its weight, against one that is given the same weight."""
    rows = []
    for side, goal in ((512, 6), (2048, 1.5)):
        for task, psf, sigma in (("denoising", None, 0.1), ("deblurring", PSF, 0.01)):
            call = partial(fd.restore, observe(photograph((side, side)), psf, sigma)[0], psf, workers=1)
            chosen, result = median(call)
            given = median(partial(call, result.weight))[0]
            rows.append((task, side, 1e3 * given, 1e3 * chosen, chosen / given))
            yield f"Automatic {task} at {side} costs at most {goal} times", chosen / given, chosen / given <= goal
    print_table("The automatic weight", ["task", "side", "weight given, ms", "automatic, ms", "ratio"], rows)
