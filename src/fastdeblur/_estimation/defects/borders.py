"""Blank borders: letterboxes, padding, the corners of a rotated frame, the outside of a round field of view.

A border has one exact value, reaches a corner, and ends abruptly at a convex picture. An overexposed sky, the black
between cells and the background of a drawing each lack one of these marks.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array, Index, Problem
from fastdeblur._estimation.defects.statistics import Statistics

#: How many lines along each axis are examined, and how many pixels of each, from a corner or from the border inwards.
_LINES, _RUN = 24, 8
#: The pixels of a run from a corner lie one part in so many of the side apart.
_RUN_PARTS = 64
#: The last so many pixels of a run from the border show the picture's own level.
_SETTLED = 3
#: Rounding moves each of three depths by under a pixel, so their second difference may be this much in a convex shape.
_ROUNDING_DENT = 3
#: Many photographs have a last line of black that nobody sees. It is worth a mask under a blur, but no warning.
_LEAST_DEPTH, _LEAST_DEPTH_TO_MASK = 2, 1

# Fitted by the study "borders".
#: Without a blur, an image is a drawing unless this share of its pixels have a detail.
_LEAST_VARIED_SHARE = 0.15
#: A picture is a drawing unless this share of its second differences are not 0: with a blur, and without.
_LEAST_GRAIN_BLURRED, _LEAST_GRAIN = 0.55, 0.75
#: The share of all triples of lines that may show a dent in a convex picture.
_MOST_DENTS = 0.05
#: A side of the picture runs parallel to the frame if this share of the lines have its least depth.
_PARALLEL_SHARE = 0.6
#: A side of the picture reaches the frame if it comes within this share of the image's side.
_NEAR_FRAME = 0.06
#: An abrupt edge reaches this share of the picture's level by its second pixel, and so many times the later steps.
_ABRUPT_SHARE, _ABRUPT_STEPS = 0.8, 2.0
#: An edge was interpolated if its first pixel has less than this share of the height of its second.
_FEATHERED_SHARE = 0.85


@dataclass(frozen=True)
class Border:
    """The border's value in each channel, and whether interpolation has mixed it into the next pixels."""

    colour: tuple[float, ...]
    feathered: bool

    @property
    def cause(self) -> str:
        value = ", ".join(dict.fromkeys(f"{value:.8g}" for value in self.colour))
        return f"the image has a blank border, filled with {value}, whose edge is taken for part of the scene"

    def pixels(self, planes: Array) -> Array:
        """The pixels from which a straight line reaches the frame over blank or missing pixels alone."""
        colour = np.reshape(self.colour, (-1, *(1,) * (planes.ndim - 1)))
        is_blank = (planes == colour).all(axis=0)
        is_empty = is_blank | np.isnan(planes).all(axis=0)
        border = np.zeros(is_blank.shape, bool)
        for axis, direction in itertools.product(range(is_blank.ndim), (1, -1)):
            empty_lines = np.moveaxis(is_empty, axis, 0)[::direction]
            border_lines = np.moveaxis(border, axis, 0)[::direction]
            border_lines |= np.logical_and.accumulate(empty_lines)
        border &= is_blank
        if self.feathered:
            border = ndimage.maximum_filter(border, 3)
        return np.broadcast_to(border, planes.shape)


class _Crossings(NamedTuple):
    """Some rows of an image that cross its picture.

    Attributes
    ----------
    rows
        Their values less the border's colour, of shape ``(channels, rows, length)``.
    depths
        The blank pixels at the start of each row and at its end, of shape ``(2, rows)``.
    """

    rows: Array
    depths: Array

    @property
    def length(self) -> int:
        return int(self.rows.shape[2])

    @property
    def widths(self) -> Array:
        """The picture's width in each row."""
        return self.length - self.depths.sum(axis=0)


def find_border(problem: Problem, channel_statistics: list[Statistics | None], thorough: bool) -> Border | None:
    is_blurred = problem.psf is not None
    varied_shares = [each.varied / max(each.size, 1) for each in channel_statistics if each is not None]
    if not varied_shares or (not is_blurred and max(varied_shares) <= _LEAST_VARIED_SHARE):
        return None
    least_depth = _LEAST_DEPTH_TO_MASK if thorough and is_blurred else _LEAST_DEPTH
    for colour in _colours_at_corners(problem.data):
        if problem.noise == "poisson" and not is_blurred and not any(colour):  # no photon is a count like any other
            continue
        for section in _sections(problem.data):
            border = _border_of(section, colour, is_blurred, least_depth)
            if border is not None:
                return border
    return None


def _colours_at_corners(planes: Array) -> list[tuple[float, ...]]:
    """The colours that stay exactly the same for some way along the frame from a corner."""
    runs = planes.reshape(len(planes), -1).take(_runs_from_corners(planes.shape[1:]), axis=1)
    is_even = (runs == runs[..., :1]).all(axis=(0, 2))
    if not is_even.any():
        return []
    colours = runs[:, is_even, 0].T.tolist()
    return list(dict.fromkeys(map(tuple, colours)))


