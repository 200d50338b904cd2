"""The reference implementation of ``_kernels/conversion.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def to_planes(image: Array, planes: Array, workers: int) -> None:
    np.copyto(planes, image)


def from_planes(
    planes: Array, image: Array, factor: float, offset: float, low: float, high: float, workers: int
) -> None:
    with np.errstate(over="ignore"):  # a limit may lie beyond float32
        factor, offset, low, high = np.array([factor, offset, low, high], planes.dtype)
        np.copyto(image, np.clip(factor * planes + offset, low, high))
