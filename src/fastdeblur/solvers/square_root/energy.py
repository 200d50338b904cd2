"""The energy as a function of ``x = sqrt(u)``, with the arrays that L-BFGS keeps."""

import math

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import square_root
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.transforms import three_axes
from fastdeblur.operators.varying_blur import VaryingBlur

#: The steps that are remembered, as in the kernel.
MEMORY = 3
#: A pixel of which the frame sees less than this share takes no longer steps for that.
_LEAST_SEEN = 0.1


def _blur_of(problem: Problem, run: Run) -> Blur | VaryingBlur:
    """The workspace keeps it for the next image with the same shape and blur."""
    psf, field = problem.psf, problem.field
    key = problem.shape, problem.boundary, run.workers, None if psf is None else (psf.shape, psf.tobytes())
    if field is None:
        return run.workspace.keep("blur", key, lambda: Blur.compact(problem, run.workers))
    return run.workspace.keep(
        "blur", (key, problem.data.dtype, field.digest()), lambda: VaryingBlur.for_solving(problem, run.workers)
    )


class Energy:
    """A grey problem at one point ``x``, which starts flat.

    The method runs in ``x / scale``, where ``scale^-2 = K'1`` is how much of each pixel's light is observed.

    Attributes
    ----------
    basis
        `MEMORY` steps, the gradient's change over each, and the gradient.
    """

    def __init__(self, problem: Problem, beta: float | None, run: Run) -> None:
        dtype, shape, psf = problem.data.dtype, three_axes(problem.shape), problem.psf
        self._blur = _blur_of(problem, run)
        self._grid, domain = self._blur.filter(dtype).values, three_axes(self._blur.domain)
        self._weight, self._workers = problem.weight, run.workers
        self._regulariser = beta, three_axes(problem.spacing, math.inf), problem.periodic, run.workers

        def spread(values: Array | float, kind: np.dtype | type) -> Array:
            if isinstance(values, np.ndarray):
                return np.ascontiguousarray(values, kind).reshape(shape)
            return np.broadcast_to(np.full(shape[-1], values, kind), shape)

        trust = spread(True if problem.mask is None else problem.mask, bool)
        data, background = problem.data.reshape(shape), spread(problem.background, dtype)
        self._counts = data, trust.view(np.uint8), background

        arrays = run.workspace.array("square root", (2 * MEMORY + 4, *domain), dtype)
        self.basis, (self.x, self._field, self.scale) = arrays[:-3], arrays[-3:]
        self.basis.view(np.uint8).fill(0)
        self._blur.filter(dtype).load(trust.astype(dtype))
        self._blur.adjoint_in_place(dtype)
        seen = self._grid[tuple(map(slice, domain))]
        np.maximum(seen, _LEAST_SEEN * seen.max(), out=self.scale)
        np.reciprocal(np.sqrt(self.scale, out=self.scale), out=self.scale)

        observed = True if problem.mask is None else trust
        mean, floor = (float(array.mean(dtype=np.float64, where=observed)) for array in (data, background))
        self._least = max(1e-6 * mean, 1e-20)
        self.x.fill(math.sqrt(max(mean - floor, 1e-3 * mean) / (1 if psf is None else psf.sum())))

    def moved(self, coefficients: Array, slot: int, share: float = 1.0) -> float:
        """Make a combination of the basis the step in a slot, move by a share of it, and return the energy there.

        The energy of `RootTV` comes without its constant part.
        """
        square_root.move(self.x, self.basis, coefficients, slot, share, self.scale, self._grid, self._workers)
        self._blur.forward_in_place(self.x.dtype)
        divergence = square_root.divergence(self._grid, *self._counts, self._least, self._workers)
        return divergence + self._weight * square_root.regularise(self.x, self._field, *self._regulariser)

    def differentiate(self, slot: int) -> Array:
        """After `moved`, renew the gradient and put its change in a slot. Returns the kernel's products."""
        self._blur.adjoint_in_place(self.x.dtype)
        arrays = self.x, self._field, self._grid, self.scale, self.basis
        return np.array(square_root.gradient(*arrays, slot, self._weight, *self._regulariser))

    def image(self) -> Array:
        """``u`` within the frame."""
        return np.square(self._blur.crop(self.x.reshape(self._blur.domain)))
