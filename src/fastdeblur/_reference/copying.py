"""The reference implementation of ``_kernels/copying.pyx``."""

from fastdeblur._reference import Array


def copy(source: Array, target: Array, workers: int) -> None:
    target[...] = source


def clear(target: Array, workers: int) -> None:
    target[...] = 0
