"""The regulariser's half of a split Bregman step, for any regulariser that is a sum of norms of differences.

Arrays are (index, channels, Z, Y, X) on a torus. Row k of `table` describes component k of ``D x``:

    norm, (field, axis) of its first term, (field, axis) of its second, the Z, Y and X that it is counted below

and row k of `factors` holds the two terms' factors and a constant. A term is the forward difference of a field, or
the field itself (axis -1), or absent (field -1). The components of a norm are adjacent, and span all channels.
The state of a component is its Bregman variable b and q = d - b.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange
from libc.string cimport memset

from .common cimport real, total
from .denoising_rows cimport slackness
from .vector cimport flush_denormals, ratios, restore_denormals

cdef enum:
    NORM = 0
    FIELD = 1
    AXIS = 2
    EXTENT = 5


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


cdef void _term(real* out, const real[:, :, :, :, ::view.contiguous] x, Py_ssize_t index, Py_ssize_t c, Py_ssize_t z,
                Py_ssize_t y, Py_ssize_t axis, Py_ssize_t shift, real factor, bint add) noexcept nogil:
    """One line of a term (shift 1) or of its transpose (shift -1)."""
    cdef Py_ssize_t n = x.shape[4]
    cdef const real* here = &x[index, c, z, y, 0]
    if axis < 0:
        _multiple(out, here, n, factor, add)
    elif axis == 0:
        _difference(out, here, &x[index, c, (z + shift + x.shape[2]) % x.shape[2], y, 0], n, factor, add)
    elif axis == 1:
        _difference(out, here, &x[index, c, z, (y + shift + x.shape[3]) % x.shape[3], 0], n, factor, add)
    elif shift > 0:
        _difference(out, here, here + 1, n - 1, factor, add)
        _difference(out + n - 1, here + n - 1, here, 1, factor, add)
    else:
        _difference(out, here, here + n - 1, 1, factor, add)
        _difference(out + 1, here + 1, here, n - 1, factor, add)


cdef inline void _advance(const real* restrict g, const real* restrict q, real* restrict b, real* restrict squares,
                          real* restrict lengths, real* restrict dots, real* restrict moves, Py_ssize_t n,
                          real relaxation, bint add) noexcept nogil:
    """Replace b by t = d + relaxation * (g - d) + b, and take this component's share of the sums."""
    cdef real d, t
    cdef Py_ssize_t j
    for j in range(n):
        d = q[j] + b[j]
        t = d + relaxation * (g[j] - d) + b[j]
        b[j] = t
        squares[j] = (squares[j] if add else <real>0) + t * t
        lengths[j] = (lengths[j] if add else <real>0) + g[j] * g[j]
        dots[j] = (dots[j] if add else <real>0) + t * g[j]
        moves[j] = (moves[j] if add else <real>0) + (g[j] - d) * (g[j] - d)


cdef inline void _split(real* restrict q, real* restrict b, const real* restrict m, Py_ssize_t n,
                        real carry) noexcept nogil:
    """From t, held in b, to b = carry * m t and q = (1 - m) t - b."""
    cdef real taken
    cdef Py_ssize_t j
    for j in range(n):
        taken = m[j] * b[j]
        q[j] = b[j] - (<real>1 + carry) * taken
        b[j] = carry * taken


cdef void _shrink_lines(const real[:, :, :, :, ::view.contiguous] x, real[:, :, :, :, ::view.contiguous] q,
                        real[:, :, :, :, ::view.contiguous] b, const Py_ssize_t[:, ::1] table,
                        const double[:, ::1] factors, const double[:, ::1] norms, real relaxation, bint closed,
                        real* g, double[:, :, ::1] sums, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t n = x.shape[4], w = (n + 15) // 16 * 16, line, z, y, first, last, norm, k, c, j, counted
    cdef real* m = g + w
    cdef real* free
    cdef unsigned mode = flush_denormals()
    for line in range(start, stop):
        z, y, last = line // x.shape[3], line % x.shape[3], 0
        for norm in range(norms.shape[0]):
            first = last
            while last < table.shape[0] and table[last, NORM] == norm:
                last += 1
            for k in range(first, last):
                counted = table[k, EXTENT + 2] if z < table[k, EXTENT] and y < table[k, EXTENT + 1] else 0
                for c in range(x.shape[1]):
                    if table[k, FIELD] < 0:
                        for j in range(n):
                            g[j] = <real>factors[k, 2]
                    for j in range(2):
                        if table[k, FIELD + 2 * j] >= 0:
                            _term(g, x, table[k, FIELD + 2 * j], c, z, y, table[k, AXIS + 2 * j], 1,
                                  <real>factors[k, j], j)
                    if k == first and c == 0:
                        _advance(g, &q[k, c, z, y, 0], &b[k, c, z, y, 0], m, m + w, m + 2 * w, m + 3 * w, counted,
                                 relaxation, False)
                        for j in range(4 if counted < n else 0):
                            memset(m + j * w + counted, 0, (n - counted) * sizeof(real))
                    else:
                        _advance(g, &q[k, c, z, y, 0], &b[k, c, z, y, 0], m, m + w, m + 2 * w, m + 3 * w, counted,
                                 relaxation, True)
                    free = &q[k, c, z, y, 0]
                    for j in range(n if closed else counted, n):  # where nothing is counted, d follows g and b is 0
                        free[j] += relaxation * (g[j] - free[j])
            ratios(m, n, <real>norms[norm, 0])
            slackness(m + w, m + 2 * w, m, n, <real>(1 / norms[norm, 0]))
            for j in range(3):
                sums[line, norm, j] = total(m + (1 + j) * w, n)
            for k in range(first, last):
                if z < table[k, EXTENT] and y < table[k, EXTENT + 1]:
                    for c in range(x.shape[1]):
                        _split(&q[k, c, z, y, 0], &b[k, c, z, y, 0], m, table[k, EXTENT + 2], <real>norms[norm, 1])
    restore_denormals(mode)


def shrink(const real[:, :, :, :, ::view.contiguous] x, real[:, :, :, :, ::view.contiguous] q,
           real[:, :, :, :, ::view.contiguous] b, const Py_ssize_t[:, ::1] table, const double[:, ::1] factors,
           const double[:, ::1] norms, double relaxation, bint closed, int workers):
    """Update d and b from g = D x. Each row of `norms` is a threshold and the old penalty over the new.

    With `closed`, a component is zero where it is not counted; otherwise it is free there.
    Returns for each norm the sums of |g|, of |g| - p . g with p the new unit multiplier, and of |g - old d|^2.
    """
    cdef Py_ssize_t lines = x.shape[2] * x.shape[3], part
    cdef int parts = min(workers, lines)
    cdef real[:, ::1] scratch = np.empty((parts, 5 * x.shape[4] + 96), np.float32 if real is float else np.float64)
    sums = np.empty((lines, norms.shape[0], 3))
    cdef double[:, :, ::1] by_line = sums
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        _shrink_lines(x, q, b, table, factors, norms, <real>relaxation, closed,
                      <real*>((<size_t>&scratch[part, 0] + 63) // 64 * 64), by_line,
                      lines * part // parts, lines * (part + 1) // parts)
    return sums.sum(axis=0)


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
                        _term(&x[field, c, z, y, 0], q, k, c, z, y, table[k, AXIS + 2 * j], -1,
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
