"""Tiles read from and written to arrays on disk."""

import math
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.arrays import Layout
from fastdeblur._core.memmaps import copy_mapped, in_memory, memmap_under, release, scratch_array
from fastdeblur._core.problem import Array
from fastdeblur._core.progress import Advance
from fastdeblur._core.result import Result
from fastdeblur._driver.channels import per_channel_value
from fastdeblur._driver.estimates import Estimates
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.inference import estimates_for_series
from fastdeblur._driver.runner import Runner
from fastdeblur._driver.task import Task
from fastdeblur.tiles.blending import laid_over, shared_parts
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.output import Output
from fastdeblur.tiles.overview import overview_boxes, with_defects
from fastdeblur.tiles.pieces import Box, index_of, read_box, relative
from fastdeblur.tiles.sample import needs_sample, sample_task, visible_boxes, with_estimates
from fastdeblur.tiles.tiling import Tile, Tiling


def restore_tiles(
    task: Task,
    job: Job,
    counts: list[int],
    out: Output,
    runner: Runner,
    advance: Advance | None = None,
    keep_mask: bool = True,
) -> Result:
    """Solve tiles within the runner's memory. This thread alone reads and writes, since few stores allow more."""
    frame, tiling = task.frame, job.tiling
    size = tiling.tile_memory(counts)

    def solve(item: tuple[Tile, Frame]) -> tuple[Tile, Result]:
        tile, piece = item
        with runner.reserved(size) as (threads, workspace):
            return tile, job.solve(tile, piece, workspace, threads)

    settled = replace(task, known=job.known)
    total = Result(out.array, per_channel_value(settled.weight), True, 0, 0.0, ())
    total = replace(total, camera=settled.camera, background=per_channel_value(job.known.background))
    pieces = ((tile, read_box(frame, tile.reach)) for tile in tiling.tiles(counts))
    # Two tiles for each thread are in hand, as their estimate of memory allows for.
    with closing(runner.map(solve, pieces, math.prod(counts), size, ahead_each=2)) as solved:
        for tile, result in solved:
            _store_image(out, tile, result.image, frame.layout)
            if keep_mask and result.mask is not None and not result.mask.all():
                total = replace(total, mask=_store_mask(total.mask, tile, result.mask, frame, out.array))
            total = _with_tile(total, result)
            if advance is not None:
                advance(1 / math.prod(counts))
    return total


def settled_job(task: Task, tiling: Tiling, memory: float, sampled: bool) -> Job:
    """The job with all that is inferred from the whole frame, or from an overview and a sample within some memory."""
    job = Job(tiling, task.known)
    if sampled:
        job = _examined(job, task.frame, memory)
        return with_estimates(job, *_sample_blocks(task.frame, tiling)) if needs_sample(job) else job
    whole, box = task.frame.loaded(), tuple((0, n) for n in tiling.layout.shape)
    job = with_defects(job, [box], [whole])
    return with_estimates(job, [box], [whole]) if needs_sample(job) else job


def sampled_estimates_for_series(task: Task, tiling: Tiling, workers: int) -> Estimates | None:
    """`estimates_for_series` of a frame that is too large for memory."""
    sample = sampled_task(task, tiling)
    return estimates_for_series(sample, workers) if sample.frame.is_observed() else None


def sampled_task(task: Task, tiling: Tiling) -> Task:
    """The task of a sample that stands for a large frame. The frame's own restoration warns of its defects."""
    job = Job(tiling, task.known)
    if task.options.finds_mask:
        job = _examined(job, task.frame, quiet=True)
    return sample_task(job, *_sample_blocks(task.frame, tiling))


def array_beside(out: Any, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An uninitialised array that is in memory if ``out`` is, and else in a temporary file."""
    if isinstance(out, np.ndarray) and memmap_under(out) is None:
        return np.empty(shape, dtype)
    return scratch_array(shape, dtype, None)


def _examined(job: Job, frame: Frame, budget: float = math.inf, quiet: bool = False) -> Job:
    boxes = overview_boxes(job.tiling, budget)
    return with_defects(job, boxes, [read_box(frame, box) for box in boxes], quiet)


def _sample_blocks(frame: Frame, tiling: Tiling) -> tuple[list[Box], list[Frame]]:
    boxes = visible_boxes(tiling, frame)
    return boxes, [read_box(frame, box) for box in boxes]


def _with_tile(total: Result, tile: Result) -> Result:
    """The record of all tiles so far. Its iterations and history are those of the slowest."""
    slowest = tile if tile.iterations > total.iterations else total
    return replace(
        total,
        converged=total.converged and tile.converged,
        iterations=slowest.iterations,
        energy=total.energy + tile.energy,
        history=slowest.history,
    )


def _store_image(out: Output, tile: Tile, image: Array, layout: Layout) -> None:
    """Blend a tile's image in place, and store it."""
    for box in shared_parts(tile):
        earlier = in_memory(out.array[index_of(box, layout, image.ndim)])
        part = image[index_of(relative(box, tile.kept), layout, image.ndim)]
        part[...] = laid_over(earlier, part, box, tile, layout)
    out.store(index_of(tile.kept, layout, image.ndim), image, counted=_core(image, tile, layout))


def _core(kept: Array, tile: Tile, layout: Layout) -> Array:
    return kept[index_of(relative(tile.core, tile.kept), layout, kept.ndim)]


def _store_mask(whole: Any, tile: Tile, mask: Array, frame: Frame, out: Any) -> Any:
    """The whole frame's mask, with a tile's part in it. It is made when a tile first leaves a pixel out."""
    shape = frame.layout.user_shape
    is_only_mask = frame.mask is not None and not replace(frame, mask=None).may_have_gaps
    if is_only_mask and tuple(frame.mask.shape) == shape:
        return frame.mask
    if whole is None:
        whole = copy_mapped(array_beside(out, shape, bool), np.broadcast_to(True, shape))
    whole[index_of(tile.core, frame.layout, mask.ndim)] = _core(mask, tile, frame.layout)
    release(whole)
    return whole
