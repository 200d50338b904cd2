"""The reference implementation of ``_kernels/filtering.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def cosine_sums(spectrum: Array, factors: Array, axis: int, out: Array, add: bool, workers: int) -> None:
    z, lines = np.moveaxis(spectrum.view(np.complex128), axis, 1), np.moveaxis(out, axis, 1)
    p = np.arange(lines.shape[1])
    whole = z[:, np.minimum(p, len(p) - p)]
    sums = factors[0] * z[:, :1].real + factors[1] * whole.real + factors[2] * whole.imag
    lines[...] = lines + sums if add else sums
