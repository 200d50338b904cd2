"""The public estimate of an image's noise."""

from numpy.typing import ArrayLike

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
