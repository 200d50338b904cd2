"""Blank frames, which say nothing of the weight that suits the rest of a series."""

import math

import numpy as np

from fastdeblur._core.problem import Array, Problem


def is_blank(problem: Problem) -> bool:
    """Whether the frame is constant or holds only noise: in no channel are neighbouring pixels correlated.

    The data must span about 0 to 1.
    """
    masks = [True] * len(problem.data) if problem.mask is None else problem.mask
    return not any(_is_correlated(channel, mask) for channel, mask in zip(problem.data, masks, strict=True))


def _is_correlated(channel: Array, observed: Array | bool) -> bool:
    deviations = np.where(observed, channel - channel.mean(dtype=np.float64, where=observed).astype(channel.dtype), 0)
    squares = float(np.square(deviations).sum(dtype=np.float64))
    lines = [np.moveaxis(deviations, axis, 0) for axis, n in enumerate(channel.shape) if n > 1]
    products = sum(float((part[1:] * part[:-1]).sum(dtype=np.float64)) for part in lines)
    if squares == 0:
        return False
    # Four standard errors of white noise. A few dozen pixels cannot show that much, and are believed.
    error = 4 / math.sqrt(len(lines) * np.count_nonzero(np.broadcast_to(observed, channel.shape)))
    return error > 0.5 or abs(products) > error * len(lines) * squares
