"""The pointwise half of a split Bregman step: the data term, the mask and the bounds.

Arrays are (channels, Z, Y, X). The data occupy a box of the grid; outside it the split variable is free.
"""
from cython cimport view

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals
from .pool cimport Range, in_parallel

cdef extern from * nogil:
    """
    #define FD_ROWS "pointwise_rows.h"
    #include "each_precision.h"
    #define update_line(...) FD_CALL(update_line, __VA_ARGS__)
    """
    ctypedef struct Line:
        const void* a
        const void* f
        const unsigned char* observed
        const void* background
        const void* precision
        void* target
        void* v
        void* b

    ctypedef struct Prox:
        double penalty, carry, relaxation, free_relaxation, low, high
        bint poisson, measures

    void update_line(size_t size, const Line* line, const Prox* prox, Py_ssize_t width, double* sums)


cdef inline void _follow(const real* a, real* target, real* restrict v, real* restrict b, Py_ssize_t n,
                         real relaxation) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        v[j] += relaxation * (a[j] - v[j]) + b[j]
        b[j] = 0
    for j in range(n):
        target[j] = v[j]


cdef void _lines(Range lines, const real[:, :, :, ::view.contiguous] a, real[:, :, :, ::view.contiguous] target,
                 real[:, :, :, ::1] v, real[:, :, :, ::1] b, const real[:, :, :, ::view.contiguous] data,
                 const unsigned char[:, :, :, ::view.contiguous] observed,
                 const real[:, :, :, ::view.contiguous] background,
                 const real[:, :, :, ::view.contiguous] precision, bint weighted, const Py_ssize_t* origin,
                 const Prox* prox, double[:, ::1] sums) noexcept nogil:
    cdef Py_ssize_t width = a.shape[3], n = data.shape[3], x = origin[2]
    cdef Py_ssize_t line, c, z, y, fz, fy
    cdef Line frame
    cdef real relaxation = <real>prox.free_relaxation
    cdef const real* here
    cdef real* out
    cdef real* split
    cdef real* dual
    cdef unsigned mode = flush_denormals()
    for line in range(lines.start, lines.stop):
        c, z, y = line // (a.shape[1] * a.shape[2]), line // a.shape[2] % a.shape[1], line % a.shape[2]
        here, out, split, dual = &a[c, z, y, 0], &target[c, z, y, 0], &v[c, z, y, 0], &b[c, z, y, 0]
        fz, fy = z - origin[0], y - origin[1]
        if not (0 <= fz < data.shape[1] and 0 <= fy < data.shape[2]):
            _follow(here, out, split, dual, width, relaxation)
            continue
        _follow(here, out, split, dual, x, relaxation)
        _follow(here + x + n, out + x + n, split + x + n, dual + x + n, width - x - n, relaxation)
        frame = Line(here + x, &data[c, fz, fy, 0], &observed[c, fz, fy, 0], &background[c, fz, fy, 0], NULL, out + x,
                     split + x, dual + x)
        if weighted:
            frame.precision = &precision[c, fz, fy, 0]
        update_line(sizeof(real), &frame, prox, n, &sums[(c * data.shape[1] + fz) * data.shape[2] + fy, 0])
    restore_denormals(mode)


def update(const real[:, :, :, ::view.contiguous] a, real[:, :, :, ::view.contiguous] target, real[:, :, :, ::1] v,
           real[:, :, :, ::1] b, const real[:, :, :, ::view.contiguous] data,
           const unsigned char[:, :, :, ::view.contiguous] observed, const real[:, :, :, ::view.contiguous] background,
           origin, bint poisson, double low, double high, double penalty, double carry, relaxations, bint measures,
           double[:, ::1] sums, int workers, const real[:, :, :, ::view.contiguous] precision=None):
    """Update v, the split variable for `a`, and its Bregman variable b; then ``target = v - b``. `target` may be `a`.

    `observed` is 1 where the data count and 0 elsewhere. `carry` is this step's penalty over the next one's.
    `relaxations` are those within the box and outside it. `sums` has four numbers for each line of the box.
    Returns the data term at `a`, its Bregman distance from v to `a`, |a - v|^2 and |v - old v|^2. The first two
    are 0 unless it `measures`. A `precision`, shaped like the data, multiplies each square of a Gaussian term.
    """
    cdef Py_ssize_t lines = a.shape[0] * a.shape[1] * a.shape[2], line, k
    cdef Py_ssize_t[3] corner = origin
    cdef Prox prox = Prox(penalty, carry, relaxations[0], relaxations[1], low, high, poisson, measures)
    cdef double[4] totals = [0, 0, 0, 0]
    cdef bint weighted = precision is not None
    if not weighted:
        precision = data  # it is not read
    with nogil:
        _lines(in_parallel(lines, workers), a, target, v, b, data, observed, background, precision, weighted, corner,
               &prox, sums)
    for line in range(sums.shape[0]):
        for k in range(4):
            totals[k] += sums[line, k]
    return totals[0], totals[1], totals[2], totals[3]


def tie(const real[:, :, :, ::view.contiguous] a, real[:, :, :, :, ::1] state, real[:, ::1] b,
        const int[:, ::1] pixels, const int[::1] starts, double low, double high, double carry):
    """Redo the projection of `update` for groups of pixels that must be equal, and return |a - v|^2 over them.

    `state` holds that step's v, b and target. `pixels` has a row of Z, Y and X for each pixel, and group k is the rows
    from ``starts[k]`` on. Their Bregman variable is kept in `b`, so that the residuals of `update` do not count it.
    """
    cdef Py_ssize_t c, k, i, z, y, x
    cdef real mean, forward = <real>carry, back = <real>(1 / carry)
    cdef double squares = 0
    with nogil:
        for c in range(a.shape[0]):
            for k in range(starts.shape[0] - 1):
                mean = 0
                for i in range(starts[k], starts[k + 1]):
                    z, y, x = pixels[i, 0], pixels[i, 1], pixels[i, 2]
                    b[c, i] += state[0, c, z, y, x] + back * state[1, c, z, y, x]
                    mean += b[c, i]
                mean = min(max(mean / (starts[k + 1] - starts[k]), <real>low), <real>high)
                for i in range(starts[k], starts[k + 1]):
                    z, y, x = pixels[i, 0], pixels[i, 1], pixels[i, 2]
                    b[c, i] = forward * (b[c, i] - mean)
                    state[0, c, z, y, x], state[1, c, z, y, x], state[2, c, z, y, x] = mean, 0, mean - b[c, i]
                    squares += (a[c, z, y, x] - mean) * (a[c, z, y, x] - mean)
    return squares
