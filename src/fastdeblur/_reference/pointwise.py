"""The reference implementation of ``_kernels/pointwise.pyx``."""

import numpy as np

from fastdeblur._reference import Array, Index

_TINY = 1e-18


def update(
    a: Array,
    target: Array,
    v: Array,
    b: Array,
    data: Array,
    observed: Array,
    background: Array,
    origin: tuple[int, ...],
    poisson: bool,
    low: float,
    high: float,
    penalty: float,
    carry: float,
    relaxations: tuple[float, float],
    measures: bool,
    sums: Array,
    workers: int,
    precision: Array | None = None,
) -> tuple[float, ...]:
    box: Index = (..., *(slice(start, start + n) for start, n in zip(origin, data.shape[1:], strict=True)))
    old = v[box].copy()
    v += relaxations[1] * (a - v) + b
    a = a[box]
    t = old + relaxations[0] * (a - old) + b[box]
    if poisson:
        half = 0.5 * (t + background - 1 / penalty)
        far = np.abs(half) + np.sqrt(half * half + data / penalty) + _TINY
        mean = np.where(half > 0, far, data / penalty / far)
        new = np.clip(np.where(observed > 0, mean - background, t), low, high)
        mean = np.maximum(mean + (new - (mean - background)), _TINY)
        primal = np.square(a - new)
        energy = observed * (
            mean - data + data * np.log(np.maximum(data, _TINY) / mean) + penalty * (t - new) * (a - new)
        )
        gap = 0.5 * observed * data * primal / (mean * mean + primal)
    else:
        curvature = 1.0 if precision is None else precision
        factors = observed * np.asarray(curvature, data.dtype)
        new = np.clip(t + factors * (data - t) / (curvature + penalty), low, high)
        primal = np.square(a - new)
        energy, gap = 0.5 * factors * np.square(a - data), 0.5 * factors * primal
    terms = energy * measures, gap * measures
    totals = tuple(float(part.sum(dtype=np.float64)) for part in (*terms, primal, np.square(new - old)))
    b[...] = 0
    b[box] = carry * (t - new)
    v[box] = new
    np.subtract(v, b, out=target)
    return totals


def tie(a: Array, state: Array, b: Array, pixels: Array, starts: Array, low: float, high: float, carry: float) -> float:
    at: Index = (..., *pixels.T)
    b += state[0][at] + state[1][at] / carry
    sizes = np.diff(starts)
    v = (np.add.reduceat(b, starts[:-1], axis=1) / sizes).clip(low, high).repeat(sizes, axis=1)
    b[...] = carry * (b - v)
    state[0][at], state[1][at], state[2][at] = v, 0, v - b
    return float(np.square(a[at] - v).sum(dtype=np.float64))
