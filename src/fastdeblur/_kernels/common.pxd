# Types and arithmetic that every kernel shares. Each function stays in its argument's precision and vectorises.
from libc.math cimport fabs, fabsf, sqrt, sqrtf
from libc.stdint cimport int16_t, uint8_t, uint16_t

ctypedef fused real:
    float
    double

# The types of a user's pixels that kernels read as they are.
ctypedef fused sample:
    uint8_t
    int16_t
    uint16_t
    float
    double


cdef inline real root(real x) noexcept nogil:
    if real is float:
        return sqrtf(x)
    else:
        return sqrt(x)


cdef inline real magnitude(real x) noexcept nogil:
    if real is float:
        return fabsf(x)
    else:
        return fabs(x)


cdef inline real larger(real a, real b) noexcept nogil:
    return a if a > b else b


cdef inline real smaller(real a, real b) noexcept nogil:
    return a if a < b else b


cdef inline double total(const real* restrict values, Py_ssize_t n) noexcept nogil:
    """The sum of a row in a fixed order, with enough partial sums to fill the vector units."""
    cdef real[32] lanes
    cdef double result = 0
    cdef Py_ssize_t j, k
    for k in range(32):
        lanes[k] = 0
    for j in range(n // 32):
        for k in range(32):
            lanes[k] += values[32 * j + k]
    for k in range(16):
        lanes[k] += lanes[k + 16]
    for k in range(8):
        lanes[k] += lanes[k + 8]
    for k in range(4):
        result += lanes[k] + lanes[k + 4]
    for j in range(n - n % 32, n):
        result += values[j]
    return result
