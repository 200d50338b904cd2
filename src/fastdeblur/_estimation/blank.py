"""Blank images and blank surroundings, which say nothing of the noise or of the weight."""

import math

import numpy as np

from fastdeblur._core.problem import Array, Index, Problem
from fastdeblur._estimation.sampling import long_axes

#: White noise hardly ever shows a correlation of more than so many standard errors.
_STANDARD_ERRORS = 4
#: If the correlation would have to exceed this, there are too few pixels to tell, and they are taken for a scene.
_HIGHEST_THRESHOLD = 0.5
#: Without a blur, this many blank pixels are kept round a subject, so that its outline is still an edge.
_MARGIN = 8


def is_blank(problem: Problem) -> bool:
    """Whether the frame is constant or holds only noise: in no channel are neighbouring pixels correlated.

    The data must span about 0 to 1.
    """
    observed = np.broadcast_to(True if problem.mask is None else problem.mask, problem.data.shape)
    return not any(map(_is_correlated, problem.data, observed))


def _is_correlated(channel: Array, observed: Array) -> bool:
    mean = channel.mean(dtype=np.float64, where=observed).astype(channel.dtype)
    deviations = np.where(observed, channel - mean, 0)
    sum_of_squares = float(np.square(deviations).sum(dtype=np.float64))
    if sum_of_squares == 0:
        return False

    sum_of_products = 0.0
    for axis in range(channel.ndim):
        lines = np.moveaxis(deviations, axis, 0)
        sum_of_products += float((lines[1:] * lines[:-1]).sum(dtype=np.float64))
    axes = long_axes(channel.shape)
    correlation = sum_of_products / (axes * sum_of_squares)
    threshold = _STANDARD_ERRORS / math.sqrt(axes * np.count_nonzero(observed))
    return threshold > _HIGHEST_THRESHOLD or abs(correlation) > threshold


def subject_box(problem: Problem) -> Index | None:
    """The box round a subject in blank surroundings, if it is at most half of the image; else None.

    A sample of the whole image could miss such a subject.
    """
    data, axes = problem.data, range(len(problem.shape))
    corner = data[(slice(None), *(slice(1) for _ in axes))]
    first_faces = (data[(slice(None),) * (1 + axis) + (slice(1),)] for axis in axes if problem.shape[axis] > 1)
    if not any((face == corner).all() for face in first_faces):
        return None
    in_subject = (data != corner).any(axis=0)
    if not in_subject.any():
        return None

    box = []
    for axis in axes:
        other_axes = tuple(other for other in axes if other != axis)
        occupied = np.flatnonzero(in_subject.any(axis=other_axes))
        margin = _MARGIN if problem.psf is None else problem.psf.shape[axis]
        box.append(slice(max(occupied[0] - margin, 0), occupied[-1] + 1 + margin))
    if 2 * in_subject[tuple(box)].size > in_subject.size:
        return None
    return (slice(None), *box)
