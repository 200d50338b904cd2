"""TV denoising by primal-dual steps with one red-black Gauss-Seidel sweep each, and its duality gap.

A row (dual, extrapolation, primal, pull, rough) of the schedule gives the step

    new p = the nearest unit field to  p + dual / weight * G u
    e     = f - u - weight * G'(new p + extrapolation * (new p - p))
    u    += primal * (e + pull * the sum of e over the neighbours, at black pixels only)

A rough step may leave |p| up to 4e-4 from where it should be, so the gap holds only after one that is not rough.

Arrays are (channels, Z, Y, X); an image has Y = 1. A slab is one index of Z. p has one such array a direction, in the
order X, Z, Y. denoising_rows.h has the arithmetic; this module orders the lines.

All steps share one pass over memory. Slabs enter a window that stays in cache, each step trails the one before it by
two slabs, and finished slabs are measured and written back. Each thread takes a band of slabs and repeats the work on
those within reach of it, so the result does not depend on the number of threads.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange
from libc.string cimport memcpy, memset

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals

cdef extern from * nogil:
    """
    #define FD_ROWS "denoising_rows.h"
    #include "each_precision.h"
    #define transpose_line(...) FD_CALL(transpose_line, __VA_ARGS__)
    #define fill_line(...) FD_CALL(fill_line, __VA_ARGS__)
    #define step_line(...) FD_CALL(step_line, __VA_ARGS__)
    #define measure_line(...) FD_CALL(measure_line, __VA_ARGS__)
    """
    enum:
        FD_BYTES

    ctypedef struct Shape:
        Py_ssize_t channels, directions, width, count, pitch
        bint isotropic, plain
        double[3] per_length

    ctypedef struct Line:
        void* here
        void* ahead[3]
        void* behind[3]
        void* inflow[3]
        void* dual_x
        void* ratios

    ctypedef struct Step:
        double dual, memory, data, primal, pull
        bint rough

    void transpose_line(size_t size, void* line, void* transposed, Py_ssize_t width, Py_ssize_t count, bint back)
    void fill_line(size_t size, void* line, Py_ssize_t count, double value, Py_ssize_t last)
    void step_line(size_t size, const Shape* shape, const Line* line, const Step* step, bint red, Py_ssize_t beyond)
    void measure_line(size_t size, const Shape* shape, const Line* line, double weight, double* sums)

cdef enum:
    DATA = 1  # the place of f among the arrays
    CACHE_LINE = 64
    BLOCK_BYTES = 16384  # of one array that a step covers before the next step takes its turn

# The shape of a pass. Sizes are in bytes. A place is all the transposed lines of one Z and Y.
cdef struct Grid:
    Shape shape
    Py_ssize_t depth, height, item, row, line, place, last, beyond
    Py_ssize_t steps, block, slots, stages, stage, reach, band
    int parts

# The caller's arrays: u, f and the components of p.
cdef struct Arrays:
    char* start[5]
    Py_ssize_t[3] strides
    bint fresh

# One thread's slabs and memory.
cdef struct Band:
    Py_ssize_t low, high
    char* zeros   # the place behind the first; a step adds only to its u, which nothing reads
    char* ratios
    char* stages  # for each step under way: its dual step along X, its inflow along Y, and a slab of inflow along Z
    char* window
    char* halo    # (2 * reach, Y, channels, 1 + directions, X): the neighbours' u and p as they were before the pass


cdef Grid _grid(shape, Py_ssize_t directions, Py_ssize_t item, Py_ssize_t steps, bint fresh, int workers):
    cdef Grid g
    cdef Py_ssize_t channels = shape[0], width = shape[3], lanes = FD_BYTES // item
    cdef Py_ssize_t count = (width + 2 * lanes - 1) // (2 * lanes) * 2
    g.shape.channels, g.shape.directions, g.shape.width, g.shape.count = channels, directions, width, count
    g.depth, g.height, g.item, g.row, g.steps = shape[1], shape[2], item, width * item, steps
    # An odd number of cache lines from line to line spreads the lines over the whole cache.
    g.line = (((count + 2) * FD_BYTES + CACHE_LINE - 1) // CACHE_LINE | 1) * CACHE_LINE
    g.shape.pitch, g.place = g.line // FD_BYTES, channels * (2 + directions) * g.line
    g.last = (width - 1) % count * lanes + (width - 1) // count
    g.beyond = width % count * lanes + width // count if width < count * lanes else count * lanes
    g.block = max(1, min(BLOCK_BYTES // (channels * g.height * g.row), g.depth // 8))
    g.slots, g.stages = min(2 * steps + g.block + 2, g.depth), min(steps + 1, (g.depth + 1) // 2)
    g.stage = (1 + channels * (1 + g.height)) * g.line
    g.parts = max(1, min(workers, g.depth // (4 * steps + 2)))
    g.reach = 2 * steps + 1 if g.parts > 1 else 0
    g.band = g.place + 4 * g.line + g.stages * g.stage + g.slots * g.height * g.place
    if not fresh:
        g.band += (2 * g.reach * g.height * channels * (1 + directions) * g.row // CACHE_LINE + 1) * CACHE_LINE
    return g


def room(shape, Py_ssize_t directions, Py_ssize_t itemsize, Py_ssize_t steps, bint fresh, int workers):
    """The bytes of scratch memory that `sweep` needs for an image of this shape and so many steps."""
    cdef Grid g = _grid(shape, directions, itemsize, steps, fresh, workers)
    return g.parts * g.band + CACHE_LINE


cdef Band _band(const Grid* g, Py_ssize_t part, void* scratch) noexcept nogil:
    cdef Band band
    band.low, band.high = g.depth * part // g.parts, g.depth * (part + 1) // g.parts
    band.zeros = <char*>((<size_t>scratch + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE) + part * g.band
    band.ratios = band.zeros + g.place
    band.stages = band.ratios + 3 * g.line
    band.window = band.stages + g.stages * g.stage + g.line
    band.halo = band.window + g.slots * g.height * g.place
    return band


cdef inline char* _shared(const Arrays* arrays, Py_ssize_t array, Py_ssize_t c, Py_ssize_t z,
                          Py_ssize_t y) noexcept nogil:
    return arrays.start[array] + c * arrays.strides[0] + z * arrays.strides[1] + y * arrays.strides[2]


cdef inline char* _in_halo(const Grid* g, const Band* band, Py_ssize_t array, Py_ssize_t c, Py_ssize_t z,
                           Py_ssize_t y) noexcept nogil:
    z = z - band.low + g.reach if z < band.low else z - band.high + g.reach
    array = max(array - 1, 0)  # f does not change, so it has no copy
    return band.halo + (((z * g.height + y) * g.shape.channels + c) * (1 + g.shape.directions) + array) * g.row


cdef void _copy_halo(const Grid* g, const Arrays* arrays, Band band) noexcept nogil:
    cdef Py_ssize_t z, y, c, array
    for z in range(max(0, band.low - g.reach), min(g.depth, band.high + g.reach)):
        if band.low <= z < band.high:
            continue
        for y in range(g.height):
            for c in range(g.shape.channels):
                for array in range(2 + g.shape.directions):
                    if array != DATA:
                        memcpy(_in_halo(g, &band, array, c, z, y), _shared(arrays, array, c, z, y), g.row)


cdef void _move_slab(const Grid* g, const Arrays* arrays, const Band* band, Py_ssize_t z, bint back) noexcept nogil:
    """Bring a slab into the window, or write it back."""
    cdef Py_ssize_t y, c, array
    cdef bint fresh = arrays.fresh and not back, own = band.low <= z < band.high
    cdef char* transposed = band.window + z % g.slots * g.height * g.place
    cdef char* line
    for y in range(g.height):
        for c in range(g.shape.channels):
            for array in range(2 + g.shape.directions):
                if back if array == DATA else fresh:
                    continue
                line = _shared(arrays, array, c, z, y) if own or array == DATA else _in_halo(g, band, array, c, z, y)
                transpose_line(g.item, line, transposed + array * g.line, g.shape.width, g.shape.count, back)
            if fresh:
                memcpy(transposed, transposed + g.line, g.shape.count * FD_BYTES)
                memset(transposed + 2 * g.line, 0, (g.shape.directions - 1) * g.line + g.shape.count * FD_BYTES)
            transposed += (2 + g.shape.directions) * g.line


cdef void _visit_slabs(const Grid* g, const Band* band, Py_ssize_t k, const Step* step, double weight, double* sums,
                       Py_ssize_t start, Py_ssize_t stop, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Take step k, which covers the slabs from `first` to `last`, from `start` to `stop`. With `sums`, measure."""
    cdef Py_ssize_t slab = g.height * g.place, lines = g.shape.channels * g.line, z, y
    cdef char* stage = band.stages + k % g.stages * g.stage
    cdef char* end = band.window + g.slots * slab
    cdef char* here = band.window + start % g.slots * slab
    cdef char* behind = (end if here == band.window else here) - slab
    cdef char* ahead
    cdef Line line
    line.dual_x, line.inflow[2], line.ratios = stage, stage + g.line, band.ratios
    if start == first or sums:
        fill_line(g.item, stage, g.shape.count, g.shape.per_length[0] * (1 if sums else step.dual), g.last)
    if start == first:
        memset(stage + g.line + lines, 0, g.height * lines)
    for z in range(start, stop):
        ahead = here if z + 1 == last else band.window if here + slab == end else here + slab
        for y in range(g.height):
            line.here, line.ahead[1] = here + y * g.place, ahead + y * g.place
            line.behind[1] = behind + y * g.place if z > first else band.zeros
            line.inflow[1] = stage + g.line + (1 + y) * lines
            if g.shape.directions == 3:
                line.ahead[2] = here + min(y + 1, g.height - 1) * g.place
                line.behind[2] = here + (y - 1) * g.place if y else band.zeros
                if y == 0:
                    memset(line.inflow[2], 0, lines)
            if sums:
                measure_line(g.item, &g.shape, &line, weight, sums + 4 * z)
            else:
                step_line(g.item, &g.shape, &line, step, (z + y) % 2 == 0, g.beyond)
        behind, here = here, ahead


