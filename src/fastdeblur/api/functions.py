"""The one-call functions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import labels
from fastdeblur._core.problem import Array, Boundary
from fastdeblur._core.progress import share_of, shown
from fastdeblur._core.result import Result
from fastdeblur._core.sections import is_dask_array
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.alpha import has_alpha_channel
from fastdeblur._driver.channels import joined_result
from fastdeblur._driver.options import (
    Background,
    Bounds,
    Callback,
    ChannelAxis,
    Curve,
    Mask,
    NoiseOption,
    Sigma,
    Weight,
)
from fastdeblur._driver.presets import with_presets
from fastdeblur._driver.restoration import restore_task
from fastdeblur._driver.task import PSF, Call
from fastdeblur.api.docstrings import with_shared_passages
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver


@with_presets()
@with_shared_passages
def restore(
    image: ArrayLike,
    psf: PSF | None = None,
    weight: Weight = "auto",
    *,
    model: str | Model = "tv",
    solver: Solver | None = None,
    boundary: Boundary = "unknown",
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    noise: NoiseOption = "gaussian",
    background: Background = 0,
    sigma: Sigma = None,
    bounds: Bounds = None,
    mask: Mask = None,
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
    """Minimise ``1/2 |K u - image|^2 + weight * R(u)``, and report how the run went. Without a PSF it denoises.

    Parameters
    ----------
    {image}
    {psf}
    {options}

    Returns
    -------
    Result
        Its image is float64 for float64 and for integers wider than 16 bits, else float32.

    {failures}

    {references}

    Examples
    --------
    >>> import fastdeblur as fd
    >>> result = fd.restore([0.0, 0.0, 1.0, 1.0], weight=0.2, tol=1e-9)
    >>> result.image.round(3), result.converged
    (array([0.1, 0.1, 0.9, 0.9]), True)
    """
    return _restore(**locals())


@with_presets()
@with_shared_passages
def denoise(
    image: ArrayLike,
    weight: Weight = "auto",
    *,
    model: str | Model = "tv",
    solver: Solver | None = None,
    boundary: Boundary = "unknown",
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    noise: NoiseOption = "gaussian",
    background: Background = 0,
    sigma: Sigma = None,
    bounds: Bounds = None,
    mask: Mask = None,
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
) -> Array:
    """Remove noise: minimise ``1/2 |u - image|^2 + weight * R(u)`` and return ``u``.

    Parameters
    ----------
    {image}
    {options}

    Returns
    -------
    ndarray
        It is float64 for float64 and for integers wider than 16 bits, else float32. A Dask array gives a lazy Dask
        array, and an ``xarray.DataArray`` one with its labels.

    {failures}

    {references}

    Examples
    --------
    >>> import fastdeblur as fd
    >>> truth = fd.scenes.shapes(128)
    >>> noisy = fd.scenes.add_noise(truth, 0.1)
    >>> fd.metrics.isnr(truth, noisy, fd.denoise(noisy)) > 10
    True
    """
    return _restored_image(psf=None, **locals())


@with_presets()
@with_shared_passages
def deblur(
    image: ArrayLike,
    psf: PSF,
    weight: Weight = "auto",
    *,
    model: str | Model = "tv",
    solver: Solver | None = None,
    boundary: Boundary = "unknown",
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    noise: NoiseOption = "gaussian",
    background: Background = 0,
    sigma: Sigma = None,
    bounds: Bounds = None,
    mask: Mask = None,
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
) -> Array:
    """Remove a known blur and noise: minimise ``1/2 |K u - image|^2 + weight * R(u)`` and return ``u``.

    Parameters
    ----------
    {image}
    {psf}
    {options}

    Returns
    -------
    ndarray
        It is float64 for float64 and for integers wider than 16 bits, else float32. A Dask array gives a lazy Dask
        array, and an ``xarray.DataArray`` one with its labels.

    {failures}

    {references}

    Examples
    --------
    >>> import fastdeblur as fd
    >>> truth, psf = fd.scenes.shapes(128), fd.psf.gaussian(2.0)
    >>> blurred = fd.scenes.add_noise(fd.blur(truth, psf), 0.01)
    >>> fd.metrics.isnr(truth, blurred, fd.deblur(blurred, psf)) > 4
    True
    """
    if psf is None:
        raise ValueError("deblur needs a PSF; to remove noise alone, call denoise")
    return _restored_image(**locals())


def restore_image(image: Any, call: Call, workspace: Workspace) -> Result:
    """Restore one image in memory, on this thread."""
    frame, tasks = call.tasks(image)
    if call.options.progress:
        with shown(True) as bar:
            results = [restore_task(task, workspace, advance=share_of(bar, len(tasks))) for task in tasks]
    else:
        results = [restore_task(task, workspace) for task in tasks]
    return labelled_result(joined_result(results, frame.layout), image)


def labelled_result(result: Result, image: Any) -> Result:
    """The result with the image's labels, or with its channel of alpha, if it has any."""
    if has_alpha_channel(image) and result.image.shape[-1] < len(image.getbands()):
        return _with_alpha_channel(result, np.asarray(image)[..., -1])
    if not labels.is_data_array(image):
        return result
    return replace(result, image=labels.like(image, result.image))


def _with_alpha_channel(result: Result, alpha: Array) -> Result:
    image = np.dstack([result.image, alpha.astype(result.image.dtype)])
    mask = None if result.mask is None else np.dstack([result.mask, np.ones(alpha.shape, bool)])
    return replace(result, image=image, mask=mask)


def _restore(image: ArrayLike, psf: PSF | None, **given: Any) -> Result:
    return restore_image(image, Call.checked(psf, **given), Workspace())


def _restored_image(image: Any, psf: PSF | None, **given: Any) -> Array:
    if not is_dask_array(labels.values_of(image)):
        return _restore(image, psf, **given).image

    from fastdeblur.tiles.lazy import restore_lazily  # it needs Dask, which is optional

    if given["workers"] is None:  # Dask runs a task on each core already
        given["workers"] = 1
    frame, tasks = Call.checked(psf, **given).tasks(image)
    return labels.like(image, restore_lazily(frame, tasks))
