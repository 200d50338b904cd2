"""Twin of ``_kernels/denoising.pyx``."""

from itertools import pairwise

import numpy as np

from fastdeblur.problem import Array

_AXES = (1, 3, 2)  # of the directions Z, X and Y in an array of shape (channels, Z, Y, X)


def _ends(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """All but the last pixel along an axis, and all but the first."""
    return (*[slice(None)] * axis, slice(-1)), (*[slice(None)] * axis, slice(1, None))


def _gradient(u: Array, directions: int, per_length: tuple[float, float, float]) -> Array:
    slopes = np.zeros((directions, *u.shape), u.dtype)
    for slope, axis, factor in zip(slopes, _AXES, per_length, strict=False):
        here, ahead = _ends(axis)
        np.subtract(u[ahead], u[here], out=slope[here])
        if factor != 1:
            slope *= factor
    return slopes


def _add_adjoint(out: Array, flux: Array, per_length: tuple[float, float, float], weight: float) -> None:
    for part, axis, factor in zip(flux, _AXES, per_length, strict=False):
        here, ahead = _ends(axis)
        part *= weight * factor
        out -= part
        out[ahead] += part[here]


def _lengths(field: Array, isotropic: bool) -> Array:
    return np.sqrt(np.square(field).sum(axis=(0, 1) if isotropic else 1, keepdims=True))


def sweep(
    f: Array,
    u: Array,
    state: Array,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    schedule: Array,
    fresh: bool,
    workers: int,
) -> None:
    if fresh:
        u[...], state[...] = f, 0
    black = (sum(np.ix_(*map(np.arange, f.shape[1:])), np.zeros((), int)) % 2).astype(f.dtype)
    for (penalty, relaxation), (next_penalty, next_relaxation) in pairwise(schedule.tolist()):
        slopes = _gradient(u, len(state), per_length)
        t = relaxation * slopes + state
        m = weight / penalty / np.maximum(_lengths(t, isotropic), weight / penalty)
        carry = penalty / next_penalty
        np.multiply(t, 1 - next_relaxation + (carry - 1 + next_relaxation) * m, out=state)
        t *= 1 - (1 + carry) * m
        t -= slopes
        e = f - u
        _add_adjoint(e, t, per_length, next_penalty)
        diagonal = 1 + 2 * next_penalty * sum(factor**2 for factor in per_length)
        e /= diagonal
        pull = np.zeros_like(e)
        for axis, factor in zip(_AXES[: len(state)], per_length, strict=False):
            here, ahead = _ends(axis)
            scaled = e * (next_penalty * factor**2 / diagonal)
            pull[here] += scaled[ahead]
            pull[ahead] += scaled[here]
        pull *= black
        u += e
        u += pull


def measure(
    f: Array,
    u: Array,
    state: Array,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    penalty: float,
    relaxation: float,
    workers: int,
) -> tuple[float, float, float]:
    slopes = _gradient(u, len(state), per_length)
    p = relaxation * slopes + state
    p /= np.maximum(_lengths(p, isotropic), weight / penalty)
    variation = _lengths(slopes, isotropic).sum(dtype=np.float64)
    slack = variation - (p * slopes).sum(dtype=np.float64)
    defect = u - f
    misfit = np.square(defect).sum(dtype=np.float64) / 2
    _add_adjoint(defect, p, per_length, weight)
    return float(misfit + weight * variation), float(weight * slack), float(np.square(defect).sum(dtype=np.float64) / 2)
