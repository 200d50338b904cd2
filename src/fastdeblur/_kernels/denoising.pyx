"""Split Bregman TV denoising with one red-black Gauss-Seidel sweep a step, and its duality gap.

Arrays are (channels, Z, Y, X); an image has Y = 1. A slab is one index of Z. The state has one such array a
direction, in the order Z, X, Y.

Several steps share one pass over memory: each trails the one before it by two slabs. Each thread takes a band of
slabs and private copies of those within reach of it, so the result does not depend on the number of threads.
"""
import numpy as np

from cython.parallel cimport prange
from libc.string cimport memcpy, memset

from . cimport denoising_rows as rows
from .common cimport real, total
from .denoising_rows cimport GreyRow, Shrink
from .vector cimport FD_VECTOR, flush_denormals, ratios, restore_denormals

cdef enum:
    PAD = 16  # zeros before each scratch row, which stand for the pixels outside the frame
    BLOCK_BYTES = 32768  # of one array that a step covers before the next step takes its turn

cdef struct Grid:
    Py_ssize_t channels, depth, height, width, directions
    Py_ssize_t stride, slab  # of a scratch row, and of a scratch slab with a zero row at each end of a volume's Y
    double[3] per_length
    bint isotropic
    bint grey  # whether denoising_grey.h applies

cdef struct Band:
    Py_ssize_t low, high, reach
    void* f
    void* u
    void* state
    void* halo  # (1 + directions, channels, 2 * reach, Y, X)
    void* scratch


cdef Grid _grid(const real[:, :, :, ::1] f, Py_ssize_t directions, per_length, bint isotropic):
    cdef Grid grid
    grid.channels, grid.depth, grid.height, grid.width = f.shape[0], f.shape[1], f.shape[2], f.shape[3]
    grid.directions, grid.isotropic, grid.per_length = directions, isotropic, per_length
    grid.stride = (grid.width + PAD - 1) // PAD * PAD + PAD
    grid.slab = grid.stride * (grid.height + 2 if directions == 3 else 1)
    grid.grey = FD_VECTOR and real is float and isotropic and grid.channels == 1 and per_length == (1, 1, 0)
    return grid


cdef inline Band _part(Band band, Py_ssize_t part, Py_ssize_t parts, void* halo, void* scratch) noexcept nogil:
    band.low, band.high = band.high * part // parts, band.high * (part + 1) // parts
    band.halo, band.scratch = halo, scratch
    return band


cdef inline Py_ssize_t _line_scratch(const Grid* grid) noexcept nogil:
    """Rows: m, two sums, the black pixels; then for each channel inflow, flux X, flux Y, three slopes, three t."""
    return (4 + 9 * grid.channels) * grid.stride


cdef inline real* _row(const Grid* grid, const Band* band, real* _type, Py_ssize_t array, Py_ssize_t c,
                       Py_ssize_t z, Py_ssize_t y) noexcept nogil:
    """A row of u (array 0) or of the state (1 and up), in the band's own slabs or in its private copies."""
    if band.reach == 0 or band.low <= z < band.high:
        if array == 0:
            return <real*>band.u + ((c * grid.depth + z) * grid.height + y) * grid.width
        return <real*>band.state + ((((array - 1) * grid.channels + c) * grid.depth + z) * grid.height + y) * grid.width
    z = z - band.low + band.reach if z < band.low else z - band.high + band.reach
    return <real*>band.halo + (((array * grid.channels + c) * 2 * band.reach + z) * grid.height + y) * grid.width


cdef inline real* _data(const Grid* grid, const Band* band, real* _type, Py_ssize_t c, Py_ssize_t z,
                        Py_ssize_t y) noexcept nogil:
    return <real*>band.f + ((c * grid.depth + z) * grid.height + y) * grid.width


cdef inline GreyRow _grey_row(const Grid* grid, const Band* band, float* flux_z, Py_ssize_t z,
                              Py_ssize_t next_z) noexcept nogil:
    return GreyRow(_data(grid, band, flux_z, 0, z, 0), _row(grid, band, flux_z, 0, 0, z, 0),
                   _row(grid, band, flux_z, 0, 0, next_z, 0), _row(grid, band, flux_z, 2, 0, z, 0),
                   _row(grid, band, flux_z, 1, 0, z, 0), flux_z, NULL, NULL, NULL, NULL, NULL)


