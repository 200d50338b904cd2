"""The reference implementation of ``_kernels/edge_weights.pyx``."""

import numpy as np

from fastdeblur._reference import Array
from fastdeblur._reference.csr import Csr
from fastdeblur._reference.five_point import difference


def midpoint_diffusivities(
    u: Array, weight: float, beta: float, down: Array, right: Array, periodic: bool, workers: int
) -> None:
    padded = np.pad(u, 1, "wrap" if periodic else "edge")
    for v, out in ((padded, down), (padded.T, right.T)):
        central = v[1:, 2:] - v[1:, :-2]
        np.add(central[:-1], central[1:], out=out)
        out *= out
        out *= 0.0625
        along = np.subtract(v[2:, 1:-1], v[1:-1, 1:-1], out=central[1:])
        out += np.square(along, out=along)
        out += beta * beta
        np.divide(weight, np.sqrt(out, out=out), out=out)
        if len(out) == 1 or not periodic:
            out[-1] = 0


def assemble(
    down: Array, right: Array, shift: Array, coupling: float, periodic: bool, matrix: Csr, reciprocal: Array
) -> None:
    m, n = down.shape
    index = np.arange(m * n, dtype=np.int32).reshape(m, n)
    exists = np.ones((m, n, 5), bool)
    exists[0, :, 0] = exists[-1, :, 4] = periodic and m > 1
    exists[:, 0, 1] = exists[:, -1, 3] = periodic and n > 1
    south, east = (coupling - down) * exists[..., 4], (coupling - right) * exists[..., 3]
    north, west = np.roll(south, 1, 0), np.roll(east, 1, 1)
    diagonal = -(north + west + east + south)
    diagonal += np.maximum(shift, 1e-12 * diagonal)
    np.divide(1, diagonal, out=reciprocal)
    starts, columns, values = matrix
    starts[0] = 0
    np.cumsum(np.einsum("ijk->ij", exists.view(np.int8)), out=starts[1:])
    neighbours = np.roll(index, 1, 0), np.roll(index, 1, 1), index, np.roll(index, -1, 1), np.roll(index, -1, 0)
    columns[: starts[-1]] = np.stack(neighbours, -1)[exists]
    values[: starts[-1]] = np.stack([north, west, diagonal, east, south], -1)[exists]


def clip_steps(
    f: Array, u: Array, down: Array, right: Array, step: float, weight: float, count: int, periodic: bool, workers: int
) -> None:
    work = np.empty_like(u)
    for _ in range(count):
        for v, q, slope in ((u, down, work), (u.T, right.T, work.T)):
            q += np.multiply(difference(v, periodic, slope), step, out=slope)
            np.clip(q, -weight, weight, out=q)
        np.add(f, down, out=u)
        u += right
        for v, q in ((u, down), (u.T, right.T)):
            v[1:] -= q[:-1]
            v[0] -= q[-1]


def clip_gap(
    f: Array, u: Array, down: Array, right: Array, weight: float, periodic: bool, workers: int
) -> tuple[float, float]:
    work, product = u - f, np.empty_like(u)
    misfit, variation, paired = np.square(work, out=work).sum(dtype=float) / 2, 0.0, 0.0
    for v, q, slope, out in ((u, down, work, product), (u.T, right.T, work.T, product.T)):
        paired += np.multiply(difference(v, periodic, slope), q, out=out).sum(dtype=float)
        variation += weight * np.abs(slope, out=slope).sum(dtype=float)
    return float(misfit + variation), float(variation - paired)
