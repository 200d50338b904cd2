"""The sky preset: ``python -m bench.sky [part ...]``. No constant is fitted to these seeds."""

from functools import partial
from unittest import mock

import numpy as np

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import run_parts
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


if __name__ == "__main__":
    run_parts(fields, sizes)
