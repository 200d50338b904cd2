"""What lies between the transforms of a float64 plane: borders, products of spectra, and sums over cosines.

Rows are contiguous but may be padded. Complex numbers are pairs of reals along a row.
"""
from cython cimport view
from cython.parallel cimport prange
from libc.string cimport memcpy, memset

import numpy as np

from .common cimport root, total

ctypedef struct Run:
    Py_ssize_t start
    Py_ssize_t stop


cdef Run _longest_run(const Py_ssize_t[::1] index) noexcept nogil:
    """The longest stretch of an index that counts upward, which can move as one block."""
    cdef Run best = Run(0, 0)
    cdef Py_ssize_t j, start = 0
    for j in range(index.shape[0]):
        if index[j] < 0:
            start = j + 1
        elif j > start and index[j] != index[j - 1] + 1:
            start = j
        if j + 1 - start > best.stop - best.start:
            best = Run(start, j + 1)
    return best


cdef void _gather_row(const double* source, const Py_ssize_t* columns, Run run, double* restrict target,
                      Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(run.start):
        target[j] = source[columns[j]] if columns[j] >= 0 else 0
    if run.stop:
        memcpy(target + run.start, source + columns[run.start], (run.stop - run.start) * sizeof(double))
    for j in range(run.stop, n):
        target[j] = source[columns[j]] if columns[j] >= 0 else 0


def gather(const double[:, ::view.contiguous] source, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
           double[:, ::view.contiguous] target, int workers):
    """``target[i, j] = source[rows[i], columns[j]]``, or 0 where either index is negative."""
    cdef Py_ssize_t i, n = columns.shape[0]
    cdef Run run = _longest_run(columns)
    for i in prange(rows.shape[0], nogil=True, num_threads=workers, schedule="static"):
        if rows[i] < 0:
            memset(&target[i, 0], 0, n * sizeof(double))
        else:
            _gather_row(&source[rows[i], 0], &columns[0], run, &target[i, 0], n)


cdef void _scatter_row(const double* source, const Py_ssize_t* columns, Run run, double* restrict target,
                       Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j, shift = columns[run.start] - run.start
    for j in range(run.start):
        if columns[j] >= 0:
            target[columns[j]] += source[j]
    for j in range(run.start, run.stop):
        target[j + shift] += source[j]
    for j in range(run.stop, n):
        if columns[j] >= 0:
            target[columns[j]] += source[j]


def scatter(const double[:, ::view.contiguous] source, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
            double[:, ::1] target, int workers):
    """The transpose of `gather`: each pixel of ``target`` becomes the sum of those that would be copied from it."""
    cdef Py_ssize_t band, i, start, stop, m = target.shape[0], n = target.shape[1]
    cdef Run run = _longest_run(columns)
    for band in prange(workers, nogil=True, num_threads=workers, schedule="static"):
        start, stop = m * band // workers, m * (band + 1) // workers
        for i in range(start, stop):
            memset(&target[i, 0], 0, n * sizeof(double))
        for i in range(rows.shape[0]):
            if start <= rows[i] < stop:
                _scatter_row(&source[i, 0], &columns[0], run, &target[rows[i], 0], columns.shape[0])


cdef void _modulate_row(double* restrict z, const double* restrict gain, double sign, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t k
    cdef double re, im
    for k in range(n):
        re, im = gain[2 * k], sign * gain[2 * k + 1]
        z[2 * k], z[2 * k + 1] = re * z[2 * k] - im * z[2 * k + 1], re * z[2 * k + 1] + im * z[2 * k]


def modulate(double[:, ::view.contiguous] spectrum, const double[:, ::1] gains, bint conjugate, int workers):
    """Multiply a spectrum by complex gains, or by their conjugates."""
    cdef Py_ssize_t i
    for i in prange(gains.shape[0], nogil=True, num_threads=workers, schedule="static"):
        _modulate_row(&spectrum[i, 0], &gains[i, 0], -1 if conjugate else 1, gains.shape[1] // 2)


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


cdef double _weights_row(const double* first, const double* second, double weight, double floor, double* restrict out,
                         Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    cdef double variation
    for j in range(n):
        out[j] = root(first[j] * first[j] + second[j] * second[j] + floor)
    variation = total(out, n)
    for j in range(n):
        out[j] = weight / out[j]
    return variation


def diffusivities(const double[:, ::view.contiguous] first, const double[:, ::view.contiguous] second, double weight,
                  double beta, double[:, ::1] out, int workers):
    """``out = weight / sqrt(first^2 + second^2 + beta^2)``. Returns the sum of the roots."""
    cdef Py_ssize_t i, m = out.shape[0]
    cdef double[::1] sums = np.empty(m)
    for i in prange(m, nogil=True, num_threads=workers, schedule="static"):
        sums[i] = _weights_row(&first[i, 0], &second[i, 0], weight, beta * beta, &out[i, 0], out.shape[1])
    return total(&sums[0], m)
