"""The linear half of a split Bregman step, frequency by frequency."""
from cython cimport view

from .common cimport real, total
from .denormals cimport flush_denormals, restore_denormals
from .plans cimport FD_BYTES, Plan, unpack_plans
from .pool cimport Range, in_parallel

cdef extern from * nogil:
    """
    #define FD_ROWS "spectral_rows.h"
    #include "each_precision.h"
    #define begin_block(...) FD_CALL(begin_block, __VA_ARGS__)
    #define fit_rows(...) FD_CALL(fit_rows, __VA_ARGS__)
    #define finish_block(...) FD_CALL(finish_block, __VA_ARGS__)
    """
    ctypedef struct Band:
        Py_ssize_t start, width, stage, length
        const void* waves

    ctypedef struct System:
        Plan[3] plans
        Band[3] bands
        double data, image, first, second, scale
        int fixed, companions
        const void* symbols
        Py_ssize_t pitch

    ctypedef struct Block:
        void* u
        void* v
        void* others[3]
        const void* kernel
        Py_ssize_t frequency

    double begin_block(size_t size, const System* system, const Block* block, void* scratch)
    double fit_rows(size_t size, const System* system, const Block* first, Py_ssize_t pitch, const int* pairs,
                    Py_ssize_t count, void* scratch)
    double finish_block(size_t size, const System* system, const Block* block)

cdef enum:
    BEGIN = 1
    FIT_ROWS = 2
    FINISH = 4


cdef void _task(real[:, :, :, ::1] x, real[:, :, ::1] v, const real[:, ::1] kernel, const int[:, ::1] pairs,
                const System* s, int parts, Py_ssize_t channel, Py_ssize_t index, void* scratch,
                double* sums) noexcept nogil:
    """Some parts of the solve, for one block or for one group of pairs."""
    cdef Py_ssize_t lanes = FD_BYTES // sizeof(real), at = 0 if parts == FIT_ROWS else index, k
    cdef Block block
    cdef unsigned mode = flush_denormals()
    block.u, block.v, block.kernel = &x[0, channel, at, 0], &v[channel, at, 0], &kernel[at, 0]
    block.frequency = at * lanes
    for k in range(s.companions):
        block.others[k] = &x[1 + k, channel, at, 0]
    if parts & BEGIN:
        sums[1] += begin_block(sizeof(real), s, &block, scratch)
    if parts & FIT_ROWS:
        sums[1] += fit_rows(sizeof(real), s, &block, x.shape[3] // (2 * lanes), &pairs[index * lanes, 0],
                            min(lanes, pairs.shape[0] - index * lanes), scratch)
    if parts & FINISH:
        sums[0] += finish_block(sizeof(real), s, &block)
    restore_denormals(mode)


