"""Split Bregman TV denoising with one red-black Gauss-Seidel sweep a step, and its duality gap.

Arrays are (channels, Z, Y, X); an image has Y = 1. A slab is one index of Z. The state has one such array a
direction, in the order Z, X, Y. denoising_rows.h has the arithmetic; this module orders the lines.

Several steps share one pass over memory: each trails the one before it by two slabs. Each thread takes a band of
slabs and private copies of those within reach of it, so the result does not depend on the number of threads.
"""
import numpy as np

from cython.parallel cimport prange
from libc.string cimport memcpy, memset

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals

cdef extern from * nogil:
    """
    #define FD_ROWS "denoising_rows.h"
    #include "each_precision.h"
    #define step_line(...) FD_CALL(step_line, __VA_ARGS__)
    #define finish_line(...) FD_CALL(finish_line, __VA_ARGS__)
    #define measure_line(...) FD_CALL(measure_line, __VA_ARGS__)
    """
    ctypedef struct Line:
        void* f
        void* u
        void* ahead[3]
        void* state[3]
        void* flux[3]
        void* e
        void* e_above
        void* e_before
        void* u_above

    ctypedef struct Shape:
        Py_ssize_t channels, directions, width, stride
        bint isotropic
        double[3] per_length

    ctypedef struct Step:
        double relaxation, threshold, keep, keep_m, flux_m, penalty, per_diagonal

    void step_line(size_t size, const Shape* shape, const Line* lines, const Step* step, void* black, void* ratios)
    void finish_line(size_t size, const Shape* shape, const Line* lines, const Step* step, void* black)
    void measure_line(size_t size, const Shape* shape, const Line* lines, const Step* step, void* ratios, double* sums)

cdef enum:
    PAD = 64  # bytes of zeros between scratch rows, which stand for the pixels outside the frame
    BLOCK_BYTES = 16384  # of one array that a step covers before the next step takes its turn

# All sizes are in bytes.
cdef struct Grid:
    Shape shape
    Py_ssize_t depth, height, item, row
    Py_ssize_t scratch_row, scratch_slab  # the slab has a zero row at each end of a volume's Y
    char* f
    char* u
    char* state

# One thread's slabs and scratch memory.
cdef struct Band:
    Py_ssize_t low, high, reach
    Line* lines
    char* halo  # (1 + directions, channels, 2 * reach, Y, X)
    char* black
    char* ratios
    char* spare  # stands in for the line above the first
    char* flux_y
    char* rings  # for each step and channel, a slab of flux Z and three of e


cdef Grid _grid(const real[:, :, :, ::1] f, const real[:, :, :, ::1] u, const real[:, :, :, :, ::1] state, per_length,
                bint isotropic):
    cdef Grid grid
    grid.depth, grid.height, grid.item, grid.row = f.shape[1], f.shape[2], sizeof(real), f.shape[3] * sizeof(real)
    grid.scratch_row = (grid.row + PAD - 1) // PAD * PAD + PAD
    grid.scratch_slab = grid.scratch_row * (grid.height + 2 if state.shape[0] == 3 else 1)
    grid.shape.channels, grid.shape.directions, grid.shape.width = f.shape[0], state.shape[0], f.shape[3]
    grid.shape.stride, grid.shape.isotropic = grid.scratch_row // grid.item, isotropic
    grid.shape.per_length = per_length
    grid.f, grid.u, grid.state = <char*>&f[0, 0, 0, 0], <char*>&u[0, 0, 0, 0], <char*>&state[0, 0, 0, 0, 0]
    return grid


cdef Py_ssize_t _zeroed_bytes(const Grid* grid, Py_ssize_t slabs) noexcept nogil:
    """The scratch memory of a band from `black` to the end of `rings`, with so many slabs a channel."""
    return (6 + grid.shape.channels) * grid.scratch_row + slabs * grid.shape.channels * grid.scratch_slab


cdef _scratch(const Grid* grid, int parts, Py_ssize_t slabs, Py_ssize_t reach):
    cdef Py_ssize_t halo = (1 + grid.shape.directions) * 2 * reach * grid.height * grid.row
    return np.empty((parts, _zeroed_bytes(grid, slabs) + grid.shape.channels * (halo + sizeof(Line)) + PAD), np.uint8)


