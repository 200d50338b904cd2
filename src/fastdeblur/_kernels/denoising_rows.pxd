# One row of each stage of the fused denoiser. Every loop here vectorises. denoising_grey.h explains `Shrink`.
from .common cimport real, root

cdef extern from "denoising_grey.h" nogil:
    ctypedef struct Shrink:
        double relaxation, threshold, keep, keep_m, flux, flux_m, against

    ctypedef struct GreyRow:
        float* f
        float* u
        float* below
        float* state_x
        float* state_z
        float* flux_z
        float* e
        float* e_above
        float* e_before
        float* u_above
        float* black

    void grey_step "fd_grey_step"(GreyRow row, Py_ssize_t n, const Shrink* step, double penalty, double diagonal)
    void grey_measure "fd_grey_measure"(GreyRow row, Py_ssize_t n, const Shrink* step, double weight, double* sums)


cdef inline void advance(const real* restrict here, const real* restrict ahead, const real* restrict state,
                         real* restrict slope, real* restrict t, real* restrict squares, Py_ssize_t n,
                         real per_length, real relaxation) noexcept nogil:
    """One component of G u and of t, and its share of |t|^2."""
    cdef Py_ssize_t j
    for j in range(n):
        slope[j] = per_length * (ahead[j] - here[j])
        t[j] = relaxation * slope[j] + state[j]
        squares[j] += t[j] * t[j]


cdef inline void emit(const real* restrict t, const real* restrict slope, const real* restrict m,
                      real* restrict state, real* restrict flux, real* restrict inflow, Py_ssize_t n,
                      real per_length, const Shrink* step, bint across) noexcept nogil:
    """Store one component's state and flux. Across rows, `flux` comes in as the last row's, and feeds `inflow`."""
    cdef real keep = <real>step.keep, keep_m = <real>step.keep_m, against = <real>step.against * per_length
    cdef real a = <real>step.flux * per_length, a_m = <real>step.flux_m * per_length, out
    cdef Py_ssize_t j
    for j in range(n):
        state[j] = (keep + keep_m * m[j]) * t[j]
        out = (a + a_m * m[j]) * t[j] - against * slope[j]
        if across:
            inflow[j] += flux[j] - out
        flux[j] = out


cdef inline void alignment(const real* restrict slope, const real* restrict t, real* restrict lengths,
                           real* restrict dots, Py_ssize_t n) noexcept nogil:
    """One component's share of |G u|^2 and of t . G u."""
    cdef Py_ssize_t j
    for j in range(n):
        lengths[j] += slope[j] * slope[j]
        dots[j] += slope[j] * t[j]


cdef inline void slackness(real* restrict lengths, real* restrict dots, const real* restrict m, Py_ssize_t n,
                           real per_threshold) noexcept nogil:
    """Turn those sums into |G u| and |G u| - p . G u, where p is the unit field."""
    cdef Py_ssize_t j
    for j in range(n):
        lengths[j] = root(lengths[j])
        dots[j] = lengths[j] - per_threshold * m[j] * dots[j]


cdef inline void stationarity(const real* restrict f, const real* restrict u, const real* restrict flux_x,
                              const real* restrict inflow, real* restrict misfit, real* restrict defect,
                              Py_ssize_t n, real weight) noexcept nogil:
    """The squares of u - f and of u - f + weight G'p."""
    cdef real r
    cdef Py_ssize_t j
    for j in range(n):
        r = u[j] - f[j]
        misfit[j] = r * r
        r += weight * (inflow[j] + flux_x[j - 1] - flux_x[j])
        defect[j] = r * r


cdef inline void jacobi(const real* restrict f, const real* restrict u, const real* restrict flux_x,
                        const real* restrict inflow, real* restrict e, Py_ssize_t n, real penalty,
                        real per_diagonal) noexcept nogil:
    """e = residual / diagonal, which is the whole update of a red pixel."""
    cdef Py_ssize_t j
    for j in range(n):
        e[j] = per_diagonal * (f[j] - u[j] + penalty * (inflow[j] + flux_x[j - 1] - flux_x[j]))


cdef inline void relax(real* restrict u, const real* restrict e, const real* restrict e_before,
                       const real* restrict e_after, const real* restrict black, Py_ssize_t n, Py_ssize_t stride,
                       real along_z, real along_y, real along_x, bint volume) noexcept nogil:
    """Add e, and to each black pixel also the pull of its neighbours' updates, which are all red."""
    cdef real pull
    cdef Py_ssize_t j
    for j in range(n):
        pull = along_z * (e_before[j] + e_after[j]) + along_x * (e[j - 1] + e[j + 1])
        if volume:
            pull += along_y * (e[j - stride] + e[j + stride])
        u[j] += e[j] + black[j] * pull
