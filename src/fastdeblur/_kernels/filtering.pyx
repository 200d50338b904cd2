"""What the optimal cosine approximation of a diffusion matrix does besides its transforms."""
from libc.string cimport memset

from .pool cimport Range, in_parallel


cdef void _cosine_sum_rows(Range rows, const double[:, ::1] spectrum, const double[:, ::1] factors, int axis,
                           double[:, ::1] out, bint add) noexcept nogil:
    cdef Py_ssize_t i, j, k, m = out.shape[0], n = out.shape[1]
    cdef const double* a = &factors[0, 0]
    cdef const double* b = &factors[1, 0]
    cdef const double* c = &factors[2, 0]
    for i in range(rows.start, rows.stop):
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


def cosine_sums(const double[:, ::1] spectrum, const double[:, ::1] factors, int axis, double[:, ::1] out, bint add,
                int workers):
    """Along one axis, ``out[p] = a[p] Re z[0] + b[p] Re z[k] + c[p] Im z[k]`` with ``k = min(p, n - p)``, or add it.

    ``z`` is half of a real FFT of length ``n``, and the rows of ``factors`` are ``a``, ``b`` and ``c``.
    """
    with nogil:
        _cosine_sum_rows(in_parallel(out.shape[0], workers), spectrum, factors, axis, out, add)
