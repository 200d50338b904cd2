"""Cases for the warnings that no mask mends: pedestals, rings round stars, unequal channels and thin stacks.

Where a restoration can tell whether a warning is due, it does. Cases between harmless and harmful are left out.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

import fastdeblur as fd
from bench.fit.defect_cases import FALSE_ALARM, blurred, cells, problem_of, scenes, star_field
from bench.psf_cases import random_shake
from fastdeblur._core.arrays import checked_psf
from fastdeblur._estimation.defects import search
from fastdeblur._estimation.defects.depth import too_thin
from fastdeblur._estimation.defects.pedestal import pedestal
from fastdeblur._estimation.defects.stars import has_bright_point, has_undeclared_sky


class Case(NamedTuple):
    """What ``warns`` returns is true if the library would warn."""

    name: str
    warns: Callable[[], object]
    is_due: bool


def cost_of(case: Case) -> float:
    if bool(case.warns()) == case.is_due:
        return 0
    return 1 if case.is_due else FALSE_ALARM


def _pictures(held_out):
    """The grey scenes with two axes."""
    return [scene for scene in scenes(held_out) if scene.light.ndim == 3 and len(scene.light) == 1]


def _true_psfs(rng):
    side = int(rng.integers(4, 18)) * 2 + 1
    yield "Gaussian", fd.psf.gaussian(rng.uniform(1, 3), side)
    yield "tightly cut Gaussian", fd.psf.gaussian(rng.uniform(3, 12), rng.choice([9, 15]))
    yield "Moffat", fd.psf.moffat(rng.uniform(2, 5), rng.uniform(0.8, 3), side)
    yield "Airy", fd.psf.airy(rng.uniform(1.5, 4), side)
    yield "disk", np.pad(fd.psf.disk(rng.uniform(2, 7)), rng.integers(6))
    yield "box", fd.psf.box(side)
    yield "motion", np.pad(fd.psf.motion(rng.uniform(9, 25), rng.uniform(0, 180)), rng.integers(5))
    yield "shake", random_shake(side, rng.integers(1000))
    path = random_shake(rng.integers(9, 14), rng.integers(1000))
    rows, columns = np.nonzero(path > 0.2 * path.max())
    yield "tightly cut shake", path[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    yield "off its centre", np.pad(fd.psf.gaussian(1.4), rng.integers(14, size=(2, 2)))
    shape = (int(rng.integers(4, 24)) * 2 + 1, side, side)
    optics = {"na": rng.uniform(1, 1.4), "sample": rng.choice([1.4, 1.515]), "depth": 3}
    yield "widefield", fd.psf.widefield(shape, (0.25, 0.09, 0.09), wavelength=0.52, **optics)
    yield "confocal", fd.psf.confocal(shape, (0.15, 0.06, 0.06), excitation=0.488, emission=0.52, **optics)


@cache
def pedestals(held_out: bool) -> list[Case]:
    """PSFs from formulas, as they are, as a camera measures them, and with the camera's offset."""
    rng, cases = np.random.default_rng([held_out, 10]), []
    for name, psf in (pair for _ in range(20) for pair in _true_psfs(rng)):
        measured = rng.poisson(rng.choice([300, 3000, 30_000]) * psf / psf.max()) + rng.normal(0, 2, psf.shape)
        versions = [(psf, False), (measured, False)]
        if name not in ("box", "tightly cut Gaussian", "tightly cut shake"):  # nothing could show their offset
            with_offset = measured + rng.choice([0.3, 1, 10]) * measured.mean()
            versions += [(with_offset, True), (fd.psf.center(with_offset), True)]
        cases += [Case(name, partial(pedestal, checked_psf(values, True)), due) for values, due in versions]
    return cases


def _rings(problem, restored):
    sky = search(problem, thorough=False)[0].sky
    return sky and sky.rings(restored)


@cache
def rings(held_out: bool) -> list[Case]:
    """Stars ring if the result falls below the sky by 2% of the image's peak, and by ten times the sky's noise."""
    rng, cases = np.random.default_rng([held_out, 11]), []
    for sky, count, brightest, weight in product((0, 20, 1000), (10, 200), (3e3, 3e4, 3e5), (0.05, "auto", 30)):
        psf = fd.psf.gaussian(rng.uniform(1, 2.5))
        counts = rng.poisson(blurred(star_field(rng, 96, count, brightest), psf).clip(0) + sky)
        restored = fd.deblur(counts.astype(np.float32), psf, weight, channel_axis=0)
        depth = (sky - restored.min()) / max(0.02 * (counts.max() - sky), 10 * sky**0.5)
        if not 0.2 < depth < 1 and (weight != 0.05 or sky < 1000):  # that weight leaves nothing of so noisy a sky
            cases.append(Case("stars", partial(_rings, problem_of(counts, psf), restored), depth >= 1))
    for scene, peak in product(_pictures(held_out), (1, 30, 1e4)):
        psf = fd.psf.gaussian(rng.uniform(1, 2.5))
        counts = rng.poisson(peak * blurred(scene.light[:, 32:128, 32:128], psf).clip(0))
        if not any(word in scene.name for word in ("hubble", "Bead")):  # those are points on a dark sky
            restored = fd.deblur(counts.astype(np.float32), psf, channel_axis=0)
            cases.append(Case(scene.name, partial(_rings, problem_of(counts, psf), restored), False))
    return cases


