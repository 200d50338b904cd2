"""The steps of blind deconvolution, in float32 on a periodic grid.

A spectrum is (blocks, lines, 2, lanes) in the order of fourier.pyx, and real gains are (blocks, lines, lanes).
`laplacian` holds L = |D|^2, and is positive even at frequency 0. A field is (2, Y, X): down, then across.
"""
import numpy as np

from cython cimport view
from libc.string cimport memcpy

from .common cimport larger, root, smaller, total
from .denormals cimport flush_denormals, restore_denormals

cdef extern from * nogil:
    """
    #define FD_ROWS "blind_rows.h"
    #include "each_precision.h"
    """
    double deconvolve_block(const void* kernel, const void* data, const void* prior, const void* laplacian, void* out,
                            Py_ssize_t lines, float penalty, float factor, bint reblurs)
    void correlate_block(const void* first, const void* second, const void* gains, void* out, Py_ssize_t lines,
                         bint adds)
    void scale_block(void* spectrum, const void* gains, Py_ssize_t lines)
    void whitening_block(const void* kernel, const void* laplacian, void* out, Py_ssize_t lines, float penalty)
    void misfit_block(const void* kernel, const void* data, const void* prior, const void* laplacian, void* precision,
                      Py_ssize_t lines, float variance, float noise, float* misfit, const int* frequencies,
                      Py_ssize_t pitch)
    void discount_block(void* precision, Py_ssize_t lines, const float* misfit, const int* frequencies,
                        Py_ssize_t pitch, float factor)
    void sum_windows(const float* a, Py_ssize_t pitch, const int* offsets, const float* values, Py_ssize_t count,
                     Py_ssize_t n, float* out, Py_ssize_t out_pitch)

ctypedef float[:, :, :, ::view.contiguous] Spectrum
ctypedef float[:, :, ::1] Gains
ctypedef float[:, ::view.contiguous] Image
ctypedef float[:, :, ::view.contiguous] Field


def deconvolve(Spectrum kernel, Spectrum data, Spectrum prior, Gains laplacian, float penalty, float factor,
               bint reblurs, Spectrum out):
    """``out = factor (conj(K) Y + penalty Z) / (|K|^2 + penalty L)``, times K if it `reblurs`.

    Returns the sum of ``L / (|K|^2 + penalty L)``.
    """
    cdef Py_ssize_t b
    cdef double trace = 0
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        for b in range(out.shape[0]):
            trace += deconvolve_block(&kernel[b, 0, 0, 0], &data[b, 0, 0, 0], &prior[b, 0, 0, 0], &laplacian[b, 0, 0],
                                      &out[b, 0, 0, 0], out.shape[1], penalty, factor, reblurs)
        restore_denormals(mode)
    return trace


def correlate(Spectrum first, Spectrum second, Gains gains, bint adds, Spectrum out):
    """``out = conj(first) second gains``, or add that. `out` may be one of the two, and `gains` None."""
    cdef Py_ssize_t b
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        for b in range(out.shape[0]):
            correlate_block(&first[b, 0, 0, 0], &second[b, 0, 0, 0], NULL if gains is None else &gains[b, 0, 0],
                            &out[b, 0, 0, 0], out.shape[1], adds)
        restore_denormals(mode)


def scale(Spectrum spectrum, Gains gains):
    """Multiply a spectrum by real gains."""
    cdef Py_ssize_t b
    with nogil:
        for b in range(gains.shape[0]):
            scale_block(&spectrum[b, 0, 0, 0], &gains[b, 0, 0], gains.shape[1])


def whitening(Spectrum kernel, Gains laplacian, float penalty, Gains out):
    """``out = L / (|K|^2 + penalty L)``."""
    cdef Py_ssize_t b
    with nogil:
        for b in range(out.shape[0]):
            whitening_block(&kernel[b, 0, 0, 0], &laplacian[b, 0, 0], &out[b, 0, 0], out.shape[1], penalty)


