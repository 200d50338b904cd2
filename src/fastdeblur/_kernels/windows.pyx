"""Parts of an image under a window that is the product of one factor along each of Z, Y and X."""
from cython cimport view
from libc.string cimport memset

from .common cimport real


def load(const real[:, :, ::view.contiguous] source, const real[::1] along_z, const real[::1] along_y,
         const real[::1] along_x, real[:, :, ::view.contiguous] target):
    """Put ``window * source`` in the corner of ``target``, with zeros round it."""
    cdef Py_ssize_t width = source.shape[2], z, y, x, filled
    cdef const real *given
    cdef const real *window = &along_x[0]
    cdef real *row
    cdef real factor
    with nogil:
        for z in range(target.shape[0]):
            for y in range(target.shape[1]):
                row, filled = &target[z, y, 0], 0
                if z < source.shape[0] and y < source.shape[1]:
                    given, factor, filled = &source[z, y, 0], along_z[z] * along_y[y], width
                    for x in range(width):
                        row[x] = factor * window[x] * given[x]
                memset(row + filled, 0, (target.shape[2] - filled) * sizeof(real))


def add(const real[:, :, ::view.contiguous] source, const real[::1] along_z, const real[::1] along_y,
        const real[::1] along_x, real[:, :, ::view.contiguous] target):
    """Add ``window`` times the corner of ``source`` to ``target``."""
    cdef Py_ssize_t width = target.shape[2], z, y, x
    cdef const real *given
    cdef const real *window = &along_x[0]
    cdef real *row
    cdef real factor
    with nogil:
        for z in range(target.shape[0]):
            for y in range(target.shape[1]):
                row, given, factor = &target[z, y, 0], &source[z, y, 0], along_z[z] * along_y[y]
                for x in range(width):
                    row[x] += factor * window[x] * given[x]
