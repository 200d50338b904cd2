"""The logistic regression that gives a free-form kernel's odds of improving a photograph.

The searches are run once, which takes some minutes. A case is then one candidate, with its measures and its gain.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bench import camera_shake
from bench.blind import pictures
from bench.cases import observe
from bench.fit.blind_cases import FOLDERS
from bench.fit.study import Constant, Study
from bench.psf_cases import levin, random_shake
from fastdeblur._estimation.psf.candidates import Measures
from fastdeblur._estimation.psf.free_form import scored_candidates
from fastdeblur._estimation.psf.grey import grey_image
from fastdeblur._estimation.psf.kernels import trimmed
from fastdeblur._estimation.psf.searches import Windows

#: A gain of the first number of dB counts as half an improvement, and the label changes over about the second.
_CLEAR_GAIN, _DOUBT = 0.7, 0.8
_WEIGHTS = "_AGREEMENT _CORE_SHARE _DROPPED_SHARE _LOG_AREA _CONCENTRATION _CHANGE _OVERSHOOT _SCENE_SPARSITY"


class Case(NamedTuple):
    measures: Measures
    gain: float


def _blurred(held_out):
    for kind in camera_shake.KINDS:
        yield from camera_shake.shots(kind, held_out, repeats=1 if kind == "defocus" else 2)
    if not held_out:
        yield from levin()
        for number, scene in enumerate(pictures("set12")[:7] * 2):
            yield observe(scene, random_shake(11 + 7 * number % 19, 2000 + number), (0.01, 0.025)[number // 7])


def _cases_of(photographs):
    for photo, truth, *_ in photographs:
        planes = np.moveaxis(np.atleast_3d(photo), 2, 0)
        grey = grey_image(planes, None, None, float(planes.min()), float(planes.max()))
        for candidate in scored_candidates(grey, Windows.of(grey.shortest_side, None), workers=1):
            yield Case(candidate.measures, camera_shake.edge_gain(photo, truth, trimmed(candidate.found.kernel)))


@cache
def cases(held_out: bool) -> list[Case]:
    """Those of nearly sharp photographs count twice, since they lose the most."""
    return list(_cases_of(_blurred(held_out))) + 2 * list(_cases_of(camera_shake.nearly_sharp(held_out)))


def cross_entropy(case: Case) -> float:
    label, log_odds = special.expit((case.gain - _CLEAR_GAIN) / _DOUBT), case.measures.log_odds
    return float(np.logaddexp(0, log_odds) - label * log_odds)


STUDIES = [
    Study(
        "psf-odds",
        [Constant("_estimation.psf.candidates", "_INTERCEPT", step=0.1)]
        + [Constant("_estimation.psf.candidates", name, 1.05) for name in _WEIGHTS.split()],
        partial(cases, False),
        partial(cases, True),
        cross_entropy,
        "cross-entropy",
        least_gain=0.001,
        needs=FOLDERS,
    )
]
