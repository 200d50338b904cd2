"""What a file says about its pixels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from fastdeblur._core import checks
from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array
from fastdeblur.io._optics import Optics
from fastdeblur.io._units import micrometres_in

Colour = Literal["grey", "rgb", "cmyk"]

#: The samples of a pixel in each colour model, without alpha.
COLOUR_SAMPLES: dict[Colour, int] = {"grey": 1, "rgb": 3, "cmyk": 4}


@dataclass(frozen=True, eq=False)
class Metadata:
    """What a file says about its pixels. `read` finds it, `describe` gives it to an array, and `write` stores it.

    Parameters
    ----------
    axes : str
        A letter for each axis: ``X``, ``Y`` and ``Z`` are space, ``S`` colour, ``C`` fluorescence channels, ``T`` time.
        ``I`` and ``Q`` are axes that the file does not explain.
    colour : {"grey", "rgb", "cmyk"}
        What the ``S`` axis holds.
    bits : int, optional
        The stored depth, if it is less than the type's. Depths below 8 are spread over 0 to 255.
    alpha : ndarray, optional
        The opacity and any further bands, with the image's axes and a last one of its own in place of ``S``.
    voxel_size : mapping of str to float
        The pixel size along those of ``X``, ``Y`` and ``Z`` for which the file gives one, all in ``unit``.
    dpi : (float, float), optional
        The resolution across and down, in pixels an inch.
    profile : bytes, optional
        The ICC colour profile.
    channel_names : tuple of str
        Those of the ``C`` axis, if the file gives any.
    mask : ndarray of bool, optional
        True where a pixel has a value, if a FITS file leaves some blank. A restoration of the image respects it.
    header : astropy.io.fits.Header, optional
        That of a FITS file's image.
    camera : Camera, optional
        What that header says of the gain and the read noise, if it gives the gain.
    unit : str, optional
        The unit of ``voxel_size``, by its name in OME-Zarr, such as ``"micrometer"``. It is None if the unit is not
        known, and for a resolution that is meant for print.
    optics : Optics
        What the file says about the microscope.
    mosaic : str, optional
        The pattern of colour filters, such as ``"RGGB"``, if the pixels are a Bayer mosaic.
    hdu : int or str, optional
        The extension that the image is from, if its FITS file holds several images.
    states_read_noise : bool
        Whether the header gives the read noise. If not, that of ``camera`` is 0.
    time_step : float, optional
        The seconds between time points.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> metadata = fd.io.Metadata("ZYX", voxel_size={"Z": 500, "Y": 125, "X": 125}, unit="nanometer")
    >>> metadata.micrometres
    {'Z': 0.5, 'Y': 0.125, 'X': 0.125}
    """

    axes: str
    colour: Colour = "grey"
    bits: int | None = None
    alpha: Array | None = field(default=None, repr=False)
    voxel_size: Mapping[str, float] = field(default_factory=dict)
    dpi: tuple[float, float] | None = None
    profile: bytes | None = field(default=None, repr=False)
    #: What only the file's own format can write back.
    _native: Mapping[str, Any] = field(default_factory=dict, repr=False)
    channel_names: tuple[str, ...] = ()
    mask: Array | None = field(default=None, repr=False)
    header: Any = field(default=None, repr=False)
    camera: Camera | None = field(default=None, repr=False)
    unit: str | None = None
    optics: Optics = field(default=Optics(), repr=False)
    mosaic: str | None = field(default=None, repr=False)
    hdu: int | str | None = field(default=None, repr=False)
    states_read_noise: bool = field(default=False, repr=False)
    time_step: float | None = field(default=None, repr=False)

    @property
    def micrometres(self) -> dict[str, float]:
        """The voxel size in micrometres, by the letter of each axis. It is empty if the unit is not known."""
        factor = micrometres_in(self.unit)
        if factor is None:
            return {}
        return {axis: size * factor for axis, size in self.voxel_size.items()}


def check_metadata(metadata: Metadata, shape: tuple[int, ...]) -> None:
    """Refuse metadata that cannot describe an image of this shape."""
    if not isinstance(metadata, Metadata):
        raise TypeError(f"metadata must be a fastdeblur.io.Metadata; got {metadata!r}")
    axes = metadata.axes
    if len(axes) != len(shape):
        raise ValueError(f"the axes {axes!r} are {len(axes)}, but the image has shape {shape}")
    if not all("A" <= letter <= "Z" for letter in axes) or any(axes.count(letter) > 1 for letter in "TCZYXS"):
        raise ValueError(f"the axes must be capital letters, with T, C, Z, Y, X and S at most once each; got {axes!r}")
    checks.one_of("colour", metadata.colour, COLOUR_SAMPLES)
    for axis, size in metadata.voxel_size.items():
        checks.one_of("each axis of voxel_size", axis, ("X", "Y", "Z"))
        checks.number("voxel_size", size, 0, above=True)
    if metadata.unit is not None and micrometres_in(metadata.unit) is None:
        raise ValueError(f"unit must be None or a unit of length such as 'micrometer'; got {metadata.unit!r}")
    if metadata.time_step is not None:
        checks.number("time_step", metadata.time_step, 0, above=True)
    if metadata.mask is not None and metadata.mask.shape != shape:
        raise ValueError(f"the metadata's mask has shape {metadata.mask.shape}, but the image has shape {shape}")
