"""The red-black sweep and the residual of the mean-curvature system on a staggered grid.

A state holds u in the cells, a on the face below each cell and b on the face to its right; the last row of a and the
last column of b lie on the border and are 0. A right-hand side with one plane stands for (plane, 0, 0).

A sweep passes over memory once. Each thread streams its band of rows through a few padded rows that stay in cache,
and repeats the little that it needs of its neighbours' work, so the bits do not depend on the number of bands.
"""
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from .common cimport real
from .faces cimport face, minmod
from .pool cimport Range, in_parallel

# The first scratch row of each quantity. Row i of the image lives at that number plus i modulo the ring's size.
cdef enum:
    U = 0  # rings of 8
    A = 8
    B = 16
    GA = 24  # rings of 4: g on the faces of a and b, D on the faces of a, the red cells' corrections
    GB = 28
    DA = 32
    RED = 36
    DB = 40  # rings of 2: D on the faces of b, F on the faces of a, the residual of u, its inverse diagonal
    FA = 42
    REST = 44
    INVERSE = 46
    FB = 48  # single rows
    FIRST = 49
    ZERO = 50
    EVEN = 51  # 1, 0, 1, 0, ...
    TANGENT = 52
    HALO = 53  # for each of u, a, b: 4 rows before the band and 4 after, as they were before the sweep
    ROWS = 77
    MARGIN = 16


cdef struct Band:
    Py_ssize_t m, n, stride, start, stop
    double weight, penalty, beta
    bint averaged, forced


cdef inline real* _ring(real* scratch, const Band* band, int first, int size, Py_ssize_t i) noexcept nogil:
    return scratch + (first + (i & (size - 1))) * band.stride + MARGIN


cdef inline real* _halo(real* scratch, const Band* band, int part, Py_ssize_t i) noexcept nogil:
    return _ring(scratch, band, HALO + 8 * part + (0 if i < band.start else 4), 4, i)


cdef inline const real* _right_side(const real* rhs, real* scratch, const Band* band, int part,
                                    Py_ssize_t i) noexcept nogil:
    if part == 0 or band.forced:
        return rhs + (part * band.m + i) * band.n
    return _ring(scratch, band, ZERO, 1, 0)


cdef void _load(const real* state, real* scratch, const Band* band, Py_ssize_t i, bint saved) noexcept nogil:
    """Bring row i into the rings. Beyond the border u repeats its edge and the field is 0."""
    cdef Py_ssize_t n = band.n, inside = min(max(i, 0), band.m - 1)
    cdef real* row
    cdef int part
    for part in range(3):
        row = _ring(scratch, band, 8 * part, 8, i)
        if part and i != inside:
            memset(row, 0, n * sizeof(real))
        elif saved and not band.start <= inside < band.stop:
            memcpy(row, _halo(scratch, band, part, inside), n * sizeof(real))
        else:
            memcpy(row, state + (part * band.m + inside) * n, n * sizeof(real))
    row = _ring(scratch, band, U, 8, i)
    row[-1], row[n] = row[0], row[n - 1]


cdef void _freeze_faces(const real* u, const real* far, const real* before, const real* after, const real* far_before,
                        const real* far_after, const real* w, const real* v, Py_ssize_t n, real beta2,
                        real* restrict g, real* restrict d, real* restrict f) noexcept nogil:
    """The faces between the cells u and ``far``, whose neighbours along the face are ``before`` and ``after``."""
    cdef Py_ssize_t j
    cdef real t, length, diffusion, flux
    if v == NULL:
        for j in range(n):
            t = <real>0.5 * minmod(after[j] - before[j], far_after[j] - far_before[j])
            face(far[j] - u[j], t, w[j], <real>0, beta2, False, &length, &diffusion, &flux)
            g[j], d[j], f[j] = length, diffusion, flux
    else:
        for j in range(n):
            t = <real>0.5 * minmod(after[j] - before[j], far_after[j] - far_before[j])
            face(far[j] - u[j], t, w[j], v[j], beta2, True, &length, &diffusion, &flux)
            g[j], d[j], f[j] = length, diffusion, flux


