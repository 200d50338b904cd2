"""Values on the edges of the pixel grid: midpoint diffusivities, their sparse matrix, and the clipped dual step.

``down`` and ``right`` are laid out as in `five_point`, and hold 0 where an edge joins no two pixels.
"""

import numpy as np

from .common cimport larger, magnitude, real, root, smaller, total
from .csr cimport Csr, view
from .pool cimport Range, in_parallel

cdef enum:
    CHUNK = 512


cdef inline Py_ssize_t _beside(Py_ssize_t i, Py_ssize_t n, bint periodic) noexcept nogil:
    """The pixel that an index from -1 to ``n`` stands for."""
    return (i + n) % n if periodic else min(max(i, 0), n - 1)


cdef inline double _diffusivity(double weight, double floor, double along, double across) noexcept nogil:
    return weight / root(along * along + 0.0625 * across * across + floor)


cdef void _midpoint_row(const double* above, const double* u, const double* below, double weight, double floor,
                        double* restrict down, double* restrict right, Py_ssize_t n, bint periodic) noexcept nogil:
    cdef Py_ssize_t j, end, west, east
    for j in range(1, n - 1):
        down[j] = _diffusivity(weight, floor, below[j] - u[j], (u[j + 1] - u[j - 1]) + (below[j + 1] - below[j - 1]))
    for j in range(n - 1):
        right[j] = _diffusivity(weight, floor, u[j + 1] - u[j], (below[j] - above[j]) + (below[j + 1] - above[j + 1]))
    for end in range(2):
        j = end * (n - 1)
        west, east = _beside(j - 1, n, periodic), _beside(j + 1, n, periodic)
        down[j] = _diffusivity(weight, floor, below[j] - u[j], (u[east] - u[west]) + (below[east] - below[west]))
    j = n - 1
    right[j] = 0
    if periodic and n > 1:
        right[j] = _diffusivity(weight, floor, u[0] - u[j], (below[j] - above[j]) + (below[0] - above[0]))


cdef void _midpoint_rows(Range rows, const double[:, ::1] u, double weight, double beta, double[:, ::1] down,
                         double[:, ::1] right, bint periodic) noexcept nogil:
    cdef Py_ssize_t i, m = u.shape[0]
    for i in range(rows.start, rows.stop):
        _midpoint_row(&u[_beside(i - 1, m, periodic), 0], &u[i, 0], &u[_beside(i + 1, m, periodic), 0], weight,
                      beta * beta, &down[i, 0], &right[i, 0], u.shape[1], periodic)


def midpoint_diffusivities(const double[:, ::1] u, double weight, double beta, double[:, ::1] down,
                           double[:, ::1] right, bint periodic, int workers):
    """``weight / sqrt(|grad u|^2 + beta^2)`` at the middle of each edge.

    The slope across an edge is the mean of the central differences at its two ends.
    """
    cdef Py_ssize_t m = u.shape[0]
    with nogil:
        _midpoint_rows(in_parallel(m, workers), u, weight, beta, down, right, periodic)
    if m == 1 or not periodic:
        down[m - 1, :] = 0


cdef inline Py_ssize_t _couple(Csr a, Py_ssize_t count, bint exists, Py_ssize_t column, double weight,
                               double* sum_of_weights) noexcept nogil:
    if exists:
        a.columns[count], a.values[count] = column, -weight
        sum_of_weights[0] += weight
    return count + exists


def assemble(const double[:, ::1] down, const double[:, ::1] right, const double[:, ::1] shift, double coupling,
             bint periodic, matrix, double[:, ::1] reciprocal):
    """Write ``G' (W - coupling) G + diag(shift)`` into ``matrix``, and 1 over its diagonal into ``reciprocal``.

    ``matrix`` has room for five entries a row. A shift that rounding would lose is raised to 1e-12 of the diagonal.
    """
    cdef Csr a = view(matrix)
    cdef Py_ssize_t i, j, north, south, west, east, middle, count = 0, m = down.shape[0], n = down.shape[1]
    cdef bint tall = periodic and m > 1, wide = periodic and n > 1
    cdef double weights
    with nogil:
        a.starts[0] = 0
        for i in range(m):
            north, south = _beside(i - 1, m, True), _beside(i + 1, m, True)
            for j in range(n):
                west, east, weights = j - 1 if j else n - 1, j + 1 if j < n - 1 else 0, 0
                count = _couple(a, count, tall or i > 0, north * n + j, down[north, j] - coupling, &weights)
                middle = _couple(a, count, wide or j > 0, i * n + west, right[i, west] - coupling, &weights)
                count = _couple(a, middle + 1, wide or j < n - 1, i * n + east, right[i, j] - coupling, &weights)
                count = _couple(a, count, tall or i < m - 1, south * n + j, down[i, j] - coupling, &weights)
                weights += larger(shift[i, j], 1e-12 * weights)
                a.columns[middle], a.values[middle], reciprocal[i, j] = i * n + j, weights, 1 / weights
                a.starts[i * n + j + 1] = count


