"""The reference implementation of ``_kernels/denoising.pyx``."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class _BoxedTerm:
    """The data term of `sweep` with a box. It is that of counts if it has a background; else ``scale`` divides it."""

    f: Array
    box: tuple[float, float]
    observed: Array | bool
    background: Array | None
    scale: Array | float

    def start(self) -> Array:
        return np.clip(self.f if self.background is None else self.f - self.background, *self.box)

    def proximal(self, v: Array, tau: Array | float) -> Array:
        if self.background is None:
            u = v + tau / (self.scale + tau) * (self.f - v)
        else:
            half = (v + self.background - tau) / 2
            u = half - self.background + np.sqrt(half * half + tau * self.f)
        return np.clip(np.where(self.observed, u, v), *self.box)

    def value(self, u: Array) -> Array:
        f = self.f.astype(np.float64)
        if self.background is None:
            return np.square(u - f) / (2 * self.scale) * self.observed
        mean = np.maximum(u + self.background, 1e-18)
        return (mean - f + f * np.log(np.maximum(f, 1e-18) / mean)) * self.observed

    def minimiser(self, slope: Array) -> Array:
        """That of the term plus ``slope * u``."""
        if self.background is None:
            u = self.f - self.scale * slope
        else:
            u = np.where(slope > -1, self.f / np.maximum(1 + slope, 1e-18) - self.background, np.inf)
        low, high = np.array(self.box, self.f.dtype).tolist()
        return np.clip(np.where(self.observed, u, np.where(slope > 0, low, high)), low, high)


def _neighbours(values: Array, directions: int, per_length: tuple[float, float, float]) -> Array:
    """The sum over each pixel's neighbours, weighted as in ``G'G``."""
    total = np.zeros_like(values)
    for axis, factor in zip(_AXES[:directions], per_length, strict=False):
        here, ahead = _ends(axis)
        total[here] += values[ahead] * factor**2
        total[ahead] += values[here] * factor**2
    return total


def _largest_ahead(scale: Array) -> Array:
    largest = scale.copy()
    for here, ahead in map(_ends, _AXES):
        np.maximum(largest[here], scale[ahead], out=largest[here])
    return largest


def scratch_size(
    shape: tuple[int, ...],
    directions: int,
    itemsize: int,
    steps: int,
    fresh: bool,
    workers: int,
    boxed: bool = False,
    counts: bool = False,
    scaled: bool = False,
) -> int:
    return 1


def sweep(
    f: Array,
    u: Array,
    p: Array | None,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    schedule: Array,
    fresh: bool,
    measure: bool,
    scratch: Array,
    workers: int,
    box: tuple[float, float] | None = None,
    mask: Array | None = None,
    scale: Array | None = None,
    background: Array | None = None,
    units: tuple[float, float] | None = None,
) -> tuple[float, float, float]:
    if units is not None:
        shift, factor = np.array(units, u.dtype)
        f = (f.astype(u.dtype) + shift) * factor
    term = None
    if box is not None:
        term = _BoxedTerm(f, box, True if mask is None else mask != 0, background, 1.0 if scale is None else scale)
    if p is None:
        p = np.empty((2 + (f.shape[2] > 1), *f.shape), f.dtype)
    if fresh:
        u[...], p[...] = f if term is None else term.start(), 0
    black = sum(np.ix_(*map(np.arange, f.shape[1:])), np.zeros((), int)) % 2 == 1
    least, longest = (1e-30, 1e15) if f.dtype == np.float32 else (1e-300, 1e100)
    radius = 1.0 if scale is None else _largest_ahead(scale)
    for dual, extrapolation, primal, pull, _ in schedule.tolist():
        new = radius * p + min(dual / max(weight, least), longest) * _gradient(u, len(p), per_length)
        new /= np.maximum(_lengths(new, isotropic), radius)
        e = f - u if term is None else np.zeros_like(u)
        _add_adjoint(e, new + extrapolation * (new - p), per_length, -weight)
        p[...] = new
        if term is None:
            u += primal * (e + pull * black * _neighbours(e, len(p), per_length))
        else:
            tau = primal if scale is None else primal * scale
            v = u + tau * e
            v += black * (pull * _neighbours(term.proximal(v, tau) - u, len(p), per_length))
            u[...] = term.proximal(v, tau)
    return _measure(f, u, p, per_length, isotropic, weight, term) if measure else (0.0, 0.0, 0.0)


def _measure(
    f: Array,
    u: Array,
    p: Array,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    term: _BoxedTerm | None,
) -> tuple[float, float, float]:
    slopes = _gradient(u, len(p), per_length)
    lengths = _lengths(slopes, isotropic).sum(axis=(0, 1), dtype=np.float64)
    slack = (lengths - (p * slopes).sum(axis=(0, 1), dtype=np.float64)).sum()
    g = np.zeros_like(u)
    _add_adjoint(g, p, per_length, weight)
    if term is None:
        misfit, defect = np.square(u - f) / 2, np.square(u - f + g) / 2
    else:
        misfit, best = term.value(u.astype(np.float64)), term.minimiser(g.astype(np.float64))
        defect = misfit - term.value(best) + g * (u - best)
    energy = misfit.sum(dtype=np.float64) + weight * lengths.sum()
    return float(energy), float(weight * slack), float(defect.sum(dtype=np.float64))
