"""The best data for the margins of a periodic grid, which were not observed.

The linear step minimises ``|K u - v|^2 / 2 + penalty |G u|^2 / 2 - q . u`` over u, and the v of the margins is free
too. With u eliminated, the residual K u - v falls by a convolution of any change of v; its spectrum is the *gain*.
The margins are a band of columns and a band of rows. Along a band that convolution is diagonal in frequency, and
across it is a small Toeplitz matrix, so each band in turn gets the change that makes its residual vanish.

A band of m lines covers the offsets from m // 2 - m to m // 2 - 1. A *basis* has a row for each frequency k of n, and
the columns 1, cos(2 pi k / n), sin(2 pi k / n), cos(4 pi k / n), ...: at least 2 m + 1, and a multiple of 16. Sums
with it are the few lines of an inverse transform that a band needs. packed.pyx has the other layouts.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange
from libc.string cimport memset

from .common cimport real
from .denormals cimport flush_denormals, restore_denormals
from .spectrum cimport Spectrum, share, unpack_line

cdef extern from * nogil:
    """
    #define FD_ROWS "margins_rows.h"
    #include "each_precision.h"
    #include "toeplitz.h"
    #define residual_line(...) FD_CALL(residual_line, __VA_ARGS__)
    #define product(...) FD_CALL(product, __VA_ARGS__)
    """
    enum:
        BATCH

    ctypedef struct Batch:
        double[BATCH] re, im

    void toeplitz_solve(Py_ssize_t n, const Batch* t, const Batch* y, Batch* x, Batch* work, double damping)
    void residual_line(size_t size, const Spectrum* spectrum, double offset, const void* kernel, const void* target,
                       void* line, void* gains)
    void product(size_t size, Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns, const void* a, Py_ssize_t a_row,
                 Py_ssize_t a_column, const void* b, Py_ssize_t b_row, void* c, Py_ssize_t c_row, bint add)

cdef enum:
    GROUP = 16  # lines of the residual that are in cache together

# It keeps the Toeplitz matrices positive definite in spite of rounding, and does not move the fixed point.
cdef double DAMPING = 3e-5

# One thread's memory for a batch of lines: their sums with the basis, and the systems that those stand for.
cdef struct Work:
    Py_ssize_t band, terms, lags  # the band's lines; the columns of the basis for the residual and for the gain
    Batch* sums   # of the residual; replaced by the coefficients of the change
    Batch* gains  # the real parts hold the sums of the gain
    Batch* systems


cdef inline Work _work(Py_ssize_t band, void* memory) noexcept nogil:
    cdef Batch* sums = <Batch*>((<size_t>memory + 63) // 64 * 64)
    return Work(band, (band + 1) // 2 * 2 + 1, 2 * band - 1, sums, sums + band + 2, sums + 3 * band + 2)


cdef void _fit_batch(const Work* work, double* falls) noexcept nogil:
    """Turn the residual's sums into the change's coefficients, and write each line's product of the two."""
    cdef Py_ssize_t m = work.band, low = m // 2 - m, j, d, b
    cdef Batch* t = work.systems
    cdef Batch* y = t + m
    cdef Batch* x = y + m
    cdef Batch* cosine
    cdef Batch* sine
    cdef double sign
    for j in range(m):
        sign, d = (j + low > 0) - (j + low < 0), max(j + low, -j - low)
        cosine, sine = work.sums + max(2 * d - 1, 0), work.sums + 2 * d
        for b in range(BATCH):
            t[j].re[b], t[j].im[b] = work.gains[max(2 * j - 1, 0)].re[b], work.gains[2 * j].re[b]
            y[j].re[b], y[j].im[b] = cosine.re[b] - sign * sine.im[b], cosine.im[b] + sign * sine.re[b]
    toeplitz_solve(m, t, y, x, x + m, DAMPING)
    memset(work.sums, 0, work.terms * sizeof(Batch))
    memset(falls, 0, BATCH * sizeof(double))
    for j in range(m):
        sign, d = (j + low > 0) - (j + low < 0), max(j + low, -j - low)
        cosine, sine = work.sums + max(2 * d - 1, 0), work.sums + 2 * d
        for b in range(BATCH):
            falls[b] += x[j].re[b] * y[j].re[b] + x[j].im[b] * y[j].im[b]
            cosine.re[b] += x[j].re[b]
            cosine.im[b] += x[j].im[b]
            sine.re[b] += sign * x[j].im[b]
            sine.im[b] -= sign * x[j].re[b]


