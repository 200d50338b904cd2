"""Between an image in its user's type and layout, and the planes of floating-point numbers that a solver takes.

All arrays are (channels, Z, Y, X). The user's image is a view with any strides, and is passed over row by row, so a row
whose channels are interleaved stays in cache for all of them.
"""
from cython cimport view

from .common cimport real, sample
from .pool cimport Range, in_parallel

ctypedef fused result:
    float
    double

cdef struct Map:
    double factor, offset, low, high


cdef inline void _read_row(const sample* restrict source, Py_ssize_t step, real* restrict plane,
                           Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(width):
        plane[x] = <real>source[step * x]


cdef inline void _read_triples(const sample* restrict source, real* restrict first, real* restrict second,
                               real* restrict third, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(width):
        first[x] = <real>source[3 * x]
        second[x] = <real>source[3 * x + 1]
        third[x] = <real>source[3 * x + 2]


cdef void _read_rows(Range rows, const sample[:, :, :, :] image, real[:, :, :, ::1] planes) noexcept nogil:
    cdef Py_ssize_t row, c, z, y, height = image.shape[2], width = image.shape[3]
    cdef Py_ssize_t step = image.strides[3] // <Py_ssize_t>sizeof(sample)
    cdef bint in_triples = image.shape[0] == 3 and step == 3 and image.strides[0] == sizeof(sample)
    for row in range(rows.start, rows.stop):
        z, y = row // height, row % height
        if in_triples:
            _read_triples(&image[0, z, y, 0], &planes[0, z, y, 0], &planes[1, z, y, 0], &planes[2, z, y, 0], width)
            continue
        for c in range(image.shape[0]):
            if step == 1:  # with a constant step, the loop is vectorised
                _read_row(&image[c, z, y, 0], 1, &planes[c, z, y, 0], width)
            else:
                _read_row(&image[c, z, y, 0], step, &planes[c, z, y, 0], width)


def to_planes(const sample[:, :, :, :] image, real[:, :, :, ::1] planes, int workers):
    """``planes = image``. The image must be aligned for its type."""
    with nogil:
        _read_rows(in_parallel(image.shape[1] * image.shape[2], workers), image, planes)


cdef inline real _mapped(real value, Map by) noexcept nogil:
    """NaN stays NaN."""
    value = value * <real>by.factor + <real>by.offset
    value = <real>by.low if value < <real>by.low else value
    return <real>by.high if value > <real>by.high else value


cdef inline void _write_row(const real* plane, result* target, Py_ssize_t step, Py_ssize_t width,
                            Map by) noexcept nogil:
    cdef Py_ssize_t x
    if <const void*>plane == <const void*>target:  # the compiler's own test for overlap would leave this unvectorised
        for x in range(width):
            target[x] = <result>_mapped(<real>target[x], by)
        return
    for x in range(width):
        target[step * x] = <result>_mapped(plane[x], by)


cdef inline void _write_triples(const real* restrict first, const real* restrict second, const real* restrict third,
                                result* restrict target, Py_ssize_t width, Map by) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(width):
        target[3 * x] = <result>_mapped(first[x], by)
        target[3 * x + 1] = <result>_mapped(second[x], by)
        target[3 * x + 2] = <result>_mapped(third[x], by)


cdef void _write_rows(Range rows, const real[:, :, :, ::view.contiguous] planes, result[:, :, :, :] image,
                      Map by) noexcept nogil:
    cdef Py_ssize_t row, c, z, y, height = image.shape[2], width = image.shape[3]
    cdef Py_ssize_t step = image.strides[3] // <Py_ssize_t>sizeof(result)
    cdef bint in_triples = image.shape[0] == 3 and step == 3 and image.strides[0] == sizeof(result)
    for row in range(rows.start, rows.stop):
        z, y = row // height, row % height
        if in_triples:
            _write_triples(&planes[0, z, y, 0], &planes[1, z, y, 0], &planes[2, z, y, 0], &image[0, z, y, 0], width, by)
            continue
        for c in range(image.shape[0]):
            if step == 1:
                _write_row(&planes[c, z, y, 0], &image[c, z, y, 0], 1, width, by)
            else:
                _write_row(&planes[c, z, y, 0], &image[c, z, y, 0], step, width, by)


def from_planes(const real[:, :, :, ::view.contiguous] planes, result[:, :, :, :] image, double factor, double offset,
                double low, double high, int workers):
    """``image = clip(factor * planes + offset, low, high)``, in the planes' precision. The two may be one array."""
    cdef Map by = Map(factor, offset, low, high)
    with nogil:
        _write_rows(in_parallel(image.shape[1] * image.shape[2], workers), planes, image, by)
