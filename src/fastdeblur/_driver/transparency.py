"""What transparent pixels mean for a restoration."""

import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.arrays import pooled
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.result import DataWarning, Notify
from fastdeblur._core.wording import option, phrase
from fastdeblur._driver import registry
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.options import Options

#: Transparent pixels are free up to this distance beyond the PSF's reach. A wider band changes the error of a cut-out's
#: rim by about 1%, and can take a hundred times the steps.
_FREE_BAND = 32
#: That distance is measured in blocks, whose side is 2 to this power.
_HALVINGS = 4


def with_usable_alpha(frame: Frame, psf: Array | None, options: Options, notify: Notify) -> Frame:
    """The frame, without its alpha if it is only copied or if its solver cannot leave pixels out."""
    if frame.alpha is None:
        return frame
    opaque = replace(frame, alpha=None)
    if psf is None and options.weight == 0:
        return opaque
    if not frame.alpha_rule.hides_any(frame.alpha):  # it is premultiplied, which needs no mask
        return frame

    problem = _outline(frame, psf, options)
    masked = replace(problem, mask=np.broadcast_to(True, problem.data.shape))
    solvers = registry.DEFAULT_SOLVERS if options.solver is None else (options.solver,)
    if any(solver.objection(masked, options.model) is None for solver in solvers):
        return frame
    if any(solver.objection(masked, options.model) is None for solver in registry.DEFAULT_SOLVERS):
        culprit, remedy = f"this {type(options.solver).__name__}", phrase("default solver", "use the default solver")
    else:
        culprit, remedy = type(options.model).__name__, f"use {option('model', *registry.VERSATILE_MODELS)}"
    notify(
        f"{culprit} takes no mask, so the colours of transparent pixels count as observed and may draw a rim; "
        f"to leave them out, {remedy}",
        DataWarning,
    )
    return opaque


def _outline(frame: Frame, psf: Array | None, options: Options) -> Problem:
    """A problem with no values, to which solvers can object."""
    layout = frame.layout
    return Problem(
        np.broadcast_to(np.float32(0), (layout.channels, *layout.shape)),
        psf,
        weight=0.0,
        boundary=options.boundary,
        spacing=options.spacing or (1.0,) * len(layout.shape),
        noise=options.data_term,
        bounds=options.bounds,
    )


def with_far_pixels_held(problem: Problem, frame: Frame) -> Problem:
    """The problem for the solver, in which transparent pixels far from all observed ones count as observed.

    They hold means of their surroundings. Left free, they would take most of the solve, and are then thrown away.
    """
    if problem.mask is None:
        return problem
    near = np.asarray(problem.mask.any(axis=0, keepdims=True))
    for _ in range(_HALVINGS):
        near = pooled(near)
    side = 2**_HALVINGS
    for axis in range(1, near.ndim):
        reach = 0 if problem.psf is None else problem.psf.shape[axis - 1] // 2
        lines = np.moveaxis(near, axis, 0)
        for _ in range(math.ceil((_FREE_BAND + reach) / side)):
            lines[1:] |= lines[:-1].copy()
            lines[:-1] |= lines[1:].copy()
    for axis, length in enumerate(problem.shape, 1):
        near = near.take(np.arange(length) // side, axis)
    is_hidden = frame.layout.channels_first(frame.alpha_rule.hides(frame.alpha))
    return replace(problem, mask=problem.mask | (is_hidden & ~near))


def put_back_transparency(restored: Array, frame: Frame, bounds: tuple[float, float] | None) -> None:
    """Make the restoration of a frame's straight colours as its pixels were: premultiplied, and kept under alpha 0."""
    alpha, given = np.asarray(frame.alpha), np.asarray(frame.pixels)
    opaque = frame.alpha_rule.premultiplied
    if opaque is not None:
        if given.dtype.kind == "u":  # a colour above its alpha would add light to whatever lies behind it
            np.minimum(restored, opaque, out=restored)
        restored *= alpha
        restored /= opaque
    np.copyto(restored, given, where=frame.alpha_rule.hides(alpha) & np.isfinite(given), casting="unsafe")
    if bounds is not None:
        np.clip(restored, *bounds, out=restored)
