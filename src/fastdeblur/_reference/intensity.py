"""The reference implementation of ``_kernels/intensity.pyx``."""

import math

import numpy as np

from fastdeblur._reference import Array


def extremes(values: Array, workers: int = 1) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    return (low, high) if math.isfinite(low) and math.isfinite(high) else (math.nan, math.nan)


def affine(source: Array, target: Array, before: float, factor: float, after: float, workers: int) -> None:
    np.add(source, source.dtype.type(before), out=target)
    target *= target.dtype.type(factor)
    target += target.dtype.type(after)


def slopes(image: Array, per_length: tuple[float, ...], stride: int) -> tuple[float, float, float, float]:
    lattice = [slice(0, max(n - 1, 1), stride) for n in image.shape[1:]]
    here, squares = image[:, *lattice].astype(np.float64), []
    for axis, (n, factor) in enumerate(zip(image.shape[1:], per_length, strict=True)):
        ahead = image[:, *lattice[:axis], slice(int(n > 1), None, stride), *lattice[axis + 1 :]]
        squares.append(np.square((ahead - here) * factor).sum(axis=0))
    z, y, x = squares
    return float(np.sqrt(z + y + x).mean()), float(z.sum()), float(y.sum()), float(x.sum())
