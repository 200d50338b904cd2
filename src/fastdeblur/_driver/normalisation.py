"""From the user's image and options to a solver's problem, and from its answer back.

Solvers see data that span 0 to 1. That makes every result independent of the intensity scale, keeps squares
within the range of float32, and keeps a small signal on a large offset from drowning in rounding errors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastdeblur._core.arrays import Layout, pooled
from fastdeblur._core.camera import Camera, read_noise_level
from fastdeblur._core.gamma import Gamma
from fastdeblur._core.planes import Source, image_from_planes, kernels_can_read
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option, phrase
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import Checked
from fastdeblur._driver.options import Options
from fastdeblur._driver.shadows import lift_shadows
from fastdeblur._driver.task import Task
from fastdeblur._kernels import intensity
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver

#: Each type holds the inverse of a scale from the inverse of this up to this.
_FLOAT32_SCALE, _FLOAT64_SCALE = 1e30, 1e300
#: A camera does not fit an image if more than this share of a sample of its values lies well below the camera's floor.
_MOST_BELOW_FLOOR = 0.75
_SAMPLE_SIZE, _LEAST_SAMPLE = 4096, 100
#: The indices of so many unobserved pixels take little memory.
_HOLES_A_BATCH = 1 << 14


@dataclass(frozen=True)
class Normalised:
    """A problem in the solver's units, with what is needed to return its answer.

    Attributes
    ----------
    task
        It knows the camera and the background. With a camera, the data are its values above its floor.
    scale, offset
        The user's image, or with ``gamma`` its linear light, is ``scale * u + offset``.
    constant
        Whether all observed values are equal.
    darkest
        With ``gamma``, the least light that the result may have.
    """

    task: Task
    problem: Problem
    model: Model
    solver: Solver
    workers: int
    scale: float
    offset: float
    constant: bool
    gamma: Gamma | None
    darkest: float

    @property
    def layout(self) -> Layout:
        return self.task.frame.layout

    @property
    def dtype(self) -> np.dtype:
        """The type of the user's result."""
        return self.task.options.result_type(self.task.frame.pixels.dtype)

    @property
    def sigma(self) -> float | None:
        """The noise's standard deviation in the solver's units, if it was given."""
        return self.problem.sigma

    @property
    def energy_unit(self) -> float:
        """The user's energy for an energy of 1 in the problem. With a camera it is in photons."""
        if self.problem.noise == "gaussian":
            return self.scale * self.scale
        camera = self.task.camera
        return self.scale if camera is None else self.scale / camera.gain

    @property
    def floor(self) -> float:
        """The user's value for Gaussian data of 0. Counts are only scaled."""
        if self.problem.noise != "gaussian":
            return 0.0
        return self.offset * _gain_of(self.problem.psf)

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

    def is_its_own_minimiser(self, weight: float | tuple[float, ...]) -> bool:
        problem = self.problem
        if not problem.plain:
            return False
        if problem.psf is None and weight == 0:
            return True
        if not self.constant:
            return False
        keeps_constants = problem.psf is None or (abs(problem.psf.sum() - 1) < 1e-12 and problem.has_even_gain)
        if keeps_constants and self.model.ignores_constants:
            return True
        return self.offset == 0 and not problem.data.any()

    def source(self) -> Source | None:
        """Where the data can be read again; None unless they are just the user's pixels in other units."""
        problem, layout = self.problem, self.layout
        pixels = layout.channels_first(self.task.frame.pixels)
        is_only_rescaled = problem.sums_all_squares and self.gamma is None and problem.psf is None
        if not (is_only_rescaled and kernels_can_read(pixels) and problem.data.dtype == self.dtype):
            return None
        result = layout.channels_first(problem.data.reshape(layout.user_shape))
        return Source(pixels, -self.offset, 1 / self.scale, result)

    def image_of(self, u: Array, workspace: Workspace) -> Array:
        """The solver's answer in the user's units, type and layout. It uses up ``u`` and the problem's data."""
        scale, offset = self.scale, self.offset
        if self.gamma is not None:
            u, scale, offset = self._encoded(np.ascontiguousarray(u), self.gamma), 1.0, 0.0
        data, bounds = self.problem.data, self.task.bounds  # the change of units rounds, so the bounds apply again
        image = image_from_planes(u, self.layout, self.dtype, data, scale, offset, bounds, self.workers)
        if np.may_share_memory(image, data):
            workspace.discard("data")
        return image

    def _encoded(self, u: Array, gamma: Gamma) -> Array:
        """The answer in the user's units, from linear light."""
        intensity.affine(u.reshape(-1), u.reshape(-1), 0.0, self.scale, self.offset, self.workers)
        # The curve is so steep at 0 that a faint undershoot would become a deep one.
        u = gamma.encoded(np.maximum(u, self.darkest, out=u))
        if self.problem.psf is not None and self.problem.noise == "gaussian":
            photograph = self.layout.channels_first(self.task.frame.pixels)
            lift_shadows(u, photograph, self.problem.mask, self.problem.psf, gamma.white or 1.0)
        return u


