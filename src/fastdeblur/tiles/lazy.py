"""Tiles as the tasks of a Dask graph."""

import itertools
import math
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.problem import Array
from fastdeblur._core.progress import Bar
from fastdeblur._core.workspace import Workspace
from fastdeblur.tiles.blending import folded
from fastdeblur.tiles.job import MEMORY, Job
from fastdeblur.tiles.overview import examined_job, overview_boxes
from fastdeblur.tiles.pieces import Arrays, Box, axis_of, index_of
from fastdeblur.tiles.sample import needs_sample, sample_boxes, with_shared_weight


def restore_lazily(image: Any, psf: ArrayLike | None, given: dict[str, Any]) -> Any:
    """A Dask array with the image's chunks. Nothing is read until it is computed, not even for the weight."""
    if any(math.isnan(n) for n in image.shape):
        raise ValueError("the Dask array's shape is unknown; call its compute_chunk_sizes() first")
    # Dask runs a task on each core already.
    job, arrays = Job.checked(image, psf, given | {"workers": 1 if given["workers"] is None else given["workers"]})
    job = replace(job, masked=job.masked or np.ma.isMaskedArray(image._meta))
    layout, ndim = job.layout, image.ndim
    arrays = arrays.each(lambda array: _shaped_like(image, da.asarray(array), job))

    def blocks(boxes: list[Box]) -> list[list[Any]]:
        return [[None if a is None else a[index_of(box, layout, ndim)] for a in arrays] for box in boxes]

    shared = dask.delayed(_examine)(dask.delayed(job, traverse=False), blocks(overview_boxes(job)))
    if needs_sample(job):
        shared = dask.delayed(_settle)(shared, blocks(sample_boxes(job)))

    chunks: list[tuple[int, ...]] = [(n,) for n in image.shape]
    halos, rims, edges = dict.fromkeys(range(ndim), 0), dict.fromkeys(range(ndim), 0), []
    for spatial, longest in enumerate(_longest_cores(job)):
        axis = axis_of(spatial, layout, ndim)
        chunks[axis] = _cores(image.chunks[axis], job.halo[spatial], longest)
        if len(chunks[axis]) > 1:
            halos[axis], rims[axis] = job.halo[spatial], job.rims[spatial]
        edges.append(np.cumsum((0, *chunks[axis])))
    boundary = {axis: "periodic" if job.periodic and halo else "none" for axis, halo in halos.items()}
    padded = arrays.each(lambda array: da.overlap.overlap(array.rechunk(tuple(chunks)), halos, boundary))

    kind = {"meta": np.empty((0,) * ndim, job.dtype), "dtype": job.dtype}
    kept = tuple(
        tuple(size + rims[axis] * ((k > 0) + (k < len(sizes) - 1)) for k, size in enumerate(sizes))
        for axis, sizes in enumerate(chunks)
    )
    bar = Bar(math.prod(map(len, chunks)), " tiles", job.options.progress)
    solved = da.map_blocks(_solve, *padded, shared, bar=bar, edges=tuple(edges), chunks=kept, **kind)
    joined = da.overlap.overlap(solved, {axis: 2 * rim for axis, rim in rims.items()}, "none")
    restored = da.map_blocks(_fold, joined, rims=rims, counts=solved.numblocks, chunks=tuple(chunks), **kind)
    return restored.rechunk(image.chunks)


def _shaped_like(image: Any, array: Any, job: Job) -> Any:
    return (
        array
        if array.ndim == image.ndim
        else da.broadcast_to(da.expand_dims(array, job.layout.channel_axis), image.shape)
    )


def _longest_cores(job: Job) -> list[int]:
    """The cores at which a task fits the default budget, or the shortest that the PSF allows."""
    try:
        counts = job.counts(MEMORY)
    except MemoryError:
        return [3 * halo for halo in job.halo]
    return [-(-n // count) for n, count in zip(job.layout.shape, counts, strict=True)]


def _cores(chunks: tuple[int, ...], halo: int, longest: int) -> tuple[int, ...]:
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
        count = max(1, min(-(-size // longest), size // halo))
        cores += [b - a for a, b in itertools.pairwise(size * k // count for k in range(count + 1))]
    return tuple(cores)


def _examine(job: Job, blocks: list[list[Any]]) -> Job:
    return examined_job(job, overview_boxes(job), [Arrays(*block) for block in blocks])


def _settle(job: Job, blocks: list[list[Any]]) -> Job:
    return with_shared_weight(job, [Arrays(*block) for block in blocks])


def _solve(
    image: Array, mask: Any, background: Any, job: Job, bar: Bar, edges: tuple[Array, ...], block_id: Any = None
) -> Array:
    places = [k for axis, k in enumerate(block_id) if axis != job.layout.channel_axis]
    core = tuple((int(edge[k]), int(edge[k + 1])) for edge, k in zip(edges, places, strict=True))
    restored = job.solve(job.tile(core), Arrays(image, mask, background), Workspace()).image
    bar(1)
    return restored


def _fold(block: Array, rims: dict[int, int], counts: tuple[int, ...], block_id: Any = None) -> Array:
    sides = {
        axis: (rim * (block_id[axis] > 0), rim * (block_id[axis] < counts[axis] - 1)) for axis, rim in rims.items()
    }
    return folded(block, {axis: pair for axis, pair in sides.items() if any(pair)})
