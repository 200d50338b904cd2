"""What the readers of PNG, JPEG and TIFF share: alpha, the resolution, EXIF and the orientation."""

from dataclasses import replace

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io._image import Image, described
from fastdeblur.io._metadata import Metadata

_ORIENTATION_TAG = 0x0112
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


def parse_exif(block: bytes | None) -> tuple[object, bytes | None]:
    """The orientation, and the block to store with an image that has been turned upright."""
    if not block:
        return 1, None
    import PIL.Image

    exif = PIL.Image.Exif()
    orientation = 1
    try:
        exif.load(block)
        orientation = exif.pop(_ORIENTATION_TAG, 1)
        return orientation, exif.tobytes()
    except Exception:  # cameras write damaged blocks, on which Pillow fails in many ways; the pixels are sound
        return orientation, None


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
