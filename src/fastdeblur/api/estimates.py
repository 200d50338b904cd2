"""The public estimates of an image's noise and blur."""

from typing import Literal

from numpy.typing import ArrayLike

from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array
from fastdeblur._core.result import DataWarning, warn
from fastdeblur._driver.blind import estimated_psf
from fastdeblur._driver.options import ChannelAxis, Mask, Options
from fastdeblur._driver.screening import normalised_quietly
from fastdeblur._estimation.noise import noise_spectrum


def estimate_noise(image: ArrayLike, *, channel_axis: ChannelAxis = "auto", mask: Mask = None) -> float:
    """The standard deviation of the noise, in the image's units; 0 if it shows none.

    It is measured in the flattest small blocks, so edges and most texture do not count. Noise that JPEG,
    demosaicing or resizing has correlated is recognised by its spectrum. `restore` describes the arguments.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> round(fd.estimate_noise(fd.scenes.add_noise(fd.scenes.shapes(256), 0.05)), 2)
    0.05
    """
    unit = normalised_quietly(image, None, Options.checked(channel_axis=channel_axis, mask=mask))
    return noise_spectrum(unit.problem.data, unit.problem.mask).sigma * unit.scale


def estimate_camera(image: ArrayLike, *, channel_axis: ChannelAxis = "auto", mask: Mask = None) -> Camera:
    """The `Camera` whose noise the image shows: the gain is the slope of the variance against the brightness.

    The image must be linear in the light, with its noise as the detector left it, and have both dark and bright regions
    that are smooth over a few pixels. The variance fixes only ``offset - read_noise**2 / gain``. The noise's skewness
    tells the two apart as far as it can, which is only where there are few photons. `restore` describes the arguments.

    Raises
    ------
    ValueError
        If the image cannot show its gain.

    Examples
    --------
    >>> import numpy as np, fastdeblur as fd
    >>> counts = np.random.default_rng(0).poisson(20 + 500 * fd.scenes.hemisphere(256))
    >>> round(fd.estimate_camera(2.0 * counts + 100).gain, 1)
    2.0
    """
    camera = normalised_quietly(
        image, None, Options.checked(channel_axis=channel_axis, mask=mask, noise="camera")
    ).camera
    assert camera is not None
    return camera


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
    image
        Grey or colour, with two spatial axes of at least 64 pixels.
    size
        The greatest side of the PSF, up to half the image's. By default it is 51, or 101 from 1,500 pixels on; a window
        up to twice as wide is tried if that is too narrow.
    family
        By default the PSF may have any shape, as camera shake has. If the blur is known to be a ``"gaussian"``, an
        ``"elliptic"`` Gaussian, a ``"disk"`` (defocus) or straight ``"motion"``, naming it gives a better estimate.
    gamma, mask, channel_axis, workers
        As for `restore`. With ``gamma`` it is the PSF in linear light, so give `deblur` the same.

    Warns
    -----
    DataWarning
        If it finds no blur or does not trust its answer, and so returns one pixel; or if the PSF needs a larger
        ``size``.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> blurred = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(256), fd.psf.disk(4)), 0.01)
    >>> fd.estimate_psf(blurred, family="disk").shape
    (9, 9)
    """
    options = Options.checked(gamma=gamma, mask=mask, channel_axis=channel_axis, workers=workers)
    found = estimated_psf(image, size, family, options)
    if found.remark is not None:
        warn(found.remark, DataWarning)
    return found.psf