cdef void _average(const real* upper, const real* lower, Py_ssize_t n, real* restrict v) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        v[j] = <real>0.25 * (upper[j] + upper[j + 1] + lower[j] + lower[j + 1])


cdef void _freeze(real* scratch, const Band* band, Py_ssize_t i) noexcept nogil:
    """g, D and F on the faces below and to the right of row i. Nothing crosses the border."""
    cdef Py_ssize_t n = band.n
    cdef real beta2 = <real>(band.beta * band.beta)
    cdef real* above = _ring(scratch, band, U, 8, i - 1)
    cdef real* u = _ring(scratch, band, U, 8, i)
    cdef real* below = _ring(scratch, band, U, 8, i + 1)
    cdef real* a = _ring(scratch, band, A, 8, i)
    cdef real* b = _ring(scratch, band, B, 8, i)
    cdef real* d = _ring(scratch, band, DA, 4, i)
    cdef real* f = _ring(scratch, band, FA, 2, i)
    cdef real* v = _ring(scratch, band, TANGENT, 1, 0) if band.averaged else NULL
    if 0 <= i < band.m - 1:
        if band.averaged:
            _average(b - 1, _ring(scratch, band, B, 8, i + 1) - 1, n, v)
        _freeze_faces(u, below, u - 1, u + 1, below - 1, below + 1, a, v, n, beta2,
                      _ring(scratch, band, GA, 4, i), d, f)
    else:
        memset(d, 0, n * sizeof(real))
        memset(f, 0, n * sizeof(real))
    if 0 <= i < band.m:
        if band.averaged:
            _average(_ring(scratch, band, A, 8, i - 1), a, n, v)
        d, f = _ring(scratch, band, DB, 2, i), _ring(scratch, band, FB, 1, 0)
        _freeze_faces(u, u + 1, above, below, above + 1, below + 1, b, v, n, beta2,
                      _ring(scratch, band, GB, 4, i), d, f)
        d[n - 1] = f[n - 1] = 0


# These two take values: GCC forgets that a pointer is restricted if it inlines a larger function that reads it.
cdef inline real _divergence(real below, real above, real right, real left) noexcept nogil:
    return (below - above) + (right - left)


cdef inline real _face_residual(real rhs, real g, real p, real w, real bend, real weight, real penalty) noexcept nogil:
    """``bend`` is the difference of the field's divergence across the face."""
    return rhs + penalty * g * (p - g * w) + weight * bend


cdef void _red(const real* rhs, const real* u, const real* fa, const real* fa_above, const real* fb, const real* da,
               const real* da_above, const real* db, const real* is_red, Py_ssize_t n, real penalty,
               real* restrict rest, real* restrict inverse, real* restrict red) noexcept nogil:
    """Each cell's correction as if its neighbours stood still, which for the red ones they do."""
    cdef Py_ssize_t j
    for j in range(n):
        inverse[j] = <real>1 / (<real>1 + penalty * (da[j] + da_above[j] + db[j] + db[j - 1]))
        rest[j] = rhs[j] - u[j] + penalty * _divergence(fa[j], fa_above[j], fb[j], fb[j - 1])
        red[j] = rest[j] * inverse[j] * is_red[j]


cdef void _black(const real* rest, const real* inverse, const real* red_above, const real* red, const real* red_below,
                 const real* da, const real* da_above, const real* db, Py_ssize_t n, real penalty,
                 real* restrict u) noexcept nogil:
    """Correct a whole row: a red cell has no red neighbour, so one formula serves both colours."""
    cdef Py_ssize_t j
    for j in range(n):
        u[j] += inverse[j] * (rest[j] + penalty * (
            da[j] * red_below[j] + da_above[j] * red_above[j] + db[j] * red[j + 1] + db[j - 1] * red[j - 1]))


