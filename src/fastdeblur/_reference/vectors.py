"""The reference implementation of ``_kernels/vectors.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def dot(x: Array, y: Array, workers: int) -> float:
    # Not np.dot: the order of a BLAS sum depends on its threads.
    return float(np.einsum("i,i->", x, y, dtype=np.float64))


def combine(a: float, x: Array, b: float, y: Array, workers: int) -> None:
    if b == 0:
        np.multiply(x, x.dtype.type(a), out=y)
        return
    if b != 1:
        y *= y.dtype.type(b)
    y += x if a == 1 else x.dtype.type(a) * x


def add_and_dot(a: float, x: Array, y: Array, z: Array, workers: int) -> float:
    combine(a, x, 1.0, y, workers)
    return dot(y, z, workers)
