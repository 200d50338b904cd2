"""The linear system on the image's own grid, solved by cosine transforms.

What the transform does not diagonalise (an uneven blur, the zero stencil) is linearised: its normal operator ``A``
is replaced by a diagonalisable ``B >= A``, with ``(B - A) u`` of the last step on the right side. That is a proximal
term, so the loop still converges to the exact minimiser.
"""

import math
from itertools import product

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import spectral
from fastdeblur.operators.blur import Blur, reach
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.fractional import FractionalGradient, multiplier
from fastdeblur.operators.symbols import cosine_symbol
from fastdeblur.operators.transforms import FFTBuffer, three_axes
from fastdeblur.solvers.bregman.layout import Layout
from fastdeblur.solvers.bregman.system import Penalties, TransformSystem, box, continued

#: A proximal term lets errors decay only slowly, so the estimated excess counts this many moves as large as the last:
#: under a linearised blur, and under the zero stencil. ``python -m bench.fit stopping`` refits them.
_BLUR_MOVES = 10.0
_STENCIL_MOVES = 30.0
#: The kernel may read this many numbers past the end of a thread's row.
_ROW_SLACK = 16


class CosineSystem(TransformSystem):
    closed = True

    def __init__(self, problem: Problem, layout: Layout, workers: int) -> None:
        self.layout, self.splitting, self.domain = layout, layout.splitting, three_axes(layout.domain)
        self._shape, self._workers = three_axes(problem.shape), workers
        self._axes = range(3 - len(layout.domain), 3)
        channels, dtype, psf = len(problem.data), problem.data.dtype, problem.psf
        self._holds_data = psf is not None and not layout.splits_blur
        if psf is not None and problem.boundary == "unknown":
            self.frame = three_axes([before for before, _ in reach(psf.shape)], 0)

        # One buffer holds K u, if that has a split variable and is found by the transform, and then the fields.
        transforms_blurred = layout.splits_blur and not layout.linearises_blur
        self._first_field = int(transforms_blurred)
        self._buffer = FFTBuffer(self._first_field + layout.fields, channels, layout.domain, dtype, workers)
        self.fields = self._buffer.values[self._first_field :]
        self._last_image = np.empty(self.fields.shape[1:], dtype)

        # The cosine coefficients of what K u should be, and the eigenvalues of K. Without a blur neither is read.
        self._target = self._buffer.values[0]
        self._transfer = self._target[0]
        if psf is not None:
            self._transfer = np.ascontiguousarray(_blur_eigenvalues(problem, layout), dtype).reshape(self.domain)
            if transforms_blurred:
                self.blurred, self.blurred_frame = self._target, self.frame
            else:
                self._target = np.empty(self._target.shape, dtype)

        self._blur = None
        if layout.linearises_blur:
            self._blur = _LinearisedBlur(problem, workers)
            self.blurred = self._blur.blurred

        self._eigenvalues, self._filters = _regulariser_symbols(layout, problem.spacing, dtype)
        self._stencil = None
        if self.splitting.derivative is not None and self.splitting.has_zero_stencil:
            bound = float(self._eigenvalues[:, 0].sum())
            self._stencil = _LinearisedStencil(self.splitting.derivative, bound, self.fields)

        self._scratch = np.empty((workers, self.domain[-1] + _ROW_SLACK), dtype)
        self._sums = np.empty(channels * self.domain[0] * self.domain[1])

    def start(self, data: Array) -> None:
        continued(data, self.fields[0], self.frame, self.domain, self._workers)
        self._start_at_image()

    def start_at(self, u: Array) -> None:
        assert not self._holds_data, "the data would be lost"
        super().start_at(u)
        self._start_at_image()

    def _start_at_image(self) -> None:
        u = self.fields[0]
        self.fields[1:] = 0
        if self._stencil is not None:
            self._stencil.start(u)
        if self._blur is not None:
            self._blur.linearise_at(u)
        if self._holds_data or self._blur is not None:
            # The target is the data themselves, or else the first guess under the blur's bound.
            self._last_image[...] = u
            self._transform_image(forward=True)
            np.multiply(u, 1 if self._holds_data else self._transfer, out=self._target)
            self.restore()

    def solve(self, penalties: Penalties, fields_are_zero: bool = False) -> float:
        u = self.fields[0]
        if self._blur is not None:
            self._blur.add_pull(u, penalties.data, scratch=self._last_image)
        if self._stencil is not None:
            self._stencil.add_pull(self.fields, penalties.first_order)

        self._transform_right_side()
        misfit = spectral.solve_cosine(
            u,
            self._target,
            self._transfer,
            self._eigenvalues,
            1.0 if self._holds_data else penalties.data,
            penalties.image,
            penalties.first_order,
            self._holds_data,
            self._scratch,
            self._sums,
        )
        self._transform_solution_back()
        self._last_image[...] = u

        self.excess = 0.0
        if self._blur is not None:
            self._blur.blurred[...] = self._blur.linearise_at(u)
            self.excess += _BLUR_MOVES * penalties.data * misfit
        if self._stencil is not None:
            self.excess += _STENCIL_MOVES * penalties.first_order * self._stencil.linearise_at(self.fields)
        return misfit if self._holds_data else 0.0

    def restore(self) -> None:
        self.fields[0] = self._last_image

    def convolve(self) -> Array:
        if self._blur is not None:
            return self._blur.linearise_at(self.fields[0])
        self._transform_image(forward=True)
        self.fields[0] *= self._transfer
        self._transform_image(forward=False)
        return self.fields[0][box(self.frame, self._shape)]

    def _transform_image(self, forward: bool) -> None:
        for axis in self._axes:
            self._buffer.cosine(self._first_field, self._first_field + 1, axis, forward)

    def _transform_right_side(self) -> None:
        """A filtered field joins the image once its own axis is transformed, and needs no further transform."""
        for field, axis in reversed(list(enumerate(self._axes, 1))):
            self._buffer.cosine(0, self._images_up_to(field), axis, True)
            if self._filters:
                spectral.couple(self.fields[0], self.fields[field], self._filters[axis], axis, True, self._workers)

    def _transform_solution_back(self) -> None:
        """A filtered field leaves the image as late as it can."""
        for field, axis in enumerate(self._axes, 1):
            if self._filters:
                spectral.couple(self.fields[field], self.fields[0], self._filters[axis], axis, False, self._workers)
            self._buffer.cosine(0, self._images_up_to(field), axis, False)

    def _images_up_to(self, field: int) -> int:
        """How many of the buffer's images are transformed along this field's axis."""
        last = field if self._filters else 0
        return self._first_field + last + 1


