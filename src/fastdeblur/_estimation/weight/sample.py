"""A few patches that stand for a large image."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array, Index, Problem
from fastdeblur.operators.fft_plan import fast_size
from fastdeblur.operators.padding import needed_margins

#: About how many pixels the patches hold together: a quarter of a 512 x 512 image.
_PIXELS = 1 << 16


@dataclass(frozen=True)
class Patch:
    """A part of the problem, with how many of the image's pixels each of its own stands for."""

    problem: Problem
    importance: Array


def subject_of(problem: Problem) -> Problem:
    """The problem without the blank frame round its subject, if it has one."""
    data = problem.data
    blank = data[(slice(None), *(slice(1),) * len(problem.shape))]
    if not any((data.take([0], axis) == blank).all() for axis, n in enumerate(problem.shape, 1) if n > 1):
        return problem
    differs, box = (data != blank).any(axis=0), []
    for axis, reach in enumerate((8,) * differs.ndim if problem.psf is None else problem.psf.shape):
        used = np.flatnonzero(differs.any(axis=tuple(other for other in range(differs.ndim) if other != axis)))
        box.append(slice(max(used[0] - reach, 0), used[-1] + 1 + reach) if used.size else slice(None))
    return problem if 2 * differs[tuple(box)].size > differs.size else _joined(problem, [(..., *box)])


def without_outliers(problem: Problem, sigma: float) -> tuple[Problem, float]:
    """The problem with the spots that outshine its scene masked, in units of the scene's range; and that range.

    Such a spot would rule every sum, and short solves would not settle round it. Stars on an empty sky are the scene.
    """
    data = problem.data
    values = np.sort(data.flat[:: data.size // 4096 | 1])
    low, high = float(values[len(values) // 20]), float(values[-1 - len(values) // 20])
    if not 6 * sigma < high - low < 1 / 16:
        return problem, 1.0
    spots = ((data < 2 * low - high) | (data > 2 * high - low)).any(axis=0)
    observed = ~ndimage.maximum_filter(spots, 3 if problem.psf is None else problem.psf.shape)
    observed = np.broadcast_to(observed, data.shape) & (True if problem.mask is None else problem.mask)
    if observed.mean() < 0.5:
        return problem, 1.0
    scale = high - low
    bounds = problem.bounds and (problem.bounds[0] / scale, problem.bounds[1] / scale)
    data, background = data.clip(low - scale, high + scale) / scale, problem.background / scale
    return replace(problem, data=data, mask=observed, bounds=bounds, background=background), scale


def patches_of(problem: Problem) -> list[Patch]:
    """The whole problem if it is small; else patches from calm to busy. Without a blur they form one mosaic."""
    budget = _PIXELS * (2 if problem.data[0].size > 16 * _PIXELS else 1)
    shape, count = _patch_shape(problem, budget)
    if count * math.prod(shape) * 1.3 >= problem.data[0].size:
        whole = replace(_joined(problem, [(...,)]), boundary=problem.boundary)
        return [Patch(whole, _informative(whole).astype(problem.data.dtype))]
    corners, weights = _choose(problem, shape, count)
    boxes: list[Index] = [
        (..., *map(slice, *ends)) for ends in zip(corners.tolist(), (corners + shape).tolist(), strict=True)
    ]
    groups = [range(len(boxes))] if problem.psf is None else [range(k, k + 1) for k in range(len(boxes))]
    importance = np.empty((len(boxes), len(problem.data), *shape), problem.data.dtype)
    importance.T[...] = weights
    parts = [_joined(problem, [boxes[k] for k in group]) for group in groups]
    return [
        Patch(part, np.concatenate([importance[k] for k in group], axis=-1) * _informative(part))
        for part, group in zip(parts, groups, strict=True)
    ]


def _informative(problem: Problem) -> Array:
    """The observed pixels outside blank and saturated regions, which hold no noise. No counts is a measurement."""
    data = problem.data
    varies = data == 0 if problem.noise == "poisson" else np.zeros(data.shape, bool)
    for axis in range(1, data.ndim):
        lines, marks = np.moveaxis(data, axis, 0), np.moveaxis(varies, axis, 0)
        step = lines[1:] != lines[:-1]
        marks[1:] |= step
        marks[:-1] |= step
    return varies if problem.mask is None else varies & problem.mask


def _patch_shape(problem: Problem, budget: int) -> tuple[tuple[int, ...], int]:
    """Patches as near to cubes as the image allows, several times as wide as the PSF, and how many of them."""
    psf_shape = (1,) * len(problem.shape)
    if problem.psf is not None:
        psf_shape = tuple(margin + 1 for margin in needed_margins(problem.psf, problem.shape))
    count = (32 if problem.psf is None else 4) * budget // _PIXELS
    sides, left = [0] * len(psf_shape), budget / count
    for done, axis in enumerate(np.argsort(problem.shape, kind="stable")):
        sides[axis] = min(problem.shape[axis], round(left ** (1 / (len(sides) - done))))
        left /= sides[axis]
    if problem.psf is not None:  # the frame and its margins should fill a periodic grid of a fast size
        grid = fast_size([max(side, 4 * p) for side, p in zip(sides, psf_shape, strict=True)])
        sides = [size - p + 1 for size, p in zip(grid, psf_shape, strict=True)]
        count = max(1, min(count, round(1.5 * budget / math.prod(grid))))
    return tuple(map(min, sides, problem.shape)), count


def _choose(problem: Problem, shape: tuple[int, ...], count: int) -> tuple[Array, Array]:
    """Corners by systematic sampling in order of activity, busy patches being likelier, and weights to match."""
    most = round(400 ** (1 / len(shape)))
    starts = [
        np.linspace(0, n - side, min(most, -(-n // side))).astype(int)
        for n, side in zip(problem.shape, shape, strict=True)
    ]
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, len(shape))
    # A coarse lattice in each candidate shows its contrast.
    offsets = np.meshgrid(*(np.linspace(0, side - 1, round(100 ** (1 / len(shape)))) for side in shape), indexing="ij")
    points = tuple(np.add.outer(corners[:, axis], offset.astype(int)) for axis, offset in enumerate(offsets))
    values = problem.data[:, *points]
    steps = [np.abs(np.diff(values, axis=2 + axis)).reshape(*values.shape[:2], -1) for axis in range(len(shape))]
    activity = np.concatenate(steps, axis=2).astype(np.float64).mean(axis=(0, 2))
    chance = activity + activity.mean() * (activity > 0) + 1e-30  # a blank patch tells nothing
    if problem.mask is not None:
        chance *= 1e-6 + problem.mask[:, *points].reshape(*values.shape[:2], -1).mean(axis=(0, 2))
    order = np.argsort(activity, kind="stable")
    ladder = np.cumsum(chance[order])
    picks = order[np.searchsorted(ladder, (np.arange(count) + 0.5) / count * ladder[-1])]
    picks, times = np.unique(picks, return_counts=True)
    return corners[picks], times / chance[picks] * chance[picks].mean()


def _joined(problem: Problem, boxes: list[Index]) -> Problem:
    """Patches side by side. Nothing is known of what lies beyond them."""

    def cut(array: Array) -> Array:
        return np.ascontiguousarray(np.concatenate([array[box] for box in boxes], axis=-1))

    return replace(
        problem,
        data=cut(problem.data),
        boundary="unknown",
        mask=None if problem.mask is None else cut(problem.mask),
        background=cut(problem.background) if isinstance(problem.background, np.ndarray) else problem.background,
    )
