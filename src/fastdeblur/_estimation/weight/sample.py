"""A few patches that stand for a large image."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array, Index, Problem
from fastdeblur._estimation.blank import subject_box
from fastdeblur._estimation.sampling import nearest_to_cube, scattered_values
from fastdeblur.operators.fft_plan import fast_size
from fastdeblur.operators.padding import needed_margins

#: About how many pixels the patches hold together: a quarter of a 512 x 512 image.
_PIXELS = 1 << 16
#: The number of patches. Under a blur each loses a margin, so there are fewer and larger ones.
_DENOISING_PATCHES, _DEBLURRING_PATCHES = 32, 4
#: The trials should cost less than the solve. So a small image gets fewer patches, which hold this share of its pixels,
#: but never fewer than so many. Counts are noisier, and need them all.
_SHARE_OF_IMAGE, _FEWEST_DEBLURRING_PATCHES = 1 / 8, 2
#: A patch with its margins is at least so many times as wide as the PSF, so that most of it is data.
_PSF_WIDTHS = 4
#: Under a blur, the patches with their margins may hold so many times the pixels above.
_ALLOWANCE_FOR_MARGINS = 1.5
#: An image is tried whole unless it is so many times as large as its patches would be.
_LEAST_SAVING = 1.3
#: The patches are drawn from about so many candidates, whose contrast is measured at about so many points each.
_CANDIDATES, _POINTS = 400, 100
#: A candidate that is blank or masked keeps this share of its chance, so that there is always one to draw.
_LEAST_CHANCE = 1e-6

#: The scene's range leaves out this share of the values at each end, among about so many.
_TAIL, _VALUES_FOR_RANGE = 0.05, 4096
#: Spots outshine a scene whose range is under this share of the data's.
_FAINT_SCENE = 1 / 16
#: A range of fewer standard deviations of the noise than this is an empty sky, and then the spots are the scene.
_EMPTY_SKY = 6
#: A pixel with over so many times the median variance counts for less, so that a few cannot rule the sums.
_MOST_VARIANCE = 10


@dataclass(frozen=True)
class Patch:
    """A part of the problem, with how many of the image's pixels each of its own stands for."""

    problem: Problem
    importance: Array


def subject_of(problem: Problem) -> Problem:
    """The problem without the blank surroundings of its subject, if it has any."""
    box = subject_box(problem)
    return problem if box is None else _side_by_side(problem, [box])


def without_bright_spots(problem: Problem, sigma: float) -> tuple[Problem, float]:
    """The problem with the spots that outshine its scene masked, in units of the scene's range; and that range.

    Such a spot would rule every sum, and short solves would not settle round it. Without any, the problem is returned
    as it is, with a range of 1.
    """
    values = np.sort(scattered_values(problem.data, _VALUES_FOR_RANGE))
    tail = int(_TAIL * len(values))
    low, high = float(values[tail]), float(values[-1 - tail])
    scale = high - low
    if not _EMPTY_SKY * sigma < scale < _FAINT_SCENE:
        return problem, 1.0

    clipped = problem.data.clip(low - scale, high + scale)
    spots = (clipped != problem.data).any(axis=0)
    near_spots = ndimage.maximum_filter(spots, 3 if problem.psf is None else problem.psf.shape)
    observed = np.broadcast_to(~near_spots, clipped.shape) & _observed(problem)
    if 2 * np.count_nonzero(observed) < observed.size:
        return problem, 1.0

    problem = replace(problem, data=clipped / scale, mask=observed, background=problem.background / scale)
    if problem.bounds is not None:
        problem = replace(problem, bounds=(problem.bounds[0] / scale, problem.bounds[1] / scale))
    return problem, scale


def patches_of(problem: Problem) -> list[Patch]:
    """The whole problem if it is small; else patches from calm to busy. Without a blur they are joined into one."""
    shape, count = _shape_and_count(problem)
    if problem.data[0].size <= _LEAST_SAVING * count * math.prod(shape):
        whole = replace(_side_by_side(problem, [(...,)]), boundary=problem.boundary)
        return [_patch(whole, 1.0)]

    corners, importances = _drawn_corners(problem, shape, count)
    boxes = [(..., *map(slice, corner, corner + shape)) for corner in corners]
    if problem.psf is None:
        importance_by_column = np.repeat(importances, shape[-1])
        return [_patch(_side_by_side(problem, boxes), importance_by_column)]
    return [_patch(_side_by_side(problem, [box]), each) for box, each in zip(boxes, importances, strict=True)]


def _patch(problem: Problem, importance: Array | float) -> Patch:
    importance = np.asarray(importance, problem.data.dtype) * _informative(problem)
    if problem.precision is not None:
        importance *= np.minimum(_MOST_VARIANCE * problem.precision, 1)
    return Patch(problem, importance)


def _observed(problem: Problem) -> Array:
    return np.broadcast_to(True if problem.mask is None else problem.mask, problem.data.shape)


