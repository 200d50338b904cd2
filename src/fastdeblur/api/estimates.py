"""The public estimates of an image's noise."""

from numpy.typing import ArrayLike

from fastdeblur._core.camera import Camera
from fastdeblur._driver.options import ChannelAxis, Mask, Options
from fastdeblur._driver.screening import normalised_quietly
from fastdeblur._estimation.noise_spectrum import noise_spectrum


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
