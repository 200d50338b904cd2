"""The regulariser's half of a split Bregman step for the total variation of an image, in one pass over memory.

Images are (channels, Y, X) on a periodic grid. The state is t = d + b, an image for X and one for Y, and the ratio
m = min(1, threshold / |t|) of each norm, which the channels share. So d = (1 - m) t and b = m t. Where a difference
is not counted, m is taken as 0.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange
from libc.string cimport memcpy, memset

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals

cdef extern from * nogil:
    """
    #define FD_ROWS "variation_rows.h"
    #include "each_precision.h"
    #define split_line(...) FD_CALL(split_line, __VA_ARGS__)
    """
    ctypedef struct Split:
        Py_ssize_t channels, width, u_stride, t_stride
        bint isotropic
        double[2] per_length
        double threshold, relaxation, carry_in, carry_out, penalty

    ctypedef struct Line:
        void* u
        void* below
        void* t[2]
        void* ratios[2]
        void* out
        void* inflow
        Py_ssize_t[2] first, stop

    void split_line(size_t size, const Split* split, const Line* line, double* sums)


def start(const real[:, :, ::1] data, corner, real[:, :, ::view.contiguous] image, real[:, :, :, ::1] t,
          real[:, :, ::1] ratios, real[:, :, ::view.contiguous] out, per_length, double penalty, int workers):
    """Place the data in `image` at `corner` and continue their edges; clear the state, and set `out` as `shrink` does.

    Unless the penalty is 0, d starts as the step that the image takes across the wrap, where nothing is counted.
    """
    cdef Py_ssize_t height = t.shape[2], width = t.shape[3], top = corner[0], left = corner[1], c, y, x, k
    cdef Py_ssize_t row = width * sizeof(real), right = left + data.shape[2]
    cdef real along = per_length[0], down = per_length[1], pull = <real>penalty
    cdef const real* source
    for y in prange(height, nogil=True, num_threads=workers, schedule="static"):
        for k in range(ratios.shape[0]):
            memset(&ratios[k, y, 0], 0, row)
        for c in range(data.shape[0]):
            source = &data[c, min(max(y - top, 0), data.shape[1] - 1), 0]
            memcpy(&image[c, y, left], source, data.shape[2] * sizeof(real))
            for x in range(left):
                image[c, y, x] = source[0]
            for x in range(right, width):
                image[c, y, x] = source[data.shape[2] - 1]
            memset(&t[0, c, y, 0], 0, row)
            memset(&t[1, c, y, 0], 0, row)
            memset(&out[c, y, 0], 0, row)
    for c in range(data.shape[0] if penalty else 0):
        for y in range(height):
            t[0, c, y, width - 1] = along * (image[c, y, 0] - image[c, y, width - 1])
            out[c, y, 0] += pull * along * t[0, c, y, width - 1]
            out[c, y, width - 1] -= pull * along * t[0, c, y, width - 1]
        for x in range(width):
            t[1, c, height - 1, x] = down * (image[c, 0, x] - image[c, height - 1, x])
            out[c, 0, x] += pull * down * t[1, c, height - 1, x]
            out[c, height - 1, x] -= pull * down * t[1, c, height - 1, x]


cdef void _split_lines(real[:, :, ::view.contiguous] u, real[:, :, :, ::1] t, real[:, :, ::1] ratios,
                       real[:, :, ::view.contiguous] out, const Split* split, const Py_ssize_t* domain, real* inflow,
                       double[:, ::1] sums, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t y, k, top = domain[0], bottom = domain[1], left = domain[2], right = domain[3], wraps = domain[4]
    cdef Line line
    cdef unsigned mode = flush_denormals()
    line.inflow, line.first[0], line.first[1] = inflow, left, left
    for y in range(start, stop):
        line.u, line.below, line.out = &u[0, y, 0], &u[0, y + 1 if y + 1 < u.shape[1] else 0, 0], &out[0, y, 0]
        for k in range(2):
            line.t[k], line.ratios[k] = &t[k, 0, y, 0], &ratios[0 if split.isotropic else k, y, 0]
        line.stop[0] = right - 1 + wraps if top <= y < bottom else 0
        line.stop[1] = right if top <= y < bottom - 1 + wraps else 0
        split_line(sizeof(real), split, &line, &sums[y, 0])
    restore_denormals(mode)


def shrink(real[:, :, ::view.contiguous] u, real[:, :, :, ::1] t, real[:, :, ::1] ratios,
           real[:, :, ::view.contiguous] out, domain, per_length, double threshold, double relaxation,
           double carry_in, double carry_out, double penalty, int workers):
    """Update the state from g = G u, and set ``out = penalty * G'(d - carry_out * b)``.

    u and `out` have the same strides, and a spare column, which u's first is copied to. The old b is first scaled by
    `carry_in`. One image of `ratios` makes the norm isotropic, and two anisotropic. Differences count within `domain`,
    which is (top, bottom, left, right, wraps). Returns the sums of |g|, of |g| - p . g with p the new unit multiplier,
    and of |g - old d|^2 within the domain and outside it.
    """
    cdef Py_ssize_t channels = t.shape[1], height = t.shape[2], width = t.shape[3], part, c, y, x
    cdef Py_ssize_t[5] edges = domain
    cdef int parts = min(workers, height)
    cdef Split split
    split.channels, split.width, split.isotropic, split.per_length = channels, width, ratios.shape[0] == 1, per_length
    split.u_stride, split.t_stride = u.strides[0] // <Py_ssize_t>sizeof(real), height * width
    split.threshold, split.relaxation, split.penalty = max(threshold, 1e-18), relaxation, penalty
    split.carry_in, split.carry_out = carry_in, carry_out
    cdef real[:, ::1] inflow = np.zeros((parts, channels * width + 16), np.float32 if real is float else np.float64)
    cdef double[:, ::1] sums = np.empty((height, 4))
    cdef double[4] totals = [0, 0, 0, 0]
    with nogil:
        for part in prange(parts, num_threads=parts, schedule="static"):
            _split_lines(u, t, ratios, out, &split, edges, &inflow[part, 0], sums, height * part // parts,
                         height * (part + 1) // parts)
        for part in range(parts):  # what left each band enters the next
            y = height * (part + 1) // parts % height
            for c in range(channels):
                for x in range(width):
                    out[c, y, x] += inflow[part, c * width + x]
        for y in range(height):
            for x in range(4):
                totals[x] += sums[y, x]
    return totals[0], totals[1], totals[2], totals[3]