class _LinearisedBlur:
    """The exact ``K`` at the last image, which the system replaces by a diagonal bound.

    Attributes
    ----------
    blurred
        The system's array for ``K u`` and its target, within the frame.
    """

    def __init__(self, problem: Problem, workers: int) -> None:
        self._blur = Blur.of(problem, workers)
        self._domain = (len(problem.data), *three_axes(self._blur.domain))
        frame = (len(problem.data), *three_axes(problem.shape))
        self.blurred, self._last_blurred = np.empty((2, *frame), problem.data.dtype)

    def linearise_at(self, u: Array) -> Array:
        """Returns ``K u``, which is also kept for the next step."""
        return self._blur.forward(u[box((0, 0, 0), self._domain[1:])], self._last_blurred)

    def add_pull(self, right_side: Array, penalty: float, scratch: Array) -> None:
        """Add ``penalty K'(target - K u)`` for the last ``u``. That uses up the target."""
        self.blurred -= self._last_blurred
        self.blurred *= penalty
        pull = scratch.reshape(-1)[: math.prod(self._domain)].reshape(self._domain)
        right_side[box((0, 0, 0), self._domain[1:])] += self._blur.adjoint(self.blurred, pull)


class _LinearisedStencil:
    """The zero stencil's ``D`` at the last image. The system replaces ``D'D`` by a multiple of the identity."""

    def __init__(self, derivative: FractionalGradient, bound: float, fields: Array) -> None:
        self._derivative, self._bound = derivative, bound
        self._last_fields = np.empty(fields.shape, fields.dtype)

    def start(self, u: Array) -> None:
        self._last_fields[0] = u
        self._last_fields[1:] = self._derivative.forward(u)

    def linearise_at(self, fields: Array) -> float:
        """Fill the further fields with ``D u``. Returns the square of the move of ``u``, times the bound."""
        fields[1:] = self._derivative.forward(fields[0])
        moved = float(np.square(fields[0] - self._last_fields[0]).sum(dtype=np.float64))
        self._last_fields[...] = fields
        return self._bound * moved

    def add_pull(self, right_side: Array, penalty: float) -> None:
        """Add ``D'`` of the further fields to the image's, and ``penalty (bound - D'D) u`` for the last ``u``."""
        right_side[0] += self._derivative.adjoint(right_side[1:] - penalty * self._last_fields[1:])
        right_side[0] += penalty * self._bound * self._last_fields[0]


def _blur_eigenvalues(problem: Problem, layout: Layout) -> Array:
    """The cosine eigenvalues of ``K``; or if it is linearised, the roots of those of an operator above ``K'K``."""
    psf, domain, dtype = problem.psf, layout.domain, problem.data.dtype
    assert psf is not None
    if not layout.linearises_blur:
        return cosine_symbol(psf, domain)
    if problem.boundary in ("periodic", "zero"):
        return np.full(domain, np.abs(psf).sum())
    # K is the sum of 2^d parts, even or odd along each axis, and the energy of each is diagonal. By Cauchy and Schwarz,
    # that of K is at most the sum of theirs, divided by any shares that add up to 1.
    majorant, total = np.zeros(domain, dtype), 0.0
    for odd in product((False, True), repeat=psf.ndim):
        power = np.square(cosine_symbol(psf.astype(dtype), domain, odd))
        if share := math.sqrt(power.max()):
            majorant += power / share
            total += share
    return np.sqrt(total * majorant)


def _regulariser_symbols(layout: Layout, spacing: tuple[float, ...], dtype: np.dtype) -> tuple[Array, dict[int, Array]]:
    """For each of Z, Y and X, its term of the eigenvalues of ``D'D``; and the filters of a fractional derivative."""
    derivative = layout.splitting.derivative
    eigenvalues, filters = np.zeros((3, max(layout.domain)), dtype), {}
    for axis, (n, h) in enumerate(zip(layout.domain, spacing, strict=True), 3 - len(spacing)):
        if derivative is None:
            eigenvalues[axis, :n] = second_difference_symbol(n, False) / h**2
        elif derivative.stencil == "zero":  # the largest eigenvalue of its matrix is below 2^order
            eigenvalues[axis, :n] = (2 / h) ** (2 * derivative.order)
        else:
            gain = multiplier(derivative.order, derivative.stencil, n, False) / h**derivative.order
            filters[axis] = gain.astype(dtype)
            difference = second_difference_symbol(n, False) if derivative.stencil == "staggered" else 1
            eigenvalues[axis, :n] = gain**2 * difference
    return eigenvalues, filters
