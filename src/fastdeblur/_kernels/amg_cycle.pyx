"""Gauss-Seidel and the V-cycle, for matrices in the form ``A = diag(d) (L + I + U)``.

A backward sweep that follows a forward one finds the sums over ``L`` already made. So the two symmetric sweeps
and the residual of a level take three passes over its matrix instead of five.
"""
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memset

from .csr cimport Csr, doubles, row_product, view

ctypedef struct Level:
    Csr lower
    Csr upper
    double* diagonal
    Csr prolongation


cdef Level _level(matrix) except *:
    cdef Level level
    level.lower, level.upper, level.diagonal = view(matrix[0]), view(matrix[1]), doubles(matrix[2])
    level.prolongation = Csr(0, NULL, NULL, NULL)
    return level


cdef inline double _less_row(double value, Csr a, Py_ssize_t i, const double* x, bint backward) noexcept nogil:
    """``value - (a x)[i]``. In a sorted row the newest ``x`` comes last, so that the rest need not wait for it."""
    cdef Py_ssize_t k
    if backward:
        for k in range(a.starts[i + 1] - 1, a.starts[i] - 1, -1):
            value -= a.values[k] * x[a.columns[k]]
    else:
        for k in range(a.starts[i], a.starts[i + 1]):
            value -= a.values[k] * x[a.columns[k]]
    return value


cdef void _relax(Level a, const double* b, double* x, double* partial) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(a.lower.rows):
        partial[i] = _less_row(b[i] / a.diagonal[i], a.lower, i, x, False)
        x[i] = partial[i] - row_product(a.upper, i, x)
    for i in range(a.lower.rows - 1, -1, -1):
        x[i] = _less_row(partial[i], a.upper, i, x, True)


cdef void _relax_from_zero(Level a, const double* b, double* x, double* change) noexcept nogil:
    """The same from ``x = 0``. Afterwards ``b - A x = diag(d) L change``."""
    cdef Py_ssize_t i
    for i in range(a.lower.rows):
        change[i] = _less_row(b[i] / a.diagonal[i], a.lower, i, change, False)
    for i in range(a.lower.rows - 1, -1, -1):
        x[i] = _less_row(change[i], a.upper, i, x, True)
        change[i] -= x[i]


cdef void _cycle(Level* levels, Py_ssize_t count, const double* inverse, const double* b, double* x,
                 double* work) noexcept nogil:
    cdef Level a = levels[0]
    cdef Csr p = a.prolongation
    cdef Py_ssize_t i, k, size, n = a.lower.rows
    cdef double defect
    if count == 1 and inverse != NULL:
        for i in range(n):
            x[i] = 0
            for k in range(n):
                x[i] += inverse[i * n + k] * b[k]
        return
    _relax_from_zero(a, b, x, work)
    if count > 1:
        size = levels[1].lower.rows
        memset(work + n, 0, size * sizeof(double))
        for i in range(n):
            defect = a.diagonal[i] * row_product(a.lower, i, work)
            for k in range(p.starts[i], p.starts[i + 1]):
                work[n + p.columns[k]] += p.values[k] * defect
        _cycle(levels + 1, count - 1, inverse, work + n, work + n + size, work + n + 2 * size)
        for i in range(n):
            x[i] += row_product(p, i, work + n + size)
    _relax(a, b, x, work)


def gauss_seidel(matrix, const double[::1] b, double[::1] x, double[::1] work):
    """A forward and a backward sweep on ``A x = b``, in place."""
    cdef Level a = _level(matrix)
    with nogil:
        _relax(a, &b[0], &x[0], &work[0])


def v_cycle(matrices, prolongations, const double[::1] inverse, const double[::1] b, double[::1] x, double[::1] work):
    """One V-cycle on ``A x = b`` from ``x = 0``, with a symmetric sweep before and after each coarse correction.

    ``inverse`` is the coarsest matrix's, flattened; if it is empty, that level is only relaxed.
    ``work`` holds one number for each finest unknown and three for each other.
    """
    cdef Py_ssize_t k, count = len(matrices)
    cdef const double* dense = doubles(inverse)
    cdef Level* levels = <Level*>PyMem_Malloc(count * sizeof(Level))
    if levels == NULL:
        raise MemoryError()
    try:
        for k in range(count):
            levels[k] = _level(matrices[k])
        for k in range(count - 1):
            levels[k].prolongation = view(prolongations[k])
        with nogil:
            _cycle(levels, count, dense, &b[0], &x[0], &work[0])
    finally:
        PyMem_Free(levels)


def residual(matrix, const double[::1] b, const double[::1] x, double[::1] out):
    """``out = b - A x``. Returns its squared norm."""
    cdef Level a = _level(matrix)
    cdef Py_ssize_t i
    cdef double square = 0
    with nogil:
        for i in range(a.lower.rows):
            out[i] = b[i] - a.diagonal[i] * (row_product(a.lower, i, &x[0]) + x[i] + row_product(a.upper, i, &x[0]))
            square += out[i] * out[i]
    return square
