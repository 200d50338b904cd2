"""The linear half of a split Bregman step, frequency by frequency, and the last stage of a real FFT in place.

Arrays are (channels, Z, Y, X), with complex numbers as pairs of reals along X. The eigenvalue L of the regulariser's
normal operator is the sum of one value from each row of `symbol`, which are Z, Y and X.
"""
import numpy as np

from cython cimport view
from cython.parallel cimport prange
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from .common cimport real, total

cdef struct Penalties:
    double data, image, first, second
    double scale  # of the result, for an inverse transform that leaves out its own


cdef inline void _reverse(const real* restrict z, real* restrict out, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    cdef uint64_t pair
    for k in range(count):
        if real is float:
            memcpy(&pair, z + 2 * (count - 1 - k), 8)
            memcpy(out + 2 * k, &pair, 8)
        else:
            out[2 * k], out[2 * k + 1] = z[2 * (count - 1 - k)], z[2 * (count - 1 - k) + 1]


cdef inline void _blend(real* restrict z, const real* restrict mirror, const real* restrict along,
                        const real* restrict across, Py_ssize_t count, real scale) noexcept nogil:
    cdef real re, im
    cdef Py_ssize_t k
    for k in range(count):
        re, im = z[2 * k] - mirror[2 * k], z[2 * k + 1] + mirror[2 * k + 1]
        z[2 * k] = scale * mirror[2 * k] + along[k] * re - across[k] * im
        z[2 * k + 1] = along[k] * im + across[k] * re - scale * mirror[2 * k + 1]


def twist(real[:, :, :, :, ::view.contiguous] rows, const real[:, ::1] factors, bint forward):
    """Convert each row between the FFT of its pixels taken in pairs as M complex numbers, and its real FFT.

    Both ways, ``z[k] = s conj(z[M - k]) + factors[k] (z[k] - conj(z[M - k]))``, with s = 1 forward and 2 backward.
    """
    cdef Py_ssize_t count = factors.shape[1], i, c, z, y
    cdef real[::1] mirror = np.empty(2 * count, np.float32 if real is float else np.float64)
    cdef real* row
    with nogil:
        for i in range(rows.shape[0]):
            for c in range(rows.shape[1]):
                for z in range(rows.shape[2]):
                    for y in range(rows.shape[3]):
                        row = &rows[i, c, z, y, 0]
                        if forward:
                            row[2 * count - 2], row[2 * count - 1] = row[0], row[1]
                        _reverse(row, &mirror[0], count)
                        _blend(row, &mirror[0], &factors[0, 0], &factors[1, 0], count, <real>(1 if forward else 2))


cdef inline void _project(real* restrict sigma, const real* restrict r, const real* restrict g, Py_ssize_t count,
                          bint varies) noexcept nogil:
    """sigma += conj(g) r"""
    cdef real re = g[0], im = g[1]
    cdef Py_ssize_t k
    for k in range(count):
        if varies:
            re, im = g[2 * k], g[2 * k + 1]
        sigma[2 * k] += re * r[2 * k] + im * r[2 * k + 1]
        sigma[2 * k + 1] += re * r[2 * k + 1] - im * r[2 * k]


cdef inline void _spread(real* restrict r, const real* restrict keep, const real* restrict h, const real* restrict g,
                         Py_ssize_t count, bint varies) noexcept nogil:
    """r = keep r + g h"""
    cdef real re = g[0], im = g[1]
    cdef Py_ssize_t k
    for k in range(count):
        if varies:
            re, im = g[2 * k], g[2 * k + 1]
        r[2 * k] = keep[k] * r[2 * k] + re * h[2 * k] - im * h[2 * k + 1]
        r[2 * k + 1] = keep[k] * r[2 * k + 1] + re * h[2 * k + 1] + im * h[2 * k]


cdef inline void _eliminate(real* restrict u, const real* restrict sigma, real* restrict diagonal,
                            real* restrict share, const real* restrict symbol, real offset, Py_ssize_t count,
                            const Penalties* p) noexcept nogil:
    """Take the companion fields out of the equation for u."""
    cdef real first = <real>p.first, second = <real>p.second, image = <real>p.image
    cdef Py_ssize_t k
    if second == 0:
        for k in range(2 * count):
            u[k] += sigma[k]
        return
    for k in range(count):
        share[k] = first / (first + second * (symbol[k] + offset))
        diagonal[k] = image + second * (symbol[k] + offset) * (symbol[k] + offset) * share[k]
        u[2 * k] += share[k] * sigma[2 * k]
        u[2 * k + 1] += share[k] * sigma[2 * k + 1]


cdef inline void _substitute(const real* restrict u, real* restrict sigma, real* restrict share,
                             const real* restrict symbol, real offset, Py_ssize_t count,
                             const Penalties* p) noexcept nogil:
    """Turn `share` and `sigma` into the `keep` and `h` of `_spread` that give the vector field of TGV."""
    cdef real first = <real>p.first, half = <real>(p.second / 2), scale = <real>p.scale, across, of_u, of_sigma
    cdef real ratio = <real>(p.scale * p.second / 2 / p.first)
    cdef Py_ssize_t k
    for k in range(count):
        across = <real>1 / (first + half * (symbol[k] + offset))
        of_u, of_sigma = across * (first - half * (symbol[k] + offset) * share[k]), across * ratio * share[k]
        sigma[2 * k] = of_u * u[2 * k] - of_sigma * sigma[2 * k]
        sigma[2 * k + 1] = of_u * u[2 * k + 1] - of_sigma * sigma[2 * k + 1]
        share[k] = scale * across


cdef inline void _divide(real* restrict u, real* restrict v, const real* restrict kernel, real* restrict diagonal,
                         Py_ssize_t count, const Penalties* p, bint fixed) noexcept nogil:
    """Solve for u. Then v = K u; or, with `fixed` data, leave |K u - v|^2 in `diagonal`."""
    cdef real data = <real>p.data, scale = <real>p.scale, a, b, gain, re, im, blurred_re, blurred_im
    cdef Py_ssize_t k
    for k in range(count):
        a, b = kernel[2 * k], kernel[2 * k + 1]
        gain = <real>1 / (diagonal[k] + data * (a * a + b * b))
        re = gain * (u[2 * k] + data * (a * v[2 * k] + b * v[2 * k + 1]))
        im = gain * (u[2 * k + 1] + data * (a * v[2 * k + 1] - b * v[2 * k]))
        u[2 * k], u[2 * k + 1] = scale * re, scale * im
        blurred_re, blurred_im = a * re - b * im, a * im + b * re
        if fixed:
            re, im = blurred_re - v[2 * k], blurred_im - v[2 * k + 1]
            diagonal[k] = re * re + im * im
        else:
            v[2 * k], v[2 * k + 1] = scale * blurred_re, scale * blurred_im


cdef void _fourier_lines(real[:, :, :, :, ::view.contiguous] x, real[:, :, :, ::view.contiguous] v,
                         const real[:, :, ::view.contiguous] kernel, const real[:, ::1] symbol,
                         const real[:, ::1] companions, const Penalties* p, bint blurs, bint fixed, bint even,
                         real* diagonal, double[::1] sums, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t count = x.shape[4] // 2, fields = x.shape[0], line, c, i, k
    cdef Py_ssize_t[3] at = [0, 0, 0]
    cdef real* share = diagonal + count
    cdef real* sigma = diagonal + 2 * count
    cdef const real* along = &symbol[2, 0]
    cdef real* u
    cdef real offset, gain, first = <real>p.first, image = <real>p.image, scale = <real>p.scale
    for line in range(start, stop):
        c, at[0], at[1] = line // (x.shape[2] * x.shape[3]), line // x.shape[3] % x.shape[2], line % x.shape[3]
        u, offset = &x[0, c, at[0], at[1], 0], symbol[0, at[0]] + symbol[1, at[1]]
        for k in range(count):
            diagonal[k] = image + first * (along[k] + offset)
        if fields > 1:
            memset(share, 0, 3 * count * sizeof(real))
            for i in range(1, fields):
                k = i + 3 - fields  # the axis of this companion
                _project(sigma, &x[i, c, at[0], at[1], 0], &companions[k, 2 * at[k]], count, k == 2)
            _eliminate(u, sigma, diagonal, share, along, offset, count, p)
        if fixed:
            _divide(u, &v[c, at[0], at[1], 0], &kernel[at[0], at[1], 0], diagonal, count, p, True)
            # Parseval: every column but the first, and the last of an even width, stands for its mirror image too.
            sums[line] = 2 * total(diagonal, count) - diagonal[0] - (diagonal[count - 1] if even else 0)
        elif blurs:
            _divide(u, &v[c, at[0], at[1], 0], &kernel[at[0], at[1], 0], diagonal, count, p, False)
        else:
            for k in range(count):
                gain = scale / diagonal[k]
                u[2 * k] *= gain
                u[2 * k + 1] *= gain
        if p.second != 0:
            _substitute(u, sigma, share, along, offset, count, p)
        for i in range(1, fields):
            k = i + 3 - fields
            _spread(&x[i, c, at[0], at[1], 0], share, sigma if p.second != 0 else u, &companions[k, 2 * at[k]], count,
                    k == 2)


def solve_fourier(real[:, :, :, :, ::view.contiguous] x, real[:, :, :, ::view.contiguous] v,
                  const real[:, :, ::view.contiguous] kernel, const real[:, ::1] symbol, const real[:, ::1] companions,
                  double data, double image, double first, double second, Py_ssize_t width, bint fixed, int workers):
    """Solve ``(data K'K + image + first L) u = x[0] + data K'v`` in the spectrum of a torus whose X is `width`.

    u replaces ``x[0]`` and K u replaces v, both divided by the number of pixels. With `fixed`, v stays and
    ``|K u - v|^2 / 2`` is returned. With `data` = 0, v and the kernel are not read.

    Further fields belong to the last axes, one each, with the symbols g in `companions`. They are the filtered
    images g u if `second` is 0. Otherwise they are the vector field w of TGV, which is solved for as well:
    `first` is the penalty on ``g u - w`` and `second` that on the symmetrised gradient of w.
    """
    cdef Py_ssize_t lines = x.shape[1] * x.shape[2] * x.shape[3], part
    cdef int parts = min(workers, lines)
    cdef Penalties p = Penalties(data, image, first, second, 1.0 / (x.shape[2] * x.shape[3] * width))
    cdef real[:, ::1] scratch = np.empty((parts, 2 * x.shape[4] + 16), np.float32 if real is float else np.float64)
    sums = np.zeros(lines)
    cdef double[::1] by_line = sums
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        _fourier_lines(x, v, kernel, symbol, companions, &p, data != 0, fixed, width % 2 == 0, &scratch[part, 0],
                       by_line, lines * part // parts, lines * (part + 1) // parts)
    return float(sums.sum()) * p.scale / 2


cdef double _cosine_line(real* restrict u, real* restrict v, const real* restrict kernel, const real* restrict along,
                         real offset, real* restrict misfit, Py_ssize_t n, const Penalties* p,
                         bint fixed) noexcept nogil:
    cdef real data = <real>p.data, first = <real>p.first, floor = <real>p.image + first * offset
    cdef Py_ssize_t k
    if data == 0:
        for k in range(n):
            u[k] /= floor + first * along[k]
        return 0
    for k in range(n):
        u[k] = (u[k] + data * kernel[k] * v[k]) / (floor + first * along[k] + data * kernel[k] * kernel[k])
        if fixed:
            misfit[k] = (kernel[k] * u[k] - v[k]) * (kernel[k] * u[k] - v[k])
        else:
            v[k] = kernel[k] * u[k]
    return total(misfit, n) if fixed else 0


def solve_cosine(real[:, :, :, ::view.contiguous] u, real[:, :, :, ::view.contiguous] v,
                 const real[:, :, ::view.contiguous] kernel, const real[:, ::1] symbol, double data, double image,
                 double first, bint fixed, int workers):
    """`solve_fourier` for one field of orthonormal cosine coefficients, with a real kernel and no scaling."""
    cdef Py_ssize_t depth = u.shape[1], height = u.shape[2], lines = u.shape[0] * depth * height, part, line, c, z, y
    cdef int parts = min(workers, lines)
    cdef Penalties p = Penalties(data, image, first, 0, 1)
    cdef real[:, ::1] scratch = np.empty((parts, u.shape[3] + 16), np.float32 if real is float else np.float64)
    sums = np.zeros(lines)
    cdef double[::1] by_line = sums
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        for line in range(lines * part // parts, lines * (part + 1) // parts):
            c, z, y = line // (depth * height), line // height % depth, line % height
            by_line[line] = _cosine_line(&u[c, z, y, 0], &v[c, z, y, 0], &kernel[z, y, 0], &symbol[2, 0],
                                         symbol[0, z] + symbol[1, y], &scratch[part, 0], u.shape[3], &p, fixed)
    return float(sums.sum()) / 2


cdef inline void _couple(real* restrict target, const real* restrict source, const real* restrict gain, Py_ssize_t n,
                         bint varies, bint add) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        target[j] = (target[j] if add else <real>0) + gain[j if varies else 0] * source[j]


def couple(real[:, :, :, ::view.contiguous] target, const real[:, :, :, ::view.contiguous] source,
           const real[::1] gain, int axis, bint add, int workers):
    """Set `target` to, or add to it, `source` times a gain that varies along one axis (0 is Z, 2 is X)."""
    cdef Py_ssize_t depth = source.shape[1], height = source.shape[2], line, c, z, y
    for line in prange(source.shape[0] * depth * height, nogil=True, num_threads=workers, schedule="static"):
        c, z, y = line // (depth * height), line // height % depth, line % height
        _couple(&target[c, z, y, 0], &source[c, z, y, 0], &gain[z if axis == 0 else y if axis == 1 else 0],
                source.shape[3], axis == 2, add)
