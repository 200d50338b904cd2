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


cdef void _scale(const real* gains, real factor, Py_ssize_t n, bint pairs, real* restrict x) noexcept nogil:
    cdef Py_ssize_t j
    if pairs:
        for j in range(n):
            x[2 * j] *= factor * gains[j]
            x[2 * j + 1] *= factor * gains[j]
    else:
        for j in range(n):
            x[j] *= factor * gains[j]


def scale(real[:, :, :] values, const real[:, :, ::1] gains, double factor, int workers):
    """Multiply by real gains and a factor. Rows twice as long as theirs hold complex numbers as pairs of reals."""
    cdef Py_ssize_t row, height = gains.shape[1], n = gains.shape[2]
    for row in prange(gains.shape[0] * height, nogil=True, num_threads=workers, schedule="static"):
        _scale(&gains[0, 0, 0] + row * n, <real>factor, n, values.shape[2] > n,
               &values[row // height, row % height, 0])


cdef void _multiply(const real* gains, Py_ssize_t n, real factor, real signed_factor, real* restrict x) noexcept nogil:
    cdef Py_ssize_t j
    cdef real a, b, c, d
    for j in range(n):
        a, b, c, d = x[2 * j], x[2 * j + 1], factor * gains[2 * j], signed_factor * gains[2 * j + 1]
        x[2 * j], x[2 * j + 1] = a * c - b * d, a * d + b * c


def multiply(real[:, :, :] pairs, const real[:, :, ::1] gains, double factor, bint conjugate, int workers):
    """Multiply by complex gains, or by their conjugates, and a factor. Both arrays hold pairs of reals."""
    cdef Py_ssize_t row, height = gains.shape[1], n = gains.shape[2]
    cdef real signed_factor = <real>(-factor if conjugate else factor)
    for row in prange(gains.shape[0] * height, nogil=True, num_threads=workers, schedule="static"):
        _multiply(&gains[0, 0, 0] + row * n, n // 2, <real>factor, signed_factor,
                  &pairs[row // height, row % height, 0])


def cosine_sums(const double[:, ::1] spectrum, const double[:, ::1] factors, int axis, double[:, ::1] out, bint add,
                int workers):
    """Along one axis, ``out[p] = a[p] Re z[0] + b[p] Re z[k] + c[p] Im z[k]`` with ``k = min(p, n - p)``, or add it.

    ``z`` is half of a real FFT of length ``n``, and the rows of ``factors`` are ``a``, ``b`` and ``c``.
    """
    cdef Py_ssize_t i, j, k, m = out.shape[0], n = out.shape[1]
    cdef const double* a = &factors[0, 0]
    cdef const double* b = &factors[1, 0]
    cdef const double* c = &factors[2, 0]
    for i in prange(m, nogil=True, num_threads=workers, schedule="static"):
        if not add:
            memset(&out[i, 0], 0, n * sizeof(double))
        if axis == 0:
            k = min(i, m - i)
            for j in range(n):
                out[i, j] += a[i] * spectrum[0, 2 * j] + b[i] * spectrum[k, 2 * j] + c[i] * spectrum[k, 2 * j + 1]
        else:
            for j in range(n):
                k = min(j, n - j)
                out[i, j] += a[j] * spectrum[i, 0] + b[j] * spectrum[i, 2 * k] + c[j] * spectrum[i, 2 * k + 1]
