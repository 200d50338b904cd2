"""The regulariser's half of a split Bregman step, for any regulariser that is a sum of norms of differences.

Arrays are (index, channels, Z, Y, X) on a periodic grid. Row k of `table` describes component k of ``D x``:

    norm, (field, axis) of its first term, (field, axis) of its second, the Z, Y and X that it is counted below

and row k of `factors` holds the two terms' factors and a constant. A term is the forward difference of a field, or
the field itself (axis -1), or absent (field -1). The components of a norm are adjacent, and span all channels.

The state of a component is t = d + b. With m = min(1, threshold / |t|), or 0 where it is not counted, b = m t.

One pass over memory updates t and replaces the fields by the next right side. A slab is one index of the longer of Z
and Y, and a band is a run of slabs. A band keeps the fluxes of two slabs at a time, and those of its first slab, whose
right side has to wait for the band before it.
"""
from cython cimport view
from libc.string cimport memset

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals
from .pool cimport Range, in_parallel

cdef extern from * nogil:
    """
    #define FD_ROWS "shrinkage_rows.h"
    #include "each_precision.h"
    #define shrink_line(...) FD_CALL(shrink_line, __VA_ARGS__)
    #define gather_line(...) FD_CALL(gather_line, __VA_ARGS__)
    """
    ctypedef struct Term:
        const void* plus
        const void* minus
        double factor
        bint wraps

    ctypedef struct Part:
        Term[2] terms
        int count
        double constant
        void* t
        void* flux
        Py_ssize_t counted

    ctypedef struct Shrink:
        double threshold, carry, keep, take, relaxation, free_relaxation
        bint closed

    void shrink_line(size_t size, const Part* parts, Py_ssize_t count, const Shrink* shrink, Py_ssize_t width,
                     double* sums)
    void gather_line(size_t size, const Term* terms, Py_ssize_t count, void* out, Py_ssize_t width)

cdef enum:
    NORM = 0
    FIELD = 1
    AXIS = 2
    EXTENT = 5
    CACHE_LINE = 64

# An array whose strides are in bytes, in the order index, channel, slab, line.
cdef struct Lines:
    char* start
    Py_ssize_t[4] strides

cdef struct Pass:
    Lines x, t, extra
    Py_ssize_t fields, components, norms, channels, slabs, lines, width, item, bands
    Py_ssize_t across  # the axis of the slabs
    Py_ssize_t row, band  # the bytes of a flux, and of a band's memory
    const Py_ssize_t* table
    const double* factors
    const double* steps
    double relaxation, free_relaxation, extra_penalty
    bint closed
    char* scratch
    double* sums


