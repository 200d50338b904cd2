"""The range and contrast of an image, and the map to the solvers' units."""
from libc.math cimport NAN

from .common cimport larger, real, root, smaller
from .pool cimport Range, in_parallel

cdef enum:
    BLOCK = 16384
    MOST_PARTS = 64


cdef void _extremes(const real* restrict values, Py_ssize_t n, double* found) noexcept nogil:
    cdef real[64] low, high, non_finite
    cdef real value
    cdef Py_ssize_t j, k
    for k in range(64):
        low[k] = high[k] = values[0]
        non_finite[k] = 0
    for j in range(n // 64):
        for k in range(64):
            value = values[64 * j + k]
            low[k] = smaller(low[k], value)
            high[k] = larger(high[k], value)
            non_finite[k] += value - value  # NaN for NaN and for infinity, else zero
    for k in range(n % 64):
        value = values[n - 1 - k]
        low[k] = smaller(low[k], value)
        high[k] = larger(high[k], value)
        non_finite[k] += value - value
    for k in range(1, 64):
        low[0] = smaller(low[0], low[k])
        high[0] = larger(high[0], high[k])
        non_finite[0] += non_finite[k]
    found[0] = low[0] if non_finite[0] == 0 else NAN
    found[1] = high[0] if non_finite[0] == 0 else NAN


cdef void _extremes_of_parts(Range parts, const real[::1] values, Py_ssize_t count, double* found) noexcept nogil:
    cdef Py_ssize_t part, start, stop
    for part in range(parts.start, parts.stop):
        start, stop = values.shape[0] * part // count, values.shape[0] * (part + 1) // count
        _extremes(&values[start], stop - start, found + 2 * part)


def extremes(const real[::1] values, int workers=1):
    """The least and the greatest value; both NaN if any value is not finite."""
    cdef Py_ssize_t count = min(workers, <Py_ssize_t>MOST_PARTS, values.shape[0])
    cdef double[2 * MOST_PARTS] of_parts
    cdef double[2] found
    with nogil:
        _extremes_of_parts(in_parallel(count, workers), values, count, of_parts)
        _extremes(<const double*>of_parts, 2 * count, found)
    return found[0], found[1]


cdef void _affine(const real* source, real* target, Py_ssize_t n, real before, real factor, real after) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        target[j] = (source[j] + before) * factor + after


cdef void _affine_blocks(Range blocks, const real[::1] source, real[::1] target, double before, double factor,
                         double after) noexcept nogil:
    cdef Py_ssize_t block, n = source.shape[0], size = BLOCK
    for block in range(blocks.start, blocks.stop):
        _affine(&source[block * size], &target[block * size], min(size, n - block * size),
                <real>before, <real>factor, <real>after)


def affine(const real[::1] source, real[::1] target, double before, double factor, double after, int workers):
    """``target = (source + before) * factor + after``; the two may be the same array."""
    with nogil:
        _affine_blocks(in_parallel((source.shape[0] + BLOCK - 1) // BLOCK, workers), source, target, before, factor,
                       after)


def slopes(const real[:, :, :, :] image, per_length, Py_ssize_t stride):
    """At every `stride`-th pixel along Z, Y and X: the mean of |grad|, and the sum of each axis's squared slopes."""
    cdef double[3] factor = per_length, here, squares = [0, 0, 0]
    cdef Py_ssize_t[3] step, count, at
    cdef Py_ssize_t axis, c, z, y, x
    cdef double lengths = 0, value
    for axis in range(3):
        step[axis] = image.shape[1 + axis] > 1
        count[axis] = (image.shape[1 + axis] - step[axis] + stride - 1) // stride
    for z in range(count[0]):
        for y in range(count[1]):
            for x in range(count[2]):
                at[0], at[1], at[2] = z * stride, y * stride, x * stride
                here[0] = here[1] = here[2] = 0
                for c in range(image.shape[0]):
                    value = image[c, at[0], at[1], at[2]]
                    here[0] += ((image[c, at[0] + step[0], at[1], at[2]] - value) * factor[0]) ** 2
                    here[1] += ((image[c, at[0], at[1] + step[1], at[2]] - value) * factor[1]) ** 2
                    here[2] += ((image[c, at[0], at[1], at[2] + step[2]] - value) * factor[2]) ** 2
                lengths += root(here[0] + here[1] + here[2])
                for axis in range(3):
                    squares[axis] += here[axis]
    return lengths / (count[0] * count[1] * count[2]), squares[0], squares[1], squares[2]
