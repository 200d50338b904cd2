"""The linear half of a split Bregman step for an image on a periodic grid, straight from one complex FFT to the next.

The *packed* transform of an image of even width, at least 32, is the complex FFT of its pixels taken in pairs. It is
(channels, Y, X + 2), with a spare number in each row. A *spectrum* is twice the image's own FFT for the frequencies
of Y from 0 to Y // 2. It is (channels, Y // 2 + 1, 2, pitch): real parts, then imaginary ones, and zeros beyond X.
The pitch is a multiple of 16.

`table` is (3, pitch): the two parts of ``-i exp(-2 pi i x / X)``, and the eigenvalues of the second difference along
X, which are 1 beyond X. `down` has the eigenvalues along Y.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange

from .common cimport real
from .spectrum cimport Spectrum, share, unpack_line

cdef extern from * nogil:
    """
    #define FD_ROWS "packed_rows.h"
    #include "each_precision.h"
    #define pack_line(...) FD_CALL(pack_line, __VA_ARGS__)
    #define solve_line(...) FD_CALL(solve_line, __VA_ARGS__)
    """
    void pack_line(size_t size, const Spectrum* spectrum, void* row, void* mirror, const void* line)
    double solve_line(size_t size, const Spectrum* spectrum, double offset, const void* kernel, const void* target,
                      void* line, double scale)


def unpack(real[:, :, ::view.contiguous] packed, const real[:, ::1] table, real[:, :, :, ::1] out, int workers):
    """Write the spectra of packed transforms."""
    cdef Py_ssize_t height = packed.shape[1], width = packed.shape[2] - 2, rows = out.shape[1], line, c, y, x
    cdef Spectrum s = Spectrum(width // 2, table.shape[1], &table[0, 0], &table[2, 0], 0)
    for line in prange(packed.shape[0] * rows, nogil=True, num_threads=workers, schedule="static"):
        c, y = line // rows, line % rows
        unpack_line(sizeof(real), &s, &packed[c, y, 0], &packed[c, height - y if y else 0, 0], &out[c, y, 0, 0])
        for x in range(width, s.pitch):
            out[c, y, 0, x] = out[c, y, 1, x] = 0


def solve(real[:, :, ::view.contiguous] packed, const real[:, ::1] table, const double[::1] down,
          const real[:, :, ::1] kernel, const real[:, :, :, ::1] target, double penalty, int workers):
    """Solve ``(K'K + penalty G'G) u = q + K'v``, and return ``|K u - v|^2 / 2``.

    `packed` is the transform of q, and becomes that of u over its number of pairs. `target` is the spectrum of v,
    and `kernel` that of half the PSF.
    """
    cdef Py_ssize_t height = packed.shape[1], width = packed.shape[2] - 2, rows = kernel.shape[0], part, line, c, y
    cdef Py_ssize_t lines = packed.shape[0] * rows
    cdef int parts = min(workers, lines)
    cdef Spectrum s = Spectrum(width // 2, table.shape[1], &table[0, 0], &table[2, 0], penalty)
    cdef real[:, ::1] scratch = np.zeros((parts, 2 * s.pitch + 16), np.float32 if real is float else np.float64)
    cdef double[::1] sums = np.empty(lines)
    cdef double scale = 0.5 / (height * width), misfit = 0
    cdef real* spectrum
    cdef real* mirror
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        spectrum = <real*>((<size_t>&scratch[part, 0] + 63) // 64 * 64)
        for line in range(lines * part // parts, lines * (part + 1) // parts):
            c, y = line // rows, line % rows
            mirror = &packed[c, height - y if y else 0, 0]
            unpack_line(sizeof(real), &s, &packed[c, y, 0], mirror, spectrum)
            sums[line] = share(y, height) * solve_line(sizeof(real), &s, down[y], &kernel[y, 0, 0],
                                                       &target[c, y, 0, 0], spectrum, scale)
            pack_line(sizeof(real), &s, &packed[c, y, 0], mirror, spectrum)
    for line in range(lines):
        misfit += sums[line]
    return misfit * scale / 4
