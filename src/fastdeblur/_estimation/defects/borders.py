"""Blank borders: letterboxes, padding, the corners of a rotated frame, the outside of a round field of view.

A border has one exact value, reaches a corner, and ends abruptly at a convex picture. An overexposed sky, the black
between cells and the background of a drawing each lack one of these marks.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array, Index, Problem
from fastdeblur._estimation.defects.statistics import Statistics

#: How many lines along each axis are screened, and how many of their pixels just inside the border.
_LINES, _INSIDE = 24, 8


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
        blank = (planes == np.reshape(self.colour, (-1, *(1,) * (planes.ndim - 1)))).all(axis=0)
        empty, border = blank | np.isnan(planes).all(axis=0), np.zeros(blank.shape, bool)
        for axis, step in itertools.product(range(blank.ndim), (1, -1)):
            lines, marks = (np.moveaxis(array, axis, 0)[::step] for array in (empty, border))
            marks |= np.logical_and.accumulate(lines)
        border &= blank
        return np.broadcast_to(ndimage.maximum_filter(border, 3) if self.feathered else border, planes.shape)


def find_border(problem: Problem, statistics: list[Statistics | None], thorough: bool) -> Border | None:
    planes, blurred = problem.data, problem.psf is not None
    if not any(seen and (blurred or seen.varied > 0.15 * seen.size) for seen in statistics):  # a drawing
        return None
    runs = planes.reshape(len(planes), -1).take(_runs_from_corners(problem.shape), axis=1)
    even = (runs == runs[..., :1]).all(axis=(0, 2))
    if not even.any():
        return None
    for colour in dict.fromkeys(map(tuple, runs[:, even, 0].T.tolist())):
        if problem.noise == "poisson" and not blurred and not any(colour):  # no photon is a count like any other
            continue
        for section in _sections(planes):
            # Many photographs have a last line of black that nobody sees. It is worth leaving out, but no warning.
            if border := _border_of(section, colour, blurred, 1 if thorough and blurred else 2):
                return border
    return None


@lru_cache(maxsize=64)
def _runs_from_corners(shape: tuple[int, ...]) -> Array:
    """The flat indices of a few pixels along the frame, from each corner along each axis."""
    runs = []
    for corner in itertools.product(*({0, n - 1} for n in shape)):
        for axis, n in enumerate(shape):
            if n >= 2 * _INSIDE:
                offsets = np.arange(_INSIDE) * (max(n // 64, 1) if len(shape) > 1 else 1)
                index: Index = (*corner[:axis], abs(corner[axis] - offsets), *corner[axis + 1 :])
                runs.append(np.ravel_multi_index(index, shape))
    return np.array(runs, np.intp).reshape(-1, _INSIDE)


def _sections(planes: Array) -> list[Array]:
    """Images of shape ``(channels, Y, X)``: the signal as one row, the image, or a volume's three central slices."""
    if planes.ndim < 4:
        return [planes.reshape(len(planes), -1, planes.shape[-1])]
    return [planes[(slice(None),) * axis + (planes.shape[axis] // 2,)] for axis in (1, 2, 3)]


def _border_of(image: Array, colour: tuple[float, ...], blurred: bool, least_depth: int) -> Border | None:
    """Judge a colour by where some rows and columns leave it, from either end."""
    level, edges, deepest = np.reshape(colour, (-1, 1, 1)), [], 0
    for rows in (image, image.swapaxes(1, 2)):
        n, step = rows.shape[2], max(rows.shape[1] // _LINES, 1)
        if n < 2 * _INSIDE:
            continue
        lines = rows[:, step // 2 :: step].astype(np.float64)
        blank = (lines == level).all(axis=0)
        crossing = np.flatnonzero(~blank.all(axis=1))
        if not crossing.size:
            return None
        span = slice(crossing[0], crossing[-1] + 1)
        lines, blank = lines[:, span], blank[span]
        depths = np.array([blank.argmin(axis=1), blank[:, ::-1].argmin(axis=1)])
        widths = n - depths.sum(axis=0)
        if np.count_nonzero(~blank) < 0.75 * widths.sum() or not _is_convex(depths):
            return None
        if not blurred and not _fills_the_frame(depths, n):
            return None
        bends = np.count_nonzero(np.diff(lines, 2), axis=(1, 2))
        if np.median(bends) < (0.55 if blurred else 0.75) * (
            widths.sum() - 2 * len(widths)
        ):  # a drawing, with no noise
            return None
        side, line = np.nonzero((depths > 0) & (widths >= _INSIDE))
        inward = depths[side, line, np.newaxis] + np.arange(_INSIDE)
        edge = lines[:, line[:, np.newaxis], np.where(side[:, np.newaxis], n - 1 - inward, inward)] - level
        edges.append(edge[:, np.isfinite(edge).all(axis=(0, 2))])
        deepest = max(deepest, np.sort(depths)[:, depths.shape[1] * 3 // 4].max())
    edge = np.concatenate(edges, axis=1) if edges else np.empty(0)
    if deepest < least_depth or not edge.size:
        return None
    heights, slope = np.abs(edge).mean(axis=(0, 1)), np.abs(np.diff(edge[..., 1:])).mean()
    abrupt = heights[1] > 0.8 * heights[-3:].mean() and heights[1] > 2 * slope
    return Border(colour, bool(heights[0] < 0.85 * heights[1])) if abrupt else None


def _is_convex(depths: Array) -> bool:
    """Whether nearly every line's depth is at most the mean of those at an equal distance before and after it."""
    before, after = _symmetric_pairs(depths.shape[1])
    dents = 2 * depths[:, (before + after) // 2] - depths[:, before] - depths[:, after] > 3
    return bool(np.count_nonzero(dents) <= 0.05 * dents.size)


@lru_cache(maxsize=64)
def _symmetric_pairs(n: int) -> tuple[Array, Array]:
    before, after = np.triu_indices(n, 2)
    return before[(after - before) % 2 == 0], after[(after - before) % 2 == 0]


def _fills_the_frame(depths: Array, n: int) -> bool:
    """Whether the picture reaches the frame or runs parallel to it. Without a blur, any other may be a subject."""
    least = depths.min(axis=1)
    parallel = (depths == least[:, np.newaxis]).mean(axis=1) > 0.6
    return bool(least.sum() < 0.75 * n and np.all(parallel | (least < 0.06 * n)))
