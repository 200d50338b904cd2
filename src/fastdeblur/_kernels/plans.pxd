# What the kernels that transform share. Each includes fft.h through a header of its own.
from .common cimport real

cdef extern from * nogil:
    enum:
        FD_BYTES

    ctypedef struct Plan:
        Py_ssize_t n
        const int* place

    Plan plan_of(const int* table, const void* twiddles)


cdef inline void unpack_plans(const int[:, ::1] tables, const real[:, ::1] twiddles, Plan* plans) noexcept nogil:
    cdef Py_ssize_t axis
    for axis in range(3):
        plans[axis] = plan_of(&tables[axis, 0], &twiddles[axis, 0])
