"""The reference implementation of ``_kernels/square_root.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def _corner(grid: Array, shape: tuple[int, ...]) -> Array:
    return grid[tuple(map(slice, shape))]


def _neighbour(x: Array, step: int, axis: int, periodic: bool) -> Array:
    return x.take(np.arange(x.shape[axis]) + step, axis, mode="wrap" if periodic else "clip")


def _minus_laplacian(x: Array, spacing: tuple[float, ...], periodic: bool) -> Array:
    return sum(
        (x - _neighbour(x, step, axis, periodic)) / h**2 for axis, h in enumerate(spacing) for step in (-1, 1)
    ) + np.zeros_like(x)


def move(
    x: Array, basis: Array, coefficients: Array, slot: int, share: float, scale: Array, grid: Array, workers: int
) -> None:
    basis[slot] = np.einsum("k,k...", coefficients.astype(x.dtype), basis)
    x += share * scale * basis[slot]
    grid.fill(0)
    np.square(x, out=_corner(grid, x.shape))


def divergence(grid: Array, data: Array, trust: Array, background: Array, least: float, workers: int) -> float:
    mean = np.maximum(_corner(grid, data.shape), 0) + np.maximum(background, least)
    ratio = data / mean
    grid.fill(0)
    _corner(grid, data.shape)[...] = trust * (1 - ratio)
    return float((trust * mean * (1 - ratio + ratio * np.log(np.maximum(ratio, 1e-30)))).sum(dtype=np.float64))


def regularise(
    x: Array, field: Array, beta: float | None, spacing: tuple[float, ...], periodic: bool, workers: int
) -> float:
    if beta is None:
        field[...] = _minus_laplacian(x, spacing, periodic)
        return float(np.square(field).sum(dtype=np.float64))
    norm = np.sqrt(sum(((_neighbour(x, 1, k, periodic) - x) / h) ** 2 for k, h in enumerate(spacing)) + beta**2)
    field[...] = 1 / norm
    return float((norm - beta).sum(dtype=np.float64))


def gradient(
    x: Array,
    field: Array,
    grid: Array,
    scale: Array,
    basis: Array,
    slot: int,
    weight: float,
    beta: float | None,
    spacing: tuple[float, ...],
    periodic: bool,
    workers: int,
) -> list[float]:
    new = 2 * x * _corner(grid, x.shape)
    if beta is None:
        new += 2 * weight * _minus_laplacian(field, spacing, periodic)
    else:
        for axis, h in enumerate(spacing):
            ahead, behind = (x - _neighbour(x, step, axis, periodic) for step in (1, -1))
            new += weight / h**2 * (ahead * field + behind * _neighbour(field, -1, axis, periodic))
    new *= scale
    basis[3 + slot], basis[6] = new - basis[6], new
    pairs = [(row, basis[6]) for row in basis] + [(row, basis[3 + slot]) for row in basis[:6]]
    return [float((a * b).sum(dtype=np.float64)) for a, b in pairs]
