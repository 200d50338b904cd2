"""The pointwise half of a split Bregman step: the data term, the mask and the bounds.

Arrays are (channels, Z, Y, X). The data occupy a box of the grid; outside it the split variable is free.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange
from libc.math cimport log, logf

from .common cimport larger, magnitude, real, root, smaller, total
from .vector cimport flush_denormals, restore_denormals

cdef struct Prox:
    double penalty, carry, relaxation, low, high
    bint poisson


cdef inline void _follow(const real* a, real* target, real* restrict v, real* restrict b, Py_ssize_t n,
                         real relaxation) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        v[j] += relaxation * (a[j] - v[j]) + b[j]
        b[j] = 0
    for j in range(n):
        target[j] = v[j]


cdef inline void _least_squares(const real* restrict a, real* restrict v, real* restrict b, const real* restrict f,
                                const real* restrict trust, real* restrict sums, Py_ssize_t n, Py_ssize_t w,
                                const Prox* prox) noexcept nogil:
    cdef real pull = <real>(1 / (1 + prox.penalty)), relaxation = <real>prox.relaxation, carry = <real>prox.carry
    cdef real low = <real>prox.low, high = <real>prox.high, t, new
    cdef real* restrict energy = sums
    cdef real* restrict gap = sums + w
    cdef real* restrict primal = sums + 2 * w
    cdef real* restrict dual = sums + 3 * w
    cdef Py_ssize_t j
    for j in range(n):
        t = v[j] + relaxation * (a[j] - v[j]) + b[j]
        new = smaller(larger(t + pull * trust[j] * (f[j] - t), low), high)
        energy[j] = <real>0.5 * trust[j] * (a[j] - f[j]) * (a[j] - f[j])
        primal[j] = (a[j] - new) * (a[j] - new)
        gap[j] = <real>0.5 * trust[j] * primal[j]
        dual[j] = (new - v[j]) * (new - v[j])
        v[j] = new
        b[j] = carry * (t - new)


cdef inline void _counts(const real* restrict a, real* restrict v, real* restrict b, const real* restrict f,
                         const real* restrict trust, const real* restrict background, real* restrict sums,
                         Py_ssize_t n, Py_ssize_t w, const Prox* prox) noexcept nogil:
    """The mean y = v + background solves ``1 - f / y + penalty (v - t) = 0``."""
    cdef real reach = <real>(1 / prox.penalty), relaxation = <real>prox.relaxation, carry = <real>prox.carry
    cdef real low = <real>prox.low, high = <real>prox.high, tiny = <real>1e-18, t, half, far, y, new
    cdef real* restrict energy = sums
    cdef real* restrict gap = sums + w
    cdef real* restrict primal = sums + 2 * w
    cdef real* restrict dual = sums + 3 * w
    cdef real* restrict ratio = sums + 4 * w
    cdef Py_ssize_t j
    for j in range(n):
        t = v[j] + relaxation * (a[j] - v[j]) + b[j]
        half = <real>0.5 * (t + background[j] - reach)
        far = magnitude(half) + root(half * half + reach * f[j]) + tiny
        y = reach * f[j] / far  # the form of the root that does not cancel when half < 0
        y = far if half > 0 else y
        new = y - background[j]
        new = smaller(larger(new if trust[j] > 0 else t, low), high)
        y = larger(y + (new - (y - background[j])), tiny)
        ratio[j] = larger(f[j], tiny) / y
        primal[j] = (a[j] - new) * (a[j] - new)
        # K u itself may be negative, so its energy is taken to first order about v.
        energy[j] = trust[j] * (y - f[j] + (t - new) / reach * (a[j] - new))
        gap[j] = <real>0.5 * trust[j] * f[j] * primal[j] / (y * y + primal[j])
        dual[j] = (new - v[j]) * (new - v[j])
        v[j] = new
        b[j] = carry * (t - new)
    for j in range(n):
        if real is float:
            energy[j] += trust[j] * f[j] * logf(ratio[j])
        else:
            energy[j] += trust[j] * f[j] * log(ratio[j])


cdef void _lines(const real[:, :, :, ::view.contiguous] a, real[:, :, :, ::view.contiguous] target,
                 real[:, :, :, ::1] v, real[:, :, :, ::1] b, const real[:, :, :, ::view.contiguous] data,
                 const real[:, :, :, ::view.contiguous] trust, const real[:, :, :, ::view.contiguous] background,
                 const Py_ssize_t* origin, const Prox* prox, real* scratch, double[:, ::1] sums, Py_ssize_t start,
                 Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t width = a.shape[3], n = data.shape[3], w = (n + 15) // 16 * 16, x = origin[2]
    cdef Py_ssize_t line, c, z, y, fz, fy, j
    cdef real relaxation = <real>prox.relaxation
    cdef const real* here
    cdef real* out
    cdef real* split
    cdef real* dual
    cdef unsigned mode = flush_denormals()
    for line in range(start, stop):
        c, z, y = line // (a.shape[1] * a.shape[2]), line // a.shape[2] % a.shape[1], line % a.shape[2]
        here, out, split, dual = &a[c, z, y, 0], &target[c, z, y, 0], &v[c, z, y, 0], &b[c, z, y, 0]
        fz, fy = z - origin[0], y - origin[1]
        if not (0 <= fz < data.shape[1] and 0 <= fy < data.shape[2]):
            _follow(here, out, split, dual, width, relaxation)
            continue
        _follow(here, out, split, dual, x, relaxation)
        _follow(here + x + n, out + x + n, split + x + n, dual + x + n, width - x - n, relaxation)
        if prox.poisson:
            _counts(here + x, split + x, dual + x, &data[c, fz, fy, 0], &trust[c, fz, fy, 0],
                    &background[c, fz, fy, 0], scratch, n, w, prox)
        else:
            _least_squares(here + x, split + x, dual + x, &data[c, fz, fy, 0], &trust[c, fz, fy, 0], scratch, n, w,
                           prox)
        for j in range(x, x + n):
            out[j] = split[j] - dual[j]
        for j in range(4):
            sums[line, j] = total(scratch + j * w, n)
    restore_denormals(mode)


def update(const real[:, :, :, ::view.contiguous] a, real[:, :, :, ::view.contiguous] target, real[:, :, :, ::1] v,
           real[:, :, :, ::1] b, const real[:, :, :, ::view.contiguous] data,
           const real[:, :, :, ::view.contiguous] trust, const real[:, :, :, ::view.contiguous] background, origin,
           bint poisson, double low, double high, double penalty, double carry, double relaxation, int workers):
    """Update v, the split copy of `a`, and its Bregman variable b; then ``target = v - b``. `target` may be `a`.

    `trust` is 1 where the data count and 0 elsewhere. `carry` is this step's penalty over the next one's.
    Returns the data term at `a`, its Bregman distance from v to `a`, |a - v|^2 and |v - old v|^2.
    """
    cdef Py_ssize_t lines = a.shape[0] * a.shape[1] * a.shape[2], part
    cdef Py_ssize_t[3] corner = origin
    cdef int parts = min(workers, lines)
    cdef Prox prox = Prox(penalty, carry, relaxation, low, high, poisson)
    cdef real[:, ::1] scratch = np.empty((parts, 5 * data.shape[3] + 96), np.float32 if real is float else np.float64)
    sums = np.zeros((lines, 4))
    cdef double[:, ::1] by_line = sums
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        _lines(a, target, v, b, data, trust, background, corner, &prox,
               <real*>((<size_t>&scratch[part, 0] + 63) // 64 * 64), by_line,
               lines * part // parts, lines * (part + 1) // parts)
    return sums.sum(axis=0)
