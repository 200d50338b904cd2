"""The reference implementation of ``_kernels/curvature_stencils.pyx``."""

import numpy as np

from fastdeblur._reference import Array

Grid = tuple[int, ...]


def _along(flat: Array, grid: Grid, axis: int) -> Array:
    return np.moveaxis(flat.reshape(grid[:3]), axis, 0)


def _store(values: Array, add: bool, out: Array) -> None:
    if add:
        out += values
    else:
        out[...] = values


def _products(x: Array, y: Array, rows: int) -> Array:
    return np.einsum("kj,kj->j", x, y)[np.newaxis] if rows == 1 else x * y


def gradient(u: Array, scale: Array | None, factor: float, add: bool, grid: Grid, field: Array, workers: int) -> None:
    slopes = np.empty_like(field)
    for axis in range(-len(field), 0):
        source, target = _along(u, grid, axis), _along(slopes[axis], grid, axis)
        np.subtract(source[1:], source[:-1], out=target[:-1])
        target[-1] = source[0] - source[-1] if grid[3] else 0
    slopes *= factor if scale is None else factor * scale
    _store(slopes, add, field)


def divergence(field: Array, factor: float, add: bool, grid: Grid, out: Array, workers: int) -> None:
    total = field.sum(axis=0)
    for axis in range(-len(field), 0):
        source, target = _along(field[axis], grid, axis), _along(total, grid, axis)
        target[1:] -= source[:-1]
        target[0] -= source[-1]
    total *= factor
    _store(total, add, out)


def normals(u: Array, beta: float, grid: Grid, normal: Array, inverse: Array, workers: int) -> None:
    gradient(u, None, 1.0, False, grid, normal, workers)
    np.divide(1, np.sqrt(_products(normal, normal, len(inverse)) + beta * beta), out=inverse)
    normal *= inverse


def assemble(
    kappa: Array, normal: Array, inverse: Array, grid: Grid, flux: Array, stretch: Array, workers: int
) -> None:
    gradient(kappa, None, 1.0, False, grid, flux, workers)
    along = _products(normal, flux, len(inverse))
    flux -= along * normal
    flux *= inverse
    np.multiply(along, inverse * inverse, out=stretch)


def shrink(
    g: Array,
    m: Array,
    kappa: Array,
    l1: Array,
    l2: Array,
    l3: Array,
    l4: Array,
    ratio: float,
    threshold: float,
    p: Array,
    n: Array,
    workers: int,
) -> None:
    pull = ratio * (1 + l1)
    t = g + pull * m - l2
    np.multiply(t, np.maximum(1 - pull / np.sqrt(_products(t, t, 1) + 1e-30), 0), out=p)
    np.subtract(m, l4, out=n)
    np.subtract(kappa, np.clip(kappa - l3, -threshold, threshold), out=l3)


def project(
    g: Array,
    p: Array,
    n: Array,
    kappa: Array,
    ratio: float,
    m: Array,
    l1: Array,
    l2: Array,
    l3: Array,
    l4: Array,
    workers: int,
) -> None:
    t = n + l4 + ratio * (1 + l1) * p
    np.divide(t, np.sqrt(np.maximum(_products(t, t, 1), 1)), out=m)
    l1 += (np.sqrt(_products(p, p, 1)) - _products(p, m, 1))[0]
    l2 += p - g
    l3 -= kappa
    l4 += n - m
