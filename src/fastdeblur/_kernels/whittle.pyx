"""Whittle's likelihood of a periodogram P under a blur: the mean of ``P / V + log V``, in float32.

``V = blur exp(theta[0] + theta[1:6] . features) + exp(theta[6])``. The frequencies number a multiple of 16.
"""
from libc.math cimport INFINITY, exp, fabs

from .denormals cimport flush_denormals, restore_denormals

cdef extern from * nogil:
    """
    #define FD_ROWS "whittle_rows.h"
    #include "each_precision.h"
    """
    void fisher_sums(const float* power, const float* blur, const float* features, Py_ssize_t n, const double* theta,
                     float noise, double* sums)


cdef void _take_step(const double* sums, const double* mean, const double* prior, double* theta) noexcept nogil:
    """Solve for the scoring step by elimination, and take it, shortened so that no parameter moves by more than 1."""
    cdef double[7][8] system
    cdef double ratio, longest = 1
    cdef int i, j, k
    for i in range(7):
        for j in range(i + 1):
            system[i][j] = system[j][i] = sums[8 + i * (i + 1) // 2 + j]
        system[i][i] += prior[i] + 1e-5
        system[i][7] = sums[1 + i] - prior[i] * (theta[i] - mean[i])
    for k in range(7):
        for i in range(7):
            ratio = system[i][k] / system[k][k] if i != k else 0
            for j in range(8):
                system[i][j] -= ratio * system[k][j]
    for i in range(7):
        longest = max(longest, fabs(system[i][7] / system[i][i]))
    for i in range(7):
        theta[i] += system[i][7] / system[i][i] / longest


def fit(const float[::1] power, const float[:, ::1] blurs, const float[:, ::1] features, const double[::1] mean,
        const double[::1] prior, int steps, double[:, ::1] thetas, double[::1] costs):
    """For each row of `blurs`, take steps of Fisher scoring from its row of `thetas`, and keep the least cost met.

    The cost includes ``prior . (theta - mean)^2 / 2``.
    """
    cdef double[36] sums
    cdef Py_ssize_t row, step, k
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        for row in range(blurs.shape[0]):
            costs[row] = INFINITY
            for step in range(steps + 1):
                if step:
                    _take_step(sums, &mean[0], &prior[0], &thetas[row, 0])
                fisher_sums(&power[0], &blurs[row, 0], &features[0, 0], power.shape[0], &thetas[row, 0],
                            <float>exp(thetas[row, 6]), sums)
                for k in range(7):
                    sums[0] += 0.5 * prior[k] * (thetas[row, k] - mean[k]) * (thetas[row, k] - mean[k])
                costs[row] = min(costs[row], sums[0])
        restore_denormals(mode)
