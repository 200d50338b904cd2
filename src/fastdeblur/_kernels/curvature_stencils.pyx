"""Cell-centred finite differences for mean curvature, and the pointwise steps of its augmented Lagrangian.

``grid`` is (planes, rows, columns, periodic). An image is flat. A field has one flat row for each of the grid's last
axes, with its values on the face after each cell; on a border that is not periodic they are 0. A coefficient has a
row for each axis, or one for all.
"""
from .common cimport larger, real, root, smaller
from .pool cimport Range, in_parallel


cdef struct Grid:
    Py_ssize_t[3] sides  # in the order of the field's rows; the last of them runs along memory
    Py_ssize_t[3] steps
    Py_ssize_t axes, n, rows, size
    bint periodic


cdef Grid _grid(tuple grid, Py_ssize_t axes):
    cdef Grid found
    cdef Py_ssize_t k, step = 1
    for k in reversed(range(axes)):
        found.sides[k], found.steps[k] = grid[3 - axes + k], step
        step *= found.sides[k]
    found.axes, found.n, found.rows, found.periodic = axes, grid[2], grid[0] * grid[1], grid[3]
    found.size = found.rows * found.n
    return found


cdef inline Py_ssize_t _ahead(const Grid* grid, Py_ssize_t k, Py_ssize_t at) noexcept nogil:
    """The step from a cell to the next along axis k; 0 at a border."""
    if at // grid.steps[k] % grid.sides[k] < grid.sides[k] - 1:
        return grid.steps[k]
    return (1 - grid.sides[k]) * grid.steps[k] if grid.periodic else 0


cdef inline Py_ssize_t _behind(const Grid* grid, Py_ssize_t k, Py_ssize_t at) noexcept nogil:
    """The step to the face before a cell. It always wraps round, since the face that it then finds is the border."""
    return -grid.steps[k] if at // grid.steps[k] % grid.sides[k] else (grid.sides[k] - 1) * grid.steps[k]


cdef void _subtract(const real* x, const real* y, const real* scale, real factor, bint add, Py_ssize_t n,
                    real* restrict out) noexcept nogil:
    """``factor * scale * (x - y)``, stored or added. A NULL scale is 1."""
    cdef Py_ssize_t j
    if scale == NULL and add:
        for j in range(n):
            out[j] += factor * (x[j] - y[j])
    elif scale == NULL:
        for j in range(n):
            out[j] = factor * (x[j] - y[j])
    elif add:
        for j in range(n):
            out[j] += factor * scale[j] * (x[j] - y[j])
    else:
        for j in range(n):
            out[j] = factor * scale[j] * (x[j] - y[j])


cdef void _gradient(const real* u, const real* scale, Py_ssize_t scale_step, real factor, bint add, const Grid* grid,
                    Py_ssize_t at, real* field) noexcept nogil:
    cdef Py_ssize_t k, start, last = at + grid.n - 1
    cdef const real* scales = NULL
    for k in range(grid.axes):
        if scale != NULL:
            scales = scale + k * scale_step + at
        start = k * grid.size
        _subtract(u + at + _ahead(grid, k, at), u + at, scales, factor, add, grid.n - 1, field + start + at)
        if scale != NULL:
            scales += grid.n - 1
        _subtract(u + last + _ahead(grid, k, last), u + last, scales, factor, add, 1, field + start + last)


cdef void _gradient_rows(Range rows, const real[::1] u, const real* scales, Py_ssize_t step, double factor, bint add,
                         const Grid* g, real[:, ::1] field) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(rows.start, rows.stop):
        _gradient(&u[0], scales, step, <real>factor, add, g, row * g.n, &field[0, 0])


def gradient(const real[::1] u, const real[:, ::1] scale, double factor, bint add, tuple grid, real[:, ::1] field,
             int workers):
    """Store ``factor * scale * G u`` in the field, or add it. ``scale`` may be None."""
    cdef Grid g = _grid(grid, field.shape[0])
    cdef const real* scales = NULL if scale is None else &scale[0, 0]
    cdef Py_ssize_t step = g.size if scale is not None and scale.shape[0] > 1 else 0
    with nogil:
        _gradient_rows(in_parallel(g.rows, workers), u, scales, step, factor, add, &g, field)


cdef void _divergence(const real* field, real factor, bint add, const Grid* grid, Py_ssize_t at,
                      real* out) noexcept nogil:
    cdef Py_ssize_t k
    cdef const real* p
    for k in range(grid.axes):
        p = field + k * grid.size + at
        _subtract(p, p + _behind(grid, k, at), <real*>NULL, factor, add or k > 0, 1, out + at)
        _subtract(p + 1, p + 1 + _behind(grid, k, at + (grid.n > 1)), <real*>NULL, factor, add or k > 0, grid.n - 1,
                  out + at + 1)


