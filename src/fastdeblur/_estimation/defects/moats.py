"""Moats: the dark rings that a fit digs round stars on a galaxy or a nebula, when it cannot draw them narrow enough."""

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array, Problem
from fastdeblur.psf._width import full_width

#: The brightest pixel of each block of this side is a candidate, and the brightest so many of them are examined.
_BLOCK, _MOST_STARS = 16, 50
#: In widths of a star: how far a moat lies, how far the light under the star is sought, and how far that must extend.
_MOAT_REACH, _UNDER_REACH, _EXTENT = 1.5, 3.0, 5.0
#: That light is at least so many standard deviations of a pixel's noise, and keeps this share of its level throughout.
_LEAST_LIGHT, _LEAST_SHARE_FAR_OUT = 3.0, 0.25
#: A star is at least this many times as bright as the light under it, and a moat has less than the second share of it.
_LEAST_CONTRAST, _MOAT_SHARE = 2.0, 0.25
#: The median magnitude of the difference of two values of white noise, in its standard deviations.
_MEDIAN_STEP = 0.95


def has_moats(problem: Problem, restored: Array) -> bool:
    """Whether the result for 2-D counts falls far below the extended light beside one of its brightest stars."""
    if problem.psf is None or len(problem.shape) != 2 or min(problem.shape) < _BLOCK:
        return False
    seeing, gain = max(full_width(problem.psf), 2.0), float(problem.psf.sum())
    backgrounds = np.broadcast_to(problem.background, problem.data.shape)
    reach = round(_EXTENT * seeing)
    for data, background, channel in zip(problem.data, backgrounds, restored, strict=True):
        for row, column in _brightest_places(channel):
            if min(row, column) < reach or row + reach >= data.shape[0] or column + reach >= data.shape[1]:
                continue
            near = np.s_[row - reach : row + reach + 1, column - reach : column + reach + 1]
            if _is_in_a_moat(data[near] - background[near], gain * channel[near], seeing):
                return True
    return False


def _brightest_places(image: Array) -> list[tuple[int, int]]:
    rows, columns = (n // _BLOCK for n in image.shape)
    blocks = image[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
    heights = blocks.max(axis=1).max(axis=-1)
    places = []
    for number in np.argsort(-heights, axis=None, kind="stable")[:_MOST_STARS]:
        row, column = divmod(int(number), columns)
        down, across = divmod(int(blocks[row, :, column].argmax()), _BLOCK)
        places.append((row * _BLOCK + down, column * _BLOCK + across))
    return places


def _is_in_a_moat(light: Array, restored: Array, seeing: float) -> bool:
    """Both arrays are square, without the sky, and centred on the star."""
    middle = len(light) // 2
    distances = np.hypot(*(np.indices(light.shape) - middle)) / seeing
    smooth = ndimage.gaussian_filter(light, 1.0)
    under = smooth[distances <= _UNDER_REACH].min()
    noise = np.median(np.abs(np.diff(light))) / _MEDIAN_STEP
    is_extended = under > _LEAST_LIGHT * noise and smooth[distances <= _EXTENT].min() > _LEAST_SHARE_FAR_OUT * under
    is_star = smooth[middle, middle] > _LEAST_CONTRAST * under
    return bool(is_extended and is_star and restored[distances <= _MOAT_REACH].min() < _MOAT_SHARE * under)