cdef void _a_row(const real* rhs, const real* g, const real* u, const real* u_below, const real* a_above,
                 const real* a_below, const real* b, const real* b_below, Py_ssize_t n, real weight, real penalty,
                 real* restrict a) noexcept nogil:
    cdef Py_ssize_t j
    cdef real pull
    for j in range(n):
        pull = a_above[j] + a_below[j] + _divergence(b_below[j], b[j], b[j - 1], b_below[j - 1])
        a[j] = ((rhs[j] + penalty * g[j] * (u_below[j] - u[j]) + weight * pull)
                / (weight + weight + penalty * g[j] * g[j]))


cdef void _b_odd(const real* rhs, const real* g, const real* u, const real* a_above, const real* a, const real* b,
                 const real* is_odd, Py_ssize_t n, real weight, real penalty,
                 real* restrict rest, real* restrict inverse, real* restrict first) noexcept nogil:
    cdef Py_ssize_t j
    cdef real bend
    for j in range(n):
        bend = _divergence(a[j + 1], a_above[j + 1], b[j + 1], b[j]) - _divergence(a[j], a_above[j], b[j], b[j - 1])
        inverse[j] = <real>1 / (weight + weight + penalty * g[j] * g[j])
        rest[j] = _face_residual(rhs[j], g[j], u[j + 1] - u[j], b[j], bend, weight, penalty)
        first[j] = rest[j] * inverse[j] * is_odd[j]


cdef void _b_even(const real* b, const real* rest, const real* inverse, const real* first, Py_ssize_t n, real weight,
                  real* restrict out) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = b[j] + inverse[j] * (rest[j] + weight * (first[j - 1] + first[j + 1]))


cdef void _relax_a(const real* rhs, real* s, const Band* band, Py_ssize_t i) noexcept nogil:
    if 0 <= i < band.m - 1:
        _a_row(_right_side(rhs, s, band, 1, i), _ring(s, band, GA, 4, i), _ring(s, band, U, 8, i),
               _ring(s, band, U, 8, i + 1), _ring(s, band, A, 8, i - 1), _ring(s, band, A, 8, i + 1),
               _ring(s, band, B, 8, i), _ring(s, band, B, 8, i + 1), band.n, <real>band.weight, <real>band.penalty,
               _ring(s, band, A, 8, i))


cdef void _relax_b_and_store(real* state, const real* rhs, real* s, const Band* band, Py_ssize_t i,
                             Py_ssize_t spare) noexcept nogil:
    """The last stage of row i. It borrows the scratch of row ``spare``, whose cells are finished."""
    cdef Py_ssize_t n = band.n
    cdef real* rest = _ring(s, band, REST, 2, spare)
    cdef real* inverse = _ring(s, band, INVERSE, 2, spare)
    cdef real* first = _ring(s, band, FIRST, 1, 0)
    cdef real* b = state + (2 * band.m + i) * n
    _b_odd(_right_side(rhs, s, band, 2, i), _ring(s, band, GB, 4, i), _ring(s, band, U, 8, i),
           _ring(s, band, A, 8, i - 1), _ring(s, band, A, 8, i), _ring(s, band, B, 8, i),
           _ring(s, band, EVEN, 1, 0) + 1, n, <real>band.weight, <real>band.penalty, rest, inverse, first)
    first[n - 1] = 0
    _b_even(_ring(s, band, B, 8, i), rest, inverse, first, n, <real>band.weight, b)
    b[n - 1] = 0
    memcpy(state + i * n, _ring(s, band, U, 8, i), n * sizeof(real))
    memcpy(state + (band.m + i) * n, _ring(s, band, A, 8, i), n * sizeof(real))


cdef void _save_halo(const real* state, real* scratch, const Band* band) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef int part
    for k in range(8):
        i = band.start - 4 + k if k < 4 else band.stop - 4 + k
        if 0 <= i < band.m:
            for part in range(3):
                memcpy(_halo(scratch, band, part, i), state + (part * band.m + i) * band.n, band.n * sizeof(real))


