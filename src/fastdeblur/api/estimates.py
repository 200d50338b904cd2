"""The public estimates of an image's noise and blur."""

from typing import Literal

from numpy.typing import ArrayLike

from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array
from fastdeblur._core.result import DataWarning, warn
from fastdeblur._driver.blind import check_request, estimated_psf
from fastdeblur._driver.calibration import NO_GAIN, given_camera
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.inference import normalised_quietly
from fastdeblur._driver.options import ChannelAxis, Mask, Options
from fastdeblur._driver.task import Task
from fastdeblur._estimation.noise import noise_model
from fastdeblur.api.docstrings import with_shared_passages


@with_shared_passages
def estimate_noise(image: ArrayLike, *, channel_axis: ChannelAxis = "auto", mask: Mask = None) -> float:
    """The standard deviation of the noise, in the image's units; 0 if it shows none.

    It is measured in the flattest small blocks, so edges and most texture do not count. Noise that JPEG,
    demosaicing or resizing has correlated is recognised by its spectrum.

    Parameters
    ----------
    {arguments of an estimate}

    Returns
    -------
    float
        The standard deviation.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> round(fd.estimate_noise(fd.scenes.add_noise(fd.scenes.shapes(256), 0.05)), 2)
    0.05
    """
    options = Options.checked(channel_axis=channel_axis, mask=mask)
    frame = Frame.of(image, options)
    if frame.is_transparent:
        return 0.0
    unit = normalised_quietly(Task(frame, None, options))
    return noise_model(unit.problem, None).spectrum.sigma * unit.scale


@with_shared_passages
def estimate_camera(image: ArrayLike, *, channel_axis: ChannelAxis = "auto", mask: Mask = None) -> Camera:
    """The `Camera` whose noise the image shows: the gain is the slope of the variance against the brightness.

    The image must be linear in the light, with its noise as the detector left it, and have both dark and bright regions
    that are smooth over a few pixels. The variance fixes only ``offset - read_noise**2 / gain``. The noise's skewness
    tells the two apart as far as it can, which is only where there are few photons. Where neighbouring pixels share
    their noise, as along a scanner's lines, the gain is that of the coarse detail.

    Parameters
    ----------
    {arguments of an estimate}

    Returns
    -------
    Camera
        In the image's units.

    Raises
    ------
    ValueError
        If the image cannot show its gain. A restoration with ``noise="camera"`` then takes an effective one, and warns.

    References
    ----------
    Foi, Trimeche, Katkovnik and Egiazarian, "Practical Poissonian-Gaussian noise modeling and fitting for single-image
    raw-data", 2008.

    Examples
    --------
    >>> import numpy as np, fastdeblur as fd
    >>> counts = np.random.default_rng(0).poisson(20 + 500 * fd.scenes.hemisphere(256))
    >>> round(fd.estimate_camera(2.0 * counts + 100).gain, 1)
    2.0
    """
    options = Options.checked(channel_axis=channel_axis, mask=mask, noise="camera")
    task = normalised_quietly(Task(Frame.of(image, options), None, options)).task
    if task.camera is None or task.known.has_effective_camera:
        raise ValueError(f"{NO_GAIN}; pass {given_camera()}, or estimate it from an image with more contrast")
    return task.camera


def estimate_psf(
    image: ArrayLike,
    size: int | None = None,
    family: Literal["gaussian", "elliptic", "disk", "motion"] | None = None,
    *,
    gamma: float | Literal["srgb"] | None = None,
    mask: Mask = None,
    channel_axis: ChannelAxis = "auto",
    workers: int | None = None,
) -> Array:
    """The PSF of a photograph, from the photograph alone: float64, square, of odd side and with sum 1.

    The blur must be the same all over, and the scene must have edges in several directions. It is measured in the part
    with the strongest edges, away from clipped highlights. Nothing is random, so an image always gets the same PSF.

    Parameters
    ----------
    image : array_like
        Grey or colour, with two spatial axes of at least 64 pixels.
    size : int, optional
        The greatest side of the PSF, up to half the image's. By default ever wider blurs are sought, up to about a
        third of the image.
    family : {"gaussian", "elliptic", "disk", "motion"}, optional
        By default the PSF may have any shape, as camera shake has. If the blur is known to be a ``"gaussian"``, an
        ``"elliptic"`` Gaussian, a ``"disk"`` (defocus) or straight ``"motion"``, naming it gives a better estimate.
    gamma : float or "srgb", optional
        The curve with which the image is encoded. The PSF is then sought in linear light first.
    mask : array_like of bool or "auto", optional
        True where a pixel was observed, as for `restore`.
    channel_axis : int, str or None, default "auto"
        The axis of the colour channels, as for `restore`.
    workers : int, optional
        Threads. The result does not depend on it.

    Returns
    -------
    ndarray
        The PSF, with its centre at index ``n // 2``.

    Warns
    -----
    DataWarning
        If it finds no blur or does not trust its answer, and so returns one pixel; or if the PSF is cut off by
        ``size``.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> blurred = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(256), fd.psf.disk(4)), 0.01)
    >>> fd.estimate_psf(blurred, family="disk").shape
    (9, 9)
    """
    options = Options.checked(gamma=gamma, mask=mask, channel_axis=channel_axis, workers=workers)
    check_request(size, family)
    found = estimated_psf(Frame.of(image, options), size, family, options)
    if found.remark is not None:
        warn(found.remark, DataWarning)
    return found.psf
