"""The reference implementation of ``_kernels/png_filters.pyx``."""

import numpy as np

from fastdeblur._reference import Array

_FILTERS = 5


def _predictions(left: Array, above: Array, corner: Array) -> Array:
    """That of each filter, along a new first axis."""
    candidates = np.array([left, above, corner], np.int16)
    left, above, corner = candidates
    nearest = np.abs(candidates - (left + above - corner)).argmin(axis=0)
    return np.array([np.zeros_like(left), left, above, (left + above) // 2, nearest.choose(candidates)], np.uint8)


def filter_rows(rows: Array, before: Array, filtered: Array, step: int, workers: int) -> None:
    padded = np.pad(np.vstack([before, rows]), ((0, 0), (step, 0)))
    candidates = rows - _predictions(padded[1:, :-step], padded[:-1, step:], padded[:-1, :-step])
    kinds = np.abs(candidates.view(np.int8).astype(np.int16)).sum(axis=-1).argmin(axis=0)
    filtered[:, 0] = kinds
    filtered[:, 1:] = candidates[kinds, np.arange(len(rows))]


def unfilter_rows(data: Array, zeros: Array, step: int) -> bool:
    filtered = data.reshape(-1, len(zeros) + 1)
    kinds, height, width = filtered[:, 0], len(filtered), len(zeros) // step
    if kinds.max() >= _FILTERS:
        return False
    pixels = np.pad(filtered[:, 1:].reshape(height, width, step), ((1, 0), (1, 0), (0, 0)))
    for diagonal in range(height + width - 1):  # the pixels of one diagonal do not depend on each other
        y = np.arange(max(diagonal - width + 1, 0), min(diagonal + 1, height))
        x = diagonal - y
        predictions = _predictions(pixels[y + 1, x], pixels[y, x + 1], pixels[y, x])
        pixels[y + 1, x + 1] += predictions[kinds[y], np.arange(len(y))]
    data[: height * len(zeros)] = pixels[1:, 1:].ravel()
    return True
