"""From floating-point values to the integers that a file stores, in one pass."""
from libc.stdint cimport int16_t, uint8_t, uint16_t

import numpy as np

from .common cimport larger, real, smaller
from .pool cimport Range, in_parallel

ctypedef fused integer:
    uint8_t
    int16_t
    uint16_t

cdef enum:
    BLOCK = 16384


cdef inline real _nearest_whole(real value) noexcept nogil:
    """A sum of this size has no digits after the point, and ties go to even. Unlike `rint`, it always vectorises."""
    cdef real shift = 12582912.0 if real is float else 6755399441055744.0
    return (value + shift) - shift


cdef inline integer _stored(real value, real low, real high, int zero, int* counts, integer* kind) noexcept nogil:
    """Adds to the counts of clipped values and of NaN. `kind` only tells the type."""
    cdef real whole = _nearest_whole(smaller(larger(value, <real>(low - 1)), <real>(high + 1)))
    cdef real clipped = smaller(larger(whole, low), high)
    counts[0] += clipped != whole
    counts[1] += value != value
    return <integer>(<int>clipped - zero)


cdef void _quantise(const real* restrict values, integer* restrict stored, Py_ssize_t n, double factor, int zero,
                    int low, int high, Py_ssize_t* totals) noexcept nogil:
    cdef int[2] counts = [0, 0]
    cdef Py_ssize_t j
    if factor == 1:
        for j in range(n):
            stored[j] = _stored(values[j], <real>low, <real>high, zero, counts, stored)
    else:
        for j in range(n):
            stored[j] = _stored(<double>(values[j] * factor), <double>low, <double>high, zero, counts, stored)
    totals[0], totals[1] = counts[0], counts[1]


cdef void _quantise_blocks(Range blocks, const real[::1] values, integer[::1] stored, double factor, int zero, int low,
                           int high, Py_ssize_t[:, ::1] totals) noexcept nogil:
    cdef Py_ssize_t block, n = values.shape[0]
    for block in range(blocks.start, blocks.stop):
        _quantise(&values[block * BLOCK], &stored[block * BLOCK], min(<Py_ssize_t>BLOCK, n - block * BLOCK), factor,
                  zero, low, high, &totals[block, 0])


def quantise(const real[::1] values, integer[::1] stored, double factor, int zero, int low, int high, int workers):
    """``stored = clip(rint(factor * values), low, high) - zero``, with the product in double precision.

    Returns how many values were clipped, and how many are NaN. Those count as below `low`.
    """
    cdef Py_ssize_t block, n = values.shape[0], blocks = (n + BLOCK - 1) // BLOCK, clipped = 0, invalid = 0
    cdef Py_ssize_t[:, ::1] totals = np.empty((blocks, 2), np.intp)
    with nogil:
        _quantise_blocks(in_parallel(blocks, workers), values, stored, factor, zero, low, high, totals)
    for block in range(blocks):
        clipped += totals[block, 0]
        invalid += totals[block, 1]
    return clipped, invalid
