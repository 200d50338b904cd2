"""What each option costs: deblurring in FFT round trips, and denoising in times plain TV.

The claims are on ``camera``. No constant of the solvers is fitted to any of the four scenes, but they
have decided between values that were nearly as good on the training images.
"""

import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial

import numpy as np
from scipy import fft
from skimage import color, data

import fastdeblur as fd
from bench.cases import observe, photograph, shake
from bench.harness import peak_bytes, print_table
from bench.timing import round_trip, rounds_of

SCENES = {
    "camera": photograph,
    "astronaut": lambda: color.rgb2gray(data.astronaut()),
    "coffee": lambda: np.pad(color.rgb2gray(data.coffee())[:, :512], ((0, 112), (0, 0)), "reflect"),
    "cartoon": lambda: fd.scenes.shapes(512),
}
_PEAK = 50
_DEBLURRING = {"periodic": 7, "unknown borders": 12, "automatic weight": 35, "reflect": 35, "mask": 35, "bounds": 40}
_DEBLURRING |= {"TGV": 35, "fractional": 45, "Poisson": 50, "Poisson, automatic weight": 120}
_DENOISING = {"plain": 1, "automatic weight": 2.5, "bounds": 3, "mask": 6, "Poisson": 6}
_DENOISING |= {"Poisson, automatic weight": 15, "TGV": 25, "fractional": 30}


def variant(name, scene, psf, sigma, weight):
    """The call that restores a scene with one option, and the truth."""
    boundary = name if name in ("periodic", "reflect") else "unknown"
    f, truth = observe(scene, psf, sigma, boundary)
    options = {"weight": "auto" if name.endswith("weight") else weight, "boundary": boundary, "workers": 1}
    if name.startswith("Poisson"):
        mean = _PEAK * observe(scene, psf, 0)[0].clip(0)
        f, truth = np.random.default_rng(0).poisson(mean).astype(np.float32), _PEAK * truth
        options["noise"] = "poisson"
        if name == "Poisson":
            options["weight"] = fd.restore(f, psf, noise="poisson").weight
    options |= {
        "mask": {"mask": np.random.default_rng(0).random(f.shape) > 0.05},
        "bounds": {"bounds": (0, 1)},
        "TGV": {"model": "tgv"},
        "fractional": {"model": "fractional"},
    }.get(name, {})
    return partial(fd.restore, f, psf, **options), truth


def _measured(call, truth, unit):
    """Steps, time in units of another call, relative suboptimality, and decibels below the minimiser."""
    times = rounds_of(*[unit] * 4, call, rounds=11)  # the first of the four warms the cache
    result = call()
    best = call(weight=result.weight, tol=1e-5, max_iter=1500)
    errors = [np.square(each.image - truth).mean(dtype=float) for each in (result, best)]
    cost = np.median(times[:, 4] / np.median(times[:, 1:4], axis=1))
    return result.iterations, cost, result.energy / best.energy - 1, 10 * np.log10(errors[0] / errors[1])


def _table(task, goals, setting, unit_name, unit_of, tolerance):
    header = ["option", "scene", "steps", unit_name, "relative suboptimality", "dB below the minimiser"]
    scenes = {name: make() for name, make in SCENES.items()}
    rows = [
        (option, name, *_measured(*variant(option, scene, *setting), unit_of(scene)))
        for option in goals
        for name, scene in scenes.items()
    ]
    print_table(f"{task} at 512 x 512, on one thread", header, rows)
    for option, name, _, cost, *_ in rows:
        if name == "camera" and option != "plain":
            yield f"{task}, {option}: at most {goals[option]} {unit_name}", cost, cost <= goals[option]
    excess, loss = (max(row[column] for row in rows) for column in (4, 5))
    yield f"{task}: each energy is within {tolerance} of the minimum", excess, excess <= tolerance
    if task == "Deblurring":
        yield "Deblurring: no PSNR is over 0.1 dB below the minimiser's", loss, loss <= 0.1


def deblurring():
    trip = round_trip()
    return _table("Deblurring", _DEBLURRING, (shake(), 0.01, 1e-3), "round trips", lambda scene: trip, 1e-2)


def denoising_options():
    setting = None, 0.1, 0.09
    return _table("Denoising", _DENOISING, setting, "times plain TV", lambda u: variant("plain", u, *setting)[0], 1e-3)