cdef void _tasks(Range tasks, Py_ssize_t count, real[:, :, :, ::1] x, real[:, :, ::1] v, const real[:, ::1] kernel,
                 const int[:, ::1] pairs, const System* s, int parts, real[:, ::1] scratch,
                 double[:, :, ::1] sums) noexcept nogil:
    cdef Py_ssize_t task
    for task in range(tasks.start, tasks.stop):
        _task(x, v, kernel, pairs, s, parts, task // count, task % count, &scratch[tasks.thread, 0],
              &sums[task // count, task % count, 0])


def solve_fourier(real[:, :, :, ::1] x, real[:, :, ::1] v, const real[:, ::1] kernel, const real[:, :, ::1] symbols,
                  penalties, bint fixed, const int[:, ::1] tables, const real[:, ::1] twiddles,
                  const Py_ssize_t[:, ::1] bands, const real[:, ::1] waves, const int[:, ::1] pairs,
                  real[:, ::1] scratch, double[:, :, ::1] sums):
    """Solve ``(data K'K + image + first L) u = x[0] + data K'v``, with penalties (data, image, first, second).

    The arrays are spectra in the layout of fourier.pyx. x and v come and go transformed along X alone. u replaces
    ``x[0]`` and K u replaces v, both divided by the number of pixels. With `fixed`, v is a whole spectrum, and stays.
    With `data` = 0, v and the kernel are not read. For each axis and place, `symbols` has a term of the eigenvalue L,
    the two parts of a symbol g, and for X how many frequencies the place stands for.

    Further fields belong to the last axes, one each. They are the filtered images g u if `second` is 0. Otherwise they
    are the vector field w of TGV, which is solved for as well: `first` is the penalty on ``g u - w`` and `second`
    that on the symmetrised gradient of w.

    Each axis has a row of `bands` and of `waves`, as in margins.h. Before the solve, v is fitted on each band in turn.
    `sums` has two numbers for each channel and each block or group of `pairs`, and `scratch` a row for each thread.
    Returns ``|K u - v|^2 / 2`` for fixed data, and how far the fit of the bands lowered the energy.
    """
    cdef Py_ssize_t lanes = FD_BYTES // sizeof(real), channels = x.shape[1], axis, count, task, k
    cdef double misfit = 0, fall = 0
    cdef int parts
    cdef Band* band
    cdef System s
    unpack_plans(tables, twiddles, s.plans)
    s.data, s.image, s.first, s.second = penalties
    s.scale, s.fixed, s.companions = 1.0 / (s.plans[0].n * s.plans[1].n * s.plans[2].n), fixed, x.shape[0] - 1
    s.symbols, s.pitch = &symbols[0, 0, 0], symbols.shape[2]
    for axis in range(3):
        band = s.bands + axis
        band.start, band.width, band.stage, band.length = bands[axis, 0], bands[axis, 1], bands[axis, 2], bands[axis, 3]
        band.waves = <const void*>&waves[axis, 0]
    sums[:, :, :] = 0
    for parts in [BEGIN, FIT_ROWS, FINISH] if s.bands[2].width else [BEGIN | FINISH]:
        count = (pairs.shape[0] + lanes - 1) // lanes if parts == FIT_ROWS else x.shape[2]
        with nogil:
            _tasks(in_parallel(channels * count, scratch.shape[0]), count, x, v, kernel, pairs, &s, parts, scratch,
                   sums)
    for task in range(channels):
        for k in range(sums.shape[1]):
            misfit, fall = misfit + sums[task, k, 0], fall + sums[task, k, 1]
    return misfit, fall


cdef double _cosine_line(real* restrict u, real* restrict v, const real* restrict kernel, const real* restrict along,
                         real offset, real* restrict misfit, Py_ssize_t n, const System* s) noexcept nogil:
    cdef real data = <real>s.data, first = <real>s.first, floor = <real>s.image + first * offset
    cdef bint fixed = s.fixed
    cdef Py_ssize_t k
    if data == 0:
        for k in range(n):
            u[k] /= floor + first * along[k]
        return 0
    for k in range(n):
        u[k] = (u[k] + data * kernel[k] * v[k]) / (floor + first * along[k] + data * kernel[k] * kernel[k])
        misfit[k] = (kernel[k] * u[k] - v[k]) * (kernel[k] * u[k] - v[k])
        if not fixed:
            v[k] = kernel[k] * u[k]
    return total(misfit, n)


cdef void _cosine_lines(Range lines, real[:, :, :, ::view.contiguous] u, real[:, :, :, ::view.contiguous] v,
                        const real[:, :, ::view.contiguous] kernel, const real[:, ::1] symbol, const System* s,
                        real[:, ::1] scratch, double[::1] sums) noexcept nogil:
    cdef Py_ssize_t depth = u.shape[1], height = u.shape[2], line, c, z, y
    for line in range(lines.start, lines.stop):
        c, z, y = line // (depth * height), line // height % depth, line % height
        sums[line] = _cosine_line(&u[c, z, y, 0], &v[c, z, y, 0], &kernel[z, y, 0], &symbol[2, 0],
                                  symbol[0, z] + symbol[1, y], &scratch[lines.thread, 0], u.shape[3], s)


def solve_cosine(real[:, :, :, ::view.contiguous] u, real[:, :, :, ::view.contiguous] v,
                 const real[:, :, ::view.contiguous] kernel, const real[:, ::1] symbol, double data, double image,
                 double first, bint fixed, real[:, ::1] scratch, double[::1] sums):
    """`solve_fourier` for one field of orthonormal cosine coefficients, with a real kernel and no scaling.

    Arrays are (channels, Z, Y, X), and L is the sum of one value from each row of `symbol`. `scratch` has a row for
    each thread, and `sums` a number for each line. Returns half the square of ``kernel u - v``, for the given `v`.
    """
    cdef Py_ssize_t line
    cdef double misfit = 0
    cdef System s
    s.data, s.image, s.first, s.fixed = data, image, first, fixed
    with nogil:
        _cosine_lines(in_parallel(sums.shape[0], scratch.shape[0]), u, v, kernel, symbol, &s, scratch, sums)
    for line in range(sums.shape[0]):
        misfit += sums[line]
    return misfit / 2


cdef inline void _couple(real* restrict target, const real* restrict source, const real* restrict gain, Py_ssize_t n,
                         bint varies, bint add) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        target[j] = (target[j] if add else <real>0) + gain[j if varies else 0] * source[j]


cdef void _couple_lines(Range lines, real[:, :, :, ::view.contiguous] target,
                        const real[:, :, :, ::view.contiguous] source, const real[::1] gain, int axis,
                        bint add) noexcept nogil:
    cdef Py_ssize_t depth = source.shape[1], height = source.shape[2], line, c, z, y
    for line in range(lines.start, lines.stop):
        c, z, y = line // (depth * height), line // height % depth, line % height
        _couple(&target[c, z, y, 0], &source[c, z, y, 0], &gain[z if axis == 0 else y if axis == 1 else 0],
                source.shape[3], axis == 2, add)


def couple(real[:, :, :, ::view.contiguous] target, const real[:, :, :, ::view.contiguous] source,
           const real[::1] gain, int axis, bint add, int workers):
    """Set `target` to, or add to it, `source` times a gain that varies along one axis (0 is Z, 2 is X)."""
    cdef Py_ssize_t lines = source.shape[0] * source.shape[1] * source.shape[2]
    with nogil:
        _couple_lines(in_parallel(lines, workers), target, source, gain, axis, add)
