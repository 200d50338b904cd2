"""The five-point operator ``L = G' W G`` with a weight on each edge of the pixel grid.

``down[i, j]`` joins pixel ``(i, j)`` to ``(i + 1, j)``, and ``right[i, j]`` joins it to ``(i, j + 1)``. The last row
of ``down`` and the last column of ``right`` are the edges that wrap round. No output may overlap another array.
"""
from cython cimport view
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

from .common cimport real, root, total
from .pool cimport Range, in_parallel


cdef inline Py_ssize_t _before(Py_ssize_t i, Py_ssize_t n, bint periodic) noexcept nogil:
    """The previous index. A closed end is its own neighbour, so that the difference across it is zero."""
    return i - 1 if i > 0 else (n - 1 if periodic else 0)


cdef inline Py_ssize_t _after(Py_ssize_t i, Py_ssize_t n, bint periodic) noexcept nogil:
    return i + 1 if i < n - 1 else (0 if periodic else i)


cdef inline real _flux(const real* above, const real* u, const real* below, const real* up, const real* down,
                       const real* right, real shift, Py_ssize_t west, Py_ssize_t j, Py_ssize_t east) noexcept nogil:
    return (shift * u[j] + (up[j] * (u[j] - above[j]) + down[j] * (u[j] - below[j]))
            + (right[west] * (u[j] - u[west]) + right[j] * (u[j] - u[east])))


cdef void _product(const real* above, const real* u, const real* below, const real* up, const real* down,
                   const real* right, real shift, real* restrict out, Py_ssize_t n, bint accumulate,
                   bint periodic) noexcept nogil:
    cdef Py_ssize_t j, end
    cdef real value
    if accumulate:
        for j in range(1, n - 1):
            out[j] += _flux(above, u, below, up, down, right, shift, j - 1, j, j + 1)
    else:
        for j in range(1, n - 1):
            out[j] = _flux(above, u, below, up, down, right, shift, j - 1, j, j + 1)
    for end in range(min(n, 2)):
        j = end * (n - 1)
        value = _flux(above, u, below, up, down, right, shift, _before(j, n, periodic), j, _after(j, n, periodic))
        out[j] = out[j] + value if accumulate else value


cdef void _product_rows(Range rows, const real[:, ::1] u, const real[:, ::1] down, const real[:, ::1] right,
                        double shift, real[:, ::1] out, bint accumulate, bint periodic) noexcept nogil:
    cdef Py_ssize_t i, north, m = u.shape[0]
    for i in range(rows.start, rows.stop):
        north = _before(i, m, periodic)
        _product(&u[north, 0], &u[i, 0], &u[_after(i, m, periodic), 0], &down[north, 0], &down[i, 0], &right[i, 0],
                 <real>shift, &out[i, 0], u.shape[1], accumulate, periodic)


def product(const real[:, ::1] u, const real[:, ::1] down, const real[:, ::1] right, double shift, real[:, ::1] out,
            bint accumulate, bint periodic, int workers):
    """Put ``shift * u + L u`` in ``out``, or add it to ``out``. Unless periodic, the wrapping edges play no part."""
    with nogil:
        _product_rows(in_parallel(u.shape[0], workers), u, down, right, shift, out, accumulate, periodic)


cdef double _diffusivities(const real* u, const real* below, real weight, real floor, real* restrict down,
                           real* restrict right, Py_ssize_t n, bint isotropic, bint periodic) noexcept nogil:
    cdef Py_ssize_t j
    cdef real last = u[_after(n - 1, n, periodic)] - u[n - 1]
    cdef double variation
    if isotropic:
        for j in range(n - 1):
            down[j] = root((below[j] - u[j]) * (below[j] - u[j]) + (u[j + 1] - u[j]) * (u[j + 1] - u[j]) + floor)
        down[n - 1] = root((below[n - 1] - u[n - 1]) * (below[n - 1] - u[n - 1]) + last * last + floor)
        variation = total(down, n)
        for j in range(n):
            down[j] = weight / down[j]
            right[j] = down[j]
        return variation
    for j in range(n):
        down[j] = root((below[j] - u[j]) * (below[j] - u[j]) + floor)
    for j in range(n - 1):
        right[j] = root((u[j + 1] - u[j]) * (u[j + 1] - u[j]) + floor)
    right[n - 1] = root(last * last + floor)
    variation = total(down, n) + total(right, n)
    for j in range(n):
        down[j] = weight / down[j]
        right[j] = weight / right[j]
    return variation


cdef void _diffusivity_rows(Range rows, const real[:, ::1] u, double weight, double beta, real[:, ::1] down,
                            real[:, ::1] right, bint isotropic, bint periodic, double[::1] sums) noexcept nogil:
    cdef Py_ssize_t i, m = u.shape[0], n = u.shape[1]
    for i in range(rows.start, rows.stop):
        sums[i] = _diffusivities(&u[i, 0], &u[_after(i, m, periodic), 0], <real>weight, <real>(beta * beta),
                                 &down[i, 0], &right[i, 0], n, isotropic, periodic)
        if n == 1 or not periodic:
            right[i, n - 1] = 0


