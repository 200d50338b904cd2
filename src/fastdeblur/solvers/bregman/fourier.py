"""The linear system on a periodic grid, solved by FFT.

An image that is not periodic lies in a corner of a padded periodic grid. Neither term of the energy counts
outside it, so nothing is assumed there and nothing crosses the wrap.
"""

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import spectral
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.fractional import FractionalGradient, multiplier
from fastdeblur.operators.padding import frame_origin, within_reach
from fastdeblur.operators.transforms import FFTBuffer, three_axes
from fastdeblur.solvers.bregman.layout import Layout
from fastdeblur.solvers.bregman.margins import margins_of
from fastdeblur.solvers.bregman.system import Penalties, System, box, continued


class FourierSystem(System):
    closed = False

    def __init__(self, problem: Problem, layout: Layout, workers: int) -> None:
        psf, channels, dtype, blurs = problem.psf, len(problem.data), problem.data.dtype, problem.psf is not None
        self.layout, splitting, domain, size = layout, layout.splitting, layout.domain, layout.grid
        self.splitting, self.domain, self._shape = splitting, three_axes(domain), three_axes(problem.shape)
        if psf is not None and problem.boundary == "unknown":
            psf = within_reach(psf, problem.shape, domain)
            self.frame = self.blurred_frame = three_axes(frame_origin(psf, problem.shape, domain), 0)
        self.fits_margins = layout.fits_margins
        self._holds_data = blurs and not layout.splits_blur
        self._first = int(layout.splits_blur)
        self._stack = stack = FFTBuffer(self._first + layout.fields, channels, size, dtype, workers)
        self.fields, self._spectra = stack.values[self._first :], stack.spectra[self._first :]
        self.blurred = stack.values[0] if self._first else None
        self._target = stack.new_spectra(1, channels) if self._holds_data else stack.spectra[:1]
        self._kernel = self._target[0, 0] if psf is None else stack.transfer_function(psf)
        self._symbols = _symbols(stack, problem.spacing, splitting.derivative)
        self._margins = margins_of(stack, self.frame, self._shape if self.fits_margins else stack.size)
        self._sums = np.empty((channels, max(len(self._kernel), len(self._margins.pairs) // stack.lanes + 1), 2))

    def start(self, data: Array) -> None:
        continued(data, self.fields[0], self.frame, self.domain)
        self.fields[1:] = 0
        if self._holds_data:
            self._stack.forward(self.fields[:1], self._target, whole=True)

    def solve(self, penalties: Penalties, blank: bool = False) -> float:
        stack, count = self._stack, self._first if blank else len(self._stack.values)
        if blank:
            self._spectra.view(np.uint8).fill(0)
        if count:
            stack.forward(stack.values[:count], stack.spectra[:count])
        if self._holds_data:
            penalties = penalties._replace(data=1.0)
        spectra = self._spectra, self._target[0], self._kernel, self._symbols
        misfit, self.excess = spectral.solve_fourier(
            *spectra, penalties, self._holds_data, *stack.plans, *self._margins, self._sums
        )
        stack.inverse(stack.values, stack.spectra)
        return misfit

    def restore(self) -> None:
        self._stack.inverse(self.fields, self._spectra)

    def convolve(self) -> Array:
        self._stack.filter(self.fields[:1], self._spectra[:1], self._kernel)
        return self.fields[0][box(self.frame, self._shape)]


def _symbols(stack: FFTBuffer, spacing: tuple[float, ...], derivative: FractionalGradient | None) -> Array:
    """The table of `spectral.solve_fourier`."""
    table = np.zeros((3, 4, max(stack.size) + stack.lanes), stack.dtype)
    for axis, h in enumerate(spacing, 3 - len(spacing)):
        n, frequencies = stack.size[axis], stack.frequencies(axis)
        eigenvalues, symbol = second_difference_symbol(n, True), (np.exp(2j * np.pi / n * np.arange(n)) - 1) / h
        if derivative is None:
            eigenvalues = eigenvalues / h**2
        else:
            symbol = multiplier(derivative.order, derivative.stencil, n, True) / h**derivative.order
            eigenvalues = symbol**2 * (eigenvalues if derivative.stencil == "staggered" else 1)
        table[axis, :3, : len(frequencies)] = [row[frequencies] for row in (eigenvalues, symbol.real, symbol.imag)]
    width = stack.size[2]
    table[2, 0, width // 2 + 1 :] = 1  # lanes that hold no frequency must not divide by zero
    table[2, 3, : width // 2 + 1] = 1
    table[2, 3, 1 : (width + 1) // 2] = 2
    return table
