"""The vector arithmetic of Krylov methods.

A vector is cut into pieces that depend on its length alone, so that no sum depends on the number of threads.
An output must not overlap an input, except where a function says so.
"""
from .common cimport real
from .pool cimport Range, in_parallel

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


cdef inline Py_ssize_t _pieces(Py_ssize_t n) noexcept nogil:
    return (n + _piece_length(n) - 1) // _piece_length(n)


cdef void _dot_pieces(Range pieces, const real[::1] x, const real[::1] y, double* sums) noexcept nogil:
    cdef Py_ssize_t k, n = x.shape[0], size = _piece_length(n)
    for k in range(pieces.start, pieces.stop):
        sums[k] = _dot(&x[k * size], &y[k * size], min(size, n - k * size))


def dot(const real[::1] x, const real[::1] y, int workers):
    """``x . y``, summed in float64."""
    cdef double[PIECES] sums
    cdef Py_ssize_t pieces = _pieces(x.shape[0])
    with nogil:
        _dot_pieces(in_parallel(pieces, workers), x, y, sums)
    return _sum(sums, pieces)


cdef void _combine_pieces(Range pieces, double a, const real[::1] x, double b, real[::1] y) noexcept nogil:
    cdef Py_ssize_t k, n = x.shape[0], size = _piece_length(n)
    for k in range(pieces.start, pieces.stop):
        _combine(<real>a, &x[k * size], <real>b, &y[k * size], min(size, n - k * size))


def combine(double a, const real[::1] x, double b, real[::1] y, int workers):
    """``y = a x + b y``. If ``b`` is 0, ``y`` is not read."""
    with nogil:
        _combine_pieces(in_parallel(_pieces(x.shape[0]), workers), a, x, b, y)


cdef void _add_and_dot_pieces(Range pieces, double a, const real[::1] x, real[::1] y, const real[::1] z,
                              double* sums) noexcept nogil:
    cdef Py_ssize_t k, length, n = x.shape[0], size = _piece_length(n)
    for k in range(pieces.start, pieces.stop):
        length = min(size, n - k * size)
        _combine(<real>a, &x[k * size], <real>1, &y[k * size], length)
        sums[k] = _dot(<const real*>&y[k * size], &z[k * size], length)


def add_and_dot(double a, const real[::1] x, real[::1] y, const real[::1] z, int workers):
    """``y += a x``, then return ``y . z`` while ``y`` is in cache; ``z`` may be ``y``."""
    cdef double[PIECES] sums
    cdef Py_ssize_t pieces = _pieces(x.shape[0])
    with nogil:
        _add_and_dot_pieces(in_parallel(pieces, workers), a, x, y, z, sums)
    return _sum(sums, pieces)
