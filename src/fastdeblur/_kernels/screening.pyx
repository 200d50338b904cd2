"""The few statistics of a channel from which its defects are suspected. Values that are not finite do not count."""
import numpy as np

from .common cimport real
from .pool cimport Range, in_parallel

cdef extern from * nogil:
    """
    #define FD_ROWS "screening_rows.h"
    #include "each_precision.h"
    #define find_outer_values(...) FD_CALL(outer_values, __VA_ARGS__)
    #define compare_stretch(...) FD_CALL(compare_stretch, __VA_ARGS__)
    """
    bint find_outer_values(size_t size, const void* values, Py_ssize_t n, double* found)
    double compare_stretch(size_t size, const void* values, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t near,
                           Py_ssize_t far, double scale, double* totals)

cdef enum:
    MOST_PARTS = 64  # of a search for the outer values, each of which starts slowly
    STRETCHES = 64  # that share one set of sums
    BLOCK = 16384  # of the values that are counted against each level in turn


cdef void _outer_values(Range parts, const real[::1] values, Py_ssize_t count, double* found,
                        bint* finite) noexcept nogil:
    cdef Py_ssize_t part, start, stop
    for part in range(parts.start, parts.stop):
        start, stop = values.shape[0] * part // count, values.shape[0] * (part + 1) // count
        finite[part] = find_outer_values(sizeof(real), &values[start], stop - start, found + 4 * part)


def outer_values(const real[::1] values, int workers=1):
    """The two least distinct values and the two greatest, in rising order. One that does not exist is infinite.

    The fifth result is whether all values are finite.
    """
    cdef Py_ssize_t count = min(workers, <Py_ssize_t>MOST_PARTS, values.shape[0]), part
    cdef double[4 * MOST_PARTS] of_parts
    cdef bint[MOST_PARTS] finite
    cdef double[4] found
    with nogil:
        _outer_values(in_parallel(count, workers), values, count, of_parts, finite)
        find_outer_values(sizeof(double), of_parts, 4 * count, found)
        for part in range(count):
            finite[0] &= finite[part]
    return found[0], found[1], found[2], found[3], finite[0]


cdef void _compare(Range groups, const real[::1] values, Py_ssize_t near, Py_ssize_t far, double scale,
                   Py_ssize_t stretch, Py_ssize_t pitch, double[::1] spikes, double[:, ::1] sums) noexcept nogil:
    cdef Py_ssize_t k, start, stop = values.shape[0] - far
    for k in range(groups.start * STRETCHES, min(groups.stop * STRETCHES, spikes.shape[0])):
        start = far + k * pitch
        spikes[k] = compare_stretch(sizeof(real), &values[0], start, min(start + stretch, stop), near, far, scale,
                                    &sums[k // STRETCHES, 0])


def compare(const real[::1] values, Py_ssize_t near, Py_ssize_t far, double scale, Py_ssize_t stretch,
            Py_ssize_t pitch, double[::1] spikes, int workers=1):
    """Compare each value from index `far` to `far` before the end with those `near` and `far` on either side of it.

    All are multiplied by `scale`. A value's *detail* is its distance from the mean of those four. Its *spike* is its
    distance from their range, less the width of that range, or 0. `spikes` gets the sum of the squared spikes of
    `stretch` values in every `pitch`, and the others are passed over. Returns the sum of the details, their number,
    and how many of them are not 0.
    """
    cdef double[:, ::1] sums = np.zeros((spikes.shape[0] // STRETCHES + 1, 3))
    cdef double[3] totals = [0, 0, 0]
    cdef Py_ssize_t group, k
    with nogil:
        _compare(in_parallel(sums.shape[0], workers), values, near, far, scale, stretch, pitch, spikes, sums)
        for group in range(sums.shape[0]):
            for k in range(3):
                totals[k] += sums[group, k]
    return totals[0], totals[1], totals[2]


cdef inline int _count_within(const real* restrict values, Py_ssize_t n, real low, real high) noexcept nogil:
    cdef int count = 0
    cdef Py_ssize_t j
    for j in range(n):
        count += (values[j] >= low) & (values[j] <= high)
    return count


cdef void _count_blocks(Range blocks, const real[::1] values, const real[::1] levels, double top,
                        Py_ssize_t[:, ::1] counts) noexcept nogil:
    cdef Py_ssize_t block, k, n
    for block in range(blocks.start, blocks.stop):
        n = min(<Py_ssize_t>BLOCK, values.shape[0] - block * BLOCK)
        for k in range(levels.shape[0]):
            counts[block, k] = _count_within(&values[block * BLOCK], n, levels[k], <real>top)


def count_from(const real[::1] values, const real[::1] levels, double top, int workers):
    """For each level, how many values lie from it up to `top`, both included."""
    counts = np.empty(((values.shape[0] + BLOCK - 1) // BLOCK, levels.shape[0]), np.intp)
    cdef Py_ssize_t[:, ::1] of_blocks = counts
    with nogil:
        _count_blocks(in_parallel(of_blocks.shape[0], workers), values, levels, top, of_blocks)
    return counts.sum(axis=0).tolist()
