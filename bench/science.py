"""Microscope stacks and star fields, beside Richardson-Lucy: ``python -m bench.science [part ...]``.

The three problems come from ``../shared/cases/science.py``; the parts that need it are skipped without it. No constant
is fitted to the seeds of ``variations`` and ``weights``.
"""

import runpy
from functools import cache, partial
from itertools import count, islice
from types import SimpleNamespace

import numpy as np
from scipy import fft
from skimage.restoration import richardson_lucy

import fastdeblur as fd
from bench.counts_cases import FITTED, MICROSCOPES, specimen, star_field
from bench.harness import SHARED_DATA, peak_bytes, print_table
from bench.papers.common import run_parts
from bench.timing import median, once, rounds_of
from bench.tuning import climb, needs

MODELS = {"widefield": "fluorescence", "confocal": "fluorescence", "stars": "stars"}
needs_cases = needs("../cases")


@cache
def problems():
    return SimpleNamespace(**runpy.run_path(str(SHARED_DATA.parent / "cases" / "science.py")))


def call_of(case, model, **options):
    options = {"noise": "poisson", "background": case["background"], "spacing": case["spacing"]} | options
    return partial(fd.restore, case["counts"], case["psf"], model=model, workers=1, **options)


def error(image, case):
    return float(np.linalg.norm(image - case["truth"]) / np.linalg.norm(case["truth"]))


def _round_trip(case):
    return lambda: fft.irfftn(fft.rfftn(case["counts"]))


def _round_trips(call, case, rounds):
    times = rounds_of(*[_round_trip(case)] * 6, call, rounds=rounds, warm=False)
    return float(np.median(times[:, -1] / np.median(times[:, 1:-1], axis=1)))


