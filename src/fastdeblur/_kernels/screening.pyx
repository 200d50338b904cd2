"""The few statistics of a channel from which its defects are suspected. Values that are not finite do not count."""
from .common cimport real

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


def outer_values(const real[::1] values):
    """The two least distinct values and the two greatest, in rising order. One that does not exist is infinite.

    The fifth result is whether all values are finite.
    """
    cdef double[4] found
    cdef bint finite
    with nogil:
        finite = find_outer_values(sizeof(real), &values[0], values.shape[0], found)
    return found[0], found[1], found[2], found[3], finite


def compare(const real[::1] values, Py_ssize_t near, Py_ssize_t far, double scale, Py_ssize_t stretch,
            Py_ssize_t pitch, double[::1] spikes):
    """Compare each value from index `far` to `far` before the end with those `near` and `far` on either side of it.

    All are multiplied by `scale`. A value's *detail* is its distance from the mean of those four. Its *spike* is its
    distance from their range, less the width of that range, or 0. `spikes` gets the sum of the squared spikes of
    `stretch` values in every `pitch`, and the others are passed over. Returns the sum of the details, their number,
    and how many of them are not 0.
    """
    cdef double[3] totals = [0, 0, 0]
    cdef Py_ssize_t k, start, stop = values.shape[0] - far
    with nogil:
        for k in range(spikes.shape[0]):
            start = far + k * pitch
            spikes[k] = compare_stretch(sizeof(real), &values[0], start, min(start + stretch, stop), near, far,
                                        scale, totals)
    return totals[0], totals[1], totals[2]