cdef void _divergence_rows(Range rows, const real[:, ::1] field, double factor, bint add, const Grid* g,
                           real[::1] out) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(rows.start, rows.stop):
        _divergence(&field[0, 0], <real>factor, add, g, row * g.n, &out[0])


def divergence(const real[:, ::1] field, double factor, bint add, tuple grid, real[::1] out, int workers):
    """Store ``-factor * G' field`` in ``out``, or add it."""
    cdef Grid g = _grid(grid, field.shape[0])
    with nogil:
        _divergence_rows(in_parallel(g.rows, workers), field, factor, add, &g, out)


cdef void _products(const real* x, const real* y, Py_ssize_t count, Py_ssize_t step, Py_ssize_t n,
                    real* restrict out) noexcept nogil:
    """The dot product at each pixel of two fields of ``count`` rows."""
    cdef Py_ssize_t j, k
    for j in range(n):
        out[j] = x[j] * y[j]
    for k in range(1, count):
        for j in range(n):
            out[j] += x[k * step + j] * y[k * step + j]


cdef void _normalise(real* restrict v, Py_ssize_t count, Py_ssize_t step, Py_ssize_t n, real beta2,
                     real* restrict inverse) noexcept nogil:
    cdef Py_ssize_t j, k
    _products(v, v, count, step, n, inverse)
    for j in range(n):
        inverse[j] = <real>1 / root(inverse[j] + beta2)
    for k in range(count):
        for j in range(n):
            v[k * step + j] *= inverse[j]


cdef void _normal_rows(Range rows, const real[::1] u, double beta, const Grid* g, real[:, ::1] normal,
                       real[:, ::1] inverse) noexcept nogil:
    cdef Py_ssize_t row, k, groups = inverse.shape[0]
    for row in range(rows.start, rows.stop):
        _gradient(&u[0], <real*>NULL, 0, <real>1, False, g, row * g.n, &normal[0, 0])
        for k in range(groups):
            _normalise(&normal[k, row * g.n], g.axes // groups, g.size, g.n, <real>(beta * beta),
                       &inverse[k, row * g.n])


def normals(const real[::1] u, double beta, tuple grid, real[:, ::1] normal, real[:, ::1] inverse, int workers):
    """``v = G u / d`` and ``1 / d`` for ``d^2 = |G u|^2 + beta^2``: by axis if ``inverse`` has a row for each."""
    cdef Grid g = _grid(grid, normal.shape[0])
    with nogil:
        _normal_rows(in_parallel(g.rows, workers), u, beta, &g, normal, inverse)


cdef void _bend(const real* v, const real* inverse, Py_ssize_t count, Py_ssize_t step, Py_ssize_t n,
                real* restrict flux, real* restrict stretch) noexcept nogil:
    cdef Py_ssize_t j, k
    _products(v, flux, count, step, n, stretch)
    for k in range(count):
        for j in range(n):
            flux[k * step + j] = (flux[k * step + j] - stretch[j] * v[k * step + j]) * inverse[j]
    for j in range(n):
        stretch[j] *= inverse[j] * inverse[j]


