"""One crop of a frame, restored at several multiples of its weight."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastdeblur._core.arrays import pooled
from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.channels import per_channel_value
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.runner import Runner
from fastdeblur._driver.task import Task
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.pieces import Box, index_of, read_box, relative
from fastdeblur.tiles.stored import settled_job
from fastdeblur.tiles.tiling import Overlap, Tiling

#: The planes of a volume's crop.
_DEPTH = 8
#: So many places along each axis are candidates for the crop.
_PLACES = 5
#: Slopes at these quantiles stand for a crop's flat parts and for its edges.
_FLAT, _EDGES = 0.4, 0.95


@dataclass(frozen=True, eq=False)
class Preview:
    """A crop of an image's first frame, before and after restorations that differ in how much they smooth.

    Attributes
    ----------
    box : tuple of (int, int)
        The crop's start and stop along each of the frame's spatial axes.
    before : ndarray
        The crop, with its axes in the order Z, Y, X and colour.
    after : tuple of ndarray
        Its restoration for each factor.
    weights : tuple of float or ndarray
        The weight for each factor, which gives that result on the whole image too.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> noisy = fd.scenes.add_noise(fd.scenes.shapes(96), 0.1)
    >>> preview = fd.StackRestorer(weight=0.1).preview(noisy, (1, 2), side=32)
    >>> preview.after[1].shape, preview.weights
    ((32, 32), (0.1, 0.2))
    """

    box: Box
    before: Array = field(repr=False)
    after: tuple[Array, ...] = field(repr=False)
    weights: tuple[Any, ...]


def preview_of(task: Task, factors: Sequence[float], side: int, runner: Runner, overlap: Overlap) -> Preview:
    """The crop is solved as a tile, with what is inferred from the whole frame."""
    frame, tiling = task.frame, Tiling.of(task, overlap)
    job = settled_job(task, tiling, runner.memory, sampled=tiling.whole_memory() > runner.memory)
    tile = tiling.tile(_telling_box(frame, side))
    piece = read_box(frame, tile.reach)
    core = index_of(relative(tile.core, tile.kept), frame.layout, piece.pixels.ndim)
    weight = replace(task, known=job.known).weight
    assert weight is not None

    images, weights = [], []
    for factor in factors:
        scaled = tuple(factor * each for each in weight) if isinstance(weight, tuple) else factor * weight
        result = _with_weight(job, scaled, factor).solve(tile, piece, Workspace(), runner.workers)
        images.append(result.image[core])
        weights.append(per_channel_value(scaled))
    return Preview(tile.core, read_box(frame, tile.core).pixels, tuple(images), tuple(weights))


def _with_weight(job: Job, weight: float | tuple[float, ...], factor: float) -> Job:
    """The job as it would be with this weight, or if that is automatic with ``factor`` times the smoothing."""
    options = job.tiling.options
    if options.weight == "auto":
        options = replace(options, smoothing=factor * options.smoothing)
    else:
        options = replace(options, weight=weight)
    return replace(job, tiling=replace(job.tiling, options=options), known=replace(job.known, weight=weight))


def _telling_box(frame: Frame, side: int) -> Box:
    """The candidate that has the strongest edges beside flat parts, where both sharpness and noise can be judged."""
    shape = frame.layout.shape
    spans = []
    for axis, n in enumerate(shape):
        is_depth = axis < len(shape) - 2
        length = min(n, _DEPTH if is_depth else side)
        count = 1 if is_depth else _PLACES
        starts = {(n - length) * (2 * k + 1) // (2 * count) for k in range(count)}
        spans.append([(start, start + length) for start in sorted(starts)])
    return max(itertools.product(*spans), key=lambda box: _contrast(read_box(frame, box)))


def _contrast(crop: Frame) -> float:
    values = np.where(crop.observed(), crop.pixels, np.nan)
    grey = crop.layout.channels_first(values).mean(axis=0, keepdims=True, dtype=np.float64)
    coarse = pooled(pooled(grey))[0]  # sums over 4 pixels along each axis, in which noise counts little
    slopes = np.concatenate([np.abs(np.diff(coarse, axis=axis)).ravel() for axis in range(coarse.ndim)])
    slopes = np.nan_to_num(slopes, posinf=0)
    if not slopes.size:
        return 0.0
    flat, edges = np.quantile(slopes, (_FLAT, _EDGES))
    return float(edges - 2 * flat)
