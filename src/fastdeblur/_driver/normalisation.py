"""From the user's image and options to a solver's problem, and from its answer back.

Solvers see data that span 0 to 1. That makes every result independent of the intensity scale, keeps squares
within the range of float32, and keeps a small signal on a large offset from drowning in rounding errors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastdeblur._core.arrays import Layout, pooled, result_type
from fastdeblur._core.camera import Camera, read_noise_level
from fastdeblur._core.gamma import Gamma
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import Checked, effective_bounds
from fastdeblur._driver.options import Levels, Options
from fastdeblur._kernels import intensity
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver

_FILLS = "if some are fill values, pass mask='auto'"
#: The indices of so many unobserved pixels take little memory.
_HOLES_A_BATCH = 1 << 14


@dataclass(frozen=True)
class Normalised:
    """A problem in the solver's units, with what is needed to return its answer.

    Attributes
    ----------
    scale, offset
        The user's image, or with ``gamma`` its linear light, is ``scale * u + offset``.
    constant
        Whether all observed values are equal.
    darkest
        With ``gamma``, the least light that the result may have.
    camera
        The detector, if one is given. The data are then its values above `_floor`.
    levels
        Each channel's background in the user's units, if it was estimated.
    """

    problem: Problem
    model: Model
    solver: Solver
    workers: int
    layout: Layout
    dtype: np.dtype
    scale: float
    offset: float
    constant: bool
    gamma: Gamma | None
    darkest: float
    camera: Camera | None = None
    levels: Levels | None = None

    @property
    def energy_unit(self) -> float:
        """The user's energy for an energy of 1 in the problem. With a camera it is in photons."""
        if self.problem.noise == "gaussian":
            return self.scale * self.scale
        return self.scale if self.camera is None else self.scale / self.camera.gain

    @property
    def floor(self) -> float:
        """The user's value for Gaussian data of 0. Counts are only scaled."""
        psf = self.problem.psf
        return 0.0 if self.problem.noise != "gaussian" else self.offset * (1.0 if psf is None else float(psf.sum()))

    @property
    def weight_unit(self) -> float:
        """The user's weight for a weight of 1 in the problem."""
        if self.problem.noise == "gaussian":
            return math.prod([self.scale] * round(2 - self.model.degree))
        return self.energy_unit ** (1 - self.model.degree)

    def weighted(self, weight: float | tuple[float, ...]) -> Problem:
        """The problem with the user's weight, or with one for each channel."""
        if isinstance(weight, tuple):
            weights = tuple(each / self.weight_unit for each in weight)
            return replace(self.problem, weight=max(weights), weights=weights)
        return self.problem.weighted(weight / self.weight_unit)

    @property
    def mask(self) -> Array | None:
        """A copy of the problem's mask in the user's layout."""
        return None if self.problem.mask is None else self.layout.as_given(self.problem.mask.copy(), bool)

    def image_of(self, u: Array, bounds: tuple[float, float] | None) -> Array:
        """The solver's answer in the user's units, type and layout. ``u`` is overwritten."""
        u = np.ascontiguousarray(u)
        intensity.affine(u.reshape(-1), u.reshape(-1), 0.0, self.scale, self.offset, self.workers)
        if self.gamma is not None:  # the curve is so steep at 0 that a faint undershoot would become a deep one
            u = self.gamma.encoded(np.maximum(u, self.darkest, out=u))
        if bounds is not None:  # the change of units rounds
            np.clip(u, *bounds, out=u)
        return self.layout.as_given(u, self.dtype)


