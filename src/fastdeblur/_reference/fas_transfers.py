"""The reference implementation of ``_kernels/fas_transfers.pyx``."""

import numpy as np

from fastdeblur._reference import Array
from fastdeblur._reference.curvature_sweeps import face, minmod, slopes


def align(state: Array, beta: float, workers: int) -> None:
    for u, w in ((state[0], state[1]), (state[0].T, state[2].T)):
        p, t = slopes(u)
        w[:-1], w[-1] = p / np.sqrt(p * p + t * t + beta * beta), 0


def _coefficients(u: Array, w: Array, other: Array, i: Array, j: Array, beta: float, averaged: bool) -> Array:
    """g, D and Q on the faces between rows i and i + 1; 0 on the border."""
    m, n = u.shape
    inner = (i >= 0) & (i < m - 1)
    i, k, before, after = np.maximum(i, 0), np.minimum(i + 1, m - 1), np.maximum(j - 1, 0), np.minimum(j + 1, n - 1)
    p, t = u[k, j] - u[i, j], 0.5 * minmod(u[i, after] - u[i, before], u[k, after] - u[k, before])
    # Column -1 is the last one, which lies on the border too and is 0.
    v = 0.25 * (other[i, j] + other[k, j] + other[i, j - 1] + other[k, j - 1]) if averaged else None
    g, diffusion, flux = face(p, t, w[i, j], v, beta)
    return np.stack([g, diffusion, diffusion * p - flux]) * inner


def relax(
    state: Array, frozen: Array, rhs: Array, weight: float, penalty: float, beta: float, averaged: bool, updates: int
) -> None:
    u, a, b = state
    m, n = u.shape
    turned = frozen[0].T, frozen[2].T, frozen[1].T
    # A box reads its eight neighbours only, so all boxes with one value of 2 i + j can go at once.
    for front in range(2 * m + n - 2):
        i = np.arange(max(0, (front - n + 2) // 2), min(m, front // 2 + 1))
        j = front - 2 * i
        has_a, has_b, down, right = i < m - 1, j < n - 1, (i + 1) % m, (j + 1) % n
        for _ in range(updates):
            above, below = (_coefficients(frozen[0], frozen[1], frozen[2], k, j, beta, averaged) for k in (i - 1, i))
            before, after = (_coefficients(*turned, k, i, beta, averaged) for k in (j - 1, j))
            pull = above[1] * u[i - 1, j] + below[1] * u[down, j] + before[1] * u[i, j - 1] + after[1] * u[i, right]
            u[i, j] = (rhs[0, i, j] + penalty * (pull - (below[2] - above[2] + after[2] - before[2]))) / (
                1 + penalty * (above[1] + below[1] + before[1] + after[1])
            )
            of_a = penalty * below[0] * (u[down, j] - u[i, j])
            of_a += weight * (a[i - 1, j] + a[down, j] + b[down, j] + b[i, j - 1] - b[down, j - 1])
            of_b = penalty * after[0] * (u[i, right] - u[i, j])
            of_b += weight * (b[i, j - 1] + b[i, right] + a[i, right] + a[i - 1, j] - a[i - 1, right])
            if len(rhs) > 1:
                of_a, of_b = of_a + rhs[1, i, j], of_b + rhs[2, i, j]
            on_a, on_b = 2 * weight + penalty * below[0] ** 2, 2 * weight + penalty * after[0] ** 2
            coupling = weight * (has_a & has_b)
            b[i, j] = has_b * (of_b - coupling / on_a * of_a) / (on_b - coupling / on_a * coupling)
            a[i, j] = has_a * (of_a - coupling * b[i, j]) / on_a


def _restricted(x: Array, faces: bool) -> Array:
    """Along the first axis, which then becomes the last."""
    out = x[::2].copy()
    if faces:
        out[:-1], out[-1] = 0.25 * (out[:-1] + out[1:]) + 0.5 * x[1:-1:2], 0
    else:
        out[: len(x) // 2] = 0.5 * (x[:-1:2] + x[1::2])
    return out.T


def coarsen(fine: Array, coarse: Array, workers: int) -> None:
    for part in range(3):
        coarse[part] = _restricted(_restricted(fine[part], part == 1), part == 2)


def _interpolated(x: Array, n: int, faces: bool) -> Array:
    """Along the first axis, which then becomes the last."""
    out = np.empty((2 * len(x), x.shape[1]), x.dtype)
    if faces:
        out[0], out[1::2], out[2::2] = 0.5 * x[0], x, 0.5 * (x[:-1] + x[1:])
        out[n - 1] = 0
    else:
        out[0], out[-1] = x[0], x[-1]
        out[1:-1:2], out[2::2] = 0.75 * x[:-1] + 0.25 * x[1:], 0.25 * x[:-1] + 0.75 * x[1:]
    return out[:n].T


def correct(fine: Array, coarse: Array, factor: float, workers: int) -> None:
    _, m, n = fine.shape
    for part in range(3):
        fine[part] += _interpolated(_interpolated(factor * coarse[part], m, part == 1), n, part == 2)
