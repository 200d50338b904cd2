"""The reference implementation of ``_kernels/screening.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def outer_values(values: Array, workers: int = 1) -> tuple[float, float, float, float, bool]:
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=np.inf), finite.max(initial=-np.inf)
    above, below = finite[finite > low].min(initial=np.inf), finite[finite < high].max(initial=-np.inf)
    return float(low), float(above), float(below), float(high), finite.size == values.size


def compare(
    values: Array, near: int, far: int, scale: float, stretch: int, pitch: int, spikes: Array, workers: int = 1
) -> tuple[float, float, float]:
    v, a, b, c, d = (values[far + step : len(values) - far + step] for step in (0, -near, near, -far, far))
    with np.errstate(invalid="ignore", over="ignore"):
        most, least = np.max([a, b, c, d], axis=0), np.min([a, b, c, d], axis=0)
        detail = np.abs(v - ((a + b) + (c + d)) / 4)
        usable = np.isfinite(detail) & (np.arange(len(v)) % pitch < stretch)
        spike = scale * np.where(usable, np.maximum(np.maximum(v - most, least - v) - (most - least), 0), 0)
    spikes[:] = np.add.reduceat(np.square(spike), np.arange(0, len(v), pitch), dtype=np.float64)
    detail = detail[usable]
    return float((scale * detail).sum(dtype=np.float64)), float(detail.size), float(np.count_nonzero(detail))


def count_from(values: Array, levels: Array, top: float, workers: int) -> list[int]:
    return [int(np.count_nonzero((values >= level) & (values <= top))) for level in levels]
