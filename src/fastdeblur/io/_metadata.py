"""What a file says about its pixels."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypedDict

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array
from fastdeblur.io._optics import Optics
from fastdeblur.io._provenance import Record
from fastdeblur.io._units import micrometres_in, unit_with

Colour = Literal["grey", "rgb", "cmyk"]

#: The letters that have a meaning here. Any other is an axis that the file does not explain, or a rare one.
EXPLAINED = "TCZYXS"
#: The samples of a pixel in each colour model, without alpha.
COLOUR_SAMPLES: dict[Colour, int] = {"grey": 1, "rgb": 3, "cmyk": 4}
#: TIFF's codes for a sample after the colours: a band, an opacity that has multiplied them, and one that has not.
BAND, PREMULTIPLIED, STRAIGHT = 0, 1, 2
#: The fields that say what was measured. Several formats keep their own description of these.
_DESCRIPTIVE = ("axes", "voxel_size", "unit", "time_step", "channel_names", "optics")


class Renamed(TypedDict):
    """The fields of `Metadata` as they were before the user named the axes."""

    axes: str
    colour: Colour
    voxel_size: Mapping[str, float]


class Native(TypedDict, total=False):
    """What only a file's own format can write back. Pickles hold these keys, so they must not change."""

    #: The descriptive fields as the file gave them. A writer repeats the file's own words only while they still hold.
    as_read: dict[str, Any]
    renamed: Renamed

    #: Photographs: the EXIF block without the orientation, the XMP packet, and the extension that a JPEG's may have.
    exif: bytes | None
    xmp: bytes | None
    extended_xmp: bytes | None
    #: Whether the pixels were stored with loss. If not, WebP and AVIF store them without.
    lossy: bool
    #: AVIF: the codes of its colours and of its tone curve, as ITU-T H.273 has them.
    primaries_and_transfer: tuple[int, int]
    #: PNG: the name and content of the chunks that are kept as they are.
    chunks: list[tuple[bytes, bytes]]
    #: PNG and TIFF: the resolution across and down, as it is stored.
    resolution: Any
    #: PNG: that this resolution gives only the shape of a pixel.
    aspect: bool
    #: TIFF: the code of the resolution's unit.
    unit: int

    #: TIFF: the stored type, whether each sample has its own plane, and whether 0 was white.
    dtype: Any
    planar: bool
    inverted: bool
    #: TIFF: the code of each sample after the colours.
    extra: tuple[int, ...]
    #: ImageJ: its entries, and tifffile's arguments for its look-up table.
    imagej: dict[str, Any]
    table: dict[str, Any]
    #: OME-TIFF: the XML, and the number of this image within it.
    ome_xml: tuple[str, int]

    #: FITS: whether the image was compressed in tiles, and the bytes of the HDUs before and after it.
    compressed: bool
    others: list[Array]
    #: OME-Zarr: the store's description; see `Source` of ``_zarr/description.py``.
    zarr: Any
    #: A microscope maker's file: the name of the image's scene, which may be empty.
    scene: str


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
        A restoration leaves out the pixels whose opacity is 0.
    voxel_size : mapping of str to float
        The pixel size along those of ``X``, ``Y`` and ``Z`` for which the file gives one, all in ``unit``.
    dpi : (float, float), optional
        The resolution across and down, in pixels an inch.
    profile : bytes, optional
        The ICC colour profile.
    channel_names : tuple of str
        Those of the ``C`` axis, if the file gives any.
    mask : ndarray of bool, optional
        True where a pixel has a value, if a FITS file leaves some blank or a microscope did not acquire them all. A
        restoration of the image respects it.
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
    series_names : tuple of str
        For a microscope maker's file, the name of each image that ``series`` can choose from it.
    arcseconds : mapping of str to float, optional
        A pixel's size on the sky along ``X`` and ``Y``, if a FITS header gives it.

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
    _native: Native = field(default_factory=lambda: Native(), repr=False)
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
    series_names: tuple[str, ...] = field(default=(), repr=False)
    arcseconds: Mapping[str, float] | None = field(default=None, repr=False)
    #: The records that the file holds or is to hold. Users find them as `Image.provenance`.
    _provenance: tuple[Record, ...] = field(default=(), repr=False, kw_only=True)
    _sigma: Array | None = field(default=None, repr=False)

    @property
    def micrometres(self) -> dict[str, float]:
        """The voxel size in micrometres, by the letter of each axis. It is empty if the unit is not known."""
        factor = micrometres_in(self.unit)
        if factor is None:
            return {}
        return {axis: size * factor for axis, size in self.voxel_size.items()}

    def _opacity(self, shape: tuple[int, ...]) -> tuple[Array | None, float | None]:
        """The opacity as a view in the image's shape, if there is one; and its full value if it is premultiplied."""
        if self.alpha is None:
            return None, None
        kinds = further_kinds(self, self.alpha.shape[-1])
        number = next((number for number, kind in enumerate(kinds) if kind != BAND), None)
        if number is None:
            return None, None
        alpha = self.alpha[..., number]
        if alpha.ndim < len(shape):
            # Alpha lacks the axis that was that of the samples before the user named the axes.
            axes = self._native["renamed"]["axes"] if "renamed" in self._native else self.axes
            alpha = np.expand_dims(alpha, axes.find("S"))
        try:
            alpha = np.broadcast_to(alpha, shape)
        except ValueError:
            raise ValueError(f"alpha of shape {self.alpha.shape} does not fit an image of shape {shape}") from None
        return alpha, opaque_alpha(alpha.dtype, self.bits) if kinds[number] == PREMULTIPLIED else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "unit" not in state:  # a pickle of the first release, which kept these among the native entries
            native = state["_native"]
            state = state | {
                "unit": unit_with(native.get("microns")),
                "time_step": native.get("seconds"),
                "states_read_noise": native.get("states_read_noise", False),
            }
        vars(self).update(state)


