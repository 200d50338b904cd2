"""Restoration of one image that is too large for memory."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.arrays import Layout
from fastdeblur._core.problem import Boundary
from fastdeblur._core.progress import share_of, shown
from fastdeblur._core.result import Result
from fastdeblur._core.sections import channel_of
from fastdeblur._driver.alpha import has_alpha_channel
from fastdeblur._driver.channels import joined_result
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.mosaic import PLANES, can_take_planes, is_mosaic
from fastdeblur._driver.options import Bounds, Callback, ChannelAxis, Curve, NoiseOption, Sigma, Weight
from fastdeblur._driver.presets import with_presets
from fastdeblur._driver.runner import Runner
from fastdeblur._driver.task import PSF, Call
from fastdeblur.api.docstrings import with_shared_passages
from fastdeblur.api.functions import labelled_result
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver
from fastdeblur.tiles.output import Output
from fastdeblur.tiles.stored import array_beside, restore_tiles, settled_job
from fastdeblur.tiles.tiling import MEMORY, Overlap, Tiling

_OWN_ARGUMENTS = ("source", "out", "memory", "overlap")


@with_presets()
@with_shared_passages
def restore_tiled(
    source: Any,
    psf: PSF | None = None,
    weight: Weight = "auto",
    *,
    out: Any = None,
    memory: float = MEMORY,
    overlap: Overlap = None,
    model: str | Model = "tv",
    solver: Solver | None = None,
    boundary: Boundary = "unknown",
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    noise: NoiseOption = "gaussian",
    background: Any = 0,
    sigma: Sigma = None,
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
    smoothing: float = 1,
    preset: str | None = None,
    resolution: float | None = None,
) -> Result:
    """Restore an image that is too large for memory, as overlapping tiles with one weight.

    Without a PSF it denoises. ``tol``, ``max_iter`` and ``callback`` apply to each tile.

    Parameters
    ----------
    source : array_like
        A memmap, a Zarr array, or anything else with a shape, a NumPy type and slicing. So may ``mask`` and
        ``background`` be.
    {psf}
    out : array_like, optional
        Where to store the result: such an array of the same shape, other than the source. Values are rounded and
        clipped to an integer type. By default, a new array in memory.
    memory : float, default 512e6
        The bytes that the tiles in hand may take.
    overlap : int or sequence of int, optional
        How many pixels a tile reads beyond each side of its own part. By default it follows from the PSF.
    {options}

    Returns
    -------
    Result
        Its image is ``out``. It has converged if every tile has, its iterations and history are those of the slowest
        tile, and its energy is an estimate. Its mask is the given one if that has the image's shape. Any other is in
        memory if ``out`` is, and else in a temporary file.

    {failures}

    Examples
    --------
    >>> import fastdeblur as fd
    >>> noisy = fd.scenes.add_noise(fd.scenes.shapes(512), 0.1)
    >>> tiled = fd.restore_tiled(noisy, weight=0.1, memory=10e6)
    >>> fd.metrics.psnr(fd.denoise(noisy, 0.1), tiled.image) > 55
    True
    """
    given = {name: value for name, value in locals().items() if name not in _OWN_ARGUMENTS}
    call = Call.checked(**given)
    if out is not None and has_alpha_channel(source, channel_axis):  # it is in memory anyway
        whole = Output.checked(out, Frame(Layout.of(np.shape(source), -1), np.asarray(source)))
        result = restore_tiled(source, memory=memory, overlap=overlap, **given)
        whole.store((slice(None),) * result.image.ndim, result.image)
        whole.finish()
        return replace(result, image=out)
    splits_mosaic = is_mosaic(source) and can_take_planes(out)
    frame, tasks = call.tasks(source, splits_mosaic)
    tilings = [Tiling.of(task, overlap) for task in tasks]
    runner = Runner(call.options.workers, checks.number("memory", memory, 0, above=True))
    layout = frame.layout
    output = Output(np.empty(layout.user_shape, tilings[0].dtype)) if out is None else Output.checked(out, frame)

    results = []
    with shown(call.options.progress) as bar:
        for channel, (task, tiling) in enumerate(zip(tasks, tilings, strict=True)):
            part = output
            if splits_mosaic:
                part = output.part(output.array[PLANES[channel]])
            elif call.per_channel and layout.channel_axis is not None:
                part = output.part(channel_of(output.array, layout.channel_axis, channel))
            counts = tiling.counts(runner.memory)
            job = settled_job(task, tiling, runner.memory, sampled=True)
            results.append(restore_tiles(task, job, counts, part, runner, share_of(bar, len(tasks))))
    output.finish()

    result = joined_result(results, layout, output.array, partial(array_beside, output.array))
    return labelled_result(result, source) if out is None else result