cdef inline void _apply(const real* restrict change, const real* restrict gains, real* restrict target,
                        real* restrict residual, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        target[x] += change[x]
        residual[x] -= gains[x] * change[x]


cdef void _fit_columns(const Spectrum* s, const Work* work, const real[:, ::1] basis, const real[:, ::1] waves,
                       real* target, real* residual, const real* gains, real* scratch, Py_ssize_t count,
                       double* falls) noexcept nogil:
    """Fit the band of columns for a batch of frequencies of Y, which are lines of the spectra."""
    cdef Py_ssize_t wide = basis.shape[1], pitch = s.pitch, k, b, line
    cdef real* gain_sums = scratch + 2 * BATCH * wide
    cdef real* change = gain_sums + BATCH * wide
    product(sizeof(real), 2 * count, 2 * s.half, work.terms, residual, pitch, 1, &basis[0, 0], wide, scratch, wide, 0)
    product(sizeof(real), count, 2 * s.half, work.lags, gains, pitch, 1, &basis[0, 0], wide, gain_sums, wide, 0)
    for b in range(BATCH):
        line = min(b, count - 1)
        for k in range(work.terms):
            work.sums[k].re[b], work.sums[k].im[b] = scratch[2 * line * wide + k], scratch[(2 * line + 1) * wide + k]
        for k in range(work.lags):
            work.gains[k].re[b] = gain_sums[line * wide + k]
    _fit_batch(work, falls)
    for b in range(count):
        for k in range(work.terms):
            scratch[2 * b * wide + k], scratch[(2 * b + 1) * wide + k] = work.sums[k].re[b], work.sums[k].im[b]
    for line in range(0, 2 * count, 4):
        product(sizeof(real), 4, work.terms, pitch, scratch + line * wide, wide, 1, &waves[0, 0], pitch, change,
                pitch, 0)
        for k in range(line, min(line + 4, 2 * count)):
            _apply(change + (k - line) * pitch, gains + k // 2 * pitch, target + k * pitch, residual + k * pitch, pitch)


cdef void _first_pass(const Spectrum* s, const Work* work, const Work* rows, real[:, ::view.contiguous] packed,
                      const double[::1] down, const real[:, :, ::1] kernel, real[:, :, ::1] target,
                      const real[:, ::1] basis_y, const real[:, ::1] basis_x, const real[:, ::1] waves, real* residuals,
                      real* sums, double* falls, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    """For a chunk of lines: fit the band of columns, then sum the residual and the gain with the basis of Y."""
    cdef Py_ssize_t height = packed.shape[0], pitch = s.pitch, wide = basis_y.shape[1], top = first, y, count
    cdef real* gains = residuals + 2 * GROUP * pitch
    cdef unsigned mode = flush_denormals()
    while top < stop:
        count = min(<Py_ssize_t>GROUP, stop - top)
        for y in range(top, top + count):
            unpack_line(sizeof(real), s, &packed[y, 0], &packed[height - y if y else 0, 0],
                        residuals + 2 * (y - top) * pitch)
            residual_line(sizeof(real), s, down[y], &kernel[y, 0, 0], &target[y, 0, 0],
                          residuals + 2 * (y - top) * pitch, gains + (y - top) * pitch)
        y = 0
        while work.band and y < count:
            _fit_columns(s, work, basis_x, waves, &target[top + y, 0, 0], residuals + 2 * y * pitch, gains + y * pitch,
                         gains + GROUP * pitch, min(<Py_ssize_t>BATCH, count - y), falls + top + y)
            y += BATCH
        if rows.band:
            product(sizeof(real), rows.terms, count, 2 * pitch, &basis_y[top, 0], 1, wide, residuals, 2 * pitch, sums,
                    2 * pitch, top > first)
            product(sizeof(real), rows.lags, count, pitch, &basis_y[top, 0], 1, wide, gains, pitch,
                    sums + 2 * rows.terms * pitch, pitch, top > first)
        top += count
    restore_denormals(mode)


cdef inline void _add(real* restrict total, const real* restrict part, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        total[x] += part[x]


cdef void _fit_rows(const Spectrum* s, const Work* work, real* sums, const real* gain_sums, Py_ssize_t start,
                    double* falls) noexcept nogil:
    """Fit the band of rows for a batch of frequencies of X. The sums cover half of Y; the mirror image has the rest."""
    cdef Py_ssize_t pitch = s.pitch, k, b
    cdef Py_ssize_t[BATCH] x, mirror
    cdef real sign
    cdef real* line
    for b in range(BATCH):
        x[b] = min(start + b, s.half)
        mirror[b] = 2 * s.half - x[b] if x[b] else 0
    for k in range(max(work.terms, work.lags)):
        sign, line = 1 if k % 2 or k == 0 else -1, sums + 2 * k * pitch
        for b in range(BATCH if k < work.terms else 0):
            work.sums[k].re[b] = line[x[b]] + sign * line[mirror[b]]
            work.sums[k].im[b] = line[pitch + x[b]] - sign * line[pitch + mirror[b]]
        for b in range(BATCH if k < work.lags else 0):
            work.gains[k].re[b] = gain_sums[k * pitch + x[b]] + sign * gain_sums[k * pitch + mirror[b]]
    _fit_batch(work, falls)
    for k in range(work.terms):
        sign, line = 1 if k % 2 or k == 0 else -1, sums + 2 * k * pitch
        for b in range(BATCH):
            line[mirror[b]], line[pitch + mirror[b]] = sign * work.sums[k].re[b], -sign * work.sums[k].im[b]
            line[x[b]], line[pitch + x[b]] = work.sums[k].re[b], work.sums[k].im[b]


def fit(real[:, :, ::view.contiguous] packed, const real[:, ::1] table, const double[::1] down,
        const real[:, :, ::1] kernel, real[:, :, :, ::1] target, double penalty, bands,
        const real[:, :, ::1] basis_y, const real[:, ::1] basis_x, const real[:, ::1] waves, real[:, :, ::1] sums,
        int workers):
    """Change `target` within the band of columns and then within that of rows. Returns how far the energy fell.

    The first arguments are those of `packed.solve`. `bands` has the numbers of rows and of columns. `basis_y` is the
    basis of the frequencies 0 to Y // 2, and then the same with those halved that are their own mirror images.
    `waves` is the transpose of `basis_x`, with zeros up to the pitch. `sums` is scratch of shape (chunks, 4 * rows + 4,
    pitch). The frequencies of Y are summed chunk by chunk, so the number of chunks limits that of the threads.
    """
    cdef Py_ssize_t height = packed.shape[1], width = packed.shape[2] - 2, lines = kernel.shape[0]
    cdef Py_ssize_t pitch = table.shape[1], tall = bands[0], broad = bands[1], chunks = sums.shape[0], c, part, k, j
    cdef Py_ssize_t batches = (lines + BATCH - 1) // BATCH, across = width // 2 // BATCH + 1
    cdef int parts = min(workers, chunks)
    cdef Spectrum s = Spectrum(width // 2, pitch, &table[0, 0], &table[2, 0], penalty)
    cdef Py_ssize_t systems = (8 * max(tall, broad) + 2) * sizeof(Batch)
    cdef unsigned char[:, ::1] memory = np.empty(
        (parts, 64 + systems + ((3 * GROUP + 4) * pitch + 3 * BATCH * basis_x.shape[1]) * sizeof(real)), np.uint8)
    cdef double[:, ::1] falls = np.zeros((2, BATCH * max(batches, across)))
    cdef double fall = 0
    cdef Work work, rows = _work(tall, NULL)
    cdef real* residuals
    with nogil:
        for c in range(packed.shape[0]):
            for part in prange(parts, num_threads=parts, schedule="static"):
                work = _work(broad, &memory[part, 0])
                residuals = <real*>(<char*>work.sums + systems)
                for k in range(2 * GROUP):
                    memset(residuals + k * pitch + width, 0, (pitch - width) * sizeof(real))
                for k in range(chunks * part // parts, chunks * (part + 1) // parts):
                    _first_pass(&s, &work, &rows, packed[c], down, kernel, target[c], basis_y[1], basis_x, waves,
                                residuals, &sums[k, 0, 0], &falls[0, 0], BATCH * (batches * k // chunks),
                                min(BATCH * (batches * (k + 1) // chunks), lines))
            if tall:
                for k in prange(2 * rows.terms + rows.lags, num_threads=parts, schedule="static"):
                    for j in range(1, chunks):
                        _add(&sums[0, k, 0], &sums[j, k, 0], pitch)
                for part in prange(parts, num_threads=parts, schedule="static"):
                    work = _work(tall, &memory[part, 0])
                    for k in range(across * part // parts, across * (part + 1) // parts):
                        _fit_rows(&s, &work, &sums[0, 0, 0], &sums[0, 2 * rows.terms, 0], BATCH * k,
                                  &falls[1, BATCH * k])
                for k in prange(batches, num_threads=parts, schedule="static"):
                    product(sizeof(real), min(<Py_ssize_t>BATCH, lines - BATCH * k), rows.terms, 2 * pitch,
                            &basis_y[0, BATCH * k, 0], basis_y.shape[2], 1, &sums[0, 0, 0], 2 * pitch,
                            &target[c, BATCH * k, 0, 0], 2 * pitch, 1)
            for k in range(lines):
                fall += share(k, height) * falls[0, k]
            for k in range(width // 2 + 1):
                fall += share(k, width) * falls[1, k]
    return fall / (8 * height * width)