def further_kinds(metadata: Metadata, count: int) -> tuple[int, ...]:
    """TIFF's code for each of so many samples after the colours. Unless the file says otherwise, they are opacities."""
    kinds = metadata._native.get("extra", ())
    return kinds if len(kinds) == count else (STRAIGHT,) * count


def opaque_alpha(dtype: np.dtype, bits: int | None) -> float:
    """The opacity of a pixel that hides what is behind it."""
    if dtype.kind in "fb":
        return 1
    return np.iinfo(dtype).max if bits is None else 2 ** max(bits, 8) - 1


def marked_as_read(metadata: Metadata) -> Metadata:
    """The metadata of a file, with a record of what they say now."""
    native = metadata._native.copy()
    native["as_read"] = {name: copy.copy(getattr(metadata, name)) for name in _DESCRIPTIVE}
    return replace(metadata, _native=native)


def is_as_read(metadata: Metadata, *names: str) -> bool:
    """Whether the metadata come from a file, and these of their fields have not been changed since."""
    as_read = metadata._native.get("as_read")
    return as_read is not None and all(as_read[name] == getattr(metadata, name) for name in names)


def measured_sizes(metadata: Metadata) -> dict[str, float]:
    """The voxel size to store: in micrometres if its unit is known, and nothing if it is a resolution for print."""
    if metadata.unit is not None:
        return metadata.micrometres
    has_resolution = metadata.dpi is not None or "resolution" in metadata._native
    if has_resolution and "Z" not in metadata.voxel_size:
        return {}
    return dict(metadata.voxel_size)


def are_valid_axes(axes: object, ndim: int) -> bool:
    """Whether something can be the letters of so many axes."""
    if not isinstance(axes, str) or len(axes) != ndim:
        return False
    return all("A" <= letter <= "Z" for letter in axes) and all(axes.count(letter) <= 1 for letter in EXPLAINED)


def check_metadata(metadata: Metadata, shape: tuple[int, ...]) -> None:
    """Refuse metadata that cannot describe an image of this shape."""
    if not isinstance(metadata, Metadata):
        raise TypeError(f"metadata must be a fastdeblur.io.Metadata; got {metadata!r}")
    axes = metadata.axes
    if len(axes) != len(shape):
        raise ValueError(f"the axes {axes!r} are {len(axes)}, but the image has shape {shape}")
    if not are_valid_axes(axes, len(shape)):
        raise ValueError(f"the axes must be capital letters, with T, C, Z, Y, X and S at most once each; got {axes!r}")
    checks.one_of("colour", metadata.colour, COLOUR_SAMPLES)
    colours = dict(zip(axes, shape, strict=True)).get("S" if "S" in axes else "C", 1)
    if colours < COLOUR_SAMPLES[metadata.colour]:
        raise ValueError(f"colour is {metadata.colour!r}, but the axes {axes!r} of shape {shape} hold too few samples")
    for axis, size in metadata.voxel_size.items():
        checks.one_of("each axis of voxel_size", axis, ("X", "Y", "Z"))
        checks.number("voxel_size", size, 0, above=True)
    if metadata.unit is not None and micrometres_in(metadata.unit) is None:
        raise ValueError(f"unit must be None or a unit of length such as 'micrometer'; got {metadata.unit!r}")
    if metadata.time_step is not None:
        checks.number("time_step", metadata.time_step, 0, above=True)
    if metadata.mask is not None and metadata.mask.shape != shape:
        raise ValueError(f"the metadata's mask has shape {metadata.mask.shape}, but the image has shape {shape}")