def batches():
    """The one table of the manual: what a default call costs, and each option beside it, on ``camera``."""
    settings, trip = {"denoising": (None, 0.1, 0.09), "deblurring": (shake(), 0.01, 1e-3)}, round_trip()
    names = {"a given weight": "plain", "the automatic weight": "automatic weight"}
    names |= {name: name for name in ("periodic", "reflect", "mask", "bounds", "TGV", "fractional", "Poisson")}

    def costs(option, setting):
        call = variant(option, photograph(), *setting)[0]
        times = rounds_of(trip, trip, call, rounds=15)
        return np.median(times[:, 2] / times[:, 1]), peak_bytes(call) / call.args[0].nbytes

    rows = ((title, *(x for s in settings.values() for x in costs(option, s))) for title, option in names.items())
    print_table(
        "Round trips and peak memory in images", ["with", "denoising", "its memory", "deblurring", "its memory"], rows
    )
    print(f"\nA round trip takes {1e3 * np.median(rounds_of(trip, rounds=50)):.2g} ms.")


def colour_photograph():
    """12 megapixels, blurred by the camera shake."""
    scene = np.tile(data.astronaut() / np.float32(255), (6, 8, 1))[:3014, :4014]
    blurred = fd.blur(scene, shake(), "unknown", channel_axis=-1)
    return partial(fd.restore, fd.scenes.add_noise(blurred, 0.01).astype(np.float32), shake(), channel_axis=-1), (0, 1)


def volume():
    """64 x 256 x 256: a photograph that drifts and fades with depth, under a Gaussian blur."""
    psf, image = fd.psf.gaussian((2, 1.5, 1.5)), color.rgb2gray(data.astronaut())
    depth, height, width = (n + p - 1 for n, p in zip((64, 256, 256), psf.shape, strict=True))
    scene = np.array([image[z : z + height, 100 + z // 2 :][:, :width] * (1 - z / 200) for z in range(depth)])
    return partial(fd.restore, observe(scene, psf, 0.01)[0], psf), (0, 1, 2)


def _scipy_trip(f, axes, workers):
    planes = np.ascontiguousarray(np.moveaxis(f, -1, 0)) if f.ndim > len(axes) else f[None]
    return lambda: [fft.irfftn(fft.rfftn(plane, workers=workers), workers=workers) for plane in planes]


def large():
    """Deblurring with the automatic weight, in round trips of the data's own shape."""
    rows = []
    for name, (call, axes), goal in (("12 megapixels in colour", colour_photograph(), 6), ("volume", volume(), 25)):
        ours, trip = rounds_of(partial(call, workers=1), _scipy_trip(call.args[0], axes, 1), rounds=3).T
        rows.append((name, call().iterations, np.median(ours), cost := np.median(ours / trip)))
        yield f"Automatic deblurring, {name}: at most {goal} round trips", cost, cost <= goal
    print_table("Large images with the automatic weight, on one thread", ["case", "steps", "s", "round trips"], rows)


@contextmanager
def _busy_core():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def threads():
    """How much faster two threads are than one, beside SciPy's FFT; and with another process on one of the cores."""
    scene = photograph((2048, 2048))
    calls = {
        "denoising at 2048": variant("plain", scene, None, 0.1, 0.09)[0],
        "deblurring at 2048": variant("unknown borders", scene, shake(), 0.01, 1e-3)[0],
        "volume, automatic weight": volume()[0],
    }
    rows, wall = [], partial(rounds_of, clock=time.perf_counter)
    for name, call in calls.items():
        ours, f = [partial(call, workers=count) for count in (1, 2)], call.args[0]
        times = wall(*ours, *(_scipy_trip(f, range(f.ndim), count) for count in (1, 2)), rounds=7)
        gain, scipy_gain = np.median(times[:, ::2] / times[:, 1::2], axis=0)
        with _busy_core():
            cost = np.median(np.divide(*wall(*ours[::-1], rounds=3).T))
        rows.append((name, gain, scipy_gain, cost))
        yield f"Two threads, {name}: at least 1.7 times as fast", gain, gain >= 1.7
        yield f"Two threads beside a busy core, {name}: at most 1.5 times as long as one", cost, cost <= 1.5
    print_table("Two threads against one", ["case", "speed", "SciPy's FFT", "time with a busy core"], rows)
