"""PNG's filters. Each byte is stored less a prediction from those of the pixels to its left, above and above left.

A filtered row begins with the number of its filter. `step` is the number of bytes of a pixel.
"""
from libc.stdint cimport int16_t, uint8_t
from libc.string cimport memmove

from .pool cimport Range, in_parallel

cdef enum:
    NONE, SUB, UP, AVERAGE, PAETH, FILTERS

cdef enum:
    LARGEST_STEP = 8


cdef inline uint8_t _paeth(int16_t left, int16_t above, int16_t corner) noexcept nogil:
    """That of the three which is nearest to ``left + above - corner``, found with few operations and no branch."""
    cdef int16_t threshold = 3 * corner - left - above
    cdef int16_t low = min(left, above), high = max(left, above)
    cdef int16_t unless_high = low if high <= threshold else corner
    return high if threshold <= low else unless_high


cdef inline uint8_t _prediction(int kind, uint8_t left, uint8_t above, uint8_t corner) noexcept nogil:
    if kind == SUB:
        return left
    if kind == UP:
        return above
    if kind == AVERAGE:
        return (left + above) >> 1
    if kind == PAETH:
        return _paeth(left, above, corner)
    return 0


cdef inline unsigned int _filtered(int kind, const uint8_t* restrict row, const uint8_t* restrict above,
                                   uint8_t* restrict out, Py_ssize_t n, Py_ssize_t step) noexcept nogil:
    """Fill `out`, and return the sum of its magnitudes as signed bytes."""
    cdef Py_ssize_t j
    cdef unsigned int cost = 0
    for j in range(step):
        out[j] = row[j] - _prediction(kind, 0, above[j], 0)
    for j in range(step, n):
        out[j] = row[j] - _prediction(kind, row[j - step], above[j], above[j - step])
    for j in range(n):
        cost += abs(<int>(<uint8_t>(out[j] ^ 128)) - 128)
    return cost


cdef unsigned int _try(int kind, const uint8_t* row, const uint8_t* above, uint8_t* out, Py_ssize_t n,
                       Py_ssize_t step) noexcept nogil:
    """Each call has a constant filter, and so compiles to a loop of its own."""
    if kind == SUB:
        return _filtered(SUB, row, above, out, n, step)
    if kind == UP:
        return _filtered(UP, row, above, out, n, step)
    if kind == AVERAGE:
        return _filtered(AVERAGE, row, above, out, n, step)
    if kind == PAETH:
        return _filtered(PAETH, row, above, out, n, step)
    return _filtered(NONE, row, above, out, n, step)


cdef void _filter_row(const uint8_t* row, const uint8_t* above, uint8_t* out, Py_ssize_t n,
                      Py_ssize_t step) noexcept nogil:
    cdef int kind, best = NONE
    cdef unsigned int cost, least = 0
    for kind in range(FILTERS):
        cost = _try(kind, row, above, out + 1, n, step)
        if kind == NONE or cost < least:
            best, least = kind, cost
    if best != PAETH:
        _try(best, row, above, out + 1, n, step)
    out[0] = best


cdef void _filter_rows(Range part, const uint8_t[:, ::1] rows, const uint8_t[::1] before, uint8_t[:, ::1] filtered,
                       Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t y
    for y in range(part.start, part.stop):
        _filter_row(&rows[y, 0], &rows[y - 1, 0] if y else &before[0], &filtered[y, 0], rows.shape[1], step)


def filter_rows(const uint8_t[:, ::1] rows, const uint8_t[::1] before, uint8_t[:, ::1] filtered, Py_ssize_t step,
                int workers):
    """Give each row the first filter that leaves the least sum of magnitudes. `before` is the row above the first."""
    with nogil:
        _filter_rows(in_parallel(rows.shape[0], workers), rows, before, filtered, step)


cdef inline void _undo(int kind, uint8_t* restrict row, const uint8_t* restrict above, Py_ssize_t n,
                       Py_ssize_t step) noexcept nogil:
    """With a constant step, the pixels to the left stay in registers."""
    cdef uint8_t[LARGEST_STEP] left, corner
    cdef Py_ssize_t pixel, k, j
    for k in range(step):
        left[k] = corner[k] = 0
    for pixel in range(n // step):
        for k in range(step):
            j = pixel * step + k
            left[k] = row[j] + _prediction(kind, left[k], above[j], corner[k])
            corner[k] = above[j]
            row[j] = left[k]


cdef inline void _undo_any(int kind, uint8_t* row, const uint8_t* above, Py_ssize_t n, Py_ssize_t step) noexcept nogil:
    if kind == SUB:
        _undo(SUB, row, above, n, step)
    elif kind == UP:
        _undo(UP, row, above, n, 1)
    elif kind == AVERAGE:
        _undo(AVERAGE, row, above, n, step)
    elif kind == PAETH:
        _undo(PAETH, row, above, n, step)


cdef void _unfilter_row(int kind, uint8_t* row, const uint8_t* above, Py_ssize_t n, Py_ssize_t step) noexcept nogil:
    if step == 1:
        _undo_any(kind, row, above, n, 1)
    elif step == 2:
        _undo_any(kind, row, above, n, 2)
    elif step == 3:
        _undo_any(kind, row, above, n, 3)
    elif step == 4:
        _undo_any(kind, row, above, n, 4)
    elif step == 6:
        _undo_any(kind, row, above, n, 6)
    else:
        _undo_any(kind, row, above, n, LARGEST_STEP)


def unfilter_rows(uint8_t[::1] data, const uint8_t[::1] zeros, Py_ssize_t step):
    """Turn filtered rows into plain ones, which then lie end to end from the start. `zeros` is a row of zeros.

    `step` is 1, 2, 3, 4, 6 or 8. Returns whether every row names a filter that exists.
    """
    cdef Py_ssize_t y, n = zeros.shape[0]
    cdef int kind = NONE
    cdef const uint8_t* above = &zeros[0]
    with nogil:
        for y in range(data.shape[0] // (n + 1)):
            kind = data[y * (n + 1)]
            if kind >= FILTERS:
                break
            memmove(&data[y * n], &data[y * (n + 1) + 1], n)
            _unfilter_row(kind, &data[y * n], above, n, step)
            above = &data[y * n]
    return kind < FILTERS
