"""The reference implementation of ``_kernels/quantisation.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def quantise(
    values: Array, stored: Array, factor: float, zero: int, low: int, high: int, workers: int
) -> tuple[int, int]:
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = values if factor == 1 else np.multiply(values, factor, dtype=np.float64)
    whole = np.rint(scaled)
    clipped = np.fmin(np.fmax(whole, low), high)
    stored[:] = clipped - zero
    return int(np.count_nonzero(clipped != whole)), int(np.count_nonzero(np.isnan(whole)))
