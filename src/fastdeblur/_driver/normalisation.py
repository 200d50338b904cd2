"""From the user's image and options to a solver's problem, and from its answer back.

Solvers see data that span 0 to 1. That makes every result independent of the intensity scale, keeps squares
within the range of float32, and keeps a small signal on a large offset from drowning in rounding errors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastdeblur._core.arrays import Layout, pooled, result_type
from fastdeblur._core.gamma import Gamma
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import Checked
from fastdeblur._driver.options import Options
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

    @property
    def energy_unit(self) -> float:
        return self.scale if self.problem.noise == "poisson" else self.scale * self.scale

    @property
    def weight_unit(self) -> float:
        """The user's weight for a weight of 1 in the problem."""
        return math.prod([self.scale] * ((1 if self.problem.noise == "poisson" else 2) - self.model.degree))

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
    floor = low if shifts else 0.0
    scale = max(high - floor, floor - low) or 1.0
    if not 1e-30 < scale < 1e30 and data.dtype != np.float64:  # 1 / scale would leave the range of float32
        source = data = source.astype(np.float64)
    if not 1e-300 < scale < 1e300:
        raise ValueError(f"the image's values, {low:g} to {high:g}, span too little or too much for float64; {_FILLS}")
    intensity.affine(source.reshape(-1), data.reshape(-1), -floor, 1 / scale, 0.0, workers)

    offset = floor / gain
    bounds = problem.bounds and ((problem.bounds[0] - offset) / scale, (problem.bounds[1] - offset) / scale)
    background = problem.background / scale
    problem = Problem(
        data, problem.psf, 0.0, problem.boundary, problem.spacing, problem.noise, background, bounds, mask
    )
    if mask is not None:
        _fill_unobserved(data, mask)
    model, dtype, darkest = options.model.rescaled(1 / scale), result_type(checked.given_type), min(low, 0.0)
    return Normalised(
        problem, model, checked.solver, workers, checked.layout, dtype, scale, offset, low == high, gamma, darkest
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
            f"pass the raw counts and give their offset as background=; {_FILLS}"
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
