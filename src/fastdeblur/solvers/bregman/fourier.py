"""The linear system on a periodic grid, solved by FFT.

An image that is not periodic lies in a corner of a padded periodic grid. Neither term of the energy counts
outside it, so nothing is assumed there and nothing crosses the wrap.
"""

import numpy as np

from fastdeblur._core import copies
from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import spectral
from fastdeblur.operators.differences import second_difference_symbol
from fastdeblur.operators.fractional import FractionalGradient, multiplier
from fastdeblur.operators.padding import frame_origin, within_reach
from fastdeblur.operators.transforms import FFTBuffer, three_axes
from fastdeblur.solvers.bregman.layout import Layout
from fastdeblur.solvers.bregman.margins import margins_of
from fastdeblur.solvers.bregman.system import Penalties, TransformSystem, box, continued

#: The rows of each axis in the table of symbols.
_EIGENVALUE, _REAL_PART, _IMAGINARY_PART, _MULTIPLICITY = range(4)


class FourierSystem(TransformSystem):
    closed = False

    def __init__(self, problem: Problem, layout: Layout, workers: int) -> None:
        self.layout, self.splitting, self.domain = layout, layout.splitting, three_axes(layout.domain)
        self._shape, channels, psf = three_axes(problem.shape), len(problem.data), problem.psf
        self._holds_data = psf is not None and not layout.splits_blur
        if psf is not None and problem.boundary == "unknown":
            psf = within_reach(psf, problem.shape, layout.domain)
            self.frame = self.blurred_frame = three_axes(frame_origin(psf, problem.shape, layout.domain), 0)

        # One buffer holds K u, if that has a split variable, and then the fields.
        self._first_field = int(layout.splits_blur)
        buffer = FFTBuffer(self._first_field + layout.fields, channels, layout.grid, problem.data.dtype, workers)
        self._buffer = buffer
        self.fields = buffer.values[self._first_field :]
        self._field_spectra = buffer.spectra[self._first_field :]
        if layout.splits_blur:
            self.blurred = buffer.values[0]

        # The spectra of what K u should be, and of the PSF. Without a blur the kernel reads neither.
        self._target = buffer.new_spectra(1, channels) if self._holds_data else buffer.spectra[:1]
        self._transfer = self._target[0, 0] if psf is None else buffer.transfer_function(psf)

        self._symbols = _symbols(buffer, problem.spacing, layout.splitting.derivative)
        self._margins = margins_of(buffer, self.frame, self._shape if layout.fits_margins else buffer.size)
        tasks = max(len(self._transfer), len(self._margins.pairs) // buffer.lanes + 1)
        self._sums = np.empty((channels, tasks, 2))

    def start(self, data: Array) -> None:
        continued(data, self.fields[0], self.frame, self.domain, self._buffer.workers)
        copies.clear(self.fields[1:], self._buffer.workers)
        if self._holds_data:
            self._buffer.forward(self.fields[:1], self._target, whole=True)

    def solve(self, penalties: Penalties, fields_are_zero: bool = False) -> float:
        # The buffer transforms the rows. The kernel transforms, solves and restores each block of columns in cache.
        buffer = self._buffer
        if not fields_are_zero:
            buffer.forward(buffer.values, buffer.spectra)
        else:
            copies.clear(self._field_spectra, buffer.workers)
            if self.blurred is not None:
                buffer.forward(buffer.values[:1], buffer.spectra[:1])
        if self._holds_data:
            penalties = penalties._replace(data=1.0)
        data_term, self.excess = spectral.solve_fourier(
            self._field_spectra,
            self._target[0],
            self._transfer,
            self._symbols,
            penalties,
            self._holds_data,
            *buffer.plans,
            *self._margins,
            self._sums,
        )
        buffer.inverse(buffer.values, buffer.spectra)
        return data_term

    def restore(self) -> None:
        self._buffer.inverse(self.fields, self._field_spectra)

    def convolve(self) -> Array:
        self._buffer.filter(self.fields[:1], self._field_spectra[:1], self._transfer)
        return self.fields[0][box(self.frame, self._shape)]


def _symbols(buffer: FFTBuffer, spacing: tuple[float, ...], derivative: FractionalGradient | None) -> Array:
    """The table of `spectral.solve_fourier`: for each axis and frequency, ``D'D`` and the symbol of a further field."""
    table = np.zeros((3, 4, max(buffer.size) + buffer.lanes), buffer.dtype)
    for axis, h in enumerate(spacing, 3 - len(spacing)):
        n = buffer.size[axis]
        if derivative is None:
            symbol = (np.exp(2j * np.pi / n * np.arange(n)) - 1) / h
            eigenvalues = second_difference_symbol(n, True) / h**2
        else:
            symbol = multiplier(derivative.order, derivative.stencil, n, True) / h**derivative.order
            eigenvalues = symbol**2
            if derivative.stencil == "staggered":
                eigenvalues *= second_difference_symbol(n, True)
        frequencies = buffer.frequencies(axis)
        rows = table[axis, :, : len(frequencies)]
        rows[_EIGENVALUE] = eigenvalues[frequencies]
        rows[_REAL_PART] = symbol.real[frequencies]
        rows[_IMAGINARY_PART] = symbol.imag[frequencies]

    # Along X a real transform keeps half of the frequencies, and all but its two ends stand for their conjugates too.
    width, along_x = buffer.size[2], table[2]
    along_x[_MULTIPLICITY, : width // 2 + 1] = 1
    along_x[_MULTIPLICITY, 1 : (width + 1) // 2] = 2
    along_x[_EIGENVALUE, width // 2 + 1 :] = 1  # vector lanes that hold no frequency must not divide by zero
    return table
