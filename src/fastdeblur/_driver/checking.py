"""The check of an image against its options."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdeblur._core import resources
from fastdeblur._core.arrays import Layout, mask_of_file, per_channel, real_array, result_type
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver import registry
from fastdeblur._driver.options import Levels, Options
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver

#: float32 cannot confirm a tolerance below this, so the work is then done in float64.
_FLOAT32_TOLERANCE = 2e-5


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


def check(image: Any, psf: Array | None, options: Options, workspace: Workspace) -> Checked:
    """Check the image against the options, choose the solver, and lay the data out for it."""
    array = real_array("the image", image)
    layout = Layout.of(array.shape, options.channel_axis)
    problem = _outline(layout.channels_first(array), layout, psf, options, observed_pixels(image, layout, options))
    tight = options.tol is not None and options.tol < _FLOAT32_TOLERANCE
    working = np.dtype(np.float64) if tight else result_type(array.dtype)
    solver = registry.solver_for(problem, options.model, options.solver)
    # The weight's size is not known yet in the solver's units. A job that the lightest does not fit ends here.
    refuse_if_too_large(problem, options.model, solver, working)
    workers = resources.threads_for(array.size, options.workers or resources.usable_cores())

    source = problem.data
    if source.dtype != working or not (source.flags.c_contiguous and source.flags.aligned) or problem.mask is not None:
        data = workspace.array("data", source.shape, working)
        with np.errstate(over="ignore"):  # a long double beyond float64 becomes infinite, and is refused later
            np.copyto(data, source)
        if problem.mask is not None:
            data.put(np.flatnonzero(~problem.mask), np.nan)
        problem = Problem(**{**vars(problem), "data": data})
    return Checked(problem, solver, workers, layout, array.dtype)


def refuse_if_too_large(problem: Problem, model: Model, solver: Solver, working: np.dtype) -> None:
    """Raise `MemoryError` if a solve in this type cannot fit. The problem's weight counts, and its values do not."""
    if problem.data.size > 1 << 20:
        shaped = replace(problem, data=np.broadcast_to(np.zeros((), working), problem.data.shape))
        needed = solver.memory(shaped, model) + shaped.data.nbytes
        if needed > resources.usable_memory():
            raise MemoryError(
                f"this job needs about {needed / 1e9:.1f} GB and the machine has {resources.usable_memory() / 1e9:.1f} "
                "GB; fastdeblur.restore_tiled works within a memory budget"
            )


def effective_bounds(options: Options) -> tuple[float, float] | None:
    """The user's bounds, with the non-negativity that Poisson noise implies."""
    if options.noise == "gaussian":
        return options.bounds
    low, high = options.bounds or (-math.inf, math.inf)
    return max(low, 0.0 if options.camera is None else options.camera.offset), high


def check_weights(options: Options, channels: int) -> None:
    if isinstance(options.weight, tuple) and len(options.weight) != channels:
        raise ValueError(
            f"weight has {len(options.weight)} values, but the image has {channels} channel{'s' * (channels > 1)}"
        )


def _outline(planes: Array, layout: Layout, psf: Array | None, options: Options, mask: Array | None) -> Problem:
    """The problem in the user's units and type."""
    if psf is not None:
        layout.check_psf(psf)
        if psf.size == 1 and psf.item() == 1:
            psf = None
        elif options.noise != "gaussian" and psf.sum() < 0:
            raise ValueError("Poisson noise needs a PSF with a positive sum")
    spacing = options.spacing or (1.0,) * len(layout.shape)
    if len(spacing) != len(layout.shape):
        raise ValueError(f"spacing has {len(spacing)} values, but the image has {len(layout.shape)} spatial axes")
    check_weights(options, len(planes))
    background, bounds = _background(options, layout), effective_bounds(options)
    return Problem(planes, psf, 0.0, options.boundary, spacing, options.data_term, background, bounds, mask)


def _background(options: Options, layout: Layout) -> float | Array:
    """That of the problem; 0 while it is still to be found."""
    background = options.background
    if isinstance(background, Levels):
        return per_channel(background, layout.shape)
    if isinstance(background, np.ndarray):
        return layout.per_pixel("background", background)
    return 0.0 if isinstance(background, str) else background


def observed_pixels(image: Any, layout: Layout, options: Options) -> Array | None:
    """The ``mask`` option joined with the image's own; None if every pixel was observed."""
    mask = layout.per_pixel("mask", options.mask) if isinstance(options.mask, np.ndarray) else None
    own = (
        ~np.ma.getmaskarray(image) if type(image) is not np.ndarray and np.ma.is_masked(image) else mask_of_file(image)
    )
    if own is not None:
        present = layout.channels_first(own)
        mask = present if mask is None else mask & present
    if mask is None or mask.all():
        return None
    if not all(channel.any() for channel in mask):
        where = " in one channel" if mask.any() else ""
        raise ValueError(f"the mask is all False{where}, so no pixel was observed; True marks the pixels to trust")
    return np.ascontiguousarray(mask)