def _informative(problem: Problem) -> Array:
    """The observed pixels outside blank and saturated regions, which hold no noise."""
    data = problem.data
    informative = np.zeros(data.shape, bool)
    for axis in range(1, data.ndim):
        lines, marks = data.swapaxes(0, axis), informative.swapaxes(0, axis)
        differs_from_next = lines[1:] != lines[:-1]
        marks[1:] |= differs_from_next
        marks[:-1] |= differs_from_next
    if problem.noise == "poisson":  # a count of 0 is a measurement like any other
        informative |= data == 0
    if problem.mask is not None:
        informative &= problem.mask
    return informative


def _shape_and_count(problem: Problem) -> tuple[tuple[int, ...], int]:
    """The shape of a patch, and the number of patches."""
    if problem.psf is None:
        return nearest_to_cube(problem.shape, _PIXELS / _DENOISING_PATCHES), _DENOISING_PATCHES

    # A patch and its margins should fill a periodic grid whose transform is fast.
    margins = np.array(needed_margins(problem.psf, problem.shape))
    wanted = nearest_to_cube(problem.shape, _PIXELS / _DEBLURRING_PATCHES)
    grid = fast_size(np.maximum(wanted, _PSF_WIDTHS * (margins + 1)).tolist())
    shape = np.minimum(grid - margins, problem.shape)
    affordable = round(_ALLOWANCE_FOR_MARGINS * _PIXELS / math.prod(grid))
    if problem.noise == "gaussian":
        in_proportion = int(_SHARE_OF_IMAGE * problem.data[0].size / math.prod(grid))
        affordable = min(affordable, max(in_proportion, _FEWEST_DEBLURRING_PATCHES))
    return tuple(shape.tolist()), min(max(affordable, 1), _DEBLURRING_PATCHES)


def _drawn_corners(problem: Problem, shape: tuple[int, ...], count: int) -> tuple[Array, Array]:
    """The corners of at most ``count`` patches, and the importance of each.

    They are drawn by systematic sampling in order of contrast. Busy patches are likelier, as they hold most of the
    error, and their importance is lower to match.
    """
    corners = _candidate_corners(problem.shape, shape)
    contrast, observed_share = _contrast_and_observed_share(problem, corners, shape)
    chances = np.ones(len(corners))
    if contrast.any():
        chances = np.where(contrast > 0, 1 + contrast / contrast.mean(), _LEAST_CHANCE)
    chances *= np.maximum(observed_share, _LEAST_CHANCE)

    calm_to_busy = np.argsort(contrast, kind="stable")
    cumulative_chances = np.cumsum(chances[calm_to_busy])
    quantiles = (np.arange(count) + 0.5) / count
    draws = calm_to_busy[np.searchsorted(cumulative_chances, quantiles * cumulative_chances[-1])]
    drawn, times_drawn = np.unique(draws, return_counts=True)
    return corners[drawn], times_drawn * chances[drawn].mean() / chances[drawn]


def _candidate_corners(image_shape: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """The corners of patches on a lattice that spans the image, of shape ``(count, axes)``."""
    most_along_axis = round(_CANDIDATES ** (1 / len(shape)))
    starts = []
    for length, side in zip(image_shape, shape, strict=True):
        count = min(math.ceil(length / side), most_along_axis)
        starts.append(np.linspace(0, length - side, count).astype(int))
    return np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, len(shape))


def _contrast_and_observed_share(problem: Problem, corners: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """For each patch, the mean step between the points of a coarse lattice in it, and the share that is observed."""
    points_along_axis = round(_POINTS ** (1 / len(shape)))
    offsets = np.meshgrid(*(np.linspace(0, side - 1, points_along_axis).astype(int) for side in shape), indexing="ij")
    points = [np.add.outer(corners[:, axis], offset) for axis, offset in enumerate(offsets)]
    values = problem.data[:, *points]  # of shape (channels, patches, *lattice)

    lattice_axes = range(2, values.ndim)
    within_patch = (0, *lattice_axes)
    steps = [np.abs(np.diff(values, axis=axis)).mean(axis=within_patch, dtype=np.float64) for axis in lattice_axes]
    if problem.mask is None:
        return np.mean(steps, axis=0), np.ones(len(corners))
    return np.mean(steps, axis=0), problem.mask[:, *points].mean(axis=within_patch)


def _side_by_side(problem: Problem, boxes: list[Index]) -> Problem:
    """The problem of these boxes, joined along the last axis. Nothing is known of what lies beyond them."""

    def joined(array: Array) -> Array:
        return np.ascontiguousarray(np.concatenate([array[box] for box in boxes], axis=-1))

    mask = None if problem.mask is None else joined(problem.mask)
    background = joined(problem.background) if isinstance(problem.background, np.ndarray) else problem.background
    precision = None if problem.precision is None else joined(problem.precision)
    data = joined(problem.data)
    return replace(problem, data=data, boundary="unknown", mask=mask, background=background, precision=precision)
