# Square roots by the processor's estimate and one Newton step where it has one, and control of denormal numbers.
from .common cimport larger, real, root

cdef extern from "vector.h" nogil:
    const int FD_VECTOR
    void fd_inverse_roots(float* x, Py_ssize_t n, double scale, double floor)
    unsigned flush_denormals "fd_flush_denormals"()
    void restore_denormals "fd_restore_denormals"(unsigned before)


cdef inline void ratios(real* restrict squares, Py_ssize_t n, real threshold) noexcept nogil:
    """Turn |t|^2 into m = min(1, threshold / |t|), the part of t that shrinkage takes away."""
    cdef Py_ssize_t j
    if real is float:
        if FD_VECTOR:
            fd_inverse_roots(squares, n, threshold, threshold * threshold)
            return
    for j in range(n):
        squares[j] = threshold / larger(root(squares[j]), threshold)