def accelerated_richardson_lucy(case):
    """Its iterates, with Biggs and Andrews's extrapolation and a free margin as wide as ours, in NumPy and SciPy."""
    f, psf = case["counts"], case["psf"]
    margins = [p - 1 if axis < f.ndim - 2 else min(p - 1, 32) for axis, p in enumerate(psf.shape)]
    size = [fft.next_fast_len(n + margin, real=True) for n, margin in zip(f.shape, margins, strict=True)]
    frame, wrapped = tuple(map(slice, f.shape)), np.zeros(size, np.float32)
    np.add.at(wrapped, np.ix_(*((np.arange(p) - p // 2) % n for p, n in zip(psf.shape, size, strict=True))), psf)
    gains = fft.rfftn(wrapped)
    conjugates = gains.conj()

    def transposed(values):
        return fft.irfftn(fft.rfftn(values, size) * conjugates, size)

    seen = transposed(np.ones_like(f))
    u = before = np.full(size, level := float(f.mean()) - case["background"], np.float32)
    moves = []
    while True:
        share = np.vdot(*moves) / np.vdot(moves[0], moves[0]) if len(moves) == 2 else 0
        ahead = np.maximum(u + min(max(share, 0), 0.999) * (u - before), 1e-6 * level)
        mean = np.maximum(fft.irfftn(fft.rfftn(ahead) * gains, size)[frame], 0) + case["background"]
        factor = np.maximum(1 + transposed(f / mean - 1) / np.maximum(seen, 1e-3), 0)
        before, u = u, ahead * factor
        moves = [*moves[-1:], u - ahead]
        yield u[frame]


def _best_accelerated(case, most=600):
    """The least error, and its step. The run ends once the error has clearly turned."""
    errors = []
    for u in islice(accelerated_richardson_lucy(case), most):
        errors.append(error(u, case))
        if len(errors) > 1.3 * np.argmin(errors) + 10:
            break
    return min(errors), int(np.argmin(errors)) + 1


def _best_scikit_image(case, most=512):
    """The same over powers of two. It gets the counts less their background, mirrored beyond the frame."""
    margins = [min(p // 2, 16) for p in case["psf"].shape]
    light = np.pad((case["counts"] - case["background"]).clip(0), [(m, m) for m in margins], "symmetric")
    best, steps = (np.inf,), 1
    while steps <= most:
        seconds, u = once(partial(richardson_lucy, light, case["psf"].astype(np.float32), steps, False))
        found = error(u[tuple(slice(m, -m) for m in margins)], case)
        if found > best[0]:
            break
        best, steps = (found, steps, seconds), 2 * steps
    return best


@needs_cases
def headline():
    goals = [("widefield", "fluorescence", 0.28, 300), ("confocal", "fluorescence", 0.21, 100)]
    goals += [("stars", "stars", 0.04, 400), ("widefield", "tv", 0.31, 1200)]
    rows = []
    for name, model, least, trips in goals:
        call = call_of(case := getattr(problems(), name)(), model)
        result = call()
        found, cost = error(result.image, case), _round_trips(call, case, 3 if model == "tv" else 7)
        rows.append((name, f'fastdeblur, `"{model}"`', result.iterations, found, cost))
        yield f"{name} by {model}: an error of at most {least}", found, found <= least
        yield f"{name} by {model}: at most {trips} round trips", cost, cost <= trips
        if model == "tv":
            continue
        found, steps = _best_accelerated(case)
        cost = _round_trips(lambda c=case, n=steps: list(map(len, islice(accelerated_richardson_lucy(c), n))), case, 1)
        rows.append(("", "Richardson-Lucy, accelerated", steps, found, cost))
        if name == "confocal":  # the only case in which that is the quicker
            steps = next(n for n in count(steps) if error(call(max_iter=n).image, case) <= 1.01 * found)
            found, cost = error(call(max_iter=steps).image, case), _round_trips(partial(call, max_iter=steps), case, 7)
            rows.append(("", "fastdeblur, stopped within 1% of that error", steps, found, cost))
        found, steps, seconds = _best_scikit_image(case)
        rows.append(("", "Richardson-Lucy, scikit-image", steps, found, seconds / median(_round_trip(case))[0]))
        if name == "stars":
            scores = problems().star_scores(result.image, case)
            for kind, limit in (("faint", 0.05), ("middle", 0.01), ("bright", 0.005)):
                yield (
                    f"The median flux error of {kind} stars is under {limit}",
                    scores[kind][0],
                    scores[kind][0] < limit,
                )
    print_table("Stacks and stars, on one thread", ["case", "method", "steps", "relative error", "round trips"], rows)


@needs_cases
def variations():
    settings = [("widefield", {"shape": (32, 96, 96), "peak": peak}) for peak in (50, 5000)]
    settings += [("widefield", {"shape": (16, 160, 160)})]
    settings += [("confocal", {"peak": peak}) for peak in (5, 500, 5000)] + [("confocal", {"shape": (12, 200, 200)})]
    settings += [("stars", {"sky": sky}) for sky in (5, 200, 5000)] + [("stars", {"side": side}) for side in (128, 512)]
    rows = []
    for seed, (name, changes) in enumerate(settings, 10):
        case = getattr(problems(), name)(seed=seed, **changes)
        result, setting = call_of(case, MODELS[name])(), ", ".join(f"{k} {v}" for k, v in changes.items())
        rows.append((name, setting, result.iterations, error(result.image, case), *_best_accelerated(case)))
    header = ["case", "change", "steps", "relative error", "accelerated Richardson-Lucy", "its best step"]
    print_table("Other seeds, sizes and photon levels", header, rows)


def weights():
    losses = {}
    cases = [("fluorescence", specimen(seed)) for seed in range(FITTED, FITTED + 60)]
    for model, case in cases + [("stars", star_field(seed)) for seed in range(FITTED, FITTED + 12)]:
        result = (call := call_of(case, model))()
        best, _ = climb(lambda w, run=call, c=case: -error(run(w).image, c), result.weight, 2)
        losses.setdefault(case.get("microscope", "stars"), []).append(20 * np.log10(error(result.image, case) / -best))
    rows = (
        (name, len(losses[name]), np.mean(losses[name]), max(losses[name]))
        for name in (*dict.fromkeys(MICROSCOPES), "stars")
    )
    print_table("The automatic weight: dB lost to the best", ["scenes", "cases", "mean", "worst"], rows)


@needs_cases
def cameras():
    rows, camera = [], fd.Camera(2, 100, 3)
    for name, model in MODELS.items():
        case = getattr(problems(), name)()
        noise = np.random.default_rng(0).normal(0, camera.read_noise, case["counts"].shape)
        case["counts"] = (camera.gain * case["counts"] + camera.offset + noise).round().astype(np.float32)
        case["background"] *= camera.gain
        results = [call_of(case, model, noise=given)() for given in (camera, "camera")]
        results.append(call_of(case, model, noise="camera", background="auto")())
        errors = [error((result.image - camera.offset) / camera.gain, case) for result in results]
        rows.append((name, gain := results[1].camera.gain / camera.gain, *errors))
        yield f"{name}: the gain is within 10%", gain, abs(gain - 1) <= 0.1
        loss = 20 * np.log10(errors[1] / errors[0])
        yield f"{name}: the estimated camera loses at most 0.3 dB", loss, loss <= 0.3
    header = [
        "case",
        "estimated gain over the true",
        "error, true camera",
        "estimated camera",
        "estimated background too",
    ]
    print_table("Gain 2, offset 100 and read noise 3", header, rows)


@needs_cases
def scaling():
    """The larger stack is the smaller one mirrored, so both have one PSF and one kind of scene."""
    small, rows = problems().widefield(), []
    for case in (small, small | {"counts": np.pad(small["counts"], ((0, 0), (0, 277), (0, 277)), "symmetric")}):
        call = call_of(case, "fluorescence")
        seconds, result = np.median(rounds_of(call, rounds=3, warm=False)), call()
        rows.append(
            (
                " x ".join(map(str, case["counts"].shape)),
                result.iterations,
                seconds,
                peak_bytes(partial(call, max_iter=2)) / 1e6,
            )
        )
    print_table("The widefield stack, and one ten times its size", ["stack", "steps", "s", "peak MB"], rows)
    yield "The widefield case peaks under 200 MB", rows[0][3], rows[0][3] < 200
    for name, column in (("time", 2), ("memory", 3)):
        ratio = rows[1][column] / rows[0][column]
        yield f"Ten times the size takes at most 13 times the {name}", ratio, ratio <= 13


if __name__ == "__main__":
    run_parts(headline, variations, weights, cameras, scaling)