def _counts(held_out):
    """Fields of stars and other scenes: a name, the counts, and the sky's level if they are stars."""
    rng = np.random.default_rng([held_out, 12])
    for sky, count, brightest in [*product((0, 20, 300), (3, 30, 300), (3e4, 1e6))] * 3:
        psf = fd.psf.moffat(rng.uniform(2, 5), size=25) if rng.random() < 0.5 else fd.psf.gaussian(rng.uniform(1, 2))
        counts = rng.poisson(blurred(star_field(rng, 128, count, brightest), psf).clip(0) + sky)
        yield "stars", problem_of(counts, psf, "poisson"), sky
    others = [(scene.name, scene.light) for scene in _pictures(held_out)]
    others += [(f"a disk of {radius}", np.pad(fd.psf.disk(radius), 50)[np.newaxis]) for radius in (6, 10, 20)]
    for (name, light), peak in product(others, (0.3, 10, 1e4)):
        psf = fd.psf.gaussian(rng.uniform(1, 2))
        if not any(word in name for word in ("hubble", "Bead")):
            counts = rng.poisson(peak * blurred(light / light.max(), psf).clip(0))
            yield name, problem_of(counts, psf, "poisson"), None
    for sky in (0, 5, 50):
        counts = rng.poisson(sky + 20 * cells(rng, (1, 128, 128)))
        counts[0, 40, 50] = 5000
        yield "a hot pixel", problem_of(counts, fd.psf.gaussian(1.5), "poisson"), None


@cache
def bright_points(held_out: bool) -> list[Case]:
    return [Case(name, partial(has_bright_point, problem), sky is not None) for name, problem, sky in _counts(held_out)]


@cache
def undeclared_skies(held_out: bool) -> list[Case]:
    cases = []
    for name, problem, sky in _counts(held_out):
        cases.append(Case(name, partial(has_undeclared_sky, problem), bool(sky)))
        if sky:
            cases.append(Case("declared", partial(has_undeclared_sky, replace(problem, background=sky)), False))
    return cases


def _unequal(problem):
    return search(problem, thorough=False)[0].unequal_channels


@cache
def channels(held_out: bool) -> list[Case]:
    """A warning is due if a shared weight leaves the dim channel worse than it was, and 3 dB below its own weight."""
    rng, cases = np.random.default_rng([held_out, 13]), []
    lights = [scene.light[0, 32:128, 32:128] for scene in _pictures(held_out) if not scene.is_drawing]
    lights = [light for light in lights if light.shape == (96, 96)] + [cells(rng, (96, 96)) + 0.1]
    for bright, has_photons, _ in product(range(len(lights)), (True, False), range(10)):
        ratio = np.exp(rng.uniform(np.log(1.5), np.log(100)))
        truth = rng.choice([100, 1000]) * np.stack([ratio * lights[bright], lights[bright - 1]])
        image = rng.poisson(truth) if has_photons else truth + rng.normal(0, 0.03 * truth[1].max(), truth.shape)
        versions = image[1], fd.denoise(image, channel_axis=0)[1], fd.denoise(image[1])
        noisy, shared, alone = (fd.metrics.snr(truth[1], version) for version in versions)
        is_due = shared < min(noisy, alone - 3)
        if is_due or shared > alone - 1:
            cases.append(Case("channels", partial(_unequal, problem_of(image)), is_due))
    return cases


@cache
def thin_stacks(held_out: bool) -> list[Case]:
    """A warning is due if under 60% of the objects' light stays in the stack, and not if over 80% does."""
    rng, cases = np.random.default_rng([held_out, 14]), []
    models = ({"model": "tv"}, {"model": "fluorescence", "noise": "poisson"})
    for planes, sigma, options in product((2, 3, 5, 8), (0.8, 1.5, 2.5, 4, 6, 9), models):
        psf = fd.psf.gaussian((sigma * rng.uniform(0.9, 1.1), 1, 1), (2 * int(3 * sigma) + 1, 7, 7))
        truth = np.zeros((planes, 20, 20))
        for y, x in rng.integers(3, 14, (3, 2)):
            truth[planes // 4 : planes - planes // 4, y : y + 3, x : x + 3] = 500
        counts = rng.poisson(fd.blur(truth, psf, "zero").clip(0)).astype(np.float32)
        kept = fd.deblur(counts, psf, max_iter=500, workers=1, **options).sum() / truth.sum()
        if not 0.6 < kept < 0.8:
            name = f"{planes} planes, sigma {sigma}, {options['model']}, {kept:.0%} kept"
            cases.append(Case(name, partial(too_thin, problem_of(counts[np.newaxis], psf)), kept < 0.6))
    return cases
