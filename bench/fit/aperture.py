"""The constants of a widefield stack's effective aperture, fitted on simulated stacks whose aperture is known."""

from typing import Any, NamedTuple

import numpy as np

import fastdeblur as fd
from bench.counts_cases import FITTED, SPECIMENS, observed, structures
from bench.fit.study import Constant, Study
from fastdeblur._core.arrays import Layout
from fastdeblur._driver.frame import Frame
from fastdeblur._stacks.aperture import effective_aperture

#: The aperture and the immersion of an oil, a water and a dry objective.
_OBJECTIVES = ((1.4, 1.515), (1.2, 1.33), (0.9, 1.0))
_SHAPE, _PSF_SHAPE, _WAVELENGTH = (28, 96, 96), (47, 81, 81), 0.52


class Stack(NamedTuple):
    counts: np.ndarray
    voxel: list[float]
    nominal: dict[str, Any]
    true_aperture: float


def stack(seed: int) -> Stack:
    """A specimen that lies within the stack's depth. Two of five are seen through the whole aperture."""
    rng = np.random.default_rng(seed)
    na, immersion = _OBJECTIVES[rng.integers(len(_OBJECTIVES))]
    true_aperture = na if seed % 5 < 2 else na * rng.uniform(0.78, 0.95)
    voxel = [0.65 * _WAVELENGTH * immersion / na**2, *[0.27 * _WAVELENGTH / na] * 2]
    psf = fd.psf.widefield(_PSF_SHAPE, voxel, na=true_aperture, wavelength=_WAVELENGTH, immersion=immersion)

    across = np.add(_SHAPE[1:], _PSF_SHAPE[1:]) - 1
    specimen = structures(SPECIMENS[seed % len(SPECIMENS)], rng, (_SHAPE[0] - 6, *across), np.array([0.8, 2, 2]))
    scene = np.pad(specimen, [(3 + _PSF_SHAPE[0] // 2,) * 2, (0, 0), (0, 0)])
    peak = 10 ** rng.uniform(1.7, 3.5)
    counts = observed(scene, psf, peak, 0.03 * peak, rng)["counts"]
    return Stack(counts, voxel, {"na": na, "wavelength": _WAVELENGTH, "immersion": immersion}, true_aperture)


def aperture_error(case: Stack) -> float:
    """The error of the effective aperture, in percent."""
    found = effective_aperture(Frame(Layout(case.counts.shape, None), case.counts), case.voxel, case.nominal)
    return 100 * abs(found / case.true_aperture - 1)


STUDIES = [
    Study(
        "aperture",
        [
            Constant("_stacks.aperture", "_BIN_SIZE", low=2),
            # Below this, stacks that are only a few micrometres wide lose some of an aperture that was right.
            Constant("_stacks.aperture", "_MISFIT_TOLERANCE", ratio=1.5, low=0.15),
        ],
        training=lambda: [stack(seed) for seed in range(30)],
        held_out=lambda: [stack(seed) for seed in range(FITTED, FITTED + 30)],
        loss=aperture_error,
        unit="% of the aperture",
        least_gain=0.3,
    )
]