cdef inline Step _step(const Grid* g, const double* row, double weight) noexcept nogil:
    # The limits keep every square and quotient finite. A weight below them moves no pixel by a rounding error.
    cdef double flux = max(weight, 1e-30 if g.item == 4 else 1e-300) * (1 + row[1])
    cdef double dual = min((1 + row[1]) * row[0] / flux, 1e15 if g.item == 4 else 1e100)
    return Step(dual, row[1] / (1 + row[1]), 1 / flux, row[2] * flux, row[3], row[4] != 0)


cdef void _sweep_band(const Grid* g, const Arrays* arrays, Band band, const double* schedule, double weight,
                      double* sums) noexcept nogil:
    cdef Py_ssize_t loaded = max(0, band.low - g.reach), end = min(g.depth, band.high + g.reach)
    cdef Py_ssize_t front = loaded, k, z, first, last, start, stop
    cdef Step step
    cdef unsigned mode = flush_denormals()
    memset(band.zeros, 0, g.place)
    while front < band.high + 2 * g.steps:
        while loaded < min(front + g.block + 1, end):
            _move_slab(g, arrays, &band, loaded, False)
            loaded += 1
        for k in range(g.steps):
            first, last = max(0, band.low - 1 - 2 * (g.steps - k)), min(g.depth, band.high + 1 + 2 * (g.steps - k))
            start, stop = max(first, front - 2 * k), min(last, front - 2 * k + g.block)
            if start < stop:
                step = _step(g, schedule + 5 * k, weight)
                _visit_slabs(g, &band, k, &step, weight, NULL, start, stop, first, last)
        start, stop = max(band.low, front - 2 * g.steps), min(band.high, front - 2 * g.steps + g.block)
        if sums and start < stop:
            _visit_slabs(g, &band, g.steps, NULL, weight, sums, start, stop, 0, g.depth)
        for z in range(start, stop):
            _move_slab(g, arrays, &band, z, True)
        front += g.block
    restore_denormals(mode)


