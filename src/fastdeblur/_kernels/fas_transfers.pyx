"""The staggered grid box by box: the first guess, the lexicographic smoothers and the transfers between grids.

A box is a cell with the faces below it and to its right. ``curvature_sweeps.pyx`` describes the layout.
"""
from .common cimport real, root
from .faces cimport face, minmod
from .pool cimport Range, in_parallel


cdef inline real _slope_along(const real* near, Py_ssize_t across, Py_ssize_t before, Py_ssize_t after) noexcept nogil:
    return <real>0.5 * minmod(near[after] - near[-before], near[across + after] - near[across - before])


cdef inline real _unit_slope(const real* near, Py_ssize_t across, Py_ssize_t before, Py_ssize_t after,
                             real beta2) noexcept nogil:
    cdef real p = near[across] - near[0], t = _slope_along(near, across, before, after)
    return p / root(p * p + t * t + beta2)


cdef void _align_row(const real* u, Py_ssize_t n, Py_ssize_t up, Py_ssize_t down, real beta2,
                     real* restrict a, real* restrict b) noexcept nogil:
    cdef Py_ssize_t j
    a[0] = _unit_slope(u, down, 0, n > 1, beta2)
    for j in range(1, n - 1):
        a[j] = _unit_slope(u + j, down, 1, 1, beta2)
    a[n - 1] = _unit_slope(u + n - 1, down, n > 1, 0, beta2)
    for j in range(n - 1):
        b[j] = _unit_slope(u + j, 1, up, down, beta2)
    b[n - 1] = 0


cdef void _align_rows(Range rows, real[:, :, ::1] state, double beta) noexcept nogil:
    cdef Py_ssize_t i, m = state.shape[1], n = state.shape[2]
    for i in range(rows.start, rows.stop):
        _align_row(&state[0, i, 0], n, n * (i > 0), n * (i < m - 1), <real>(beta * beta),
                   &state[1, i, 0], &state[2, i, 0])


def align(real[:, :, ::1] state, double beta, int workers):
    """Set the field (a, b) to ``grad u / sqrt(|grad u|^2 + beta^2)``."""
    with nogil:
        _align_rows(in_parallel(state.shape[1], workers), state, beta)


cdef inline void _coefficients(const real* u, Py_ssize_t w, Py_ssize_t other, Py_ssize_t across, Py_ssize_t before,
                               Py_ssize_t after, real beta2, bint averaged, real* found) noexcept nogil:
    """g, D and Q on the face between ``u[0]`` and ``u[across]``. ``w`` and ``other`` lead to the field's planes."""
    cdef real flux, v = 0, p = u[across] - u[0]
    if averaged:
        v = u[other - before] + u[other + across - before] if before else 0
        v = <real>0.25 * (v + u[other] + u[other + across])
    face(p, _slope_along(u, across, before, after), u[w], v, beta2, averaged, &found[0], &found[1], &flux)
    found[2] = found[1] * p - flux


cdef void _sweep(real* state, const real* frozen, const real* rhs, bint forced, Py_ssize_t m, Py_ssize_t n,
                 real weight, real penalty, real beta2, bint averaged, int updates) noexcept nogil:
    # A step to a neighbour beyond the border is 0.
    cdef Py_ssize_t i, j, k, at, up, down, left, right, size = m * n
    cdef real[3] above, below, before, after
    cdef real of_a, of_b, on_a, on_b, coupling
    cdef real* u
    cdef real* a
    cdef real* b
    cdef const real* old
    for i in range(m):
        up, down = n * (i > 0), n * (i < m - 1)
        for j in range(n):
            left, right, at = j > 0, j < n - 1, i * n + j
            u, a, b, old = state + at, state + size + at, state + 2 * size + at, frozen + at
            for _ in range(updates):
                for k in range(3):
                    before[k] = after[k] if left else 0
                    above[k] = below[k] = after[k] = 0
                if up:
                    _coefficients(old - n, size, 2 * size, n, left, right, beta2, averaged, above)
                if down:
                    _coefficients(old, size, 2 * size, n, left, right, beta2, averaged, below)
                if left and frozen == state:
                    _coefficients(old - 1, 2 * size, size, 1, up, down, beta2, averaged, before)
                if right:
                    _coefficients(old, 2 * size, size, 1, up, down, beta2, averaged, after)
                u[0] = (rhs[at] + penalty * (
                    above[1] * u[-up] + below[1] * u[down] + before[1] * u[-left] + after[1] * u[right]
                    - (below[2] - above[2] + after[2] - before[2])
                )) / (<real>1 + penalty * (above[1] + below[1] + before[1] + after[1]))

                of_a = of_b = 0
                if down:
                    of_a = (rhs[size + at] if forced else 0) + penalty * below[0] * (u[n] - u[0]) + weight * (
                        (a[-n] if up else 0) + a[n] + b[n] + (b[-1] - b[n - 1] if left else 0))
                if right:
                    of_b = (rhs[2 * size + at] if forced else 0) + penalty * after[0] * (u[1] - u[0]) + weight * (
                        (b[-1] if left else 0) + b[1] + a[1] + (a[-n] - a[1 - n] if up else 0))
                on_a = weight + weight + penalty * below[0] * below[0]
                on_b = weight + weight + penalty * after[0] * after[0]
                coupling = weight if down and right else 0
                b[0] = (of_b - coupling / on_a * of_a) / (on_b - coupling / on_a * coupling)
                a[0] = (of_a - coupling * b[0]) / on_a