cdef Pass _layout(shape, Py_ssize_t components, Py_ssize_t item, int workers):
    cdef Pass p
    p.channels, p.across, p.width, p.components, p.item = shape[0], shape[2] > shape[1], shape[3], components, item
    p.slabs, p.lines = shape[1 + p.across], shape[2 - p.across]
    p.bands = 1 if workers == 1 else max(1, min(4 * workers, p.slabs // 16))
    p.row = ((p.width * item + CACHE_LINE - 1) // CACHE_LINE + 1 | 1) * CACHE_LINE
    p.band = (1 + min(3, p.slabs) * p.lines * components * p.channels) * p.row
    p.band += ((components * p.channels + 1) * sizeof(Part) // CACHE_LINE + 1) * CACHE_LINE
    return p


def scratch_size(shape, Py_ssize_t components, Py_ssize_t itemsize, int workers):
    """The bytes of scratch memory for fields of shape (channels, Z, Y, X)."""
    cdef Pass p = _layout(shape, components, itemsize, workers)
    return p.bands * p.band


cdef inline char* _line(const Lines* a, Py_ssize_t index, Py_ssize_t c, Py_ssize_t slab,
                        Py_ssize_t line) noexcept nogil:
    return a.start + index * a.strides[0] + c * a.strides[1] + slab * a.strides[2] + line * a.strides[3]


cdef inline char* _fluxes(const Pass* p, Py_ssize_t band, Py_ssize_t slab) noexcept nogil:
    """Where a slab's fluxes lie, as (line, component, channel). A band's memory starts with a line of zeros."""
    cdef Py_ssize_t place = slab - p.slabs * band // p.bands
    place = 2 - place % 2 if place else 0
    return p.scratch + band * p.band + (1 + place * p.lines * p.components * p.channels) * p.row + CACHE_LINE


cdef inline void* _records(const Pass* p, Py_ssize_t band) noexcept nogil:
    return p.scratch + band * p.band + (1 + min(3, p.slabs) * p.lines * p.components * p.channels) * p.row


cdef void _shrink(const Pass* p, Py_ssize_t band, char* fluxes, Py_ssize_t slab, Py_ssize_t line) noexcept nogil:
    cdef Py_ssize_t next_slab = slab + 1 if slab + 1 < p.slabs else 0, next_line = line + 1 if line + 1 < p.lines else 0
    cdef Py_ssize_t k = 0, norm, c, j, field, axis
    cdef const Py_ssize_t* row = p.table
    cdef const double* step
    cdef Part* parts = <Part*>_records(p, band)
    cdef Part* part
    cdef Term* term
    cdef Shrink shrink
    for norm in range(p.norms):
        part = parts
        while k < p.components and row[NORM] == norm:
            for c in range(p.channels):
                part.count, part.constant = (row[FIELD] >= 0) + (row[FIELD + 2] >= 0), p.factors[3 * k + 2]
                part.counted = row[EXTENT + 2] * (slab < row[EXTENT + p.across] and line < row[EXTENT + 1 - p.across])
                part.t = _line(&p.t, k, c, slab, line)
                part.flux = fluxes + ((line * p.components + k) * p.channels + c) * p.row
                for j in range(part.count):
                    field, axis, term = row[FIELD + 2 * j], row[AXIS + 2 * j], part.terms + j
                    term.factor, term.wraps = p.factors[3 * k + j], axis == 2
                    term.minus = p.scratch + band * p.band if axis < 0 else _line(&p.x, field, c, slab, line)
                    term.plus = _line(&p.x, field, c, next_slab if axis == p.across else slab,
                                      next_line if axis == 1 - p.across else line) + p.item * (axis == 2)
                part += 1
            k, row = k + 1, row + 8
        step = p.steps + 4 * norm
        shrink = Shrink(step[0], step[1], step[2], step[3], p.relaxation, p.free_relaxation, p.closed)
        shrink_line(p.item, parts, part - parts, &shrink, p.width,
                    p.sums + 4 * (slab * p.norms + norm) if p.sums else NULL)


cdef void _gather(const Pass* p, Py_ssize_t band, char* fluxes, char* behind, Py_ssize_t slab,
                  Py_ssize_t line) noexcept nogil:
    cdef Py_ssize_t pitch = p.components * p.channels * p.row, back = ((line if line else p.lines) - 1 - line) * pitch
    cdef Py_ssize_t field, c, k, j, axis, at
    cdef char* zeros = p.scratch + band * p.band
    cdef Term* terms = <Term*>_records(p, band)
    cdef Term* term
    for field in range(p.fields):
        for c in range(p.channels):
            term = terms
            if field == 0 and p.extra_penalty != 0:
                term.plus, term.minus, term.factor = _line(&p.extra, 0, c, slab, line), zeros, p.extra_penalty
                term += 1
            for k in range(p.components):
                for j in range(2):
                    if p.table[8 * k + FIELD + 2 * j] == field:
                        axis, at = p.table[8 * k + AXIS + 2 * j], line * pitch + (k * p.channels + c) * p.row
                        term.factor, term.minus = p.factors[3 * k + j], zeros if axis < 0 else fluxes + at
                        term.plus = at + (behind if axis == p.across else fluxes - p.item if axis == 2 else
                                          fluxes if axis < 0 else fluxes + back)
                        term += 1
            gather_line(p.item, terms, term - terms, _line(&p.x, field, c, slab, line), p.width)


cdef void _sweep_band(const Pass* p, Py_ssize_t band) noexcept nogil:
    cdef Py_ssize_t first = p.slabs * band // p.bands, slab, line
    cdef char* fluxes = NULL
    cdef char* behind
    cdef unsigned mode = flush_denormals()
    memset(p.scratch + band * p.band, 0, p.row)
    for slab in range(first, p.slabs * (band + 1) // p.bands):
        behind, fluxes = fluxes, _fluxes(p, band, slab)
        for line in range(p.lines):
            _shrink(p, band, fluxes, slab, line)
            if behind and line:
                _gather(p, band, fluxes, behind, slab, line)
        if behind:
            _gather(p, band, fluxes, behind, slab, 0)
    restore_denormals(mode)


cdef void _join_band(const Pass* p, Py_ssize_t band) noexcept nogil:
    cdef Py_ssize_t first = p.slabs * band // p.bands, line
    cdef char* behind = _fluxes(p, (band if band else p.bands) - 1, (first if first else p.slabs) - 1)
    cdef unsigned mode = flush_denormals()
    for line in range(p.lines):
        _gather(p, band, _fluxes(p, band, first), behind, first, line)
    restore_denormals(mode)


cdef Lines _lines_of(const real* start, const Py_ssize_t* strides, Py_ssize_t across) noexcept:
    """`strides` are those of the channels, of Z and of Y."""
    cdef Lines a
    a.start, a.strides[0], a.strides[1] = <char*>start, 0, strides[0]
    a.strides[2], a.strides[3] = strides[1 + across], strides[2 - across]
    return a


cdef void _sweep_bands(Range bands, const Pass* p) noexcept nogil:
    cdef Py_ssize_t band
    for band in range(bands.start, bands.stop):
        _sweep_band(p, band)


def shrink(real[:, :, :, :, ::view.contiguous] x, real[:, :, :, :, ::1] t, const Py_ssize_t[:, ::1] table,
           const double[:, ::1] factors, const double[:, ::1] steps, relaxations, bint closed,
           const real[:, :, :, ::view.contiguous] extra, double extra_penalty, unsigned char[::1] scratch,
           double[:, :, ::1] sums, int workers):
    """Update t from g = D x, then set ``x = D'((keep - take * m) t)`` and ``x[0] += extra_penalty * extra``.

    Each norm has a row of `steps`: the threshold, a factor by which b is scaled afterwards, keep and take.
    `relaxations` are those where a component is counted and where not; with `closed` it is zero there. With None, t
    stays and x is not read. The rows of t are padded with zeros to a multiple of 64 bytes.

    `sums` is (slabs, norms, 4). Its first slab gets the totals of |g|, of |g| - p . g with p the new unit multiplier,
    and of |g - old d|^2; and last that of |g - old d|^2 where it is not counted.
    """
    cdef Pass p = _layout((x.shape[1], x.shape[2], x.shape[3], x.shape[4]), table.shape[0], sizeof(real), workers)
    cdef Py_ssize_t band, slab, k
    if scratch.shape[0] < p.bands * p.band:
        raise ValueError("the scratch memory is too small")
    p.x = _lines_of(&x[0, 0, 0, 0, 0], x.strides + 1, p.across)
    p.t = _lines_of(&t[0, 0, 0, 0, 0], t.strides + 1, p.across)
    p.x.strides[0], p.t.strides[0] = x.strides[0], t.strides[0]
    p.extra, p.extra_penalty = _lines_of(&extra[0, 0, 0, 0], extra.strides, p.across), extra_penalty
    p.fields, p.norms, p.closed, p.scratch, p.sums = x.shape[0], steps.shape[0], closed, <char*>&scratch[0], NULL
    p.table, p.factors, p.steps = &table[0, 0], &factors[0, 0], &steps[0, 0]
    p.relaxation, p.free_relaxation = relaxations or (0, 0)
    if relaxations:
        p.sums = &sums[0, 0, 0]
        memset(p.sums, 0, p.slabs * p.norms * 4 * sizeof(double))
    with nogil:
        _sweep_bands(in_parallel(p.bands, workers), &p)
        for band in range(p.bands):
            _join_band(&p, band)
        for slab in range(1, p.slabs if p.sums else 0):
            for k in range(4 * p.norms):
                p.sums[k] += p.sums[4 * p.norms * slab + k]
