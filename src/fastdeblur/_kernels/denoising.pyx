"""TV denoising by primal-dual steps with one red-black Gauss-Seidel sweep each, and its duality gap.

A row (dual, extrapolation, primal, pull, rough) of the schedule gives the step

    new p = the nearest unit field to  p + dual / weight * G u
    e     = f - u - weight * G'(new p + extrapolation * (new p - p))
    u    += primal * (e + pull * the sum of e over the neighbours, at black pixels only)

That is for plain least squares. With a box for u, the data term h may omit pixels or be that of Poisson counts, and
takes a proximal step in the box. The red pixels move first:

    v     = u - s * primal * weight * G'(new p + extrapolation * (new p - p))
    v    += pull * the sum of the neighbours' moves, at black pixels only
    new u = the minimiser of  h(new u) + (new u - v)^2 / (2 * s * primal)

The scale s is 1 for equal squares. For counts, and for squares that are each divided by s, each pixel has its own. Its
dual step is then divided by the largest s among the pixels that G u reads there.

A rough step may leave |p| up to 4e-4 from where it should be, so the gap holds only after one that is not rough.

Arrays are (channels, Z, Y, X); an image has Y = 1. A slab is one index of Z. p has one such array a direction, in the
order X, Z, Y. denoising_rows.h has the arithmetic; this module orders the slabs.

All steps share one pass over memory. Slabs enter a window that stays in cache, each step trails the one before it by
two slabs, and finished slabs are measured and written back. Each thread takes a band of slabs and repeats the work on
those within reach of it, so the result does not depend on the number of threads.

A pass that starts afresh needs p only within the window. If no other pass is to follow, p need not be stored at all.
Such a pass can also read f from the user's pixels as they are, and write u with its channels interleaved.
"""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cython cimport view
from libc.string cimport memcpy, memset

from .common cimport real, sample
from .denormals cimport flush_denormals, restore_denormals
from .pool cimport Range, in_parallel

cdef extern from * nogil:
    """
    #define FD_ROWS "denoising_rows.h"
    #include "each_precision.h"
    #define transpose_line(...) FD_CALL(transpose_line, __VA_ARGS__)
    #define fill_line(...) FD_CALL(fill_line, __VA_ARGS__)
    #define widen_line(...) FD_CALL(widen_line, __VA_ARGS__)
    #define enter_line(...) FD_CALL(enter_line, __VA_ARGS__)
    #define step_slabs(...) FD_CALL(step_slabs, __VA_ARGS__)
    #define measure_slabs(...) FD_CALL(measure_slabs, __VA_ARGS__)
    """
    enum:
        FD_BYTES, SQUARES, BOXED, SCALED, COUNTS

    ctypedef struct Shape:
        Py_ssize_t channels, directions, arrays, height, width, count, pitch, slots, place, inflow, beyond
        bint isotropic, plain
        int term
        double[3] per_length

    ctypedef struct Slabs:
        Py_ssize_t start, stop, first, last, slot
        void* window
        void* zeros
        void* stage
        void* ratios
        void* box

    ctypedef struct Step:
        double dual, memory, data, primal, pull, proximal
        bint rough

    ctypedef struct Prefetch:
        char* start
        Py_ssize_t[3] strides
        Py_ssize_t size, first, last

    void transpose_line(size_t size, void* line, void* transposed, Py_ssize_t width, Py_ssize_t count, bint back)
    void fill_line(size_t size, void* line, Py_ssize_t count, double value, Py_ssize_t width)
    void widen_line(size_t size, const void* flags, void* line, Py_ssize_t width)
    void enter_line(size_t size, const Shape* shape, void* u, void* box, bint fresh, void* observed)
    void step_slabs(size_t size, const Shape* shape, const Slabs* slabs, const Step* step, const Prefetch* rows)
    void measure_slabs(size_t size, const Shape* shape, const Slabs* slabs, double weight, double* sums)

cdef enum:
    DATA = 1  # the place of f among the arrays
    MASK = 7  # and that of the mask, which has no line in the window
    CACHE_LINE = 64
    SLACK = 3 * CACHE_LINE  # to align the scratch memory, and for a step to read past the end of the last line
    BLOCK_BYTES = 16384  # of one array that a step covers before the next step takes its turn
    UPDATES_A_BAND = 500_000_000  # of single values; after each round of bands, Ctrl-C is felt

