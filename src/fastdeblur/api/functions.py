"""The one-call functions."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastdeblur._core import labels
from fastdeblur._core.arrays import checked_psf
from fastdeblur._core.problem import Array, Boundary
from fastdeblur._core.result import Result
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.options import (
    Background,
    Bounds,
    Callback,
    ChannelAxis,
    Curve,
    Mask,
    NoiseOption,
    Options,
    Weight,
)
from fastdeblur._driver.restoration import restore_checked
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver


def restore(
    image: ArrayLike,
    psf: ArrayLike | None = None,
    weight: Weight = "auto",
    *,
    model: str | Model = "tv",
    solver: Solver | None = None,
    boundary: Boundary = "unknown",
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    noise: NoiseOption = "gaussian",
    background: Background = 0,
    sigma: float | None = None,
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
) -> Result:
    """Minimise ``1/2 |K u - image|^2 + weight * R(u)``, and report how the run went.

    Parameters
    ----------
    image
        A signal, image or volume, grey or colour, of any real type. It is never rescaled, clipped or written to.
    psf
        The blur ``K``, with one axis for each spatial axis and its centre at index ``n // 2``. None denoises.
    weight
        A larger weight smooths more. ``"auto"`` chooses it from the image. The models for counts take one
        for each channel, too.
    model
        ``R``: ``"tv"``, ``"tv-aniso"``, ``"tgv"``, ``"fractional"``, ``"curvature"``; for counts also
        ``"fluorescence"`` and ``"stars"``; or a model object.
    solver
        An object from `fastdeblur.solvers`; None takes the fastest that fits.
    boundary
        What lies outside the frame: ``"unknown"`` (right for photographs), ``"reflect"``, ``"periodic"`` or ``"zero"``.
    channel_axis
        The axis of the colour channels, or None if all axes are space. ``"auto"`` takes a 3-D array whose last
        axis has length 3 or 4 for colour.
    spacing
        The pixel size along each spatial axis. Only the ratios matter.
    noise
        ``"gaussian"``, or ``"poisson"`` for photon counts: a Kullback-Leibler data term and a non-negative result.
        A `Camera` stands for counts in that camera's units, and ``"camera"`` for `estimate_camera` of the image.
    background
        The light that counts hold besides the blurred scene, such as the sky: a number or an array. The result is
        without it. ``"auto"`` estimates a constant for each channel.
    sigma
        The standard deviation of Gaussian noise, if known. The automatic weight uses it.
    bounds
        ``(low, high)`` limits on the result; either may be None.
    mask
        True where a pixel was observed. The others, NaN included, are ignored and filled in. ``"auto"`` leaves out
        what is no measurement: NaN, fill values, blank borders, hot, dead and impulse pixels, and under a blur
        clipped highlights.
    normalize
        Whether to divide the PSF by its sum.
    tol, max_iter
        When to stop; None takes the solver's default.
    workers
        Threads; None takes the cores that this process may use. The result does not depend on it.
    callback
        Called with each `Step`. Returning True stops the run.
    gamma
        ``"srgb"`` or an exponent such as 2.2, if the image is so encoded: it is restored in linear light and encoded
        again. White is the integer type's maximum, or 1 for floats, and has that value in linear light too. ``weight``,
        ``sigma`` and the energy are in linear light; ``bounds`` and ``background`` are encoded, as the image is.
    progress
        Whether to show a bar on standard error, through the search for the weight and the solve.
    refine
        Whether to bring back fine texture, by a Wiener filter for which the minimiser is the pilot. It suits
        photographs. The image is then no minimiser, and the rest of the `Result` describes the solve before it.

    Returns
    -------
    Result
        Its image is float64 for float64 and for integers wider than 16 bits, else float32.

    Warns
    -----
    ConvergenceWarning
        If the run ends before it reaches ``tol``.
    DataWarning
        If the data break the model. It names the cause and the option that mends it.

    Raises
    ------
    ValueError
        For bad input, or a combination that the solver cannot do.
    DivergenceError
        If the run blows up.
    MemoryError
        Before allocating, if the job cannot fit in memory.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> result = fd.restore([0.0, 0.0, 1.0, 1.0], weight=0.2, tol=1e-9)
    >>> result.image.round(3), result.converged
    (array([0.1, 0.1, 0.9, 0.9]), True)
    """
    return _restore(**locals())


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
    sigma: float | None = None,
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
) -> Array:
    """Remove noise: minimise ``1/2 |u - image|^2 + weight * R(u)`` and return ``u``.

    `restore` describes the arguments. A Dask array gives a lazy Dask array, and an ``xarray.DataArray`` one with its
    labels.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> truth = fd.scenes.shapes(128)
    >>> noisy = fd.scenes.add_noise(truth, 0.1)
    >>> fd.metrics.isnr(truth, noisy, fd.denoise(noisy)) > 10
    True
    """
    return _restored_image(psf=None, **locals())


def deblur(
    image: ArrayLike,
    psf: ArrayLike,
    weight: Weight = "auto",
    *,
    model: str | Model = "tv",
    solver: Solver | None = None,
    boundary: Boundary = "unknown",
    channel_axis: ChannelAxis = "auto",
    spacing: Sequence[float] | None = None,
    noise: NoiseOption = "gaussian",
    background: Background = 0,
    sigma: float | None = None,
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
) -> Array:
    """Remove a known blur and noise: minimise ``1/2 |K u - image|^2 + weight * R(u)`` and return ``u``.

    `restore` describes the arguments. A Dask array gives a lazy Dask array, and an ``xarray.DataArray`` one with its
    labels.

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


def _restored_image(image: Any, psf: ArrayLike | None, **given: Any) -> Array:
    values = image.data if labels.is_data_array(image) else image
    if all(hasattr(values, name) for name in ("__dask_graph__", "map_blocks", "rechunk")):
        from fastdeblur.tiles.lazy import restore_lazily  # it needs Dask, which is optional

        return labels.like(image, restore_lazily(values, psf, labels.options_for(image, given)))
    return _restore(image, psf, **given).image


def _restore(image: ArrayLike, psf: ArrayLike | None, **given: Any) -> Result:
    options = Options.checked(**labels.options_for(image, given))
    return restore_checked(image, None if psf is None else checked_psf(psf, options.normalize), options, Workspace())
