"""The reference implementation of ``_kernels/filtering.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def paste(source: Array, target: Array, workers: int) -> None:
    corner = tuple(map(slice, map(min, source.shape, target.shape)))
    target[...] = 0
    target[corner] = source[corner]


def scale(values: Array, gains: Array, factor: float, workers: int) -> None:
    values *= factor * gains.repeat(values.shape[2] // gains.shape[2], axis=2)


def multiply(pairs: Array, gains: Array, factor: float, conjugate: bool, workers: int) -> None:
    spectrum, factors = (array.view(np.result_type(array, np.complex64)) for array in (pairs, gains))
    spectrum *= factor * (factors.conj() if conjugate else factors)


def cosine_sums(spectrum: Array, factors: Array, axis: int, out: Array, add: bool, workers: int) -> None:
    z, lines = np.moveaxis(spectrum.view(np.complex128), axis, 1), np.moveaxis(out, axis, 1)
    p = np.arange(lines.shape[1])
    whole = z[:, np.minimum(p, len(p) - p)]
    sums = factors[0] * z[:, :1].real + factors[1] * whole.real + factors[2] * whole.imag
    lines[...] = lines + sums if add else sums