def diffusivities(const real[:, ::1] u, double weight, double beta, real[:, ::1] down, real[:, ::1] right,
                  bint isotropic, bint periodic, int workers):
    """Give each edge ``weight / sqrt(|G u|^2 + beta^2)``, or 0 if it joins no two pixels. Return the sum of the roots.

    If isotropic, both edges that leave a pixel share one root; otherwise each has its own.
    """
    cdef Py_ssize_t m = u.shape[0]
    cdef double[::1] sums = np.empty(m)
    with nogil:
        _diffusivity_rows(in_parallel(m, workers), u, weight, beta, down, right, isotropic, periodic, sums)
    if m == 1 or not periodic:
        down[m - 1, :] = 0
    return total(&sums[0], m)


cdef inline real _reciprocal_root(real x) noexcept nogil:
    """``1 / sqrt(x)`` to within 1e-15, for a positive, normal ``x``.

    In float64 a root and a division queue for one slow unit, and multiplications do not. Halving the exponent in
    the bits gives a guess within 4%; two steps along the series of ``(1 - error)^(-1/2)`` do the rest.
    """
    cdef uint64_t bits
    cdef double y, error
    if real is float:
        return <float>1 / root(x)
    else:
        memcpy(&bits, &x, 8)
        bits = 0x5FE6EB50C7B537A9ULL - (bits >> 1)
        memcpy(&y, &bits, 8)
        error = 1 - x * y * y
        y += y * error * (0.5 + error * (0.375 + error * 0.3125))
        error = 1 - x * y * y
        return y + y * error * (0.5 + error * 0.375)


cdef void _scaling(const real* up, const real* down, const real* right, real shift, real* restrict scale,
                   Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    scale[0] = _reciprocal_root(shift + (up[0] + down[0]) + (right[n - 1] + right[0]))
    for j in range(1, n):
        scale[j] = _reciprocal_root(shift + (up[j] + down[j]) + (right[j - 1] + right[j]))


cdef void _scaling_rows(Range rows, const real[:, ::1] down, const real[:, ::1] right, double shift,
                        real[:, ::1] scale) noexcept nogil:
    cdef Py_ssize_t i, m = down.shape[0]
    for i in range(rows.start, rows.stop):
        _scaling(&down[_before(i, m, True), 0], &down[i, 0], &right[i, 0], <real>shift, &scale[i, 0], down.shape[1])


def scaling(const real[:, ::1] down, const real[:, ::1] right, double shift, real[:, ::1] scale, int workers):
    """``scale = (shift + diag L) ** -1/2``. Edges that do not exist must have weight 0."""
    with nogil:
        _scaling_rows(in_parallel(down.shape[0], workers), down, right, shift, scale)


cdef void _scaled(const real* above, const real* s, const real* below, const real* up, const real* down,
                  const real* right, real* restrict new_down, real* restrict new_right, real* restrict diagonal,
                  Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    _product(above, s, below, up, down, right, <real>0, diagonal, n, False, True)
    for j in range(n):
        diagonal[j] *= s[j]
        new_down[j] = down[j] * s[j] * below[j]
    for j in range(n - 1):
        new_right[j] = right[j] * s[j] * s[j + 1]
    new_right[n - 1] = right[n - 1] * s[n - 1] * s[0]


cdef void _scaled_rows(Range rows, const real[:, ::1] down, const real[:, ::1] right, const real[:, ::1] scale,
                       real[:, ::1] new_down, real[:, ::1] new_right, real[:, ::1] diagonal) noexcept nogil:
    cdef Py_ssize_t i, north, m = down.shape[0]
    for i in range(rows.start, rows.stop):
        north = _before(i, m, True)
        _scaled(&scale[north, 0], &scale[i, 0], &scale[_after(i, m, True), 0], &down[north, 0], &down[i, 0],
                &right[i, 0], &new_down[i, 0], &new_right[i, 0], &diagonal[i, 0], down.shape[1])


def scaled(const real[:, ::1] down, const real[:, ::1] right, const real[:, ::1] scale, real[:, ::1] new_down,
           real[:, ::1] new_right, real[:, ::1] diagonal, int workers):
    """Write ``S L S``, with ``S = diag(scale)``, as a five-point operator with new weights plus a diagonal.

    Edges that do not exist must have weight 0.
    """
    with nogil:
        _scaled_rows(in_parallel(down.shape[0], workers), down, right, scale, new_down, new_right, diagonal)


cdef double _pixel_weights(const double* first, const double* second, double weight, double floor,
                           double* restrict out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    cdef double variation
    for j in range(n):
        out[j] = root(first[j] * first[j] + second[j] * second[j] + floor)
    variation = total(out, n)
    for j in range(n):
        out[j] = weight / out[j]
    return variation


cdef void _pixel_weight_rows(Range rows, const double[:, ::view.contiguous] first,
                             const double[:, ::view.contiguous] second, double weight, double beta, double[:, ::1] out,
                             double[::1] sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows.start, rows.stop):
        sums[i] = _pixel_weights(&first[i, 0], &second[i, 0], weight, beta * beta, &out[i, 0], out.shape[1])


def pixel_diffusivities(const double[:, ::view.contiguous] first, const double[:, ::view.contiguous] second,
                        double weight, double beta, double[:, ::1] out, int workers):
    """``out = weight / sqrt(first^2 + second^2 + beta^2)``. Returns the sum of the roots."""
    cdef Py_ssize_t m = out.shape[0]
    cdef double[::1] sums = np.empty(m)
    with nogil:
        _pixel_weight_rows(in_parallel(m, workers), first, second, weight, beta, out, sums)
    return total(&sums[0], m)
