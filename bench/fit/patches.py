"""How many patches a field gets, and how far they overlap."""

import math
from functools import partial

import numpy as np

import fastdeblur as fd
from bench.field_cases import Case, lens_rays, photograph, roll_rays
from bench.fit.study import Constant, Study
from fastdeblur._core.problem import Problem
from fastdeblur._driver.patches import Patching
from fastdeblur.psf.field import placed

#: Twice the work must gain so many decibels.
_PRICE_OF_DOUBLING = 0.4
#: Setting a patch up costs as much as solving so many pixels.
_PIXELS_OF_SETUP = 10_000
_WEIGHT = 4.5e-4


def _cases(*names: str) -> list[Case]:
    return [photograph(name, rays, side) for name in names for rays in (lens_rays, roll_rays) for side in (384, 1024)]


def _loss(case: Case) -> float:
    shape = case.data.shape
    field = placed(case.field, shape)
    patching = Patching(Problem(case.data[np.newaxis], field.mean(), _WEIGHT, "unknown", (1, 1), field=field))
    work = sum(case.data[patch.box].size + _PIXELS_OF_SETUP for patch in patching) / case.data.size
    return _PRICE_OF_DOUBLING * math.log2(work) - fd.metrics.psnr(case.truth, fd.deblur(case.data, case.field, _WEIGHT))


_constant = partial(Constant, "_driver.patches")

STUDIES = [
    Study(
        "patches",
        [
            _constant("_PATCHES_PER_CHANGE", ratio=1.15),
            _constant("_LENGTH_EXPONENT", step=0.1, low=0),
            _constant("_FADE", step=4, low=4),
            _constant("_GUARD", step=0.125, low=0),
        ],
        training=partial(_cases, "camera"),
        held_out=partial(_cases, "coins"),
        loss=_loss,
        unit="the price of the work less the PSNR, in dB",
        least_gain=0.02,
    )
]
