"""From the user's image and options to a solver's problem, and from its answer back.

Solvers see data that span 0 to 1. That makes every result independent of the intensity scale, keeps squares
within the range of float32, and keeps a small signal on a large offset from drowning in rounding errors.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdeblur import catalog, machine
from fastdeblur._kernels import intensity
from fastdeblur.gamma import Gamma
from fastdeblur.inputs import Layout, real_array, result_type
from fastdeblur.models.base import Model
from fastdeblur.options import Options
from fastdeblur.problem import Array, Problem
from fastdeblur.solvers.base import Solver
from fastdeblur.workspace import Workspace

#: float32 cannot confirm a tolerance below this, so the work is then done in float64.
_FLOAT32_TOLERANCE = 2e-5
_FILLS = "if some are fill values, pass mask='auto'"


@dataclass(frozen=True)
class Checked:
    """An image that fits its options, still in the user's units.

    Attributes
    ----------
    problem
        Its data are contiguous and of the working type, with NaN where the mask is False. They may be the user's.
    given_type
        The type of the user's array.
    """

    problem: Problem
    solver: Solver
    workers: int
    layout: Layout
    given_type: np.dtype


@dataclass(frozen=True)
class Posed:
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


def check(image: Any, psf: Array | None, options: Options, workspace: Workspace) -> Checked:
    """Check the image against the options, choose the solver, and lay the data out for it."""
    array = real_array("the image", image)
    layout = Layout.of(array.shape, options.channel_axis)
    problem = _outline(layout.channels_first(array), layout, psf, options, _observed(image, layout, options))
    tight = options.tol is not None and options.tol < _FLOAT32_TOLERANCE
    working = np.dtype(np.float64) if tight else result_type(array.dtype)
    solver = catalog.solver_for(problem, options.model, options.solver)
    # The weight's size is not known yet in the solver's units. A job that the lightest does not fit ends here.
    refuse_if_too_large(problem, options.model, solver, working)
    workers = machine.threads_for(array.size, options.workers or machine.usable_cores())

    source = problem.data
    if source.dtype != working or not (source.flags.c_contiguous and source.flags.aligned) or problem.mask is not None:
        data = workspace.array("data", source.shape, working)
        with np.errstate(over="ignore"):  # a long double beyond float64 becomes infinite, and is refused later
            np.copyto(data, source)
        if problem.mask is not None:
            data[~problem.mask] = np.nan
        problem = Problem(**{**vars(problem), "data": data})
    return Checked(problem, solver, workers, layout, array.dtype)


def normalise(checked: Checked, options: Options, workspace: Workspace) -> Posed:
    """Change to the solver's units. The problem's weight is left at 0."""
    problem, workers = checked.problem, checked.workers
    source, mask = problem.data, problem.mask
    data = workspace.array("data", source.shape, source.dtype)
    if mask is not None:
        np.copyto(data, source)
        data[~mask] = data.flat[np.argmax(mask)]
        source = data
    low, high = _range(source, mask, options)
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
    return Posed(
        problem, model, checked.solver, workers, checked.layout, dtype, scale, offset, low == high, gamma, darkest
    )


def refuse_if_too_large(problem: Problem, model: Model, solver: Solver, working: np.dtype) -> None:
    """Raise `MemoryError` if a solve in this type cannot fit. The problem's weight counts, and its values do not."""
    if problem.data.size > 1 << 20:
        shaped = replace(problem, data=np.broadcast_to(np.zeros((), working), problem.data.shape))
        needed = solver.memory(shaped, model) + shaped.data.nbytes
        if needed > machine.usable_memory():
            raise MemoryError(
                f"this job needs about {needed / 1e9:.1f} GB and the machine has {machine.usable_memory() / 1e9:.1f} "
                "GB; fastdeblur.restore_tiled works within a memory budget"
            )


def effective_bounds(options: Options) -> tuple[float, float] | None:
    """The user's bounds, with the non-negativity that Poisson noise implies."""
    if options.noise != "poisson":
        return options.bounds
    low, high = options.bounds or (0.0, math.inf)
    return max(low, 0.0), high


def _outline(planes: Array, layout: Layout, psf: Array | None, options: Options, mask: Array | None) -> Problem:
    """The problem in the user's units and type."""
    if psf is not None:
        layout.check_psf(psf)
        if psf.size == 1 and psf.item() == 1:
            psf = None
        elif options.noise == "poisson" and psf.sum() < 0:
            raise ValueError("Poisson noise needs a PSF with a positive sum")
    spacing = options.spacing or (1.0,) * len(layout.shape)
    if len(spacing) != len(layout.shape):
        raise ValueError(f"spacing has {len(spacing)} values, but the image has {len(layout.shape)} spatial axes")
    background = options.background
    if isinstance(background, np.ndarray):
        background = layout.per_pixel("background", background)
    bounds = effective_bounds(options)
    return Problem(planes, psf, 0.0, options.boundary, spacing, options.noise, background, bounds, mask)


def _observed(image: Any, layout: Layout, options: Options) -> Array | None:
    """The ``mask`` option joined with a masked array's own mask; None if every pixel was observed."""
    mask = layout.per_pixel("mask", options.mask) if isinstance(options.mask, np.ndarray) else None
    if type(image) is not np.ndarray and np.ma.is_masked(image):
        present = layout.channels_first(~np.ma.getmaskarray(image))
        mask = present if mask is None else mask & present
    if mask is None or mask.all():
        return None
    if not all(channel.any() for channel in mask):
        where = " in one channel" if mask.any() else ""
        raise ValueError(f"the mask is all False{where}, so no pixel was observed; True marks the pixels to trust")
    return np.ascontiguousarray(mask)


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


def _range(values: Array, mask: Array | None, options: Options) -> tuple[float, float]:
    low, high = intensity.extremes(values.reshape(-1))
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
    return low, high


def _fill_unobserved(data: Array, mask: Array) -> None:
    """Give each unobserved pixel the mean of the observed ones in the smallest block round it that has any."""
    if mask.all():
        return
    sums, counts = np.where(mask, data, 0), mask.astype(data.dtype)
    for axis, n in enumerate(data.shape[1:], 1):
        sums, counts = (np.add.reduceat(part, np.arange(0, n, 2), axis) for part in (sums, counts))
    coarse = sums / np.maximum(counts, 1)
    _fill_unobserved(coarse, counts > 0)
    np.copyto(data, coarse[np.ix_(np.arange(len(data)), *(np.arange(n) // 2 for n in data.shape[1:]))], where=~mask)