def normalise(checked: Checked, workspace: Workspace, extremes: tuple[float, float] | None = None) -> Normalised:
    """Change to the solver's units. The problem's weight is left at 0. ``extremes`` are the data's, if known."""
    task, problem = checked.task, checked.problem
    options, camera, mask = task.options, task.camera, problem.mask
    data = workspace.array("data", problem.data.shape, problem.data.dtype)
    if mask is not None:  # an observed value stands in for the others, so that they do not widen the range
        np.copyto(data, problem.data)
        data.put(np.flatnonzero(~mask), data.flat[np.argmax(mask)])
        problem = replace(problem, data=data)
    low, high = extremes or intensity.extremes(problem.data.reshape(-1), checked.workers)
    _check_range(low, problem, options)

    gamma = options.gamma and options.gamma.for_type(task.frame.pixels.dtype)
    if gamma is not None:
        problem = _in_linear_light(problem, gamma)
        low, high = intensity.extremes(problem.data.reshape(-1), checked.workers)
        if math.isnan(low):
            raise ValueError(
                f"the image's values overflow when gamma decodes them with white at {gamma.white:g}; {_on_fills()}"
            )

    # The floor is the value that becomes 0.
    source = problem.data
    if camera is not None:
        floor = camera.offset - read_noise_level(camera)
        if task.known.camera_fit is None:  # a dark frame may lie below the camera of its series
            _check_floor_of_camera(camera, floor, source, high)
    else:
        floor = low if _ignores_offset(problem, task) else 0.0
    scale = max(high - floor, floor - low) or 1.0
    if not 1 / _FLOAT32_SCALE < scale < _FLOAT32_SCALE and data.dtype != np.float64:
        source = data = source.astype(np.float64)
    if not 1 / _FLOAT64_SCALE < scale < _FLOAT64_SCALE:
        raise ValueError(
            f"the image's values, {low:g} to {high:g}, span too little or too much for float64; {_on_fills()}"
        )
    intensity.affine(source.reshape(-1), data.reshape(-1), -floor, 1 / scale, 0.0, checked.workers)

    offset = floor / _gain_of(problem.psf)
    bounds, background, photon = problem.bounds, problem.background, None
    if camera is not None:
        np.maximum(data, 0, out=data)
        offset, bounds, photon = camera.offset, task.bounds, camera.gain / scale
        background = background + read_noise_level(camera)
    if bounds is not None:
        bounds = (bounds[0] - offset) / scale, (bounds[1] - offset) / scale
    if mask is not None:
        _fill_unobserved(data, mask)
    sigma = None if problem.sigma is None else problem.sigma / scale

    return Normalised(
        task,
        replace(problem, data=data, background=background / scale, bounds=bounds, photon=photon, sigma=sigma),
        task.model.rescaled(1 / scale),
        checked.solver,
        checked.workers,
        scale,
        offset,
        constant=low == high,
        gamma=gamma,
        darkest=min(low, 0.0),
    )


def _gain_of(psf: Array | None) -> float:
    return 1.0 if psf is None else float(psf.sum())


def _ignores_offset(problem: Problem, task: Task) -> bool:
    """Whether a constant that is added to the data only adds a constant to the minimiser."""
    return task.options.noise == "gaussian" and task.model.ignores_constants and problem.has_even_gain


def _check_floor_of_camera(camera: Camera, floor: float, values: Array, high: float) -> None:
    """Above the floor a camera's values vary as counts do, with the read noise as a part of their background."""
    odd_stride = values.size // _SAMPLE_SIZE | 1  # an even one might follow a column
    sample = values.flat[::odd_stride]
    share_below = np.mean(sample < floor - 2 * camera.read_noise - camera.gain)
    if high < floor or (sample.size > _LEAST_SAMPLE and share_below > _MOST_BELOW_FLOOR):
        raise ValueError(
            f"most of the image lies below the camera's offset, {camera.offset:g}; "
            "if the offset has been subtracted already, give the camera an offset of 0"
        )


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


def _check_range(low: float, problem: Problem, options: Options) -> None:
    """Refuse data whose least value is NaN, which stands for any that is not finite, or is a negative count."""
    observed = True if problem.mask is None else problem.mask
    if math.isnan(low):
        count = np.count_nonzero(~np.isfinite(problem.data) & observed)
        raise ValueError(
            f"the image has {count} NaN or infinite values; pass {finite_masks()} to fill them in from their "
            "surroundings"
        )
    if options.noise == "poisson" and low < 0:
        count = np.count_nonzero((problem.data < 0) & observed)
        raise ValueError(
            f"Poisson noise needs counts of at least 0, and {count} are negative; pass the raw counts and give their "
            f"offset as {option('background', ...)}, or for read noise pass {option('noise', 'camera')}; "
            f"{_on_fills()}"
        )


def finite_masks() -> str:
    """The options that leave out NaN and infinite values."""
    return f"{phrase('finite mask', 'mask=np.isfinite(image)')} or {option('mask', 'auto')}"


def _on_fills() -> str:
    return f"if some are fill values, pass {option('mask', 'auto')}"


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
