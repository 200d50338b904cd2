"""Twin of ``_kernels/intensity.pyx``."""

import math

import numpy as np

from fastdeblur.problem import Array


def extremes(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    return (low, high) if math.isfinite(low) and math.isfinite(high) else (math.nan, math.nan)


def affine(source: Array, target: Array, before: float, factor: float, after: float, workers: int) -> None:
    np.add(source, source.dtype.type(before), out=target)
    target *= target.dtype.type(factor)
    target += target.dtype.type(after)