cdef inline real _cut(real value, real limit) noexcept nogil:
    return smaller(larger(value, -limit), limit)


cdef void _clip_row(const real* u, const real* below, real step, real limit, real* restrict down,
                    real* restrict right, Py_ssize_t n, bint periodic) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n - 1):
        down[j] = _cut(down[j] + step * (below[j] - u[j]), limit)
        right[j] = _cut(right[j] + step * (u[j + 1] - u[j]), limit)
    j = n - 1
    down[j] = _cut(down[j] + step * (below[j] - u[j]), limit)
    if periodic:
        right[j] = _cut(right[j] + step * (u[0] - u[j]), limit)


cdef void _primal_row(const real* f, const real* up, const real* down, const real* right, real* restrict u,
                      Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    u[0] = f[0] + ((down[0] - up[0]) + (right[0] - right[n - 1]))
    for j in range(1, n):
        u[j] = f[j] + ((down[j] - up[j]) + (right[j] - right[j - 1]))


cdef void _clip_bands(Range part, Py_ssize_t bands, const real[:, ::1] f, real[:, ::1] u, real[:, ::1] down,
                      real[:, ::1] right, double step, double weight, bint periodic) noexcept nogil:
    cdef Py_ssize_t band, i, last, m = u.shape[0], n = u.shape[1]
    for band in range(part.start, part.stop):
        last = (band + 1) * m // bands - 1
        for i in range(band * m // bands, last + 1):
            if i < last:
                _clip_row(&u[i, 0], &u[i + 1, 0], <real>step, <real>weight, &down[i, 0], &right[i, 0], n,
                          periodic)
            _primal_row(&f[i, 0], &down[i - 1 if i else m - 1, 0], &down[i, 0], &right[i, 0], &u[i, 0], n)


def clip_steps(const real[:, ::1] f, real[:, ::1] u, real[:, ::1] down, real[:, ::1] right, double step,
               double weight, int count, bint periodic, int workers):
    """``count`` times: ``q = clip(q + step G u, -weight, weight)``, then ``u = f - G' q``; ``q`` is (down, right)."""
    cdef Py_ssize_t band, i, m = u.shape[0], n = u.shape[1], bands = min(workers, m)
    with nogil:
        while count > 0:
            count -= 1
            # The last row of a band reads the next band's old u, so it goes first.
            for band in range(bands):
                i = (band + 1) * m // bands - 1
                _clip_row(&u[i, 0], &u[_beside(i + 1, m, periodic), 0], <real>step, <real>weight, &down[i, 0],
                          &right[i, 0], n, periodic)
            _clip_bands(in_parallel(bands, workers), bands, f, u, down, right, step, weight, periodic)


cdef void _add_gap(const real* f, const real* u, const real* below, const real* ahead, const real* down,
                   const real* right, real weight, Py_ssize_t n, double* sums) noexcept nogil:
    cdef real[CHUNK] energy, gap
    cdef real dy, dx
    cdef Py_ssize_t j
    for j in range(n):
        dy, dx = below[j] - u[j], ahead[j] - u[j]
        energy[j] = <real>0.5 * (u[j] - f[j]) * (u[j] - f[j]) + weight * (magnitude(dy) + magnitude(dx))
        gap[j] = (weight * magnitude(dy) - down[j] * dy) + (weight * magnitude(dx) - right[j] * dx)
    sums[0] += total(&energy[0], n)
    sums[1] += total(&gap[0], n)


cdef void _gap_rows(Range rows, const real[:, ::1] f, const real[:, ::1] u, const real[:, ::1] down,
                    const real[:, ::1] right, double weight, bint periodic, double[:, ::1] sums) noexcept nogil:
    cdef Py_ssize_t i, j, chunk, south, m = u.shape[0], n = u.shape[1]
    for i in range(rows.start, rows.stop):
        south = _beside(i + 1, m, periodic)
        for chunk in range((n + CHUNK - 2) // CHUNK):
            j = chunk * CHUNK
            _add_gap(&f[i, j], &u[i, j], &u[south, j], &u[i, j + 1], &down[i, j], &right[i, j], <real>weight,
                     min(<Py_ssize_t>CHUNK, n - 1 - j), &sums[i, 0])
        j = n - 1
        _add_gap(&f[i, j], &u[i, j], &u[south, j], &u[i, _beside(n, n, periodic)], &down[i, j], &right[i, j],
                 <real>weight, 1, &sums[i, 0])


def clip_gap(const real[:, ::1] f, const real[:, ::1] u, const real[:, ::1] down, const real[:, ::1] right,
             double weight, bint periodic, int workers):
    """The anisotropic energy of ``u = f - G' q``, and its duality gap ``sum(weight |G u| - q G u)``."""
    cdef Py_ssize_t m = u.shape[0]
    result = np.zeros((m, 2))
    cdef double[:, ::1] sums = result
    with nogil:
        _gap_rows(in_parallel(m, workers), f, u, down, right, weight, periodic, sums)
    return tuple(result.sum(axis=0).tolist())
