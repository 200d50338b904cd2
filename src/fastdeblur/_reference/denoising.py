"""The reference implementation of ``_kernels/denoising.pyx``."""

import numpy as np

from fastdeblur._reference import Array

_AXES = (3, 1, 2)  # of the directions X, Z and Y in an array of shape (channels, Z, Y, X)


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
    for component, axis, factor in zip(flux, _AXES, per_length, strict=False):
        here, ahead = _ends(axis)
        part = component * (weight * factor)
        out -= part
        out[ahead] += part[here]


def _lengths(field: Array, isotropic: bool) -> Array:
    return np.sqrt(np.square(field).sum(axis=(0, 1) if isotropic else 1, keepdims=True))


def room(shape: tuple[int, ...], directions: int, itemsize: int, steps: int, fresh: bool, workers: int) -> int:
    return 1


def sweep(
    f: Array,
    u: Array,
    p: Array,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    schedule: Array,
    fresh: bool,
    measure: bool,
    scratch: Array,
    workers: int,
) -> tuple[float, float, float]:
    if fresh:
        u[...], p[...] = f, 0
    black = (sum(np.ix_(*map(np.arange, f.shape[1:])), np.zeros((), int)) % 2).astype(f.dtype)
    longest = 1e15 if f.dtype == np.float32 else 1e100
    for dual, extrapolation, primal, pull, _ in schedule.tolist():
        new = p + min(dual / weight, longest) * _gradient(u, len(p), per_length)
        new /= np.maximum(_lengths(new, isotropic), 1)
        e = f - u
        _add_adjoint(e, new + extrapolation * (new - p), per_length, -weight)
        p[...] = new
        e *= primal
        pulled = np.zeros_like(e)
        for axis, factor in zip(_AXES[: len(p)], per_length, strict=False):
            here, ahead = _ends(axis)
            scaled = e * (pull * factor**2)
            pulled[here] += scaled[ahead]
            pulled[ahead] += scaled[here]
        pulled *= black
        u += e
        u += pulled
    return _measure(f, u, p, per_length, isotropic, weight) if measure else (0.0, 0.0, 0.0)


def _measure(
    f: Array, u: Array, p: Array, per_length: tuple[float, float, float], isotropic: bool, weight: float
) -> tuple[float, float, float]:
    slopes = _gradient(u, len(p), per_length)
    variation = _lengths(slopes, isotropic).sum(dtype=np.float64)
    slack = variation - (p * slopes).sum(dtype=np.float64)
    defect = u - f
    misfit = np.square(defect).sum(dtype=np.float64) / 2
    _add_adjoint(defect, p, per_length, weight)
    return float(misfit + weight * variation), float(weight * slack), float(np.square(defect).sum(dtype=np.float64) / 2)