def normalise(
    checked: Checked, options: Options, workspace: Workspace, extremes: tuple[float, float] | None = None
) -> Normalised:
    """Change to the solver's units. The problem's weight is left at 0. ``extremes`` are the data's, if known."""
    problem, workers = checked.problem, checked.workers
    source, mask = problem.data, problem.mask
    data = workspace.array("data", source.shape, source.dtype)
    if mask is not None:
        np.copyto(data, source)
        data.put(np.flatnonzero(~mask), data.flat[np.argmax(mask)])
        source = data
    low, high = extremes or intensity.extremes(source.reshape(-1))
    _check_range(low, source, mask, options)
    gamma = options.gamma and options.gamma.for_type(checked.given_type)
    if gamma is not None:
        problem = _in_linear_light(replace(problem, data=source), gamma)
        source = problem.data
        low, high = intensity.extremes(source.reshape(-1))
        if math.isnan(low):
            raise ValueError(
                f"the image's values overflow when gamma decodes them with white at {gamma.white:g}; {_FILLS}"
            )

    gain = 1.0 if problem.psf is None else float(problem.psf.sum())
    shifts = options.noise == "gaussian" and options.model.ignores_constants
    shifts &= problem.psf is None or options.boundary != "zero"
    floor, camera = low if shifts else 0.0, options.camera
    if camera is not None:
        floor = _floor(camera, source, high)
    scale = max(high - floor, floor - low) or 1.0
    if not 1e-30 < scale < 1e30 and data.dtype != np.float64:  # 1 / scale would leave the range of float32
        source = data = source.astype(np.float64)
    if not 1e-300 < scale < 1e300:
        raise ValueError(f"the image's values, {low:g} to {high:g}, span too little or too much for float64; {_FILLS}")
    intensity.affine(source.reshape(-1), data.reshape(-1), -floor, 1 / scale, 0.0, workers)

    offset, bounds, background, photon = floor / gain, problem.bounds, problem.background, None
    if camera is not None:
        np.maximum(data, 0, out=data)
        offset, bounds, photon = camera.offset, effective_bounds(options), camera.gain / scale
        background = background + read_noise_level(camera)
    bounds = bounds and ((bounds[0] - offset) / scale, (bounds[1] - offset) / scale)
    problem = Problem(
        data,
        problem.psf,
        0.0,
        problem.boundary,
        problem.spacing,
        problem.noise,
        background / scale,
        bounds,
        mask,
        photon,
    )
    if mask is not None:
        _fill_unobserved(data, mask)
    model, dtype, darkest = options.model.rescaled(1 / scale), result_type(checked.given_type), min(low, 0.0)
    return Normalised(
        problem,
        model,
        checked.solver,
        workers,
        checked.layout,
        dtype,
        scale,
        offset,
        low == high,
        gamma,
        darkest,
        camera,
    )


def _floor(camera: Camera, values: Array, high: float) -> float:
    """The value above which a camera's values vary as counts do, with the read noise as a part of their background."""
    floor = camera.offset - read_noise_level(camera)
    sample = values.flat[:: values.size // 4096 | 1]
    if high < floor or (sample.size > 100 and np.mean(sample < floor - 2 * camera.read_noise - camera.gain) > 0.75):
        raise ValueError(
            f"most of the image lies below the camera's offset, {camera.offset:g}; "
            "if the offset has been subtracted already, give the camera an offset of 0"
        )
    return floor


def _in_linear_light(problem: Problem, gamma: Gamma) -> Problem:
    """The problem with its data decoded, and its bounds and background, which are given as the image shows them."""
    bounds = problem.bounds and tuple(gamma.decoded(np.array(problem.bounds)).tolist())
    background = gamma.decoded(np.asarray(problem.background, np.float64))
    return replace(
        problem,
        data=gamma.decoded(problem.data),
        bounds=bounds,
        background=background if background.ndim else float(background),
    )


def _check_range(low: float, values: Array, mask: Array | None, options: Options) -> None:
    observed = True if mask is None else mask
    if math.isnan(low):
        raise ValueError(
            f"the image has {np.count_nonzero(~np.isfinite(values) & observed)} NaN or infinite values; "
            "pass mask=np.isfinite(image) or mask='auto' to fill them in from their surroundings"
        )
    if options.noise == "poisson" and low < 0:
        raise ValueError(
            f"Poisson noise needs counts of at least 0, and {np.count_nonzero((values < 0) & observed)} are negative; "
            f"pass the raw counts and give their offset as background=, or for read noise pass noise='camera'; {_FILLS}"
        )


def _fill_unobserved(data: Array, mask: Array) -> None:
    """Give each unobserved pixel the mean of the observed ones in the smallest block round it that has any."""
    if mask.all():
        return
    holes = np.flatnonzero(~mask)
    data.put(holes, 0)
    coarse, counts = pooled(data), pooled(mask.view(np.uint8))
    coarse /= np.maximum(counts, 1)
    _fill_unobserved(coarse, counts > 0)
    for start in range(0, len(holes), _HOLES_A_BATCH):
        batch = holes[start : start + _HOLES_A_BATCH]
        channel, *place = np.unravel_index(batch, data.shape)
        data.put(batch, coarse[channel, *(index >> 1 for index in place)])
