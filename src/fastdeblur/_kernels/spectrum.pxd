# What the kernels on packed transforms share. Each includes packed_rows.h itself.
cdef extern from * nogil:
    """
    #define unpack_line(...) FD_CALL(unpack_line, __VA_ARGS__)
    """
    ctypedef struct Spectrum:
        Py_ssize_t half, pitch
        const void* twist
        const void* along
        double penalty

    void unpack_line(size_t size, const Spectrum* spectrum, const void* row, void* mirror, void* line)


cdef inline double share(Py_ssize_t y, Py_ssize_t n) noexcept nogil:
    """How many of n frequencies the frequency y stands for: itself, and its mirror image if that is another."""
    return 1 if y == 0 or 2 * y == n else 2
