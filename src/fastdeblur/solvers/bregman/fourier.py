"""The linear system on a periodic grid, solved by FFT.

An image that is not periodic lies in a corner of a padded periodic grid. Neither term of the energy counts
outside it, so nothing is assumed there and nothing crosses the wrap.
"""

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import spectral
from fastdeblur.models.splitting import Splitting
from fastdeblur.operators.blur import reach
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.fractional import multiplier
from fastdeblur.operators.symbols import transfer_function
from fastdeblur.operators.transforms import FFTBuffer, fast_size, three_axes
from fastdeblur.solvers.bregman.system import Penalties, System


def extended_shape(problem: Problem) -> tuple[int, ...]:
    """The frame with the margins that the PSF reaches."""
    if problem.psf is None:
        return problem.shape
    return tuple(n + p - 1 for n, p in zip(problem.shape, problem.psf.shape, strict=True))


class FourierSystem(System):
    closed = False

    def __init__(self, problem: Problem, splitting: Splitting, domain: tuple[int, ...], workers: int) -> None:
        size = problem.shape if problem.periodic else fast_size(extended_shape(problem))
        channels, dtype = len(problem.data), problem.data.dtype
        self.splitting, self.domain, self._workers = splitting, three_axes(domain), workers
        self._holds_data = problem.psf is not None and problem.periodic and problem.sums_all_squares
        self._first = int(problem.psf is not None and not self._holds_data)
        companions = len(size) if splitting.vector_field or splitting.derivative else 0
        self._stack = FFTBuffer(self._first + 1 + companions, channels, size, dtype, workers)
        self._target = FFTBuffer(1, channels, size, dtype, workers) if self._holds_data else self._stack
        self.fields = self._stack.values[self._first :]
        self.blurred = self._stack.values[0] if self._first else None
        self._kernel = self._stack.pairs[0, 0]  # not read without a blur
        if problem.psf is not None:
            self._kernel = transfer_function(problem.psf, size, dtype).reshape(*three_axes(size)[:2], -1).view(dtype)
            if problem.boundary == "unknown":
                self.frame = self.blurred_frame = three_axes([before for before, _ in reach(problem.psf.shape)], 0)

        self._symbol = np.zeros((3, max(size)), dtype)
        symbols = np.zeros((3, max(size)), self._stack.spectrum.dtype)
        for axis, (n, h) in enumerate(zip(size, problem.spacing, strict=True), 3 - len(size)):
            self._symbol[axis, :n] = second_difference_symbol(n, True) / h**2
            symbols[axis, :n] = (np.exp(2j * np.pi / n * np.arange(n)) - 1) / h
            if (derivative := splitting.derivative) is not None:
                symbols[axis, :n] = gain = (
                    multiplier(derivative.order, derivative.stencil, n, True) / h**derivative.order
                )
                self._symbol[axis, :n] = gain**2 * (
                    second_difference_symbol(n, True) if derivative.stencil == "staggered" else 1
                )
        self._symbol = self._symbol.repeat(2, axis=1)
        self._companions = symbols.view(dtype)

    def start(self, data: Array) -> None:
        if self._holds_data:
            self._target.values[0] = data
            self._target.forward(1)

    def solve(self, penalties: Penalties, blank: bool = False) -> float:
        stack = self._stack
        if blank:
            stack.pairs[self._first :, ..., stack.values.shape[-1] :] = 0
        if not blank or self._first:
            stack.forward(self._first if blank else len(stack.values))
        misfit = spectral.solve_fourier(
            stack.pairs[self._first :],
            self._target.pairs[0],
            self._kernel,
            self._symbol,
            self._companions,
            1.0 if self._holds_data else penalties.data,
            penalties.image,
            penalties.first,
            penalties.second,
            stack.values.shape[-1],
            self._holds_data,
            self._workers,
        )
        stack.inverse(len(stack.values))
        return misfit
