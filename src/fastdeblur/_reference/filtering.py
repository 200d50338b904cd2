"""Twin of ``_kernels/filtering.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def paste(source: Array, target: Array, workers: int) -> None:
    corner = tuple(map(slice, map(min, source.shape, target.shape)))
    target[...] = 0
    target[corner] = source[corner]


def scale(values: Array, gains: Array, workers: int) -> None:
    values *= gains.repeat(values.shape[2] // gains.shape[2], axis=2)


def rotate(pairs: Array, gains: Array, conjugate: bool, workers: int) -> None:
    spectrum, factors = (array.view(np.result_type(array, np.complex64)) for array in (pairs, gains))
    spectrum *= factors.conj() if conjugate else factors
