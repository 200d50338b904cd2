"""Tiles read from and written to arrays on disk."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks, labels, resources
from fastdeblur._core.arrays import Layout
from fastdeblur._core.memmaps import copy_mapped, in_memory, memmap_under, release, scratch_array
from fastdeblur._core.problem import Array, Boundary
from fastdeblur._core.progress import Advance, shown
from fastdeblur._core.result import Result, warn
from fastdeblur._driver import parallel
from fastdeblur._driver.options import Bounds, Callback, ChannelAxis, Curve, Levels, NoiseOption, Weight
from fastdeblur._driver.restoration import reported
from fastdeblur.io._image import FileWarning, Metadata
from fastdeblur.io._samples import Samples
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver
from fastdeblur.tiles.aliases import share_storage
from fastdeblur.tiles.blending import laid_over
from fastdeblur.tiles.job import MEMORY, Job, Tile
from fastdeblur.tiles.overview import examined_job, overview_boxes
from fastdeblur.tiles.pieces import Arrays, index_of
from fastdeblur.tiles.sample import needs_sample, sample_boxes, with_shared_weight


def restore_tiled(
    source: Any,
    psf: ArrayLike | None = None,
    weight: Weight = "auto",
    *,
    out: Any = None,
    memory: float = MEMORY,
    overlap: int | Sequence[int] | None = None,
    model: str | Model = "tv",
    solver: Solver | None = None,
    boundary: Boundary = "unknown",
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    noise: NoiseOption = "gaussian",
    background: Any = 0,
    sigma: float | None = None,
    bounds: Bounds = None,
    mask: Any = None,
    normalize: bool = True,
    tol: float | None = None,
    max_iter: int | None = None,
    workers: int | None = None,
    callback: Callback = None,
    gamma: Curve = None,
    progress: bool = False,
    refine: bool = False,
) -> Result:
    """Restore an image that is too large for memory, as overlapping tiles with one weight.

    `restore` describes the other arguments. ``tol``, ``max_iter`` and ``callback`` apply to each tile.

    Parameters
    ----------
    source
        A memmap, a Zarr array, or anything else with a shape, a NumPy type and slicing. So may ``mask`` and
        ``background`` be.
    out
        Where to store the result: such an array of the same shape, other than the source. Values are rounded and
        clipped to an integer type. None makes an array in memory.
    memory
        The bytes that the tiles in hand may take.
    overlap
        How many pixels a tile reads beyond each side of its own part. None takes it from the PSF.

    Returns
    -------
    Result
        Its image is ``out``. It has converged if every tile has, its iterations and history are those of the slowest
        tile, and its energy is an estimate. Its mask is the given one if that has the image's shape. Any other is in
        memory if ``out`` is, and else in a temporary file.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> noisy = fd.scenes.add_noise(fd.scenes.shapes(512), 0.1)
    >>> tiled = fd.restore_tiled(noisy, weight=0.1, memory=10e6)
    >>> fd.metrics.psnr(fd.denoise(noisy, 0.1), tiled.image) > 55
    True
    """
    given = {name: value for name, value in locals().items() if name not in _OWN_ARGUMENTS}
    job, arrays = Job.checked(source, psf, labels.options_for(source, given), overlap)
    budget = checks.number("memory", memory, 0, above=True)
    target = np.empty(job.layout.user_shape, job.dtype) if out is None else _checked_out(out, arrays)
    with shown(job.options.progress) as bar:
        result = restore_tiles(job, arrays, target, budget, bar)
    return replace(result, image=labels.like(source, target)) if out is None else result


_OWN_ARGUMENTS = ("source", "psf", "out", "memory", "overlap")


def prepared_job(job: Job, arrays: Arrays, budget: float = math.inf, for_series: bool = False) -> Job:
    """The job with all that depends on the whole image settled. For a series, the solve itself warns of defects."""
    if job.options.finds_mask or not for_series:
        boxes = overview_boxes(job, budget)
        job = examined_job(job, boxes, [arrays.read(box, job.layout) for box in boxes], quiet=for_series)
    if needs_sample(job):
        job = with_shared_weight(job, [arrays.read(box, job.layout) for box in sample_boxes(job)], for_series)
    return job


def restore_tiles(
    job: Job,
    arrays: Arrays,
    out: Any,
    budget: float,
    advance: Advance | None = None,
    keep_mask: bool = True,
) -> Result:
    """Solve tiles on threads. This thread alone reads and writes, since few stores allow more."""
    counts = job.counts(budget)
    job = prepared_job(job, arrays, budget)
    workers = job.options.workers or resources.usable_cores()
    lanes, threads = parallel.shares(workers, min(math.prod(counts), budget // job.memory(job.sides(counts))))
    job = replace(job, options=parallel.stoppable(replace(job.options, workers=threads)))
    workspaces = parallel.Workspaces()

    def solve(task: tuple[Tile, Arrays]) -> tuple[Tile, Result]:
        return task[0], job.solve(*task, workspaces.mine)

    weight, levels = job.options.weight, job.options.background if isinstance(job.options.background, Levels) else None
    assert not isinstance(weight, str)
    total, clipped = Result(out, reported(weight), True, 0, 0.0, (), None, job.options.camera, reported(levels)), 0
    tasks = ((tile, arrays.read(tile.reach, job.layout)) for tile in job.tiles(counts))
    with closing(parallel.threaded(solve, tasks, lanes, 2 * lanes)) as solved:
        for tile, result in solved:
            clipped += _store(out, tile, result.image, job.layout)
            if keep_mask and result.mask is not None and not result.mask.all():
                total = replace(total, mask=_store_mask(total.mask, tile, result.mask, job, arrays, out))
            if result.iterations > total.iterations:
                total = replace(total, iterations=result.iterations, history=result.history)
            total = replace(total, converged=total.converged and result.converged, energy=total.energy + result.energy)
            if advance is not None:
                advance(1 / math.prod(counts))
    if isinstance(out, np.memmap):
        out.flush()
    if clipped:
        warn(f"{clipped:,} of {math.prod(out.shape):,} values were clipped to the range of {out.dtype}", FileWarning)
    return total


def _store(out: Any, tile: Tile, image: Array, layout: Layout) -> int:
    """Blend a tile into the output. Returns how many values of its core lie beyond the output's type."""
    place = index_of(tile.kept, layout, image.ndim)
    blended = Samples(laid_over(in_memory(out[place]), image, tile, layout), Metadata(""), out.dtype)
    if memmap_under(out) is None:
        out[place] = blended.whole()[..., 0]
    else:
        copy_mapped(out[place], blended.whole()[..., 0])
    if not blended.clipped:
        return 0
    core = Samples(_core(image, tile, layout), Metadata(""), out.dtype)
    core.whole()
    return core.clipped


