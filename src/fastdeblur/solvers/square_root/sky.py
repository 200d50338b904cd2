"""The solver of `StarField`: it turns any linear frame into photon counts, which `SquareRootLBFGS` restores."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastdeblur._core.arrays import per_channel
from fastdeblur._core.imports import ndimage
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.sky import lit_part
from fastdeblur.models.base import Model
from fastdeblur.models.sky import StarField, narrowed, seeing_of, without_background
from fastdeblur.models.square_root import RootTV
from fastdeblur.psf._width import FULL_WIDTH
from fastdeblur.solvers.base import Solver
from fastdeblur.solvers.square_root.lbfgs import SquareRootLBFGS

#: The variance that a point has, on average, from being shared between pixels.
_VARIANCE_OF_A_POINT = 1 / 6
#: The limits of a pixel's variance over the median. Below them counts would be negative, and above them imprecise.
_VARIANCES = (0.1, 1e3)
#: The floor, the counts, their background, and a temporary one.
_OWN_ARRAYS = 4

# Fitted by the study "sky".
#: The sky's noise counts as so many photons, whatever the camera.
_PHOTONS = 14.0
#: The ``beta`` of `RootTV`, in roots of those photons.
_BETA = 2.0
#: The lower envelope is taken after a Gaussian of the first share of a star's width, over squares of the second.
_ENVELOPE_SMOOTHING, _ENVELOPE_WINDOW = 1 / 3, 3.0
#: The floor is this share of the envelope's height above the sky.
_FLOOR_SHARE = 0.9

_COUNTS_SOLVER = SquareRootLBFGS()


@dataclass(frozen=True)
class StarFieldSolver(Solver[StarField]):
    """Restores the light above a floor, which keeps the fit from digging moats round stars on a galaxy.

    The energy that it records is that of the counts.
    """

    #: It is looser than that of `RootTV`, whose last steps only narrow points that the resolution widens again.
    default_tol: ClassVar[float] = 7e-4
    default_max_iter: ClassVar[int] = 2000
    _takes_fields: ClassVar[bool] = True

    def objection(self, problem: Problem, model: Model) -> str | None:
        if not isinstance(model, StarField):
            return f"restores star fields, not {type(model).__name__}"
        if len(problem.shape) != 2:
            return "restores only 2-D frames"
        return None

    def runs(self, problem: Problem) -> int:
        return len(problem.data)

    def memory(self, problem: Problem, model: StarField) -> int:
        return _COUNTS_SOLVER.memory(problem, RootTV(_BETA)) + _OWN_ARRAYS * problem.data.nbytes

    def solve(self, problem: Problem, model: StarField, run: Run) -> Array:
        """Overscan is copied. Its edge is sharper than the PSF allows, and would ring."""
        assert model.skies is not None
        frame = without_background(problem)
        lit = (slice(None), *lit_part(frame[0], model.skies[0]))
        if frame[lit].shape == frame.shape or (problem.mask is not None and not problem.mask[lit].any((1, 2)).all()):
            return self._restored(problem, model, run)
        mask, precision = (None if array is None else array[lit].copy() for array in (problem.mask, problem.precision))
        field = problem.field and problem.field.from_corner([span.start or 0 for span in lit[1:]])
        lit_problem = replace(problem, data=frame[lit], background=0.0, mask=mask, precision=precision, field=field)
        restored = frame.copy()
        restored[lit] = self._restored(lit_problem, model, run)
        return restored

    def _restored(self, problem: Problem, model: StarField, run: Run) -> Array:
        assert model.skies is not None
        dtype = problem.data.dtype
        level = np.asarray(per_channel([sky.level for sky in model.skies], problem.shape), dtype)
        photon = np.asarray(per_channel([sky.sigma / _PHOTONS for sky in model.skies], problem.shape), dtype)

        light = np.asarray(without_background(problem) - level, dtype, order="C")
        light /= photon
        floor = _floor_under(light, seeing_of(problem.psf))
        counts = _counts_above(floor, light, problem)

        run.energy_unit = 1.0
        restored = _COUNTS_SOLVER.solve(counts, RootTV(_BETA), run)
        restored += floor
        if problem.psf is not None:
            restored = _seen_at(model.resolution_for(problem.psf), restored)
        restored *= photon
        restored += level
        if problem.psf is not None:
            restored /= problem.psf.sum()
        return restored


def _floor_under(light: Array, seeing: float) -> Array:
    """A smooth surface just below the extended light of each channel. Stars do not lift it."""
    deviation = _ENVELOPE_SMOOTHING * seeing
    side = 2 * math.floor(_ENVELOPE_WINDOW * seeing / 2) + 1
    envelope = ndimage.gaussian_filter(light, (0, deviation, deviation))
    envelope = ndimage.minimum_filter(envelope, (1, side, side))
    envelope = ndimage.uniform_filter(envelope, (1, side, side))
    return np.minimum(_FLOOR_SHARE * envelope, envelope, out=envelope)


def _counts_above(floor: Array, light: Array, problem: Problem) -> Problem:
    """The problem of the light above the floor, on the background at which counts vary as much as the frame does.

    The counts take the place of ``light``.
    """
    background = np.maximum(floor, 0)
    variance = 1.0 if problem.precision is None else np.clip(1 / problem.precision, *_VARIANCES)
    background += _PHOTONS**2 * variance
    light -= floor
    light += background
    return replace(
        problem.with_changed_psfs(narrowed),
        data=np.maximum(light, 0, out=light),
        noise="poisson",
        background=background,
        bounds=(0.0, math.inf),
        photon=1.0,
        precision=None,
    )


def _seen_at(resolution: float, scene: Array) -> Array:
    """The scene through the Gaussian that makes its points this wide."""
    deviation = math.sqrt(max((resolution / FULL_WIDTH) ** 2 - _VARIANCE_OF_A_POINT, 0))
    return ndimage.gaussian_filter(scene, (0, deviation, deviation))