@lru_cache(maxsize=64)
def _runs_from_corners(shape: tuple[int, ...]) -> Array:
    """The flat indices of a few pixels along the frame, with a row for each corner and axis."""
    runs = []
    for corner in itertools.product(*({0, n - 1} for n in shape)):
        for axis, n in enumerate(shape):
            if n < 2 * _RUN:
                continue
            step = max(n // _RUN_PARTS, 1) if len(shape) > 1 else 1
            places = abs(corner[axis] - step * np.arange(_RUN))
            index: Index = (*corner[:axis], places, *corner[axis + 1 :])
            runs.append(np.ravel_multi_index(index, shape))
    return np.array(runs, np.intp).reshape(-1, _RUN)


def _sections(planes: Array) -> list[Array]:
    """Images of shape ``(channels, Y, X)``: the signal as one row, the image, or a volume's three central slices."""
    if planes.ndim < 4:
        return [planes.reshape(len(planes), -1, planes.shape[-1])]
    _, depth, height, width = planes.shape
    return [planes[:, depth // 2], planes[:, :, height // 2], planes[:, :, :, width // 2]]


def _border_of(image: Array, colour: tuple[float, ...], is_blurred: bool, least_depth: int) -> Border | None:
    """Judge a colour by where some rows and some columns leave it, from either end."""
    runs, deepest = [], 0
    for rows in (image, image.swapaxes(1, 2)):
        if rows.shape[2] < 2 * _RUN:
            continue
        crossings = _crossings(rows, colour)
        if crossings is None or not _is_framed_picture(crossings, is_blurred):
            return None
        runs.append(_runs_inwards(crossings))
        upper_quartiles = np.sort(crossings.depths)[:, crossings.depths.shape[1] * 3 // 4]
        deepest = max(deepest, upper_quartiles.max())
    if deepest < least_depth:
        return None
    edge = np.concatenate(runs, axis=1)
    if not edge.size:
        return None

    heights = np.abs(edge).mean(axis=(0, 1))
    later_step = np.abs(np.diff(edge[..., 1:])).mean()
    is_abrupt = heights[1] > _ABRUPT_SHARE * heights[-_SETTLED:].mean() and heights[1] > _ABRUPT_STEPS * later_step
    if not is_abrupt:
        return None
    return Border(colour, feathered=bool(heights[0] < _FEATHERED_SHARE * heights[1]))


def _crossings(image: Array, colour: tuple[float, ...]) -> _Crossings | None:
    """Rows at even steps, from the first that is not blank to the last; None if all are blank."""
    step = max(image.shape[1] // _LINES, 1)
    rows = image[:, step // 2 :: step].astype(np.float64) - np.reshape(colour, (-1, 1, 1))
    is_blank = (rows == 0).all(axis=0)
    crossing = np.flatnonzero(~is_blank.all(axis=1))
    if not crossing.size:
        return None
    kept = slice(crossing[0], crossing[-1] + 1)
    depths = np.array([is_blank[kept].argmin(axis=1), is_blank[kept, ::-1].argmin(axis=1)])
    return _Crossings(rows[:, kept], depths)


def _is_framed_picture(crossings: _Crossings, is_blurred: bool) -> bool:
    """Whether what lies within the blank is convex and no drawing. Without a blur it must not be a subject either."""
    if not _is_convex(crossings.depths):
        return False
    if is_blurred:  # a blur would have softened the outline of any subject
        return _has_grain(crossings, _LEAST_GRAIN_BLURRED)
    return _follows_the_frame(crossings) and _has_grain(crossings, _LEAST_GRAIN)


def _is_convex(depths: Array) -> bool:
    """Whether nearly every row's depth is at most the mean of those at an equal distance before and after it."""
    before, middle, after = _even_triples(depths.shape[1])
    is_dent = 2 * depths[:, middle] - depths[:, before] - depths[:, after] > _ROUNDING_DENT
    return bool(np.count_nonzero(is_dent) <= _MOST_DENTS * is_dent.size)


@lru_cache(maxsize=64)
def _even_triples(count: int) -> tuple[Array, Array, Array]:
    """The first, middle and last of all triples of numbers below the count that lie evenly apart."""
    first, last = np.triu_indices(count, 2)
    has_middle = (last - first) % 2 == 0
    first, last = first[has_middle], last[has_middle]
    return first, (first + last) // 2, last


def _follows_the_frame(crossings: _Crossings) -> bool:
    """Whether the picture reaches the frame, or runs parallel to it, at both ends of the rows."""
    least_depths = crossings.depths.min(axis=1)
    is_parallel = (crossings.depths == least_depths[:, np.newaxis]).mean(axis=1) > _PARALLEL_SHARE
    reaches = least_depths < _NEAR_FRAME * crossings.length
    return bool(np.all(is_parallel | reaches))


def _has_grain(crossings: _Crossings, least_share: float) -> bool:
    """Whether this share of the picture's second differences are not 0, as with noise or texture."""
    bends = np.count_nonzero(np.diff(crossings.rows, 2), axis=(1, 2))
    return bool(np.median(bends) >= least_share * (crossings.widths - 2).sum())


def _runs_inwards(crossings: _Crossings) -> Array:
    """The picture's first pixels wherever a row leaves the border, of shape ``(channels, runs, _RUN)``."""
    ends, numbers = np.nonzero((crossings.depths > 0) & (crossings.widths >= _RUN))
    distances = crossings.depths[ends, numbers, np.newaxis] + np.arange(_RUN)
    columns = np.where(ends[:, np.newaxis] == 0, distances, crossings.length - 1 - distances)
    runs = crossings.rows[:, numbers[:, np.newaxis], columns]
    return runs[:, np.isfinite(runs).all(axis=(0, 2))]
