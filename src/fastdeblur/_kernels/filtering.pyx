"""What a filter does besides its transforms. Arrays have three axes, and only the last need be contiguous."""
from cython.parallel cimport prange
from libc.string cimport memcpy, memset

from .common cimport real


def paste(const real[:, :, :] source, real[:, :, :] target, int workers):
    """Copy the corner that the arrays share, and clear the rest of the target."""
    cdef Py_ssize_t row, z, y, shared, height = target.shape[1], n = target.shape[2]
    for row in prange(target.shape[0] * height, nogil=True, num_threads=workers, schedule="static"):
        z, y, shared = row // height, row % height, 0
        if z < source.shape[0] and y < source.shape[1]:
            shared = min(source.shape[2], n)
            memcpy(&target[z, y, 0], &source[z, y, 0], shared * sizeof(real))
        memset(&target[z, y, 0] + shared, 0, (n - shared) * sizeof(real))


cdef void _scale(const real* gains, Py_ssize_t n, bint pairs, real* restrict x) noexcept nogil:
    cdef Py_ssize_t j
    if pairs:
        for j in range(n):
            x[2 * j] *= gains[j]
            x[2 * j + 1] *= gains[j]
    else:
        for j in range(n):
            x[j] *= gains[j]


def scale(real[:, :, :] values, const real[:, :, ::1] gains, int workers):
    """Multiply by real gains. Rows twice as long as theirs hold complex numbers as pairs of reals."""
    cdef Py_ssize_t row, height = gains.shape[1], n = gains.shape[2]
    for row in prange(gains.shape[0] * height, nogil=True, num_threads=workers, schedule="static"):
        _scale(&gains[0, 0, 0] + row * n, n, values.shape[2] > n, &values[row // height, row % height, 0])


cdef void _rotate(const real* gains, Py_ssize_t n, real sign, real* restrict x) noexcept nogil:
    cdef Py_ssize_t j
    cdef real a, b, c, d
    for j in range(n):
        a, b, c, d = x[2 * j], x[2 * j + 1], gains[2 * j], sign * gains[2 * j + 1]
        x[2 * j], x[2 * j + 1] = a * c - b * d, a * d + b * c


def rotate(real[:, :, :] pairs, const real[:, :, ::1] gains, bint conjugate, int workers):
    """Multiply by complex gains, or by their conjugates. Both arrays hold pairs of reals."""
    cdef Py_ssize_t row, height = gains.shape[1], n = gains.shape[2]
    cdef real sign = -1 if conjugate else 1
    for row in prange(gains.shape[0] * height, nogil=True, num_threads=workers, schedule="static"):
        _rotate(&gains[0, 0, 0] + row * n, n // 2, sign, &pairs[row // height, row % height, 0])