def precision(Spectrum kernel, Spectrum data, Spectrum prior, Gains laplacian, const int[::1] frequencies,
              float variance, float noise, float factor, Gains out):
    """``out = 1 / V``, with ``V = variance |K|^2 / L + noise``, lowered where ``|Y - K Z / L|^2 / V`` is large.

    It is divided by `factor` times that misfit's sum over 7 x 7 frequencies, if that is above 1. The misfit counts as 0
    at frequency 0, wraps round along Y and is mirrored along X. `frequencies` has that of each line.
    """
    cdef Py_ssize_t lines = out.shape[1], lanes = out.shape[2], width = out.shape[0] * lanes, b, i, j, k
    cdef float[:, :, ::1] misfit = np.empty((2, lines, width + 6), np.float32)
    cdef float* sums
    cdef const float* rows[7]
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        for b in range(out.shape[0]):
            misfit_block(&kernel[b, 0, 0, 0], &data[b, 0, 0, 0], &prior[b, 0, 0, 0], &laplacian[b, 0, 0], &out[b, 0, 0],
                         lines, variance, noise, &misfit[0, 0, 3 + b * lanes], &frequencies[0], width + 6)
        misfit[0, 0, 3] = 0
        for i in range(lines):
            for k in range(7):
                rows[k] = &misfit[0, (i + k + 3 * lines - 3) % lines, 3]
            sums = &misfit[1, i, 3]
            _add_seven(rows, sums, width)
            for j in range(3):
                sums[-1 - j], sums[width + j] = sums[j], sums[width - 1 - j]
        for b in range(out.shape[0]):
            discount_block(&out[b, 0, 0], lines, &misfit[1, 0, 3 + b * lanes], &frequencies[0], width + 6, factor)
        restore_denormals(mode)


