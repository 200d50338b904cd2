"""Copying and clearing on several threads. Arrays are bytes of shape (channels, Z, Y, row), and must not overlap."""
from cython cimport view
from libc.string cimport memcpy, memset

from .pool cimport Range, in_parallel


cdef void _copy_lines(Range lines, const unsigned char[:, :, :, ::view.contiguous] source,
                      unsigned char[:, :, :, ::view.contiguous] target) noexcept nogil:
    cdef Py_ssize_t depth = target.shape[1], height = target.shape[2], line, c, z, y
    for line in range(lines.start, lines.stop):
        c, z, y = line // (depth * height), line // height % depth, line % height
        memcpy(&target[c, z, y, 0], &source[c, z, y, 0], target.shape[3])


def copy(const unsigned char[:, :, :, ::view.contiguous] source, unsigned char[:, :, :, ::view.contiguous] target,
         int workers):
    """``target[...] = source``, for two arrays of one shape."""
    with nogil:
        _copy_lines(in_parallel(target.shape[0] * target.shape[1] * target.shape[2], workers), source, target)


cdef void _clear_lines(Range lines, unsigned char[:, :, :, ::view.contiguous] target) noexcept nogil:
    cdef Py_ssize_t depth = target.shape[1], height = target.shape[2], line, c, z, y
    for line in range(lines.start, lines.stop):
        c, z, y = line // (depth * height), line // height % depth, line % height
        memset(&target[c, z, y, 0], 0, target.shape[3])


def clear(unsigned char[:, :, :, ::view.contiguous] target, int workers):
    """``target[...] = 0``."""
    with nogil:
        _clear_lines(in_parallel(target.shape[0] * target.shape[1] * target.shape[2], workers), target)
