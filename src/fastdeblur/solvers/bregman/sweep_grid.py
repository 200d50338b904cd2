"""How the kernel `denoising` sees an image, and how many steps it takes in one pass over memory."""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import denoising

#: A thread's window on the arrays may take this much memory, or its part of the given share of an image.
_WINDOW_BYTES = 2 << 20
_WINDOW_SHARE = 0.5
#: The slabs that a window holds for two steps.
_SMALLEST_WINDOW = 8
#: A window that holds every slab would allow any number of steps. It takes this many.
_MOST_STEPS = 64
#: Pixel updates between two returns to Python, which is where Ctrl-C is felt.
_UPDATES_A_PASS = 2e8
#: Each thread repeats some of its neighbours' work, the more the longer the pass. So it needs this many slabs a step.
_SLABS_A_STEP = 8
#: Rows shorter than this spend more time on their ends than on their pixels.
_SHORT_ROW = 48


class _Axis(NamedTuple):
    length: int
    per_length: float  # one over the size of a pixel


_ABSENT = _Axis(1, 0.0)


class SweepGrid:
    """A problem's axes as the kernel takes them: (Z, Y, X). An image is Z by X, and a signal is X alone.

    Attributes
    ----------
    row_axis
        The axis that changes places with the last in a copy of each array; None if the rows are long enough.
    stored
        The shape (channels, Z, Y, X) of the arrays in memory.
    shape
        That of the kernel's views of them, in which Z is at least as long as Y.
    per_length
        One over the size of a pixel along X, Z and Y.
    directions
        The components of the dual field.
    diagonal
        That of ``G'G``.
    """

    def __init__(self, problem: Problem, workers: int) -> None:
        self._itemsize, self._workers = problem.data.itemsize, workers
        self._boxed, self._poisson = not problem.plain, problem.noise == "poisson"
        self._scaled = problem.precision is not None

        axes = [_Axis(n, 1 / h) for n, h in zip(problem.shape, problem.spacing, strict=True)]
        self.row_axis = _row_axis(problem.shape)
        if self.row_axis is not None:
            axes[self.row_axis], axes[-1] = axes[-1], axes[self.row_axis]
        *outer, x = [axis for axis in axes if axis.length > 1] or [_Axis(1, 1.0)]
        z, y, *_ = *outer, _ABSENT, _ABSENT
        self.stored = (len(problem.data), z.length, y.length, x.length)

        # The window moves along Z, so that should be the longer axis.
        self._swaps_z_and_y = y.length > z.length
        if self._swaps_z_and_y:
            z, y = y, z
        self.shape = (len(problem.data), z.length, y.length, x.length)
        self.per_length = (x.per_length, z.per_length, y.per_length)
        self.directions = max(1 + len(outer), 2)
        self.diagonal = 2 * math.hypot(*self.per_length) ** 2
        self.steps_a_pass = self._steps_a_pass(problem.data)

    def view(self, array: Array) -> Array:
        """The kernel's view of an array that ends in the stored shape."""
        return array.swapaxes(-3, -2) if self._swaps_z_and_y else array

    def with_rows_swapped(self, array: Array) -> Array:
        """To or from the stored order of the axes."""
        if self.row_axis is None:
            return array
        return np.ascontiguousarray(array.swapaxes(1 + self.row_axis, -1))

    def laid_out(self, array: Array | None) -> Array | None:
        """The kernel's form of a number, or of a contiguous array like the data or like one of its channels."""
        if array is None:
            return None
        if array.ndim == 0:
            return np.broadcast_to(np.full(self.shape[-1], array), self.shape)
        view = self.view(self.with_rows_swapped(array).reshape(-1, *self.stored[1:]))
        return view if view.shape == self.shape else np.broadcast_to(view, self.shape)

    def scratch_size(self, steps: int, fresh: bool) -> int:
        """The bytes of scratch memory for one pass. A ``fresh`` one is the first of a run."""
        term = self._boxed, self._poisson, self._scaled
        return denoising.scratch_size(self.shape, self.directions, self._itemsize, steps, fresh, self._workers, *term)

    @property
    def largest_single_pass(self) -> int:
        """The bytes of scratch memory up to which all steps may share a pass."""
        return int(_WINDOW_SHARE * math.prod(self.shape) * self._itemsize)

    def fits_one_pass(self, steps: int) -> bool:
        """Whether a fresh pass of so many steps takes a small window, and gives each thread a band of its own."""
        has_bands = self._workers == 1 or steps * self._workers * _SLABS_A_STEP <= self.shape[1]
        return has_bands and self.scratch_size(steps, fresh=True) <= self.largest_single_pass

    def _steps_a_pass(self, data: Array) -> int:
        slabs = self.shape[1]
        arrays = 2 + self.directions  # the data, u and the dual field
        if self._poisson:
            arrays += 2  # the scale and the background
        if self._scaled:
            arrays += 1
        window_bytes = max(_WINDOW_BYTES, _WINDOW_SHARE * data.nbytes / self._workers)
        slabs_in_window = window_bytes / (arrays * data.nbytes / slabs)

        steps = slabs_in_window / 2 - 1  # each step trails the one before it by two slabs
        if slabs <= max(slabs_in_window, _SMALLEST_WINDOW):
            steps = _MOST_STEPS
        steps = min(steps, _UPDATES_A_PASS / data.size)
        if self._workers > 1:
            steps = min(steps, slabs / self._workers / _SLABS_A_STEP)
        return max(1, int(steps))


def _row_axis(shape: tuple[int, ...]) -> int | None:
    """The axis to take for the rows, if the last is so short that a copy is cheaper."""
    longest = max(shape)
    return shape.index(longest) if 1 < shape[-1] < min(_SHORT_ROW, longest / 2) else None