def relax(real[:, :, ::1] state, const real[:, :, ::1] frozen, const real[:, :, ::1] rhs, double weight,
          double penalty, double beta, bint averaged, int updates):
    """One lexicographic sweep that solves each box ``updates`` times, with coefficients taken from ``frozen``.

    That is a copy of the state for the global smoother, with one update, and the state itself for the local one.
    """
    with nogil:
        _sweep(&state[0, 0, 0], &frozen[0, 0, 0], &rhs[0, 0, 0], rhs.shape[0] > 1, state.shape[1], state.shape[2],
               <real>weight, <real>penalty, <real>(beta * beta), averaged, updates)


cdef inline real _blend(const real* x, const real* y, const real* z, Py_ssize_t j) noexcept nogil:
    return x[j] + y[j] + y[j] + z[j]


cdef void _restrict_row(const real* x, const real* y, const real* z, Py_ssize_t n, bint faces,
                        real* restrict out) noexcept nogil:
    """Restrict the row (x + 2 y + z) / 4 along its length."""
    cdef Py_ssize_t j, last = (n - 1) // 2
    if faces:
        for j in range(last):
            out[j] = <real>0.0625 * (_blend(x, y, z, 2 * j) + <real>2 * _blend(x, y, z, 2 * j + 1)
                                     + _blend(x, y, z, 2 * j + 2))
        out[last] = 0
    else:
        for j in range(last):
            out[j] = <real>0.125 * (_blend(x, y, z, 2 * j) + _blend(x, y, z, 2 * j + 1))
        out[last] = <real>0.125 * (_blend(x, y, z, 2 * last) + _blend(x, y, z, n - 1))


cdef void _coarsen_rows(Range rows, const real[:, :, ::1] fine, real[:, :, ::1] coarse) noexcept nogil:
    cdef Py_ssize_t i, top, bottom, m = fine.shape[1], n = fine.shape[2], last = coarse.shape[1] - 1
    for i in range(rows.start, rows.stop):
        top = 2 * i
        bottom = min(top + 1, m - 1)
        _restrict_row(&fine[0, top, 0], &fine[0, bottom, 0], &fine[0, top, 0], n, False, &coarse[0, i, 0])
        _restrict_row(&fine[2, top, 0], &fine[2, bottom, 0], &fine[2, top, 0], n, True, &coarse[2, i, 0])
        if i < last:
            _restrict_row(&fine[1, top, 0], &fine[1, bottom, 0], &fine[1, top + 2, 0], n, False, &coarse[1, i, 0])


def coarsen(const real[:, :, ::1] fine, real[:, :, ::1] coarse, int workers):
    """Restrict by [1, 1] / 2 between cells and [1, 2, 1] / 4 between faces. An odd side's last cell stands alone."""
    cdef Py_ssize_t last = coarse.shape[1] - 1
    with nogil:
        _coarsen_rows(in_parallel(last + 1, workers), fine, coarse)
    coarse[1, last, :] = 0


cdef void _interpolate_row(const real* x, real of_x, const real* y, real of_y, Py_ssize_t n, bint faces,
                           real* restrict out) noexcept nogil:
    """Interpolate the coarse row ``of_x x + of_y y`` along its length, and add it to ``out``."""
    cdef Py_ssize_t j, last = (n - 1) // 2
    cdef real here, there
    if faces:
        if n > 1:
            out[0] += <real>0.5 * (of_x * x[0] + of_y * y[0])
        for j in range(last):
            here, there = of_x * x[j] + of_y * y[j], of_x * x[j + 1] + of_y * y[j + 1]
            out[2 * j + 1] += here
            out[2 * j + 2] += <real>0.5 * (here + there)
        out[n - 1] = 0
    else:
        out[0] += of_x * x[0] + of_y * y[0]
        for j in range(last):
            here, there = of_x * x[j] + of_y * y[j], of_x * x[j + 1] + of_y * y[j + 1]
            out[2 * j + 1] += <real>0.75 * here + <real>0.25 * there
            out[2 * j + 2] += <real>0.25 * here + <real>0.75 * there
        if n % 2 == 0:
            out[n - 1] += of_x * x[last] + of_y * y[last]


cdef void _correct_rows(Range rows, real[:, :, ::1] fine, const real[:, :, ::1] coarse, double factor) noexcept nogil:
    cdef Py_ssize_t i, own, other, m = fine.shape[1], n = fine.shape[2], last = coarse.shape[1] - 1
    cdef real near = <real>(0.75 * factor), far = <real>(0.25 * factor), half = <real>(0.5 * factor)
    for i in range(rows.start, rows.stop):
        own = i // 2
        other = min(own + 1, last) if i % 2 else max(own - 1, 0)
        _interpolate_row(&coarse[0, own, 0], near, &coarse[0, other, 0], far, n, False, &fine[0, i, 0])
        _interpolate_row(&coarse[2, own, 0], near, &coarse[2, other, 0], far, n, True, &fine[2, i, 0])
        if i < m - 1:
            _interpolate_row(&coarse[1, own, 0], half, &coarse[1, own if i % 2 else other, 0],
                             half if i else <real>0, n, False, &fine[1, i, 0])


def correct(real[:, :, ::1] fine, const real[:, :, ::1] coarse, double factor, int workers):
    """Add ``factor`` times the linear interpolant of ``coarse``."""
    with nogil:
        _correct_rows(in_parallel(fine.shape[1], workers), fine, coarse, factor)
