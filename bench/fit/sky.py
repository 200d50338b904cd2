"""The constants of ``preset="sky"``, fitted on simulated star fields."""

import numpy as np

import fastdeblur as fd
from bench.fit.study import Constant, Study
from bench.sky_cases import FITTED, KINDS, field, moats, relative_error

#: A field in which every star has a moat costs as much as this relative error.
_PRICE_OF_MOATS = 0.2


def fields(first_seed):
    return [field(first_seed + 10 * k + n, **kind) for k in range(2) for n, kind in enumerate(KINDS.values())]


def sharpening_loss(case):
    restored = fd.deblur(case.frame, case.psf, preset="sky", resolution=case.resolution)
    return 100 * (relative_error(restored, case) + _PRICE_OF_MOATS * np.mean(moats(restored, case) or [0]))


def denoising_loss(case):
    """The error is taken under the arcsinh stretch with which such frames are viewed."""
    denoised = fd.denoise(case.frame, preset="sky")
    shown, wanted = (np.arcsinh((image - case.sky) / (3 * case.sigma)) for image in (denoised, case.noiseless))
    return 100 * float(np.sqrt(np.mean(np.square(shown - wanted))))


_SOLVER = "solvers.square_root.sky"
STUDIES = [
    Study(
        "sky",
        [
            Constant("models.sky", "_WEIGHT"),
            Constant("models.sky", "_WEIGHT_EXPONENT", step=0.1),
            # More photons gain a little accuracy for many more steps.
            Constant(_SOLVER, "_PHOTONS", ratio=1.5, high=14.0),
            Constant(_SOLVER, "_BETA", ratio=1.5),
            Constant(_SOLVER, "_ENVELOPE_SMOOTHING"),
            Constant(_SOLVER, "_ENVELOPE_WINDOW", step=0.5, low=1.0),
            Constant(_SOLVER, "_FLOOR_SHARE", step=0.05, high=1.0),
        ],
        training=lambda: fields(0),
        held_out=lambda: fields(FITTED),
        loss=sharpening_loss,
        unit="% of relative error, with a price for moats",
        least_gain=0.3,
    ),
    Study(
        "sky-denoising",
        [Constant("models.sky", "_DENOISING_WEIGHT")],
        training=lambda: fields(0),
        held_out=lambda: fields(FITTED),
        loss=denoising_loss,
        unit="hundredths of the stretch",
        least_gain=0.02,
    ),
]