cdef void _sweep(real* state, const real* rhs, real* s, const Band* band) noexcept nogil:
    """Each stage trails the one before it by as many rows as it reads ahead. The band starts on an even row."""
    cdef Py_ssize_t i, k, n = band.n, start = band.start
    cdef real penalty = <real>band.penalty
    _load(state, s, band, start - 4, True)
    _load(state, s, band, start - 3, True)
    for i in range(start - 3, band.stop + (band.stop & 1) + 2):
        _load(state, s, band, i + 1, True)
        _freeze(s, band, i)
        if max(start - 2, 0) <= i < band.m:
            _red(_right_side(rhs, s, band, 0, i), _ring(s, band, U, 8, i), _ring(s, band, FA, 2, i),
                 _ring(s, band, FA, 2, i - 1), _ring(s, band, FB, 1, 0), _ring(s, band, DA, 4, i),
                 _ring(s, band, DA, 4, i - 1), _ring(s, band, DB, 2, i), _ring(s, band, EVEN, 1, 0) + (i & 1), n,
                 penalty, _ring(s, band, REST, 2, i), _ring(s, band, INVERSE, 2, i), _ring(s, band, RED, 4, i))
        else:
            memset(_ring(s, band, RED, 4, i), 0, n * sizeof(real))
        k = i - 1
        if max(start - 1, 0) <= k < band.m:
            _black(_ring(s, band, REST, 2, k), _ring(s, band, INVERSE, 2, k), _ring(s, band, RED, 4, k - 1),
                   _ring(s, band, RED, 4, k), _ring(s, band, RED, 4, i), _ring(s, band, DA, 4, k),
                   _ring(s, band, DA, 4, k - 1), _ring(s, band, DB, 2, k), n, penalty, _ring(s, band, U, 8, k))
        k = i - 2
        if k & 1 and k >= start - 1:
            _relax_a(rhs, s, band, k)
            if k > start:
                _relax_a(rhs, s, band, k - 1)
                _relax_b_and_store(state, rhs, s, band, k - 1, i - 1)
                if k < band.m:
                    _relax_b_and_store(state, rhs, s, band, k, i - 1)


cdef void _cell_residuals(const real* rhs, const real* u, const real* fa, const real* fa_above, const real* fb,
                          Py_ssize_t n, real penalty, real* restrict out) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = rhs[j] - u[j] + penalty * _divergence(fa[j], fa_above[j], fb[j], fb[j - 1])


cdef void _divergences(const real* a, const real* a_above, const real* b, Py_ssize_t n,
                       real* restrict out) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = _divergence(a[j], a_above[j], b[j], b[j - 1])


cdef void _face_residuals(const real* rhs, const real* g, const real* u, const real* u_far, const real* w,
                          const real* kappa, const real* kappa_far, Py_ssize_t n, real weight, real penalty,
                          real* restrict out) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = _face_residual(rhs[j], g[j], u_far[j] - u[j], w[j], kappa_far[j] - kappa[j], weight, penalty)


cdef void _residual(const real* state, const real* rhs, real* out, real* s, const Band* band) noexcept nogil:
    cdef Py_ssize_t i, m = band.m, n = band.n
    cdef real weight = <real>band.weight, penalty = <real>band.penalty
    cdef real* u
    cdef real* kappa
    _load(state, s, band, band.start - 2, False)
    _load(state, s, band, band.start - 1, False)
    for i in range(band.start - 1, band.stop):
        _load(state, s, band, i + 1, False)
        _freeze(s, band, i)
        _divergences(_ring(s, band, A, 8, i + 1), _ring(s, band, A, 8, i), _ring(s, band, B, 8, i + 1), n,
                     _ring(s, band, REST, 2, i + 1))
        if i < band.start:
            continue
        u, kappa = _ring(s, band, U, 8, i), _ring(s, band, REST, 2, i)
        _cell_residuals(_right_side(rhs, s, band, 0, i), u, _ring(s, band, FA, 2, i), _ring(s, band, FA, 2, i - 1),
                        _ring(s, band, FB, 1, 0), n, penalty, out + i * n)
        _face_residuals(_right_side(rhs, s, band, 1, i), _ring(s, band, GA, 4, i), u, _ring(s, band, U, 8, i + 1),
                        _ring(s, band, A, 8, i), kappa, _ring(s, band, REST, 2, i + 1), n, weight, penalty,
                        out + (m + i) * n)
        _face_residuals(_right_side(rhs, s, band, 2, i), _ring(s, band, GB, 4, i), u, u + 1, _ring(s, band, B, 8, i),
                        kappa, kappa + 1, n, weight, penalty, out + (2 * m + i) * n)
        out[(2 * m + i + 1) * n - 1] = 0
    if band.stop == m:
        memset(out + (2 * m - 1) * n, 0, n * sizeof(real))


