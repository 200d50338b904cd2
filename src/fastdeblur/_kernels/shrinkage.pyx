"""The regulariser's half of a split Bregman step, for any regulariser that is a sum of norms of differences.

Arrays are (index, channels, Z, Y, X) on a periodic grid. Row k of `table` describes component k of ``D x``:

    norm, (field, axis) of its first term, (field, axis) of its second, the Z, Y and X that it is counted below

and row k of `factors` holds the two terms' factors and a constant. A term is the forward difference of a field, or
the field itself (axis -1), or absent (field -1). The components of a norm are adjacent, and span all channels.
The state of a component is its Bregman variable b and q = d - b.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange
from libc.string cimport memset

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals

cdef extern from * nogil:
    """
    #define FD_ROWS "shrinkage_rows.h"
    #include "each_precision.h"
    #define shrink_line(...) FD_CALL(shrink_line, __VA_ARGS__)
    """
    ctypedef struct Part:
        const void* plus[2]
        const void* minus[2]
        double[2] factor
        double constant
        int terms
        int[2] wraps
        void* q
        void* b
        Py_ssize_t counted

    ctypedef struct Shrink:
        double relaxation, threshold, carry
        bint closed

    void shrink_line(size_t size, const Part* parts, Py_ssize_t count, const Shrink* shrink, Py_ssize_t width,
                     void* ratios, double* sums)

cdef enum:
    NORM = 0
    FIELD = 1
    AXIS = 2
    EXTENT = 5


cdef inline const real* _neighbour(const real[:, :, :, :, ::view.contiguous] x, Py_ssize_t index, Py_ssize_t c,
                                   Py_ssize_t z, Py_ssize_t y, Py_ssize_t axis, Py_ssize_t shift) noexcept nogil:
    """The next line (shift 1) or the one before (shift -1) along Z or Y, round the grid."""
    cdef Py_ssize_t n = x.shape[2 + axis], at = (y if axis else z) + shift
    at = 0 if at == n else n - 1 if at < 0 else at
    return &x[index, c, z, at, 0] if axis else &x[index, c, at, y, 0]


cdef inline void _describe(Part* part, const real[:, :, :, :, ::view.contiguous] x, const Py_ssize_t* row,
                           const double* factors, const real* zeros, Py_ssize_t c, Py_ssize_t z,
                           Py_ssize_t y) noexcept nogil:
    """Turn a row of the table into the lines that its terms read."""
    cdef Py_ssize_t k, field, axis
    cdef const real* here
    part.terms, part.constant = (row[FIELD] >= 0) + (row[FIELD + 2] >= 0), factors[2]
    part.counted = row[EXTENT + 2] if z < row[EXTENT] and y < row[EXTENT + 1] else 0
    for k in range(part.terms):
        field, axis = row[FIELD + 2 * k], row[AXIS + 2 * k]
        here = &x[field, c, z, y, 0]
        part.factor[k], part.wraps[k] = factors[k], axis == 2
        part.plus[k] = here if axis < 0 else here + 1 if axis == 2 else _neighbour(x, field, c, z, y, axis, 1)
        part.minus[k] = zeros if axis < 0 else here


cdef void _shrink_lines(const real[:, :, :, :, ::view.contiguous] x, real[:, :, :, :, ::view.contiguous] q,
                        real[:, :, :, :, ::view.contiguous] b, const Py_ssize_t[:, ::1] table,
                        const double[:, ::1] factors, const double[:, ::1] norms, double relaxation, bint closed,
                        Part* parts, real* zeros, double[:, :, ::1] sums, Py_ssize_t start,
                        Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t width = x.shape[4], line, z, y, norm, k, c, count
    cdef Shrink step
    cdef unsigned mode = flush_denormals()
    for line in range(start, stop):
        z, y, k = line // x.shape[3], line % x.shape[3], 0
        for norm in range(norms.shape[0]):
            count = 0
            while k < table.shape[0] and table[k, NORM] == norm:
                for c in range(x.shape[1]):
                    _describe(parts + count, x, &table[k, 0], &factors[k, 0], zeros, c, z, y)
                    parts[count].q, parts[count].b = &q[k, c, z, y, 0], &b[k, c, z, y, 0]
                    count += 1
                k += 1
            step = Shrink(relaxation, norms[norm, 0], norms[norm, 1], closed)
            shrink_line(sizeof(real), parts, count, &step, width, zeros + width, &sums[line, norm, 0])
    restore_denormals(mode)


def shrink(const real[:, :, :, :, ::view.contiguous] x, real[:, :, :, :, ::view.contiguous] q,
           real[:, :, :, :, ::view.contiguous] b, const Py_ssize_t[:, ::1] table, const double[:, ::1] factors,
           const double[:, ::1] norms, double relaxation, bint closed, int workers):
    """Update d and b from g = D x. Each row of `norms` is a threshold and the old penalty over the new.

    With `closed`, a component is zero where it is not counted; otherwise it is free there.
    Returns for each norm the sums of |g|, of |g| - p . g with p the new unit multiplier, and of |g - old d|^2;
    and last that of |g - old d|^2 where it is free.
    """
    cdef Py_ssize_t lines = x.shape[2] * x.shape[3], part
    cdef int parts = min(workers, lines)
    cdef real[:, ::1] rows = np.zeros((parts, 2 * x.shape[4] + 32), np.float32 if real is float else np.float64)
    cdef unsigned char[:, ::1] records = np.empty((parts, (table.shape[0] * x.shape[1] + 1) * sizeof(Part)), np.uint8)
    sums = np.empty((lines, norms.shape[0], 4))
    cdef double[:, :, ::1] by_line = sums
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        _shrink_lines(x, q, b, table, factors, norms, relaxation, closed, <Part*>&records[part, 0], &rows[part, 0],
                      by_line, lines * part // parts, lines * (part + 1) // parts)
    return sums.sum(axis=0)


cdef inline void _difference(real* restrict out, const real* restrict here, const real* restrict there, Py_ssize_t n,
                             real factor, bint add) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = (out[j] if add else <real>0) + factor * (there[j] - here[j])


cdef inline void _multiple(real* restrict out, const real* restrict here, Py_ssize_t n, real factor,
                           bint add) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = (out[j] if add else <real>0) + factor * here[j]


cdef inline void _transposed_term(real* out, const real[:, :, :, :, ::view.contiguous] q, Py_ssize_t k, Py_ssize_t c,
                                  Py_ssize_t z, Py_ssize_t y, Py_ssize_t axis, real factor, bint add) noexcept nogil:
    cdef Py_ssize_t n = q.shape[4]
    cdef const real* here = &q[k, c, z, y, 0]
    if axis < 0:
        _multiple(out, here, n, factor, add)
    elif axis < 2:
        _difference(out, here, _neighbour(q, k, c, z, y, axis, -1), n, factor, add)
    else:
        _difference(out, here, here + n - 1, 1, factor, add)
        _difference(out + 1, here + 1, here, n - 1, factor, add)


cdef void _gather_line(real[:, :, :, :, ::view.contiguous] x, const real[:, :, :, :, ::view.contiguous] q,
                       const Py_ssize_t[:, ::1] table, const double[:, ::1] factors, const double[::1] penalties,
                       const real[:, :, :, ::view.contiguous] extra, real extra_penalty, Py_ssize_t z,
                       Py_ssize_t y) noexcept nogil:
    cdef Py_ssize_t n = x.shape[4], field, c, k, j
    cdef bint add
    for field in range(x.shape[0]):
        for c in range(x.shape[1]):
            add = field == 0 and extra_penalty != 0
            if add:
                _multiple(&x[0, c, z, y, 0], &extra[c, z, y, 0], n, extra_penalty, False)
            for k in range(table.shape[0]):
                for j in range(2):
                    if table[k, FIELD + 2 * j] == field:
                        _transposed_term(&x[field, c, z, y, 0], q, k, c, z, y, table[k, AXIS + 2 * j],
                                         <real>(penalties[table[k, NORM]] * factors[k, j]), add)
                        add = True
            if not add:
                memset(&x[field, c, z, y, 0], 0, n * sizeof(real))


def gather(real[:, :, :, :, ::view.contiguous] x, const real[:, :, :, :, ::view.contiguous] q,
           const Py_ssize_t[:, ::1] table, const double[:, ::1] factors, const double[::1] penalties,
           const real[:, :, :, ::view.contiguous] extra, double extra_penalty, int workers):
    """``x = D' (penalty * q)`` with one penalty a norm, and ``x[0] += extra_penalty * extra``."""
    cdef Py_ssize_t line, height = x.shape[3]
    for line in prange(x.shape[2] * height, nogil=True, num_threads=workers, schedule="static"):
        _gather_line(x, q, table, factors, penalties, extra, <real>extra_penalty, line // height, line % height)
