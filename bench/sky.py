"""The sky preset and maps of the noise: ``python -m bench.sky [part ...]``. No constant is fitted to these seeds."""

from functools import partial
from unittest import mock

import numpy as np

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import camera, run_parts
from bench.sky_cases import FITTED, KINDS, field, flux_errors, moats, relative_error
from bench.timing import rounds_of
from fastdeblur.operators.blur import Blur

_SEEDS = 4


def with_round_trips(call):
    """The result of a call, and how many FFT round trips its solver made."""

    def spy(name):
        return mock.patch.object(Blur, name, autospec=True, side_effect=getattr(Blur, name))

    with spy("forward_in_place") as forward, spy("adjoint_in_place") as adjoint:
        return call(), forward.call_count + adjoint.call_count


def _scores(cases, psf_of):
    errors, moated, fluxes, trips = [], [], [], []
    for case in cases:
        call = partial(fd.deblur, case.frame, psf_of(case), preset="sky", resolution=case.resolution)
        restored, count = with_round_trips(call)
        errors.append(relative_error(restored, case))
        moated += moats(restored, case)
        fluxes += flux_errors(restored, case)
        trips.append(count)
    return np.mean(errors), sum(moated), len(moated), 100 * np.median(np.abs(fluxes)), round(np.mean(trips))


def fields():
    """Errors, moats and fluxes on each kind of field, with the PSF given and with that of the frame's own stars."""
    rows, with_true_psf = [], []
    for number, (name, kind) in enumerate(KINDS.items()):
        cases = [field(FITTED + 100 * k + number, **kind) for k in range(1, _SEEDS + 1)]
        rows.append((name, "given", *_scores(cases, lambda case: case.psf)))
        if "psf_error" not in kind:
            with_true_psf.append(rows[-1])
            rows.append((name, "from the stars", *_scores(cases, lambda case: fd.psf.from_points(case.frame))))
    header = "field", "PSF", "relative error", "moats", "stars on the galaxy", "flux error, %", "FFT round trips"
    print_table("Star fields of 256 x 256", header, rows)
    _, _, _, moated, stars, fluxes, _ = zip(*with_true_psf, strict=True)
    share = sum(moated) / sum(stars)
    yield "With the true PSF, at most 2 stars in 100 have a moat", 100 * share, share <= 0.02
    yield "With the true PSF, the median flux error is at most 2.5%", max(fluxes), max(fluxes) <= 2.5


def sizes():
    """The time for each pixel of the whole job, PSF included, on one thread. The frames repeat one scene."""
    scene, rng = field(FITTED).noiseless.clip(0), np.random.default_rng(0)
    sides = 1024, 4096
    frames = [rng.poisson(np.tile(scene, (side // len(scene),) * 2)).astype(np.float32) for side in sides]
    calls = [partial(fd.restore_stack, frame, preset="sky", workers=1) for frame in frames]
    calls[0]()
    costs = 1e6 * rounds_of(*calls, rounds=1, warm=False)[0] / np.square(sides)
    print_table("The sky preset", ("side", "microseconds a pixel"), zip(sides, costs, strict=True))
    ratio = costs[1] / costs[0]
    yield "A pixel of 4,096 x 4,096 costs at most 1.3 times one of 1,024 x 1,024", ratio, ratio <= 1.3


def noise_maps():
    """The time of a call with a map of the noise, beside that of the same call with a mask of one pixel in twenty."""
    truth, rng = camera().astype(np.float32), np.random.default_rng(0)
    sigma = np.tile(np.linspace(0.03, 0.09, 512, dtype=np.float32), (512, 1))
    mask = rng.random(truth.shape) > 0.05
    rows = []
    for psf, weight in ((None, 0.05), (fd.psf.gaussian(2.0), 0.01)):
        clean = truth if psf is None else fd.blur(truth, psf)
        frame = clean + sigma * rng.standard_normal(truth.shape, np.float32)
        for model in ("tv", "tgv", "fractional"):
            call = partial(fd.restore, frame, psf, weight, model=model, workers=1)
            times = rounds_of(partial(call, mask=mask), partial(call, sigma=sigma), rounds=3)
            with_mask, with_map = 1e3 * np.median(times, axis=0)
            rows.append(
                ("denoising" if psf is None else "deblurring", model, with_mask, with_map, with_map / with_mask)
            )
    print_table("A photograph of 512 x 512", ("problem", "model", "mask, ms", "map, ms", "ratio"), rows)
    worst = max(row[-1] for row in rows)
    yield "A map costs at most 1.2 times a mask", worst, worst <= 1.2


if __name__ == "__main__":
    run_parts(fields, sizes, noise_maps)
