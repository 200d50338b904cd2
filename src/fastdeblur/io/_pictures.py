"""What the formats of photographs share: alpha, the resolution, EXIF and the orientation."""

from dataclasses import replace

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io import _xmp
from fastdeblur.io._exif import Exif
from fastdeblur.io._image import Image, described
from fastdeblur.io._metadata import COLOUR_SAMPLES, Colour, Metadata, Native
from fastdeblur.io._provenance import Record
from fastdeblur.io._samples import Samples

METRES_AN_INCH = 0.0254
#: Where an ICC profile names its colour model.
_PROFILE_COLOURS = slice(16, 20)
#: The orientations of EXIF and TIFF that swap rows with columns, and those that then reverse the rows or the columns.
TRANSPOSING = (5, 6, 7, 8)
_REVERSING_ROWS = (3, 4, 7, 8)
_REVERSING_COLUMNS = (2, 3, 6, 7)


def split_alpha(samples: Array, colours: int) -> tuple[Array, Array | None]:
    """The first samples of the last axis (without that axis if there is one), and the others."""
    pixels = samples[..., 0] if colours == 1 else samples[..., :colours]
    alpha = samples[..., colours:] if samples.shape[-1] > colours else None
    return pixels, alpha


def sizes_of(resolution: tuple[float, float] | None) -> dict[str, float]:
    """The pixel sizes for a resolution across and down."""
    if resolution is None or not all(0 < value < np.inf for value in resolution):
        return {}
    return {"X": 1 / resolution[0], "Y": 1 / resolution[1]}


def dots_a_metre(dpi: tuple[float, float] | None) -> tuple[int, int] | None:
    """The resolution as PNG and BMP store it, if they can."""
    if not dpi or max(dpi) / METRES_AN_INCH >= 2**31:
        return None
    return round(dpi[0] / METRES_AN_INCH), round(dpi[1] / METRES_AN_INCH)


def profile_for_rgb(samples: Samples) -> bytes | None:
    """The colour profile, for a format that stores grey as RGB."""
    profile = samples.metadata.profile
    if profile and profile[_PROFILE_COLOURS] == b"GRAY":
        samples.losses.notes.append("it holds grey as RGB, so the profile for grey was left out")
        return None
    return profile


def photograph(
    samples: Array,
    colour: Colour,
    native: Native,
    exif: Exif | None,
    orientation: int | None = None,
    *,
    bits: int | None = None,
    dpi: tuple[float, float] | None = None,
    profile: bytes | None = None,
    provenance: tuple[Record, ...] = (),
) -> Image:
    """The upright image of a format that holds one picture, from its samples in the shape (rows, columns, samples).

    EXIF gives the orientation and the resolution, unless the format has given its own.
    """
    if exif is not None:
        orientation, dpi = orientation or exif.orientation, dpi or exif.dpi
    pixels, alpha = split_alpha(samples, COLOUR_SAMPLES[colour])
    metadata = Metadata(
        axes="YXS"[: pixels.ndim],
        colour=colour,
        bits=bits,
        alpha=alpha,
        _provenance=provenance,
        voxel_size=sizes_of(dpi or native.get("resolution")),
        dpi=dpi,
        profile=profile,
        _native=with_exif(native, exif, orientation),
    )
    return upright(pixels, metadata, orientation)


def with_exif(native: Native, exif: Exif | None, orientation: object) -> Native:
    """The native entries with EXIF, and with that and XMP as they must be once an orientation has been applied.

    An orientation that only XMP states is not applied, as few viewers apply it. It stays there for those that do.
    """
    native = native.copy()
    if exif is not None:
        native["exif"] = exif.upright(orientation in TRANSPOSING).block()
    if orientation is not None:
        if packet := native.get("xmp"):
            native["xmp"] = _xmp.upright(packet)
        if extension := native.get("extended_xmp"):
            native["extended_xmp"] = _xmp.upright(extension)
    return native


def turned(array: Array, rows: int, columns: int, orientation: object) -> Array:
    """A view of an array as it is meant to be seen, given the numbers of the axes of its rows and its columns."""
    if orientation in TRANSPOSING:
        array = array.swapaxes(rows, columns)
    if orientation in _REVERSING_ROWS:
        array = np.flip(array, rows)
    if orientation in _REVERSING_COLUMNS:
        array = np.flip(array, columns)
    return array


def upright(pixels: Array, metadata: Metadata, orientation: object) -> Image:
    """The image as it is meant to be seen, with its alpha and its resolution turned alike."""
    if "Y" not in metadata.axes or "X" not in metadata.axes:
        return described(pixels, metadata)
    rows, columns = metadata.axes.index("Y"), metadata.axes.index("X")
    if metadata.alpha is not None:
        metadata = replace(metadata, alpha=turned(metadata.alpha, rows, columns, orientation))
    if orientation in TRANSPOSING:
        metadata = _transposed(metadata)
    return described(turned(pixels, rows, columns, orientation), metadata)


def _transposed(metadata: Metadata) -> Metadata:
    swapped = {"X": "Y", "Y": "X", "Z": "Z"}
    sizes = {swapped[axis]: size for axis, size in metadata.voxel_size.items()}
    dpi = None if metadata.dpi is None else metadata.dpi[::-1]
    native = metadata._native.copy()
    if "resolution" in native:
        native["resolution"] = native["resolution"][::-1]
    return replace(metadata, voxel_size=sizes, dpi=dpi, _native=native)
