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
from fastdeblur.operators.fractional import multiplier
from fastdeblur.operators.symbols import cosine_symbol
from fastdeblur.operators.transforms import FFTBuffer, three_axes
from fastdeblur.solvers.bregman.layout import Layout
from fastdeblur.solvers.bregman.system import Penalties, System, box, continued


def _majorant(problem: Problem, domain: tuple[int, ...]) -> Array:
    """The cosine eigenvalues of an operator that is at least ``K'K``."""
    psf = problem.psf
    assert psf is not None
    if problem.boundary in ("periodic", "zero"):
        return np.full(domain, np.abs(psf).sum() ** 2)
    # K is the sum of 2^d parts, even or odd along each axis, and the energy of each is diagonal. By Cauchy and Schwarz,
    # that of K is at most the sum of theirs, divided by any shares that add up to 1.
    majorant, total = np.zeros(domain, problem.data.dtype), 0.0
    for odd in product((False, True), repeat=psf.ndim):
        power = np.square(cosine_symbol(psf.astype(majorant.dtype), domain, odd))
        if share := math.sqrt(power.max()):
            majorant += power / share
            total += share
    return total * majorant


class CosineSystem(System):
    closed = True

    def __init__(self, problem: Problem, layout: Layout, workers: int) -> None:
        self.layout, splitting, domain = layout, layout.splitting, layout.domain
        channels, dtype, psf = len(problem.data), problem.data.dtype, problem.psf
        self.splitting, self.domain, self._workers = splitting, three_axes(domain), workers
        self._axes, self._shape = range(3 - len(domain), 3), three_axes(problem.shape)
        self._blur = Blur.of(problem, workers) if layout.linearises_blur else None
        self.linearises_blur = self._blur is not None
        exact = psf is not None and self._blur is None
        self._holds_data = exact and not layout.splits_blur
        self._first = int(exact and not self._holds_data)
        derivative = splitting.derivative
        self._stack = FFTBuffer(self._first + layout.fields, channels, domain, dtype, workers)
        self.fields = self._stack.values[self._first :]
        self._image = np.empty(self.fields.shape[1:], dtype)
        self._target = self._stack.values[0]
        self._kernel = self._target[0]  # not read without a blur
        if psf is not None:
            kernel = cosine_symbol(psf, domain) if exact else np.sqrt(_majorant(problem, domain))
            self._kernel = np.ascontiguousarray(kernel, dtype).reshape(self.domain)
            if problem.boundary == "unknown":
                self.frame = three_axes([before for before, _ in reach(psf.shape)], 0)
            if self._first:
                self.blurred, self.blurred_frame = self._target, self.frame
            else:
                self._target = np.empty(self._target.shape, dtype)
        if self._blur is not None:
            self.blurred, self._last_blurred = np.empty((2, channels, *self._shape), dtype)

        self._toeplitz = derivative if derivative is not None and derivative.stencil == "zero" else None
        self._last_fields = np.empty(self.fields.shape if self._toeplitz else 0, dtype)
        self._symbol = np.zeros((3, max(domain)), dtype)
        self._room = np.empty((workers, domain[-1] + 16), dtype), np.empty(self._image[..., 0].size)
        self._gains = {}
        for axis, n, h in zip(self._axes, domain, problem.spacing, strict=True):
            if derivative is None:
                self._symbol[axis, :n] = second_difference_symbol(n, False) / h**2
            elif self._toeplitz:  # the largest eigenvalue of B is below 2^order
                self._symbol[axis, :n] = (2 / h) ** (2 * derivative.order)
            else:
                gain = multiplier(derivative.order, derivative.stencil, n, False) / h**derivative.order
                self._gains[axis] = gain.astype(dtype)
                self._symbol[axis, :n] = gain**2 * (
                    second_difference_symbol(n, False) if derivative.stencil == "staggered" else 1
                )

    def start(self, data: Array) -> None:
        u = self.fields[0]
        continued(data, u, self.frame, self.domain)
        self.fields[1:] = 0
        if self._toeplitz:
            self._last_fields[0], self._last_fields[1:] = u, self._toeplitz.forward(u)
        if self._blur is not None:  # linearise about the data
            self._blur_image(self._last_blurred)
        if self._holds_data or self._blur is not None:
            self._image[...] = u
            for axis in self._axes:
                self._stack.cosine(0, 1, axis, True)
            np.multiply(u, 1 if self._holds_data else self._kernel, out=self._target)
            self.restore()

    def restore(self) -> None:
        self.fields[0] = self._image

    def convolve(self) -> Array:
        if self._blur is not None:
            return self._blur_image(self._last_blurred)
        for axis in self._axes:
            self._stack.cosine(self._first, self._first + 1, axis, True)
        self.fields[0] *= self._kernel
        for axis in self._axes:
            self._stack.cosine(self._first, self._first + 1, axis, False)
        return self.fields[0][box(self.frame, self._shape)]

    def solve(self, penalties: Penalties, blank: bool = False) -> float:
        u, stack, first = self.fields[0], self._stack, self._first
        self._add_linearised_terms(penalties)
        # A filtered field joins the image as soon as its own axis is transformed, and leaves it as late as it can.
        for index, axis in reversed(list(enumerate(self._axes, 1))):
            stack.cosine(0, first + 1 + (index if self._gains else 0), axis, True)
            if self._gains:
                spectral.couple(u, self.fields[index], self._gains[axis], axis, True, self._workers)
        misfit = spectral.solve_cosine(
            u,
            self._target,
            self._kernel,
            self._symbol,
            1.0 if self._holds_data else penalties.data,
            penalties.image,
            penalties.first,
            self._holds_data,
            *self._room,
        )
        for index, axis in enumerate(self._axes, 1):
            if self._gains:
                spectral.couple(self.fields[index], u, self._gains[axis], axis, False, self._workers)
            stack.cosine(0, first + 1 + (index if self._gains else 0), axis, False)
        self._image[...] = u
        # A proximal term lets errors decay only slowly, so many moves as large as this one are still to come.
        self.excess = 0.0 if self._blur is None else 10 * penalties.data * misfit
        self._apply_linearised_operators(penalties)
        return misfit if self._holds_data else 0.0

    def _add_linearised_terms(self, penalties: Penalties) -> None:
        u = self.fields[0]
        if self._blur is not None:
            assert self.blurred is not None
            self.blurred -= self._last_blurred
            self.blurred *= penalties.data
            pull = self._image.reshape(-1)[: len(u) * math.prod(self._blur.domain)]  # the last image is used up
            pull = self._blur.adjoint(self.blurred, pull.reshape(len(u), *three_axes(self._blur.domain)))
            u[box((0, 0, 0), pull.shape[1:])] += pull
        if self._toeplitz:
            u += self._toeplitz.adjoint(self.fields[1:] - penalties.first * self._last_fields[1:])
            u += penalties.first * self._symbol[:, 0].sum() * self._last_fields[0]

    def _apply_linearised_operators(self, penalties: Penalties) -> None:
        if self._blur is not None:
            assert self.blurred is not None
            self.blurred[...] = self._blur_image(self._last_blurred)
        if self._toeplitz:
            self.fields[1:] = self._toeplitz.forward(self.fields[0])
            moved = float(np.square(self.fields[0] - self._last_fields[0]).sum(dtype=np.float64))
            self.excess += 30 * penalties.first * float(self._symbol[:, 0].sum()) * moved
            self._last_fields[...] = self.fields

    def _blur_image(self, out: Array) -> Array:
        assert self._blur is not None
        return self._blur.forward(self.fields[0][box((0, 0, 0), three_axes(self._blur.domain))], out)