# The shape of a pass. Sizes are in bytes. A place is all the transposed lines of one Z and Y.
cdef struct Grid:
    Shape shape
    Py_ssize_t depth, height, item, row, line, place
    Py_ssize_t steps, block, slots, stages, stage, reach, band
    int threads, parts  # each thread has the memory of one band, and a fresh pass may give it several in turn

# Copies a row whose values lie `step` apart to a line of reals, in other units; or a line to such a row.
ctypedef void (*Read)(const void* row, Py_ssize_t step, void* line, Py_ssize_t width, double shift,
                      double factor) noexcept nogil
ctypedef void (*Write)(const void* line, void* row, Py_ssize_t step, Py_ssize_t width) noexcept nogil

# The caller's arrays: u, f, the components of p, any scale, for counts the background; and the mask.
cdef struct Arrays:
    char* start[MASK + 1]
    Py_ssize_t[MASK + 1][3] strides
    double low, high
    bint fresh, stores_p
    # These are NULL where the rows of f and of u are lines of reals already.
    Read read_f
    Write write_u
    Py_ssize_t f_step, u_step
    double shift, factor

# One thread's slabs and memory.
cdef struct Band:
    Py_ssize_t low, high
    char* zeros
    char* ratios
    char* box
    char* stages  # one for each step under way
    char* window
    char* halo    # (2 * reach, Y, channels, 1 + directions, X): the neighbours' u and p as they were before the pass