cdef inline void _add_seven(const float** rows, float* restrict out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = rows[0][j] + rows[1][j] + rows[2][j] + rows[3][j] + rows[4][j] + rows[5][j] + rows[6][j]


cdef inline void _gradient(Image u, Py_ssize_t i, float* restrict down, float* restrict across) noexcept nogil:
    cdef Py_ssize_t j, n = u.shape[1]
    cdef const float* here = &u[i, 0]
    cdef const float* below = &u[(i + 1) % u.shape[0], 0]
    for j in range(n - 1):
        down[j], across[j] = below[j] - here[j], here[j + 1] - here[j]
    down[n - 1], across[n - 1] = below[n - 1] - here[n - 1], here[0] - here[n - 1]


cdef inline void _keep_above(float* restrict down, float* restrict across, const float* trust, float threshold,
                             Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    cdef float kept
    for j in range(n):
        kept = trust[j]
        kept = kept if down[j] * down[j] + across[j] * across[j] > threshold else 0
        down[j] *= kept
        across[j] *= kept


cdef inline void _adjoint(const float* above, const float* down, const float* across, float* restrict out,
                          Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    out[0] = above[0] - down[0] + across[n - 1] - across[0]
    for j in range(1, n):
        out[j] = above[j] - down[j] + across[j - 1] - across[j]


def strong_edges(Image u, float threshold, Image trust, Field edges, Image out):
    """`edges` is ``trust D u`` where ``|D u|^2`` exceeds the threshold, and 0 elsewhere; ``out = D' edges``.

    `edges` may have two rows only, if it is not needed. A `trust` of None is 1.
    """
    cdef Py_ssize_t height = u.shape[0], n = u.shape[1], kept = edges.shape[1], i, row, here, above = 0
    cdef const float[::1] ones = np.ones(n, np.float32)
    with nogil:
        for i in range(-1, height):
            row, here = (i + height) % height, (i + kept) % kept
            _gradient(u, row, &edges[0, here, 0], &edges[1, here, 0])
            _keep_above(&edges[0, here, 0], &edges[1, here, 0], &ones[0] if trust is None else &trust[row, 0],
                        threshold, n)
            if i >= 0:
                _adjoint(&edges[0, above, 0], &edges[0, here, 0], &edges[1, here, 0], &out[i, 0], n)
            above = here


cdef inline void _cavity(float* restrict down, float* restrict across, const float* z_down, const float* z_across,
                         float a, float b, float scale, float last, int* restrict index, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        down[j], across[j] = a * down[j] - b * z_down[j], a * across[j] - b * z_across[j]
        index[j] = <int>smaller(root(down[j] * down[j] + across[j] * across[j]) * scale + <float>0.5, last)


def moments(Image u, Field z, float a, float b, const float[:, ::1] table, float scale, Image trust, Field q,
            Image gains):
    """``q = a D u - b z``. Each pixel takes the row of the table nearest ``scale |q|``, and `gains` its first entry.

    Returns the sum of `trust` times the second entry.
    """
    cdef Py_ssize_t n = u.shape[1], i, j
    cdef int[::1] index = np.empty(n, np.intc)
    cdef float[::1] spread = np.empty(n, np.float32)
    cdef double result = 0
    with nogil:
        for i in range(u.shape[0]):
            _gradient(u, i, &q[0, i, 0], &q[1, i, 0])
            _cavity(&q[0, i, 0], &q[1, i, 0], &z[0, i, 0], &z[1, i, 0], a, b, scale, table.shape[0] - 1, &index[0], n)
            _look_up(&table[0, 0], &index[0], &gains[i, 0], &spread[0], n)
            for j in range(n):
                spread[j] *= trust[i, j]
            result += total(&spread[0], n)
    return result


cdef inline void _look_up(const float* table, const int* index, float* restrict first, float* restrict second,
                          Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        first[j], second[j] = table[2 * index[j]], table[2 * index[j] + 1]


cdef inline void _blend(float* restrict z, const float* q, const float* gains, float keep, float a, float b,
                        Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        z[j] = keep * z[j] + (a * gains[j] - b) * q[j]


def update_field(Field z, Field q, Image gains, float keep, float a, float b, Image out):
    """``z = keep z + (a gains - b) q``, and then ``out = D' z``."""
    cdef Py_ssize_t height = z.shape[1], n = z.shape[2], i, k
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        for i in range(height):
            for k in range(2):
                _blend(&z[k, i, 0], &q[k, i, 0], &gains[i, 0], keep, a, b, n)
            if i:
                _adjoint(&z[0, i - 1, 0], &z[0, i, 0], &z[1, i, 0], &out[i, 0], n)
        _adjoint(&z[0, height - 1, 0], &z[0, 0, 0], &z[1, 0, 0], &out[0, 0], n)
        restore_denormals(mode)


def fista(const float[:, ::1] lags, const float[:, ::1] target, float[:, ::1] kernel, int steps):
    """Steps of length 1 towards the least ``k . (lags * k) / 2 - target . k`` over ``k >= 0``, from and into `kernel`.

    For a kernel of side n, `lags` has side 2 n - 1. A product costs in proportion to the entries that are not 0.
    """
    cdef Py_ssize_t n = kernel.shape[0], pitch = 2 * n + 16, i, j, count
    cdef float[:, ::1] padded = np.zeros((2 * n + 3, pitch), np.float32)
    cdef float[:, ::1] product = np.empty((n + 3, n + 16), np.float32), ahead = np.array(kernel)
    cdef float[::1] values = np.empty(n * n, np.float32)
    cdef int[::1] offsets = np.empty(n * n, np.intc)
    cdef float momentum, new
    cdef int step
    cdef unsigned mode
    with nogil:
        mode = flush_denormals()
        for i in range(2 * n - 1):
            memcpy(&padded[i, 0], &lags[i, 0], (2 * n - 1) * sizeof(float))
        for step in range(steps):
            count, momentum = 0, step / (step + <float>3)
            for i in range(n):
                for j in range(n):
                    values[count], offsets[count] = ahead[i, j], (n - 1 - i) * pitch + n - 1 - j
                    count += ahead[i, j] != 0
            sum_windows(&padded[0, 0], pitch, &offsets[0], &values[0], count, n, &product[0, 0], n + 16)
            for i in range(n):
                for j in range(n):
                    new = larger(ahead[i, j] + target[i, j] - product[i, j], <float>0)
                    ahead[i, j], kernel[i, j] = new + momentum * (new - kernel[i, j]), new
        restore_denormals(mode)
