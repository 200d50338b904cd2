"""What a filter does besides its transforms. Arrays have three axes, and only the last need be contiguous."""
from cython cimport view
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


def scale(real[:, :, ::view.contiguous] values, const real[:, :, ::1] gains, int workers):
    """Multiply the values by the gains."""
    cdef Py_ssize_t row, j, height = gains.shape[1]
    cdef real* line
    for row in prange(gains.shape[0] * height, nogil=True, num_threads=workers, schedule="static"):
        line = &values[row // height, row % height, 0]
        for j in range(gains.shape[2]):
            line[j] *= gains[row // height, row % height, j]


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
