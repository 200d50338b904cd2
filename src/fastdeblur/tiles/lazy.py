"""Tiles as the tasks of a Dask graph."""

import itertools
import math
from typing import Any

import dask
import dask.array as da
import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._core.problem import Array
from fastdeblur._core.progress import Bar
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.task import Task
from fastdeblur.tiles.blending import folded
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.overview import overview_boxes, with_defects
from fastdeblur.tiles.pieces import Box, axis_of, index_of
from fastdeblur.tiles.sample import needs_sample, sample_boxes, with_estimates
from fastdeblur.tiles.tiling import MEMORY, Tiling

#: The sizes of the chunks along each axis.
Chunks = tuple[tuple[int, ...], ...]


def restore_lazily(whole: Frame, tasks: list[Task]) -> Any:
    """A Dask array with the image's chunks. Nothing is read until it is computed, not even for the weight."""
    parts = [_restored(task) for task in tasks]
    restored = parts[0] if parts[0].ndim == whole.pixels.ndim else da.stack(parts, whole.layout.channel_axis)
    return restored.rechunk(whole.pixels.chunks)


def _restored(task: Task) -> Any:
    tiling = Tiling.of(task)
    frame = task.frame.changed(lambda array: _with_channel_axis(da.asarray(array), tiling.layout))
    job = _delayed_job(Job(tiling, task.known), frame)

    # Each core gets its halo, and is solved.
    cores = _cores(tiling, frame.pixels.chunks)
    halos, rims = _by_cut_axis(tiling.halo, tiling, cores), _by_cut_axis(tiling.rims, tiling, cores)
    boundary = {axis: "periodic" if tiling.periodic and halo else "none" for axis, halo in halos.items()}
    padded = frame.changed(lambda array: da.overlap.overlap(array.rechunk(cores), halos, boundary))
    kind = {"meta": np.empty((0,) * len(cores), tiling.dtype), "dtype": tiling.dtype}
    bar = Bar(math.prod(map(len, cores)), " tiles", task.options.progress)
    solved = da.map_blocks(_solve, job, *padded.arrays, bar=bar, cores=cores, chunks=_with_rims(cores, rims), **kind)

    # Each result gets its neighbours' rims, and is blended with them.
    joined = da.overlap.overlap(solved, {axis: 2 * rim for axis, rim in rims.items()}, "none")
    return da.map_blocks(_fold, joined, rims=rims, counts=solved.numblocks, chunks=cores, **kind)


def _with_channel_axis(array: Any, layout: Layout) -> Any:
    if array.ndim == len(layout.user_shape):
        return array
    return da.broadcast_to(da.expand_dims(array, layout.channel_axis), layout.user_shape)


def _delayed_job(job: Job, frame: Frame) -> Any:
    """The job after the defects and the estimates of the whole frame have been found."""

    def blocks(boxes: list[Box]) -> list[list[Any]]:
        indices = (index_of(box, frame.layout, frame.pixels.ndim) for box in boxes)
        return [[None if array is None else array[index] for array in frame.arrays] for index in indices]

    delayed = dask.delayed(_examine)(dask.delayed(job, traverse=False), blocks(overview_boxes(job.tiling)))
    if needs_sample(job):
        delayed = dask.delayed(_estimate)(delayed, blocks(sample_boxes(job.tiling)))
    return delayed


def _cores(tiling: Tiling, chunks: Chunks) -> Chunks:
    """The chunks that are the tiles' cores. All channels stay together."""
    cores: list[tuple[int, ...]] = [(n,) for n in tiling.layout.user_shape]
    for spatial, longest in enumerate(_longest_cores(tiling)):
        axis = axis_of(spatial, tiling.layout, len(cores))
        cores[axis] = _cores_along(chunks[axis], tiling.halo[spatial], longest)
    return tuple(cores)


def _longest_cores(tiling: Tiling) -> list[int]:
    """The cores at which a task fits the default budget, or the shortest that the PSF allows."""
    try:
        counts = tiling.counts(MEMORY)
    except MemoryError:
        return [3 * halo for halo in tiling.halo]
    return [math.ceil(n / count) for n, count in zip(tiling.layout.shape, counts, strict=True)]


def _cores_along(chunks: tuple[int, ...], halo: int, longest: int) -> tuple[int, ...]:
    """The chunks of one axis, joined where the halo would dwarf them and split where they are too long."""
    merged = [0]
    for size in chunks:
        if merged[-1] >= 2 * halo:
            merged.append(0)
        merged[-1] += size
    if merged[-1] < halo:
        merged[-2:] = [sum(merged[-2:])]

    cores: list[int] = []
    for size in merged:
        count = max(1, min(math.ceil(size / longest), size // halo))
        edges = [size * k // count for k in range(count + 1)]
        cores += [stop - start for start, stop in itertools.pairwise(edges)]
    return tuple(cores)


def _by_cut_axis(widths: tuple[int, ...], tiling: Tiling, cores: Chunks) -> dict[int, int]:
    """Widths along the spatial axes, by the array's own axes, with 0 for those that are not cut."""
    by_axis = dict.fromkeys(range(len(cores)), 0)
    for spatial, width in enumerate(widths):
        axis = axis_of(spatial, tiling.layout, len(cores))
        if len(cores[axis]) > 1:
            by_axis[axis] = width
    return by_axis


def _with_rims(cores: Chunks, rims: dict[int, int]) -> Chunks:
    return tuple(
        tuple(size + sum(_rims_of(place, len(sizes), rims[axis])) for place, size in enumerate(sizes))
        for axis, sizes in enumerate(cores)
    )


def _rims_of(place: int, count: int, rim: int) -> tuple[int, int]:
    """The rims before and after one of so many tiles in a row. There is none at the frame's border."""
    return rim * (place > 0), rim * (place < count - 1)


def _piece(job: Job, arrays: Any) -> Frame:
    return Frame(Layout(arrays[0].shape, job.tiling.layout.channel_axis), *arrays).loaded()


def _examine(job: Job, blocks: list[list[Any]]) -> Job:
    return with_defects(job, overview_boxes(job.tiling), [_piece(job, arrays) for arrays in blocks])


def _estimate(job: Job, blocks: list[list[Any]]) -> Job:
    return with_estimates(job, sample_boxes(job.tiling), [_piece(job, arrays) for arrays in blocks])


def _solve(job: Job, *arrays: Array | None, bar: Bar, cores: Chunks, block_id: Any = None) -> Array:
    core = []
    for axis, (sizes, place) in enumerate(zip(cores, block_id, strict=True)):
        if axis != job.tiling.layout.channel_axis:
            start = sum(sizes[:place])
            core.append((start, start + sizes[place]))
    tile = job.tiling.tile(tuple(core))
    restored = job.solve(tile, _piece(job, arrays), Workspace(), job.tiling.options.workers or 1).image
    bar(1)
    return restored


def _fold(block: Array, rims: dict[int, int], counts: tuple[int, ...], block_id: Any = None) -> Array:
    sides = {axis: _rims_of(block_id[axis], counts[axis], rim) for axis, rim in rims.items()}
    return folded(block, {axis: pair for axis, pair in sides.items() if any(pair)})
