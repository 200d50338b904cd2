"""Twin of ``_kernels/planes.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def gather(source: Array, rows: Array, columns: Array, target: Array, workers: int) -> None:
    target[...] = source[rows].take(columns, axis=1)
    target[rows < 0] = 0
    target[:, columns < 0] = 0


def scatter(source: Array, rows: Array, columns: Array, target: Array, workers: int) -> None:
    m, n = target.shape
    # Negative indices go to an extra row and column, which are dropped.
    bins = np.add.outer(np.where(rows < 0, m, rows) * (n + 1), np.where(columns < 0, n, columns))
    target[...] = np.bincount(bins.ravel(), source.ravel(), (m + 1) * (n + 1)).reshape(m + 1, n + 1)[:m, :n]


def modulate(spectrum: Array, gains: Array, conjugate: bool, workers: int) -> None:
    values, factors = spectrum.view(np.complex128), gains.view(np.complex128)
    values *= factors.conj() if conjugate else factors


def cosine_sums(spectrum: Array, factors: Array, axis: int, out: Array, add: bool, workers: int) -> None:
    z, lines = np.moveaxis(spectrum.view(np.complex128), axis, 1), np.moveaxis(out, axis, 1)
    p = np.arange(lines.shape[1])
    whole = z[:, np.minimum(p, len(p) - p)]
    sums = factors[0] * z[:, :1].real + factors[1] * whole.real + factors[2] * whole.imag
    lines[...] = lines + sums if add else sums


def diffusivities(first: Array, second: Array, weight: float, beta: float, out: Array, workers: int) -> float:
    np.square(first, out=out)
    out += np.square(second)
    out += beta * beta
    variation = float(np.sqrt(out, out=out).sum())
    np.divide(weight, out, out=out)
    return variation
