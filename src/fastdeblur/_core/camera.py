"""A detector of photons."""

from dataclasses import dataclass

from fastdeblur._core import checks


@dataclass(frozen=True)
class Camera:
    """A detector that gives ``gain * photons + offset`` with Gaussian read noise. Pass it as ``noise=``.

    Its values are taken for Poisson counts after a shift by the read noise's variance. The result keeps their units
    and their offset.

    Parameters
    ----------
    gain : float
        The image's units for one photon. Data sheets and FITS headers often give its inverse, in electrons a unit.
    offset : float, default 0
        The mean value of a dark frame.
    read_noise : float, default 0
        The standard deviation of a dark frame, in the image's units.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.Camera(2.2, offset=100, read_noise=3.5)
    Camera(gain=2.2, offset=100.0, read_noise=3.5)
    """

    gain: float
    offset: float = 0.0
    read_noise: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", checks.number("gain", self.gain, 0, above=True))
        object.__setattr__(self, "offset", checks.number("offset", self.offset))
        object.__setattr__(self, "read_noise", checks.number("read_noise", self.read_noise, 0))


def read_noise_level(camera: Camera) -> float:
    """The light, in the image's units, whose photons would be as noisy as the readout is."""
    return camera.read_noise / camera.gain * camera.read_noise