cdef Band _band(const Grid* grid, Py_ssize_t part, Py_ssize_t parts, Py_ssize_t slabs, Py_ssize_t reach,
                void* scratch) noexcept nogil:
    cdef Band band
    band.low, band.high, band.reach = grid.depth * part // parts, grid.depth * (part + 1) // parts, reach
    band.black = <char*>((<size_t>scratch + PAD - 1) // PAD * PAD)
    band.ratios = band.black + 2 * grid.scratch_row
    band.spare = band.ratios + 3 * grid.scratch_row
    band.flux_y = band.spare + grid.scratch_row
    band.rings = band.flux_y + grid.shape.channels * grid.scratch_row
    band.lines = <Line*>(band.black + _zeroed_bytes(grid, slabs))
    band.halo = <char*>(band.lines + grid.shape.channels)
    return band


cdef inline char* _shared(const Grid* grid, Py_ssize_t array, Py_ssize_t c, Py_ssize_t z) noexcept nogil:
    """A slab of the data (array -1), of u (0) or of the state (1 and up)."""
    if array <= 0:
        return (grid.f if array else grid.u) + (c * grid.depth + z) * grid.height * grid.row
    return grid.state + (((array - 1) * grid.shape.channels + c) * grid.depth + z) * grid.height * grid.row


cdef inline char* _slab(const Grid* grid, const Band* band, Py_ssize_t array, Py_ssize_t c,
                        Py_ssize_t z) noexcept nogil:
    """A slab of u or of the state: the band's own, or its private copy of a neighbour's."""
    if band.reach == 0 or band.low <= z < band.high:
        return _shared(grid, array, c, z)
    z = z - band.low + band.reach if z < band.low else z - band.high + band.reach
    return band.halo + ((array * grid.shape.channels + c) * 2 * band.reach + z) * grid.height * grid.row


cdef inline void _aim(const Grid* grid, const Band* band, char* flux_z, Py_ssize_t z, Py_ssize_t next_z,
                      Py_ssize_t y) noexcept nogil:
    """Point the lines at what shrinkage reads and writes. At the far end of an axis, a line is its own neighbour."""
    cdef Py_ssize_t c, k, at = y * grid.row
    cdef Line* line
    for c in range(grid.shape.channels):
        line = band.lines + c
        line.f, line.u = _shared(grid, -1, c, z) + at, _slab(grid, band, 0, c, z) + at
        line.ahead[0] = _slab(grid, band, 0, c, next_z) + at
        line.ahead[2] = <char*>line.u + grid.row * (y + 1 < grid.height)
        for k in range(grid.shape.directions):
            line.state[k] = _slab(grid, band, 1 + k, c, z) + at
        line.flux[0] = flux_z + c * grid.scratch_slab + y * grid.scratch_row
        line.flux[2] = band.flux_y + c * grid.scratch_row
        if y == 0 and grid.shape.directions == 3:
            memset(line.flux[2], 0, grid.row)


cdef void _step_slab(const Grid* grid, const Band* band, const Step* step, char* ring, Py_ssize_t z,
                     Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Shrink slab z and finish the sweep of slab z - 1."""
    cdef Py_ssize_t size = grid.shape.channels * grid.scratch_slab, c, y
    cdef char* e
    cdef char* black
    for y in range(grid.height):
        for c in range(grid.shape.channels):
            e = ring + size + c * grid.scratch_slab + (y + (grid.shape.directions == 3)) * grid.scratch_row
            band.lines[c].e = e + z % 3 * size
            band.lines[c].e_above = e + (z + 2) % 3 * size
            band.lines[c].e_before = e + (z + 1) % 3 * size
            band.lines[c].u_above = _slab(grid, band, 0, c, z - 1) + y * grid.row if z > first else band.spare
        black = band.black + (z + y + 1) % 2 * grid.item
        if z == last:
            finish_line(grid.item, &grid.shape, band.lines, step, black)
        else:
            _aim(grid, band, ring, z, min(z + 1, last - 1), y)
            step_line(grid.item, &grid.shape, band.lines, step, black, band.ratios)


cdef void _load_slab(const Grid* grid, const Band* band, Py_ssize_t z, bint fresh) noexcept nogil:
    """Fill a slab with the starting point, or a private copy with the shared arrays' values."""
    cdef Py_ssize_t size = grid.height * grid.row, array, c
    for array in range(1 + grid.shape.directions):
        for c in range(grid.shape.channels):
            if fresh and array:
                memset(_slab(grid, band, array, c, z), 0, size)
            else:
                memcpy(_slab(grid, band, array, c, z), _shared(grid, -1 if fresh else array, c, z), size)


cdef void _copy_halo(const Grid* grid, Band band) noexcept nogil:
    cdef Py_ssize_t z
    for z in range(max(0, band.low - band.reach), band.low):
        _load_slab(grid, &band, z, False)
    for z in range(band.high, min(grid.depth, band.high + band.reach)):
        _load_slab(grid, &band, z, False)


cdef Step _step(const Grid* grid, const double* now, const double* then, double weight) noexcept nogil:
    """The constants of a step, from its penalty and relaxation and those of the next."""
    cdef double carry = now[0] / then[0]  # b is a multiplier divided by the penalty
    cdef double diagonal = 1  # that of an inner pixel, which damps the sweep a little at the border
    cdef Py_ssize_t k
    for k in range(3):
        diagonal += 2 * then[0] * grid.shape.per_length[k] * grid.shape.per_length[k]
    return Step(now[1], weight / now[0], 1 - then[1], carry - 1 + then[1], -1 - carry, then[0], 1 / diagonal)


cdef void _sweep_band(const Grid* grid, Band band, const double* schedule, Py_ssize_t steps, double weight,
                      bint fresh) noexcept nogil:
    cdef Py_ssize_t block = max(1, BLOCK_BYTES // (grid.shape.channels * grid.height * grid.row))
    cdef Py_ssize_t start = max(0, band.low - 2 * steps), end = min(grid.depth, band.high + 2 * steps)
    cdef Py_ssize_t front = start, loaded = start if fresh else end, k, z, first, last
    cdef Step step
    cdef unsigned mode = flush_denormals()
    memset(band.black, 0, _zeroed_bytes(grid, 4 * steps))
    for k in range(1, 1 + PAD // grid.item, 2):
        if grid.item == sizeof(float):
            (<float*>band.black)[k] = 1
        else:
            (<double*>band.black)[k] = 1
    while front <= end + 2 * steps:
        while loaded < min(front + block + 1, end):
            _load_slab(grid, &band, loaded, True)
            loaded += 1
        for k in range(steps):
            step = _step(grid, schedule + 2 * k, schedule + 2 * k + 2, weight)
            first, last = max(0, band.low - 2 * (steps - k)), min(grid.depth, band.high + 2 * (steps - k))
            for z in range(max(first, front - 2 * k), min(last + 1, front - 2 * k + block)):
                _step_slab(grid, &band, &step, band.rings + 4 * k * grid.shape.channels * grid.scratch_slab, z, first,
                           last)
        front += block
    restore_denormals(mode)


def sweep(const real[:, :, :, ::1] f, real[:, :, :, ::1] u, real[:, :, :, :, ::1] state, per_length, bint isotropic,
          double weight, const double[:, ::1] schedule, bint fresh, int workers):
    """Take one step for each row (penalty, relaxation) of the schedule but the last, which tells what comes next.

    With `fresh`, start from u = f and a zero state, whatever the arrays hold.
    """
    cdef Grid grid = _grid(f, u, state, per_length, isotropic)
    cdef Py_ssize_t steps = schedule.shape[0] - 1, part
    cdef int parts = max(1, min(workers, grid.depth // (6 * steps)))
    cdef Py_ssize_t reach = 2 * steps if parts > 1 else 0
    cdef unsigned char[:, ::1] scratch = _scratch(&grid, parts, 4 * steps, reach)
    with nogil:
        if reach and not fresh:
            for part in prange(parts, num_threads=parts, schedule="static"):
                _copy_halo(&grid, _band(&grid, part, parts, 4 * steps, reach, &scratch[part, 0]))
        for part in prange(parts, num_threads=parts, schedule="static"):
            _sweep_band(&grid, _band(&grid, part, parts, 4 * steps, reach, &scratch[part, 0]), &schedule[0, 0], steps,
                        weight, fresh)


cdef void _measure_band(const Grid* grid, Band band, const Step* step, double* sums) noexcept nogil:
    cdef double[4] unused = [0, 0, 0, 0]  # the slab before the band is needed for its flux alone
    cdef Py_ssize_t y, z
    cdef unsigned mode = flush_denormals()
    memset(band.black, 0, _zeroed_bytes(grid, 1))
    for z in range(max(0, band.low - 1), band.high):
        for y in range(grid.height):
            _aim(grid, &band, band.rings, z, min(z + 1, grid.depth - 1), y)
            measure_line(grid.item, &grid.shape, band.lines, step, band.ratios,
                         sums + 4 * z if z >= band.low else &unused[0])
    restore_denormals(mode)


def measure(const real[:, :, :, ::1] f, const real[:, :, :, ::1] u, const real[:, :, :, :, ::1] state, per_length,
            bint isotropic, double weight, double penalty, double relaxation, int workers):
    """The energy of u, and the two parts of its duality gap with the unit field p that the next step would find.

    The parts are ``weight * sum(|G u| - p . G u)`` and ``|u - f + weight G'p|^2 / 2``. Neither has a negative
    term, so the gap does not come from cancelling large sums.
    """
    cdef Grid grid = _grid(f, u, state, per_length, isotropic)
    cdef Step step = Step(relaxation, weight / penalty, 0, 0, 0, weight, 0)
    cdef int parts = min(workers, grid.depth)
    cdef unsigned char[:, ::1] scratch = _scratch(&grid, parts, 1, 0)
    cdef double[:, ::1] sums = np.zeros((grid.depth, 4))
    cdef double[4] totals = [0, 0, 0, 0]
    cdef Py_ssize_t part, z, k
    with nogil:
        for part in prange(parts, num_threads=parts, schedule="static"):
            _measure_band(&grid, _band(&grid, part, parts, 1, 0, &scratch[part, 0]), &step, &sums[0, 0])
        for z in range(grid.depth):
            for k in range(4):
                totals[k] += sums[z, k]
    return totals[2] / 2 + weight * totals[0], weight * totals[1], totals[3] / 2