def sweep(const real[:, :, :, ::view.contiguous] f, real[:, :, :, ::view.contiguous] u,
          real[:, :, :, :, ::view.contiguous] p, per_length, bint isotropic, double weight,
          const double[:, ::1] schedule, bint fresh, bint measure, unsigned char[::1] scratch, int workers):
    """Take one step for each row of the schedule. With `fresh`, start from u = f and p = 0, whatever the arrays hold.

    f, u and each component of p have the same strides. With `measure`, this returns the energy of u and the two parts
    of its duality gap, ``weight * sum(|G u| - p . G u)`` and ``|u - f + weight G'p|^2 / 2``; otherwise zeros. Neither
    part has a negative term, so the gap does not come from cancelling large sums.
    """
    cdef Grid g = _grid((f.shape[0], f.shape[1], f.shape[2], f.shape[3]), p.shape[0], sizeof(real), schedule.shape[0],
                        fresh, workers)
    cdef Arrays arrays
    cdef Py_ssize_t part, z, k
    cdef double[:, ::1] sums = np.zeros((g.depth, 4))
    cdef double[4] totals = [0, 0, 0, 0]
    if scratch.shape[0] < g.parts * g.band + CACHE_LINE:
        raise ValueError("the scratch memory is too small")
    g.shape.isotropic, g.shape.per_length, g.shape.plain = isotropic, per_length, f.shape[0] == 1
    arrays.start[0], arrays.start[1], arrays.fresh = <char*>&u[0, 0, 0, 0], <char*>&f[0, 0, 0, 0], fresh
    for k in range(3):
        arrays.strides[k] = f.strides[k]
    for k in range(p.shape[0]):
        arrays.start[2 + k] = <char*>&p[k, 0, 0, 0, 0]
        g.shape.plain &= g.shape.per_length[k] == 1 or k == 1 and g.depth == 1
    with nogil:
        if g.reach and not fresh:
            for part in prange(g.parts, num_threads=g.parts, schedule="static"):
                _copy_halo(&g, &arrays, _band(&g, part, &scratch[0]))
        for part in prange(g.parts, num_threads=g.parts, schedule="static"):
            _sweep_band(&g, &arrays, _band(&g, part, &scratch[0]), &schedule[0, 0], weight,
                        &sums[0, 0] if measure else NULL)
        for z in range(g.depth):
            for k in range(4):
                totals[k] += sums[z, k]
    return totals[2] / 2 + weight * totals[0], weight * totals[1], totals[3] / 2