cdef void _shrink_line(const Grid* grid, const Band* band, const Shrink* step, real* flux_z, Py_ssize_t z,
                       Py_ssize_t next_z, Py_ssize_t y, double* sums) noexcept nogil:
    """Shrink one line, and leave each channel's inflow and flux X. Given `sums`, measure it and write no state."""
    cdef Py_ssize_t n = grid.width, w = grid.stride, c, k, group, first, last
    cdef real* m = <real*>band.scratch
    cdef real* own = m + 4 * w
    cdef real* u
    cdef real* ahead
    cdef real* state
    cdef real* slope
    for c in range(grid.channels):
        memset(own + 9 * c * w, 0, n * sizeof(real))
        if y == 0 and grid.directions == 3:
            memset(own + (9 * c + 2) * w, 0, n * sizeof(real))
    for group in range(1 if grid.isotropic else grid.directions):
        first, last = group, grid.directions if grid.isotropic else group + 1
        memset(m, 0, (n if sums == NULL else 3 * w) * sizeof(real))
        for c in range(grid.channels):
            u = _row(grid, band, m, 0, c, z, y)
            for k in range(first, last):
                slope = own + (9 * c + 3 + k) * w
                ahead = u + 1 if k == 1 else _row(grid, band, m, 0, c, next_z if k == 0 else z,
                                                  y if k == 0 else min(y + 1, grid.height - 1))
                rows.advance(u, ahead, _row(grid, band, m, 1 + k, c, z, y), slope, slope + 3 * w, m, n - (k == 1),
                             <real>grid.per_length[k], <real>step.relaxation)
                if sums != NULL:
                    rows.alignment(slope, slope + 3 * w, m + w, m + 2 * w, n)
        ratios(m, n, <real>step.threshold)
        if sums != NULL:
            rows.slackness(m + w, m + 2 * w, m, n, <real>(1 / step.threshold))
            sums[0] += total(m + w, n)
            sums[1] += total(m + 2 * w, n)
        for c in range(grid.channels):
            for k in range(first, last):
                slope = own + (9 * c + 3 + k) * w
                state = _row(grid, band, m, 1 + k, c, z, y) if sums == NULL else m + w
                if k == 1:
                    rows.emit(slope + 3 * w, slope, m, state, own + (9 * c + 1) * w, own + 9 * c * w, n,
                              <real>grid.per_length[k], step, False)
                else:
                    rows.emit(slope + 3 * w, slope, m, state,
                              flux_z + c * grid.slab + y * w if k == 0 else own + (9 * c + 2) * w,
                              own + 9 * c * w, n, <real>grid.per_length[k], step, True)