def _core(kept: Array, tile: Tile, layout: Layout) -> Array:
    inner = tuple((a - first, b - first) for (a, b), (first, _) in zip(tile.core, tile.kept, strict=True))
    return kept[index_of(inner, layout, kept.ndim)]


def _store_mask(whole: Any, tile: Tile, mask: Array, job: Job, arrays: Arrays, out: Any) -> Any:
    """The whole image's mask, with a tile's part in it. It is made when a tile first leaves a pixel out."""
    shape = job.layout.user_shape
    if arrays.mask is not None and tuple(arrays.mask.shape) == shape and not np.ma.isMaskedArray(arrays.image):
        return arrays.mask
    if whole is None:
        in_memory = isinstance(out, np.ndarray) and memmap_under(out) is None
        whole = np.empty(shape, bool) if in_memory else scratch_array(shape, bool, None)
        for start in range(0, whole.size, 1 << 24):
            whole.reshape(-1)[start : start + (1 << 24)] = True
            release(whole)
    whole[index_of(tile.core, job.layout, mask.ndim)] = _core(mask, tile, job.layout)
    release(whole)
    return whole


def _checked_out(out: Any, arrays: Arrays) -> Any:
    if not hasattr(out, "__setitem__") or getattr(getattr(out, "dtype", None), "kind", "O") not in "buif":
        raise TypeError(f"out must be an array of real numbers, such as a memmap or a Zarr array; got {out!r}")
    if tuple(out.shape) != tuple(arrays.image.shape):
        raise ValueError(f"out has shape {out.shape}, but the image has shape {arrays.image.shape}")
    if not out.flags.writeable if isinstance(out, np.ndarray) else getattr(out, "read_only", False):
        raise ValueError("out is read-only")
    if any(share_storage(out, array) for array in arrays if array is not None):
        raise ValueError("out is stored where the input is; tiles would overwrite what their neighbours must read")
    return out
