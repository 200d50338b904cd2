"""What a file says about the microscope."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar, get_args

from fastdeblur._core import checks

Kind = Literal["widefield", "confocal", "spinning-disk", "two-photon", "light-sheet", "transmitted", "other"]
Wavelengths = tuple[float | None, ...]
_Value = TypeVar("_Value")

#: The Airy disc's diameter, times the numerical aperture and over the wavelength.
_AIRY_DIAMETER = 1.22
#: Olympus's FluoView magnifies the objective's image by this much on its way to the pinhole.
OLYMPUS_MAGNIFICATION = 3.82
#: No pinhole is narrower than this many Airy units, so a file that claims one has used another unit or plane.
_NARROWEST_PINHOLE = 0.05
#: A pinhole of more Airy units than this is as good as open.
_OPEN_PINHOLE = 30.0


@dataclass(frozen=True)
class Optics:
    """The microscope that took an image. Whatever the file does not state is None.

    Parameters
    ----------
    kind : {"widefield", "confocal", "spinning-disk", "two-photon", "light-sheet", "transmitted", "other"}, optional
        How the image was taken. ``"transmitted"`` is bright field, phase contrast and the like, and ``"other"`` a
        method for which there is no PSF here, such as STED. If a file's channels differ in this, it is None, and
        `of_channel` has each one's.
    na : float, optional
        The objective's numerical aperture.
    immersion : float, optional
        The refractive index of the immersion medium.
    sample : float, optional
        The refractive index of the sample.
    pinhole : float, optional
        The pinhole's diameter in Airy units. Channels may differ in it as they may in ``kind``.
    excitation, emission : tuple of (float or None), optional
        The wavelength of each channel, in micrometres.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> optics = fd.io.Optics("widefield", na=1.4, emission=(0.46, 0.52))
    >>> optics.of_channel(1).emission
    (0.52,)
    """

    kind: Kind | None = None
    na: float | None = None
    immersion: float | None = None
    sample: float | None = None
    pinhole: float | None = None
    excitation: Wavelengths | None = None
    emission: Wavelengths | None = None
    #: The optics of each channel, where a file's channels differ in more than their wavelengths.
    _channels: tuple["Optics", ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.kind is not None:
            checks.one_of("kind", self.kind, get_args(Kind))
        for name in ("na", "immersion", "sample", "pinhole"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), 0, above=True)
        for name in ("excitation", "emission"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked_wavelengths(name, getattr(self, name)))

    def of_channel(self, channel: int) -> "Optics":
        """The optics of one channel.

        Parameters
        ----------
        channel : int
            Its number, from 0. What is stated for a single channel holds for every number.

        Returns
        -------
        Optics
            With that channel's own kind and pinhole. Each wavelength is a tuple of one entry, or None.

        Examples
        --------
        >>> import fastdeblur as fd
        >>> fd.io.Optics(excitation=(None, 0.488)).of_channel(0).excitation is None
        True
        """
        channel = checks.integer("channel", channel)
        own = _entry(self._channels, channel) or Optics()
        excitation = _entry(self.excitation, channel)
        emission = _entry(self.emission, channel)
        return Optics(
            kind=self.kind or own.kind,
            na=self.na or own.na,
            immersion=self.immersion or own.immersion,
            sample=self.sample or own.sample,
            pinhole=self.pinhole or own.pinhole,
            excitation=None if excitation is None else (excitation,),
            emission=None if emission is None else (emission,),
        )


def airy_units(diameter: float | None, wavelength: float | None, na: float | None) -> float | None:
    """A pinhole's size in Airy units, from the diameter of its image in the sample, if all is known and plausible."""
    if not (diameter and wavelength and na):
        return None
    return plausible_pinhole(diameter / (_AIRY_DIAMETER * wavelength / na))


def plausible_pinhole(units: float | None) -> float | None:
    """A pinhole's size in Airy units, unless no microscope has one so small."""
    if units is None or units < _NARROWEST_PINHOLE:
        return None
    return min(units, _OPEN_PINHOLE)


def joined(channels: Sequence[Optics]) -> Optics:
    """The optics of an image, from those of each of its channels."""
    shared = {}
    channels_differ = False
    for name in ("kind", "na", "immersion", "sample", "pinhole"):
        values = {getattr(channel, name) for channel in channels}
        if len(values) == 1:
            shared[name] = values.pop()
        elif values:
            channels_differ = True
    for name in ("excitation", "emission"):
        wavelengths = tuple(_entry(getattr(channel, name), 0) for channel in channels)
        if any(wavelengths):
            shared[name] = wavelengths
    return Optics(**shared, _channels=tuple(channels) if channels_differ else ())


def for_channels(optics: Optics, count: int) -> Optics:
    """The optics without what they say of each channel, unless the image has as many channels as they describe."""
    described = max(len(optics.excitation or ()), len(optics.emission or ()), len(optics._channels))
    if described in (0, 1, count):
        return optics
    return replace(optics, excitation=None, emission=None, _channels=())


def _entry(values: Sequence[_Value] | None, channel: int) -> _Value | None:
    if not values:
        return None
    if len(values) == 1:
        return values[0]
    return values[channel] if channel < len(values) else None


def _checked_wavelengths(name: str, given: object) -> Wavelengths:
    if not isinstance(given, tuple | list):
        raise TypeError(f"{name} must be a tuple with a wavelength or None for each channel; got {given!r}")
    return tuple(None if value is None else checks.number(name, value, 0, above=True) for value in given)
