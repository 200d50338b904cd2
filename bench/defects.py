"""How often the search for defects errs, and what it costs: ``python -m bench.defects [errors] [cost]``."""

import time
import warnings
from unittest import mock

import numpy as np

import fastdeblur as fd
from bench.cases import observe, photograph, shake
from bench.fit import defect_cases
from bench.harness import print_table
from bench.papers.common import run_parts
from bench.timing import rounds_of
from bench.tuning import needs
from fastdeblur._estimation.defects import search


def images():
    """A name, an image, its PSF, and a weight that suits it."""
    rng, scene = np.random.default_rng(0), photograph()
    for side in (16, 64, 128, 512, 2048):
        part = photograph((side, side)) if side > 256 else scene[:: 512 // side, :: 512 // side]
        yield f"{side} x {side}, noisy", observe(part, None, 0.1)[0], None, 0.09
    noisy = observe(scene, None, 0.1)[0]
    yield "512 x 512, noisy, clipped to uint8", (255 * noisy.clip(0, 1)).astype(np.uint8), None, 23
    yield "512 x 512 x 3, noisy", observe(np.dstack([scene, scene**2, 1 - scene]), None, 0.1)[0], None, 0.15
    yield "512 x 512, few photons on black", rng.poisson(fd.scenes.shapes(512)).astype(np.uint8), None, 1
    yield "512 x 512, 5% salt and pepper", np.where(rng.random(scene.shape) < 0.05, noisy > 0.5, noisy), None, 0.09
    yield "32 x 128 x 128, noisy", observe(np.stack([scene[::4, ::4]] * 32), None, 0.1)[0], None, 0.06
    for side in (64, 512):
        part = scene[:: 512 // side, :: 512 // side]
        yield f"{side} x {side}, blurred", observe(part, shake(), 0.01, "reflect")[0], shake(), 1e-3


def row(name, image, psf, weight):
    """The search's seconds, taken within the calls, where the caches are as a user's call finds them."""
    spent = []

    def timed(problem, thorough):
        start = time.thread_time()
        found = search(problem, thorough)
        spent.append(time.thread_time() - start)
        return found

    calls = (lambda: fd.restore(image, psf, weight, workers=1), lambda: fd.restore(image, psf, workers=1))
    with mock.patch("fastdeblur._driver.screening.search", timed):
        whole = rounds_of(*calls, rounds=7 if image.size > 1e6 else 31, clock=time.thread_time)
    searches = np.reshape(spent, (-1, 2))[1:]
    return name, 1e3 * np.median(searches), *(f"{share:.1%}" for share in np.median(searches / whole, axis=0))


def cost():
    """One thread, in turns. The calls include the search."""
    with warnings.catch_warnings(action="ignore", category=fd.DataWarning):
        header = ["image", "search, ms", "of a call with a weight", "of the default call"]
        print_table("The search for defects", header, (row(*case) for case in images()))


@needs("camera-noise")
def errors():
    """On the held-out scenes of `bench.fit.defect_cases`."""
    rows = []
    for name, cases in {"sound": defect_cases.sound, **defect_cases.SPOILT}.items():
        found = np.array([defect_cases.errors_of(case) for case in cases(True)], float)
        rows.append((name, len(found), *(f"{share:.1%}" for share in found.mean(axis=0))))
    header = ["images", "cases", "false warning", "masked wrongly", "no warning", "error left by the mask"]
    print_table("Errors of the search for defects", header, rows)


if __name__ == "__main__":
    run_parts(errors, cost)