cdef void _step_slab(const Grid* grid, const Band* band, const Shrink* step, double penalty, real* ring,
                     Py_ssize_t z, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Shrink slab z and finish the sweep of slab z - 1. The ring holds flux Z and e for three slabs."""
    cdef Py_ssize_t n = grid.width, w = grid.stride, size = grid.channels * grid.slab, c, y, at
    cdef real* own = <real*>band.scratch + 4 * w
    cdef real* e = ring + (1 + z % 3) * size
    cdef real* e_middle = ring + (1 + (z + 2) % 3) * size
    cdef real* e_before = ring + (1 + (z + 1) % 3) * size
    cdef real* black
    cdef GreyRow row
    cdef double[3] pull
    cdef double diagonal = 1  # that of an inner pixel, which damps the sweep a little at the border
    for c in range(3):
        pull[c] = penalty * grid.per_length[c] * grid.per_length[c]
        diagonal += 2 * pull[c]
    if real is float:
        if grid.grey and z < last:
            row = _grey_row(grid, band, ring, z, min(z + 1, last - 1))
            row.e, row.e_above, row.e_before, row.black = e, e_middle, e_before, own - w + (z + 1) % 2
            row.u_above = _row(grid, band, e, 0, 0, z - 1, 0) if z > first else <float*>band.scratch
            rows.grey_step(row, n, step, penalty, diagonal)
            return
    if z == last:
        memset(e, 0, (size - PAD) * sizeof(real))
    for y in range(grid.height):
        if z < last:
            _shrink_line(grid, band, step, ring, z, min(z + 1, last - 1), y, NULL)
        black = own - w + (z + y + 1) % 2
        for c in range(grid.channels):
            at = c * grid.slab + (y + (grid.directions == 3)) * w
            if z < last:
                rows.jacobi(_data(grid, band, e, c, z, y), _row(grid, band, e, 0, c, z, y), own + (9 * c + 1) * w,
                            own + 9 * c * w, e + at, n, <real>penalty, <real>(1 / diagonal))
            if z > first and grid.directions == 3:
                rows.relax(_row(grid, band, e, 0, c, z - 1, y), e_middle + at, e_before + at, e + at, black, n, w,
                           <real>(pull[0] / diagonal), <real>(pull[2] / diagonal), <real>(pull[1] / diagonal), True)
            elif z > first:
                rows.relax(_row(grid, band, e, 0, c, z - 1, y), e_middle + at, e_before + at, e + at, black, n, w,
                           <real>(pull[0] / diagonal), <real>0, <real>(pull[1] / diagonal), False)


cdef void _load_slab(const Grid* grid, const Band* band, real* _type, Py_ssize_t z, bint fresh) noexcept nogil:
    """Fill a slab with the starting point, or a private copy with the shared arrays' values."""
    cdef Py_ssize_t size = grid.height * grid.width * sizeof(real), array, c
    cdef Band shared = band[0]
    cdef real* target
    shared.reach = 0
    for array in range(1 + grid.directions):
        for c in range(grid.channels):
            target = _row(grid, band, _type, array, c, z, 0)
            if not fresh:
                memcpy(target, _row(grid, &shared, _type, array, c, z, 0), size)
            elif array == 0:
                memcpy(target, _data(grid, band, _type, c, z, 0), size)
            else:
                memset(target, 0, size)


cdef void _copy_halo(const Grid* grid, Band band, real* _type) noexcept nogil:
    cdef Py_ssize_t z
    for z in range(max(0, band.low - band.reach), band.low):
        _load_slab(grid, &band, _type, z, False)
    for z in range(band.high, min(grid.depth, band.high + band.reach)):
        _load_slab(grid, &band, _type, z, False)


cdef void _sweep_band(const Grid* grid, Band band, real* scratch, const double[:, ::1] schedule,
                      double weight, bint fresh) noexcept nogil:
    cdef Py_ssize_t steps = schedule.shape[0] - 1, j, k, z, first, last
    cdef Py_ssize_t block = max(1, BLOCK_BYTES // (grid.channels * grid.height * grid.width * <Py_ssize_t>sizeof(real)))
    cdef Py_ssize_t start = max(0, band.low - 2 * steps), end = min(grid.depth, band.high + 2 * steps)
    cdef Py_ssize_t front = start, loaded = start if fresh else end
    cdef double carry
    cdef Shrink step
    cdef unsigned mode = flush_denormals()
    for j in range(grid.stride - PAD + 1):
        scratch[3 * grid.stride + j] = j % 2
    while front <= end + 2 * steps:
        while loaded < min(front + block + 1, end):
            _load_slab(grid, &band, scratch, loaded, True)
            loaded += 1
        for k in range(steps):
            carry = schedule[k, 0] / schedule[k + 1, 0]  # b is a multiplier divided by the penalty
            step = Shrink(schedule[k, 1], weight / schedule[k, 0], 1 - schedule[k + 1, 1],
                          carry - 1 + schedule[k + 1, 1], 1, -1 - carry, 1)
            first, last = max(0, band.low - 2 * (steps - k)), min(grid.depth, band.high + 2 * (steps - k))
            for z in range(max(first, front - 2 * k), min(last + 1, front - 2 * k + block)):
                _step_slab(grid, &band, &step, schedule[k + 1, 0],
                           scratch + _line_scratch(grid) + 4 * k * grid.channels * grid.slab, z, first, last)
        front += block
    restore_denormals(mode)


cdef real[:, ::1] _zeros(const real[:, :, :, ::1] like, Py_ssize_t parts, Py_ssize_t size):
    """A row of at least `size` zeros for each part, starting on a cache line."""
    size = (size + PAD - 1) // PAD * PAD + PAD
    raw = np.zeros(parts * size + PAD, np.float32 if real is float else np.float64)
    cdef real[::1] view = raw
    cdef Py_ssize_t skip = (64 - <size_t>&view[0] % 64) % 64 // sizeof(real)
    return raw[skip:skip + parts * size].reshape(parts, size)


def sweep(const real[:, :, :, ::1] f, real[:, :, :, ::1] u, real[:, :, :, :, ::1] state, per_length, bint isotropic,
          double weight, const double[:, ::1] schedule, bint fresh, int workers):
    """Take one step for each row (penalty, relaxation) of the schedule but the last, which tells what comes next.

    With `fresh`, start from u = f and a zero state, whatever the arrays hold.
    """
    cdef Grid grid = _grid(f, state.shape[0], per_length, isotropic)
    cdef Py_ssize_t steps = schedule.shape[0] - 1, part
    cdef int parts = max(1, min(workers, grid.depth // (6 * steps)))
    cdef Py_ssize_t reach = 2 * steps if parts > 1 else 0
    cdef real[:, ::1] scratch = _zeros(f, parts, _line_scratch(&grid) + 4 * steps * grid.channels * grid.slab)
    cdef real[:, ::1] halo = np.empty(
        (parts, 1 + (1 + grid.directions) * grid.channels * 2 * reach * grid.height * grid.width), scratch.base.dtype)
    cdef Band whole = Band(0, grid.depth, reach, <void*>&f[0, 0, 0, 0], &u[0, 0, 0, 0], &state[0, 0, 0, 0, 0],
                           NULL, NULL)
    with nogil:
        if reach and not fresh:
            for part in prange(parts, num_threads=parts, schedule="static"):
                _copy_halo(&grid, _part(whole, part, parts, &halo[part, 0], NULL), &scratch[part, PAD])
        for part in prange(parts, num_threads=parts, schedule="static"):
            _sweep_band(&grid, _part(whole, part, parts, &halo[part, 0], &scratch[part, PAD]), &scratch[part, PAD],
                        schedule, weight, fresh)


cdef void _measure_band(const Grid* grid, Band band, real* scratch, const Shrink* step, double weight,
                        double* sums) noexcept nogil:
    cdef Py_ssize_t n = grid.width, w = grid.stride, c, y, z
    cdef double[4] unused = [0, 0, 0, 0]
    cdef unsigned mode = flush_denormals()
    for z in range(max(0, band.low - 1), band.high):
        if real is float:
            if grid.grey:
                rows.grey_measure(_grey_row(grid, &band, scratch + _line_scratch(grid), z, min(z + 1, grid.depth - 1)),
                                  n, step, weight, sums + 4 * z if z >= band.low else &unused[0])
                continue
        for y in range(grid.height):
            _shrink_line(grid, &band, step, scratch + _line_scratch(grid), z, min(z + 1, grid.depth - 1), y,
                         sums + 4 * z if z >= band.low else &unused[0])
            for c in range(grid.channels if z >= band.low else 0):
                rows.stationarity(_data(grid, &band, scratch, c, z, y), _row(grid, &band, scratch, 0, c, z, y),
                                  scratch + (5 + 9 * c) * w, scratch + (4 + 9 * c) * w, scratch + w,
                                  scratch + 2 * w, n, <real>weight)
                sums[4 * z + 2] += total(scratch + w, n)
                sums[4 * z + 3] += total(scratch + 2 * w, n)
    restore_denormals(mode)


def measure(const real[:, :, :, ::1] f, const real[:, :, :, ::1] u, const real[:, :, :, :, ::1] state, per_length,
            bint isotropic, double weight, double penalty, double relaxation, int workers):
    """The energy of u, and the two parts of its duality gap with the unit field p that the next step would find.

    The parts are ``weight * sum(|G u| - p . G u)`` and ``|u - f + weight G'p|^2 / 2``. Neither has a negative
    term, so the gap does not come from cancelling large sums.
    """
    cdef Grid grid = _grid(f, state.shape[0], per_length, isotropic)
    cdef Shrink step = Shrink(relaxation, weight / penalty, 0, 0, 0, penalty / weight, 0)
    cdef int parts = min(workers, grid.depth)
    cdef real[:, ::1] scratch = _zeros(f, parts, _line_scratch(&grid) + grid.channels * grid.slab)
    cdef double[:, ::1] sums = np.zeros((grid.depth, 4))
    cdef double[4] totals = [0, 0, 0, 0]
    cdef Band whole = Band(0, grid.depth, 0, <void*>&f[0, 0, 0, 0], <void*>&u[0, 0, 0, 0],
                           <void*>&state[0, 0, 0, 0, 0], NULL, NULL)
    cdef Py_ssize_t part, z, k
    with nogil:
        for part in prange(parts, num_threads=parts, schedule="static"):
            _measure_band(&grid, _part(whole, part, parts, NULL, &scratch[part, PAD]), &scratch[part, PAD], &step,
                          weight, &sums[0, 0])
        for z in range(grid.depth):
            for k in range(4):
                totals[k] += sums[z, k]
    return totals[2] / 2 + weight * totals[0], weight * totals[1], totals[3] / 2