cdef Grid _grid(shape, Py_ssize_t directions, Py_ssize_t item, Py_ssize_t steps, bint fresh, int workers,
                bint boxed, bint counts, bint scaled):
    cdef Grid g
    cdef Py_ssize_t channels = shape[0], width = shape[3], lanes = FD_BYTES // item
    cdef Py_ssize_t count = (width + 2 * lanes - 1) // (2 * lanes) * 2
    g.shape.channels, g.shape.directions, g.shape.width, g.shape.count = channels, directions, width, count
    g.shape.term = COUNTS if counts else SCALED if scaled else BOXED if boxed else SQUARES
    g.shape.arrays = 2 + directions + (2 if counts else 1 if scaled else 0)
    g.depth, g.height, g.item, g.row, g.steps = shape[1], shape[2], item, width * item, steps
    # An odd number of cache lines from line to line spreads the lines over the whole cache.
    g.line = (((count + 2) * FD_BYTES + CACHE_LINE - 1) // CACHE_LINE | 1) * CACHE_LINE
    g.shape.pitch, g.place = g.line // FD_BYTES, channels * g.shape.arrays * g.line
    g.shape.place, g.shape.inflow = g.place // FD_BYTES, channels * (1 + boxed) * g.shape.pitch
    g.shape.beyond = width % count * lanes + width // count if width < count * lanes else count * lanes
    # The window of a long pass over a wide image outgrows the cache. A taller block goes round it less often.
    g.block = max(1, BLOCK_BYTES // (channels * g.height * g.row)) + (steps // 4 if directions == 2 else 0)
    g.block = max(1, min(g.block, g.depth // 8))
    g.slots, g.stages = min(2 * steps + g.block + 2, g.depth), min(steps + 1, (g.depth + 1) // 2)
    g.shape.height, g.shape.slots = g.height, g.slots
    g.stage = g.line + (g.height + directions - 2) * g.shape.inflow * FD_BYTES
    cdef Py_ssize_t most_parts = max(1, g.depth // (4 * steps + 2)), rounds = 1
    g.threads = min(workers, most_parts)
    if fresh:
        rounds += steps * channels * g.depth * g.height * width // g.threads // UPDATES_A_BAND
    g.parts = g.threads * min(rounds, most_parts // g.threads)
    g.reach = 2 * steps + 1 if g.parts > 1 else 0
    g.band = g.place + (5 + 2 * boxed) * g.line + g.stages * g.stage + g.slots * g.height * g.place
    if not fresh:
        g.band += (2 * g.reach * g.height * channels * (1 + directions) * g.row // CACHE_LINE + 1) * CACHE_LINE
    return g


def scratch_size(shape, Py_ssize_t directions, Py_ssize_t itemsize, Py_ssize_t steps, bint fresh, int workers,
                 bint boxed=False, bint counts=False, bint scaled=False):
    """The bytes of scratch memory that `sweep` needs for an image of this shape and so many steps."""
    cdef Grid g = _grid(shape, directions, itemsize, steps, fresh, workers, boxed, counts, scaled)
    return g.threads * g.band + SLACK


cdef Band _band(const Grid* g, Py_ssize_t part, void* scratch) noexcept nogil:
    cdef Band band
    band.low, band.high = g.depth * part // g.parts, g.depth * (part + 1) // g.parts
    band.zeros = <char*>((<size_t>scratch + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE) + part % g.threads * g.band
    band.ratios = band.zeros + g.place
    band.box = band.ratios + 4 * g.line
    band.stages = band.box + (0 if g.shape.term == SQUARES else 2 * g.line)
    band.window = band.stages + g.stages * g.stage + g.line
    band.halo = band.window + g.slots * g.height * g.place
    return band


cdef inline char* _shared(const Arrays* arrays, Py_ssize_t array, Py_ssize_t c, Py_ssize_t z,
                          Py_ssize_t y) noexcept nogil:
    cdef const Py_ssize_t* strides = arrays.strides[array]
    return arrays.start[array] + c * strides[0] + z * strides[1] + y * strides[2]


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


cdef inline bint _changes(const Grid* g, Py_ssize_t array) noexcept nogil:
    return array != DATA and array < 2 + g.shape.directions


cdef void _read(const sample* restrict row, Py_ssize_t step, real* restrict line, Py_ssize_t width, double shift,
                double factor) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(width):
        line[x] = (<real>row[step * x] + <real>shift) * <real>factor


cdef void _write(const real* restrict line, real* restrict row, Py_ssize_t step, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(width):
        row[step * x] = line[x]


cdef void _load_slab(const Grid* g, const Arrays* arrays, const Band* band, Py_ssize_t z) noexcept nogil:
    cdef Py_ssize_t y, c, array, width = g.shape.width, count = g.shape.count
    cdef char* place = band.window + z % g.slots * g.height * g.place
    cdef char* observed = band.ratios + g.line if arrays.start[MASK] else NULL
    cdef char* line
    for y in range(g.height):
        for c in range(g.shape.channels):
            for array in range(g.shape.arrays):
                if _changes(g, array) and arrays.fresh:
                    continue
                if _changes(g, array) and not band.low <= z < band.high:
                    line = _in_halo(g, band, array, c, z, y)
                else:
                    line = _shared(arrays, array, c, z, y)
                if array == DATA and arrays.read_f:
                    arrays.read_f(line, arrays.f_step, band.ratios, width, arrays.shift, arrays.factor)
                    line = band.ratios
                transpose_line(g.item, line, place + (c * g.shape.arrays + array) * g.line, width, count, False)
            if observed:
                widen_line(g.item, _shared(arrays, MASK, c, z, y), band.ratios, width)
                transpose_line(g.item, band.ratios, observed, width, count, False)
            enter_line(g.item, &g.shape, place + c * g.shape.arrays * g.line, band.box, arrays.fresh, observed)
        place += g.place


cdef void _store_slab(const Grid* g, const Arrays* arrays, const Band* band, Py_ssize_t z) noexcept nogil:
    cdef Py_ssize_t y, c, array
    cdef char* line = band.window + z % g.slots * g.height * g.place
    for y in range(g.height):
        for c in range(g.shape.channels):
            for array in range(g.shape.arrays):
                if array == 0 and arrays.write_u:
                    transpose_line(g.item, band.ratios, line, g.shape.width, g.shape.count, True)
                    arrays.write_u(band.ratios, _shared(arrays, array, c, z, y), arrays.u_step, g.shape.width)
                elif array == 0 or _changes(g, array) and arrays.stores_p:
                    transpose_line(g.item, _shared(arrays, array, c, z, y), line, g.shape.width, g.shape.count, True)
                line += g.line


cdef inline Prefetch _prefetch(const Grid* g, const Arrays* arrays, unsigned k) noexcept nogil:
    """Step k's share of the rows that will next be loaded or stored. Spread over the steps, their latency is hidden."""
    cdef unsigned turn = g.shape.arrays, array = k % turn, parts = (<unsigned>g.steps - array + turn - 1) // turn
    cdef Py_ssize_t size = (<unsigned>min(g.row // CACHE_LINE, 1024) // parts + 1) * CACHE_LINE
    cdef Py_ssize_t lead = 2 * <Py_ssize_t>k + (-2 * g.steps if arrays.fresh and _changes(g, array) else g.block + 1)
    cdef Prefetch rows
    memcpy(rows.strides, arrays.strides[array], sizeof(rows.strides))
    rows.start = _shared(arrays, array, 0, lead, 0) + k // turn * size
    rows.size, rows.first, rows.last = min(size, g.row - k // turn * size), -lead, g.depth - lead
    return rows


cdef inline Slabs _slabs(const Grid* g, const Band* band, unsigned k, Py_ssize_t start, Py_ssize_t stop,
                         Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Those from `start` to `stop` of step k, which covers the slabs from `first` to `last`."""
    cdef char* stage = band.stages + k % <unsigned>g.stages * g.stage
    return Slabs(start, stop, first, last, <unsigned>start % <unsigned>g.slots, band.window, band.zeros, stage,
                 band.ratios, band.box)


cdef inline Step _step(const Grid* g, const double* row, double weight) noexcept nogil:
    # The limits keep every square and quotient finite. A weight below them moves no pixel by a rounding error.
    cdef double flux = max(weight, 1e-30 if g.item == 4 else 1e-300) * (1 + row[1])
    cdef double dual = min((1 + row[1]) * row[0] / flux, 1e15 if g.item == 4 else 1e100)
    cdef double proximal = row[2] if g.shape.term == COUNTS else row[2] / (1 + row[2])
    return Step(dual, row[1] / (1 + row[1]), 1 / flux, row[2] * flux, row[3], proximal, row[4] != 0)


cdef void _sweep_band(const Grid* g, const Arrays* arrays, Band band, const double* schedule, double weight,
                      double* sums) noexcept nogil:
    cdef Py_ssize_t loaded = max(0, band.low - g.reach), end = min(g.depth, band.high + g.reach)
    cdef Py_ssize_t front = loaded, k, z, first, last, start, stop
    cdef Slabs slabs
    cdef Step step
    cdef Prefetch rows
    cdef unsigned mode = flush_denormals()
    memset(band.zeros, 0, g.place)
    if g.shape.term != SQUARES:
        fill_line(g.item, band.box, g.shape.count, arrays.low, g.shape.width)
        fill_line(g.item, band.box + g.line, g.shape.count, arrays.high, g.shape.width)
    while front < band.high + 2 * g.steps:
        while loaded < min(front + g.block + 1, end):
            _load_slab(g, arrays, &band, loaded)
            loaded += 1
        for k in range(g.steps):
            first, last = max(0, band.low - 1 - 2 * (g.steps - k)), min(g.depth, band.high + 1 + 2 * (g.steps - k))
            start, stop = max(first, front - 2 * k), min(last, front - 2 * k + g.block)
            if start < stop:
                slabs, step = _slabs(g, &band, k, start, stop, first, last), _step(g, schedule + 5 * k, weight)
                if start == first:
                    memset(slabs.stage, 0, g.stage)
                    fill_line(g.item, slabs.stage, g.shape.count, g.shape.per_length[0] * step.dual, g.shape.width - 1)
                rows = _prefetch(g, arrays, k)
                step_slabs(g.item, &g.shape, &slabs, &step, &rows)
        start, stop = max(band.low, front - 2 * g.steps), min(band.high, front - 2 * g.steps + g.block)
        if sums and start < stop:
            slabs = _slabs(g, &band, g.steps, start, stop, 0, g.depth)
            fill_line(g.item, slabs.stage, g.shape.count, g.shape.per_length[0], g.shape.width - 1)
            measure_slabs(g.item, &g.shape, &slabs, weight, sums)
        for z in range(start, stop):
            _store_slab(g, arrays, &band, z)
        front += g.block
    restore_denormals(mode)


cdef inline void _share(Arrays* arrays, Py_ssize_t array, const void* start, const Py_ssize_t* strides) noexcept:
    arrays.start[array] = <char*>start
    memcpy(arrays.strides[array], strides, 3 * sizeof(Py_ssize_t))


cdef void _copy_halos(Range parts, const Grid* g, const Arrays* arrays, void* scratch) noexcept nogil:
    cdef Py_ssize_t part
    for part in range(parts.start, parts.stop):
        _copy_halo(g, arrays, _band(g, part, scratch))


cdef void _sweep_bands(Range parts, Py_ssize_t first, const Grid* g, const Arrays* arrays, void* scratch,
                       const double* schedule, double weight, double* sums) noexcept nogil:
    cdef Py_ssize_t part
    for part in range(first + parts.start, first + parts.stop):
        _sweep_band(g, arrays, _band(g, part, scratch), schedule, weight, sums)


def sweep(const sample[:, :, :, :] f, real[:, :, :, :] u,
          real[:, :, :, :, ::view.contiguous] p, per_length, bint isotropic, double weight,
          const double[:, ::1] schedule, bint fresh, bint measure, unsigned char[::1] scratch, int workers,
          box=None, const unsigned char[:, :, :, ::view.contiguous] mask=None,
          const real[:, :, :, ::view.contiguous] scale=None, const real[:, :, :, ::view.contiguous] background=None,
          units=None):
    """Take one step for each row of the schedule. With `fresh`, start from u = f and p = 0, whatever the arrays hold.

    A fresh pass may have None for `p`. The field then has two directions, or three if Y is longer than 1.
    Only then may the rows of `u` have gaps. With `units`, a shift and a factor, the data are ``(f + shift) * factor``.
    Without them, `f` has the type of `u` and rows without gaps.

    `box` is the finite least and greatest u; a fresh u is f less the background, clipped to it. With a box, `mask` may
    be zero at unobserved pixels, and `scale` and `background` together make f counts. A `scale` alone divides each
    square. All have the shape of f, and the scale is the same in every channel.

    With `measure`, this returns the energy of u and the two parts of its duality gap; otherwise zeros. With
    ``g = weight G'p`` they are ``weight * sum(|G u| - p . G u)``, and the sum of ``h(u) + g u`` less its least value.
    Neither part has a negative term, so the gap does not come from cancelling large sums.
    """
    cdef Py_ssize_t directions = 2 + (f.shape[2] > 1) if p is None else p.shape[0]
    cdef Grid g = _grid((f.shape[0], f.shape[1], f.shape[2], f.shape[3]), directions, sizeof(real), schedule.shape[0],
                        fresh, workers, box is not None, background is not None, scale is not None)
    cdef Arrays arrays
    cdef Py_ssize_t z, k, turn
    cdef double[:, ::1] sums = np.zeros((g.depth, 4))
    cdef double[4] totals = [0, 0, 0, 0]
    if scratch.shape[0] < g.threads * g.band + SLACK:
        raise ValueError("the scratch memory is too small")
    arrays.f_step, arrays.u_step = f.strides[3] // <Py_ssize_t>sizeof(sample), u.strides[3] // <Py_ssize_t>sizeof(real)
    arrays.shift, arrays.factor = units or (0, 1)
    arrays.read_f = NULL if units is None else <Read>_read[sample, real]
    arrays.write_u = NULL if arrays.u_step == 1 or u.shape[3] == 1 else <Write>_write[real]
    if not fresh and (p is None or arrays.write_u):
        raise ValueError("only a fresh pass can do without p, or write rows with gaps")
    if units is None and (sizeof(sample) != sizeof(real) or arrays.f_step != 1 and f.shape[3] > 1):
        raise ValueError("data of another type, or with gaps in their rows, need units")
    if scale is None and background is not None or box is None and (mask is not None or scale is not None):
        raise ValueError("a mask or a scale needs a box, and counts need a box, a scale and a background")
    g.shape.isotropic, g.shape.per_length, g.shape.plain = isotropic, per_length, f.shape[0] == 1
    arrays.low, arrays.high = box or (0, 0)
    arrays.fresh, arrays.stores_p, arrays.start[MASK] = fresh, p is not None, NULL
    _share(&arrays, 0, &u[0, 0, 0, 0], u.strides)
    _share(&arrays, DATA, &f[0, 0, 0, 0], f.strides)
    for k in range(directions):
        if p is None:  # only the prefetch looks here
            _share(&arrays, 2 + k, &u[0, 0, 0, 0], u.strides)
        else:
            _share(&arrays, 2 + k, &p[k, 0, 0, 0, 0], &p.strides[1])
        g.shape.plain &= g.shape.per_length[k] == 1 or k == 1 and g.depth == 1
    if scale is not None:
        _share(&arrays, 2 + directions, &scale[0, 0, 0, 0], scale.strides)
    if background is not None:
        _share(&arrays, 3 + directions, &background[0, 0, 0, 0], background.strides)
    if mask is not None:
        _share(&arrays, MASK, &mask[0, 0, 0, 0], mask.strides)
    for turn in range(g.parts // g.threads):
        PyErr_CheckSignals()
        with nogil:
            if g.reach and not fresh:
                _copy_halos(in_parallel(g.parts, g.threads), &g, &arrays, &scratch[0])
            _sweep_bands(in_parallel(g.threads, g.threads), turn * g.threads, &g, &arrays, &scratch[0],
                         &schedule[0, 0], weight, &sums[0, 0] if measure else NULL)
    for z in range(g.depth):
        for k in range(4):
            totals[k] += sums[z, k]
    return totals[2] + weight * totals[0], weight * totals[1], totals[3]