cdef void _assemble_rows(Range rows, const real[::1] kappa, const real[:, ::1] normal, const real[:, ::1] inverse,
                         const Grid* g, real[:, ::1] flux, real[:, ::1] stretch) noexcept nogil:
    cdef Py_ssize_t row, k, at, groups = inverse.shape[0]
    for row in range(rows.start, rows.stop):
        at = row * g.n
        _gradient(&kappa[0], <real*>NULL, 0, <real>1, False, g, at, &flux[0, 0])
        for k in range(groups):
            _bend(&normal[k, at], &inverse[k, at], g.axes // groups, g.size, g.n, &flux[k, at], &stretch[k, at])


def assemble(const real[::1] kappa, const real[:, ::1] normal, const real[:, ::1] inverse, tuple grid,
             real[:, ::1] flux, real[:, ::1] stretch, int workers):
    """With ``C = v . G kappa``: the flux ``(G kappa - C v) / d`` and the stencil's coefficient ``C / d^2``."""
    cdef Grid g = _grid(grid, normal.shape[0])
    with nogil:
        _assemble_rows(in_parallel(g.rows, workers), kappa, normal, inverse, &g, flux, stretch)


# The augmented Lagrangian's vectors have three rows: two slopes and beta. Each multiplier l is kept as l / r.
cdef enum:
    BLOCK = 2048


cdef void _shrink(const real* g, const real* m, const real* l1, const real* l2, const real* l4, Py_ssize_t step,
                  Py_ssize_t n, real ratio, real* restrict p0, real* restrict p1, real* restrict p2,
                  real* restrict n0, real* restrict n1, real* restrict n2) noexcept nogil:
    cdef Py_ssize_t j
    cdef real pull, x, y, z, kept
    for j in range(n):
        pull = ratio * (<real>1 + l1[j])
        x = g[j] + pull * m[j] - l2[j]
        y = g[step + j] + pull * m[step + j] - l2[step + j]
        z = g[2 * step + j] + pull * m[2 * step + j] - l2[2 * step + j]
        kept = larger(<real>1 - pull / root(x * x + y * y + z * z + <real>1e-30), <real>0)
        p0[j], p1[j], p2[j] = kept * x, kept * y, kept * z
    for j in range(n):
        n0[j], n1[j], n2[j] = m[j] - l4[j], m[step + j] - l4[step + j], m[2 * step + j] - l4[2 * step + j]


cdef void _soften(const real* kappa, Py_ssize_t n, real threshold, real* restrict l3) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        l3[j] = kappa[j] - larger(smaller(kappa[j] - l3[j], threshold), -threshold)


cdef void _shrink_blocks(Range blocks, const real[:, ::1] g, const real[:, ::1] m, const real[::1] kappa,
                         const real[::1] l1, const real[:, ::1] l2, real[::1] l3, const real[:, ::1] l4, double ratio,
                         double threshold, real[:, ::1] p, real[:, ::1] n) noexcept nogil:
    cdef Py_ssize_t block, at, count, size = g.shape[1]
    for block in range(blocks.start, blocks.stop):
        at = block * BLOCK
        count = min(<Py_ssize_t>BLOCK, size - at)
        _shrink(&g[0, at], &m[0, at], &l1[at], &l2[0, at], &l4[0, at], size, count, <real>ratio,
                &p[0, at], &p[1, at], &p[2, at], &n[0, at], &n[1, at], &n[2, at])
        _soften(&kappa[at], count, <real>threshold, &l3[at])


def shrink(const real[:, ::1] g, const real[:, ::1] m, const real[::1] kappa, const real[::1] l1,
           const real[:, ::1] l2, real[::1] l3, const real[:, ::1] l4, double ratio, double threshold,
           real[:, ::1] p, real[:, ::1] n, int workers):
    """The steps for p and q, with ``ratio = r1 / r2``. It adds q to l3, and starts n at ``m - l4``."""
    with nogil:
        _shrink_blocks(in_parallel((g.shape[1] + BLOCK - 1) // BLOCK, workers), g, m, kappa, l1, l2, l3, l4, ratio,
                       threshold, p, n)


cdef void _project(const real* p, const real* n, const real* l4, Py_ssize_t step, Py_ssize_t count, real ratio,
                   real* restrict m0, real* restrict m1, real* restrict m2, real* restrict l1) noexcept nogil:
    cdef Py_ssize_t j
    cdef real pull, x, y, z, kept, p0, p1, p2
    for j in range(count):
        pull, p0, p1, p2 = ratio * (<real>1 + l1[j]), p[j], p[step + j], p[2 * step + j]
        x = n[j] + l4[j] + pull * p0
        y = n[step + j] + l4[step + j] + pull * p1
        z = n[2 * step + j] + l4[2 * step + j] + pull * p2
        kept = <real>1 / root(larger(x * x + y * y + z * z, <real>1))
        m0[j], m1[j], m2[j] = kept * x, kept * y, kept * z
        l1[j] += root(p0 * p0 + p1 * p1 + p2 * p2) - kept * (p0 * x + p1 * y + p2 * z)


cdef void _project_blocks(Range blocks, const real[:, ::1] g, const real[:, ::1] p, const real[:, ::1] n,
                          const real[::1] kappa, double ratio, real[:, ::1] m, real[::1] l1, real[:, ::1] l2,
                          real[::1] l3, real[:, ::1] l4) noexcept nogil:
    cdef Py_ssize_t block, at, j, k, count, size = g.shape[1]
    for block in range(blocks.start, blocks.stop):
        at = block * BLOCK
        count = min(<Py_ssize_t>BLOCK, size - at)
        _project(&p[0, at], &n[0, at], &l4[0, at], size, count, <real>ratio, &m[0, at], &m[1, at], &m[2, at], &l1[at])
        for k in range(3):
            _subtract(&p[k, at], &g[k, at], <real*>NULL, <real>1, True, count, &l2[k, at])
            _subtract(&n[k, at], &m[k, at], <real*>NULL, <real>1, True, count, &l4[k, at])
        for j in range(at, at + count):
            l3[j] -= kappa[j]


def project(const real[:, ::1] g, const real[:, ::1] p, const real[:, ::1] n, const real[::1] kappa, double ratio,
            real[:, ::1] m, real[::1] l1, real[:, ::1] l2, real[::1] l3, real[:, ::1] l4, int workers):
    """The step for m, a projection on the unit ball with ``ratio = r1 / r4``, and then every multiplier's update."""
    with nogil:
        _project_blocks(in_parallel((g.shape[1] + BLOCK - 1) // BLOCK, workers), g, p, n, kappa, ratio, m, l1, l2, l3,
                        l4)
