"""The linear half of a split Bregman step, frequency by frequency, and the last stage of a real FFT in place.

Arrays are (channels, Z, Y, X), with complex numbers as pairs of reals along X. The eigenvalue L of the regulariser's
normal operator is the sum of one value from each row of `symbol`, which are Z, Y and X.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange

from .common cimport real, total

cdef extern from * nogil:
    """
    #define FD_ROWS "spectral_rows.h"
    #include "each_precision.h"
    #define twist_line(...) FD_CALL(twist_line, __VA_ARGS__)
    #define solve_line(...) FD_CALL(solve_line, __VA_ARGS__)
    """
    ctypedef struct Penalties:
        double data, image, first, second, scale
        bint fixed

    ctypedef struct Line:
        void* u
        void* v
        void* others[3]
        const void* kernel
        const void* along
        const void* symbols[3]
        double offset
        int count

    void twist_line(size_t size, void* line, const void* factors, Py_ssize_t width, double scale)
    double solve_line(size_t size, const Line* line, const Penalties* p, Py_ssize_t width, bint even)


def twist(real[:, :, :, :, ::view.contiguous] rows, const real[::1] factors, bint forward):
    """Convert each row between the FFT of its pixels taken in pairs as M complex numbers, and its real FFT.

    Both ways, ``z[k] = s conj(z[M - k]) + factors[k] (z[k] - conj(z[M - k]))``, with s = 1 forward and 2 backward.
    """
    cdef Py_ssize_t width = factors.shape[0], i, c, z, y
    cdef real* row
    with nogil:
        for i in range(rows.shape[0]):
            for c in range(rows.shape[1]):
                for z in range(rows.shape[2]):
                    for y in range(rows.shape[3]):
                        row = &rows[i, c, z, y, 0]
                        if forward:
                            row[width - 2], row[width - 1] = row[0], row[1]
                        twist_line(sizeof(real), row, &factors[0], width, 1 if forward else 2)


cdef void _fourier_lines(real[:, :, :, :, ::view.contiguous] x, real[:, :, :, ::view.contiguous] v,
                         const real[:, :, ::view.contiguous] kernel, const real[:, ::1] symbol,
                         const real[:, ::1] companions, const Penalties* p, bint even, double[::1] sums,
                         Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t index, c, k, axis
    cdef Py_ssize_t[3] at = [0, 0, 0]
    cdef Line line
    line.along, line.count = &symbol[2, 0], x.shape[0] - 1
    for index in range(start, stop):
        c, at[0], at[1] = index // (x.shape[2] * x.shape[3]), index // x.shape[3] % x.shape[2], index % x.shape[3]
        line.u, line.v, line.kernel = &x[0, c, at[0], at[1], 0], &v[c, at[0], at[1], 0], &kernel[at[0], at[1], 0]
        line.offset = symbol[0, 2 * at[0]] + symbol[1, 2 * at[1]]
        for k in range(line.count):
            axis = 3 - line.count + k
            line.others[k], line.symbols[k] = &x[1 + k, c, at[0], at[1], 0], &companions[axis, 2 * at[axis]]
        sums[index] = solve_line(sizeof(real), &line, p, x.shape[4], even)


def solve_fourier(real[:, :, :, :, ::view.contiguous] x, real[:, :, :, ::view.contiguous] v,
                  const real[:, :, ::view.contiguous] kernel, const real[:, ::1] symbol, const real[:, ::1] companions,
                  double data, double image, double first, double second, Py_ssize_t width, bint fixed, int workers):
    """Solve ``(data K'K + image + first L) u = x[0] + data K'v`` in the spectrum of a periodic grid whose X is `width`.

    u replaces ``x[0]`` and K u replaces v, both divided by the number of pixels. With `fixed`, v stays and
    ``|K u - v|^2 / 2`` is returned. With `data` = 0, v and the kernel are not read. `symbol` holds each value twice,
    once for each part of a complex number.

    Further fields belong to the last axes, one each, with the symbols g in `companions`. They are the filtered
    images g u if `second` is 0. Otherwise they are the vector field w of TGV, which is solved for as well:
    `first` is the penalty on ``g u - w`` and `second` that on the symmetrised gradient of w.
    """
    cdef Py_ssize_t lines = x.shape[1] * x.shape[2] * x.shape[3], part
    cdef int parts = min(workers, lines)
    cdef Penalties p = Penalties(data, image, first, second, 1.0 / (x.shape[2] * x.shape[3] * width), fixed)
    sums = np.zeros(lines)
    cdef double[::1] by_line = sums
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        _fourier_lines(x, v, kernel, symbol, companions, &p, width % 2 == 0, by_line,
                       lines * part // parts, lines * (part + 1) // parts)
    return float(sums.sum()) * p.scale / 2


cdef double _cosine_line(real* restrict u, real* restrict v, const real* restrict kernel, const real* restrict along,
                         real offset, real* restrict misfit, Py_ssize_t n, const Penalties* p,
                         bint fixed) noexcept nogil:
    cdef real data = <real>p.data, first = <real>p.first, floor = <real>p.image + first * offset
    cdef Py_ssize_t k
    if data == 0:
        for k in range(n):
            u[k] /= floor + first * along[k]
        return 0
    for k in range(n):
        u[k] = (u[k] + data * kernel[k] * v[k]) / (floor + first * along[k] + data * kernel[k] * kernel[k])
        if fixed:
            misfit[k] = (kernel[k] * u[k] - v[k]) * (kernel[k] * u[k] - v[k])
        else:
            v[k] = kernel[k] * u[k]
    return total(misfit, n) if fixed else 0


def solve_cosine(real[:, :, :, ::view.contiguous] u, real[:, :, :, ::view.contiguous] v,
                 const real[:, :, ::view.contiguous] kernel, const real[:, ::1] symbol, double data, double image,
                 double first, bint fixed, int workers):
    """`solve_fourier` for one field of orthonormal cosine coefficients, with a real kernel and no scaling."""
    cdef Py_ssize_t depth = u.shape[1], height = u.shape[2], lines = u.shape[0] * depth * height, part, line, c, z, y
    cdef int parts = min(workers, lines)
    cdef Penalties p = Penalties(data, image, first, 0, 1, fixed)
    cdef real[:, ::1] scratch = np.empty((parts, u.shape[3] + 16), np.float32 if real is float else np.float64)
    sums = np.zeros(lines)
    cdef double[::1] by_line = sums
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        for line in range(lines * part // parts, lines * (part + 1) // parts):
            c, z, y = line // (depth * height), line // height % depth, line % height
            by_line[line] = _cosine_line(&u[c, z, y, 0], &v[c, z, y, 0], &kernel[z, y, 0], &symbol[2, 0],
                                         symbol[0, z] + symbol[1, y], &scratch[part, 0], u.shape[3], &p, fixed)
    return float(sums.sum()) / 2


cdef inline void _couple(real* restrict target, const real* restrict source, const real* restrict gain, Py_ssize_t n,
                         bint varies, bint add) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        target[j] = (target[j] if add else <real>0) + gain[j if varies else 0] * source[j]


def couple(real[:, :, :, ::view.contiguous] target, const real[:, :, :, ::view.contiguous] source,
           const real[::1] gain, int axis, bint add, int workers):
    """Set `target` to, or add to it, `source` times a gain that varies along one axis (0 is Z, 2 is X)."""
    cdef Py_ssize_t depth = source.shape[1], height = source.shape[2], line, c, z, y
    for line in prange(source.shape[0] * depth * height, nogil=True, num_threads=workers, schedule="static"):
        c, z, y = line // (depth * height), line // height % depth, line % height
        _couple(&target[c, z, y, 0], &source[c, z, y, 0], &gain[z if axis == 0 else y if axis == 1 else 0],
                source.shape[3], axis == 2, add)
