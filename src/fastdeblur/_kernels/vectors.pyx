"""The vector arithmetic of Krylov methods.

A vector is cut into pieces that depend on its length alone, so that no sum depends on the number of threads.
An output must not overlap an input, except where a function says so.
"""
from cython.parallel cimport prange

from .common cimport real

cdef enum:
    PIECES = 64
    LANES = 16


cdef inline Py_ssize_t _piece_length(Py_ssize_t n) noexcept nogil:
    return max(2048, (n // (PIECES * LANES) + 1) * LANES)


cdef inline double _sum(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t k
    for k in range(n):
        result += values[k]
    return result


cdef double _dot(const real* x, const real* y, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] lanes
    cdef Py_ssize_t j, k
    for k in range(LANES):
        lanes[k] = 0
    for j in range(n // LANES):
        for k in range(LANES):
            lanes[k] += <double>x[LANES * j + k] * y[LANES * j + k]
    for j in range(n - n % LANES, n):
        lanes[0] += <double>x[j] * y[j]
    return _sum(lanes, LANES)


cdef void _combine(real a, const real* restrict x, real b, real* restrict y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    if b == 0:
        for j in range(n):
            y[j] = a * x[j]
    else:
        for j in range(n):
            y[j] = a * x[j] + b * y[j]


def dot(const real[::1] x, const real[::1] y, int workers):
    """``x . y``, summed in float64."""
    cdef double[PIECES] sums
    cdef Py_ssize_t k, n = x.shape[0], size = _piece_length(n), pieces = (n + size - 1) // size
    for k in prange(pieces, nogil=True, num_threads=workers, schedule="static"):
        sums[k] = _dot(&x[k * size], &y[k * size], min(size, n - k * size))
    return _sum(sums, pieces)


def combine(double a, const real[::1] x, double b, real[::1] y, int workers):
    """``y = a x + b y``. If ``b`` is 0, ``y`` is not read."""
    cdef Py_ssize_t k, n = x.shape[0], size = _piece_length(n)
    for k in prange((n + size - 1) // size, nogil=True, num_threads=workers, schedule="static"):
        _combine(<real>a, &x[k * size], <real>b, &y[k * size], min(size, n - k * size))


def add_and_dot(double a, const real[::1] x, real[::1] y, const real[::1] z, int workers):
    """``y += a x``, then return ``y . z`` while ``y`` is in cache; ``z`` may be ``y``."""
    cdef double[PIECES] sums
    cdef Py_ssize_t k, length, n = x.shape[0], size = _piece_length(n), pieces = (n + size - 1) // size
    for k in prange(pieces, nogil=True, num_threads=workers, schedule="static"):
        length = min(size, n - k * size)
        _combine(<real>a, &x[k * size], <real>1, &y[k * size], length)
        sums[k] = _dot(<const real*>&y[k * size], &z[k * size], length)
    return _sum(sums, pieces)