cdef void _sweep_bands(Range part, real* state, const real* rhs, real* scratch, Py_ssize_t size,
                       const Band* bands) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(part.start, part.stop):
        _sweep(state, rhs, scratch + k * size, &bands[k])


cdef void _residual_bands(Range part, real* state, const real* rhs, real* out, real* scratch, Py_ssize_t size,
                          const Band* bands) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(part.start, part.stop):
        _residual(state, rhs, out, scratch + k * size, &bands[k])


cdef void _run(real* state, const real* rhs, real* out, Band whole, int sweeps, int workers) except *:
    """Sweep in bands, and then put the residual in ``out`` unless that is NULL."""
    cdef Py_ssize_t k, j, count = max(1, min(workers, whole.m // 16, whole.m * whole.n // 8192))
    whole.stride = (whole.n + 15) // 16 * 16 + MARGIN
    whole.stride |= 16  # an odd number of cache lines spreads the rows over the cache's sets
    cdef Py_ssize_t size = (ROWS + 1) * whole.stride
    cdef char* memory = <char*>calloc(count * (size * sizeof(real) + sizeof(Band)) + 64, 1)
    if memory == NULL:
        raise MemoryError
    cdef real* scratch = <real*>(memory + (64 - <size_t>memory % 64))
    cdef Band* bands = <Band*>(scratch + count * size)
    with nogil:
        for k in range(count):
            bands[k] = whole
            bands[k].start = whole.m * k // count // 2 * 2
            bands[k].stop = whole.m if k == count - 1 else whole.m * (k + 1) // count // 2 * 2
            for j in range(0, whole.n + 1, 2):
                _ring(scratch + k * size, &whole, EVEN, 1, 0)[j] = 1
        for _ in range(sweeps):
            for k in range(count):
                _save_halo(state, scratch + k * size, &bands[k])
            _sweep_bands(in_parallel(count, count), state, rhs, scratch, size, bands)
        if out != NULL:
            _residual_bands(in_parallel(count, count), state, rhs, out, scratch, size, bands)
    free(memory)


def relax(real[:, :, ::1] state, const real[:, :, ::1] rhs, double weight, double penalty, double beta,
          bint averaged, int sweeps, int workers):
    """A sweep freezes the coefficients, then relaxes u (red, black), a (odd rows, even) and b (odd columns, even)."""
    cdef Band whole = Band(state.shape[1], state.shape[2], 0, 0, 0, weight, penalty, beta, averaged, rhs.shape[0] > 1)
    _run(&state[0, 0, 0], &rhs[0, 0, 0], <real*>NULL, whole, sweeps, workers)


def residual(real[:, :, ::1] state, const real[:, :, ::1] rhs, double weight, double penalty, double beta,
             bint averaged, real[:, :, ::1] out, int workers):
    """``out = rhs - N(state)``."""
    cdef Band whole = Band(state.shape[1], state.shape[2], 0, 0, 0, weight, penalty, beta, averaged, rhs.shape[0] > 1)
    _run(&state[0, 0, 0], &rhs[0, 0, 0], &out[0, 0, 0], whole, 0, workers)
