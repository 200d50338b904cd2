"""Reading and writing AVIF."""

import math
import struct
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur.io import _exif, _xmp
from fastdeblur.io._avif import container
from fastdeblur.io._avif.container import Container, Item, Property
from fastdeblur.io._errors import UnreadableError, UnwritableError
from fastdeblur.io._exif import Exif
from fastdeblur.io._image import Image
from fastdeblur.io._metadata import Native
from fastdeblur.io._pictures import photograph
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples

_QUALITY, _LOSSLESS_QUALITY = 95, 100
#: Of 0 to 10. The encoder's default, 6, takes three times as long for a lossy file of the same size.
_SPEED = 8
#: libavif reads no larger picture.
_MOST_PIXELS = 16384**2
_XMP_TYPE = b"application/rdf+xml\0"
#: The matrices that lose nothing: none, and the two reversible kinds of YCgCo.
_LOSSLESS_MATRICES = (0, 16, 17)
#: The flags in the third byte of the codec's configuration.
_HIGH_DEPTH, _TWELVE_BITS, _MONOCHROME = 0x40, 0x20, 0x10
#: EXIF's orientation for each number of quarter turns to the left: alone, then with the rows reversed, or the columns.
_ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}


def read(path: Path, request: Request) -> Image:
    data = path.read_bytes()
    found = container.parse(data)
    picture = found.picture
    coded = _coded_picture(found)
    for item in (picture, coded):
        request.admit(_shape(item), "YX")

    height, width = _shape(picture)
    samples = imagecodecs.avif_decode(data, numthreads=1).reshape(height, width, -1)
    (flags,) = (content[2] for content in coded.properties_named(b"av1C"))
    bits = None
    if flags & _HIGH_DEPTH:
        bits = 12 if flags & _TWELVE_BITS else 10

    colours = {content[:4]: content[4:] for item in (coded, picture) for content in item.properties_named(b"colr")}
    native = Native(lossy=not flags & _MONOCHROME)
    if b"nclx" in colours:
        primaries, transfer, matrix = struct.unpack_from(">HHH", colours[b"nclx"])
        native["primaries_and_transfer"] = primaries, transfer
        native["lossy"] &= matrix not in _LOSSLESS_MATRICES
    exif, native["xmp"] = _exif_and_xmp(found)
    return photograph(
        _cropped(samples, picture),
        "grey" if samples.shape[-1] < 3 else "rgb",
        native,
        exif,
        _orientation(picture),
        bits=bits,
        profile=colours.get(b"prof") or colours.get(b"rICC"),
    )


def _coded_picture(found: Container) -> Item:
    """The picture, or its first tile if it is a grid."""
    for kind, source, targets in found.references:
        if kind == b"dimg" and source == found.primary:
            return found.items[targets[0]]
    return found.picture


def _shape(picture: Item) -> tuple[int, int]:
    for content in picture.properties_named(b"ispe"):
        width, height = struct.unpack_from(">4xII", content)
        return height, width
    raise UnreadableError("it is damaged (it does not state its size)")


def _cropped(samples: Array, picture: Item) -> Array:
    """The part that is to be shown. Its width, its height and its centre's offsets are stored as fractions."""
    for content in picture.properties_named(b"clap"):
        numbers = struct.unpack(">IIIIiIiI", content)
        width, height, across, down = (n / d for n, d in zip(numbers[::2], numbers[1::2], strict=True))
        top, left = round(down + (len(samples) - height) / 2), round(across + (samples.shape[1] - width) / 2)
        shown = samples[top : top + round(height), left : left + round(width)]
        if min(top, left) >= 0 and shown.size and shown.shape[:2] == (height, width):
            return shown
    return samples


def _orientation(picture: Item) -> int:
    """The container alone decides it, and what EXIF says does not count."""
    turns = next((content[0] % 4 for content in picture.properties_named(b"irot")), 0)
    mirror = next((content[0] % 2 for content in picture.properties_named(b"imir")), None)
    return _ORIENTATIONS[mirror][turns]


def _exif_and_xmp(found: Container) -> tuple[Exif | None, bytes | None]:
    exif = xmp = None
    for item in found.descriptions():
        data = b"".join(item.extents)
        if item.kind == b"Exif":  # it begins with the number of bytes that lie before the block
            exif = Exif.of_block(data[4 + int.from_bytes(data[:4]) :])
        elif item.kind == b"mime" and _XMP_TYPE in item.label:
            xmp = data
    return exif, xmp


def arrange(samples: Samples) -> Samples:
    """Only samples that came with 10 or 12 bits are stored in more than 8."""
    samples = samples.interleaved()
    if math.prod(samples.frame) > _MOST_PIXELS:
        raise UnwritableError(f"AVIF cannot hold over {_MOST_PIXELS:,} pixels; use .png or .tif")
    if samples.dtype == np.uint8:
        return samples
    if samples.input_depth not in (10, 12):
        raise UnwritableError(
            f"AVIF cannot hold 16 bits; use .png or .tif, or pass {option('dtype', 'uint8')} "
            f"with {option('scale', 0.00389)}"
        )
    return samples.encoded_with(bits=samples.input_depth)


def write(file: BinaryIO, samples: Samples) -> None:
    metadata, native = samples.metadata, samples.metadata._native
    encoded = imagecodecs.avif_encode(
        samples.whole(),
        level=_QUALITY if native.get("lossy") else _LOSSLESS_QUALITY,
        speed=_SPEED,
        bitspersample=samples.encoding.bits,
        pixelformat="yuv444" if samples.colours > 1 else None,
        numthreads=1,  # more would change the bytes
    )
    made = container.parse(encoded)
    if "primaries_and_transfer" in native:
        _state_colours(made.picture, *native["primaries_and_transfer"])
    if metadata.profile:
        made.picture.properties.append(Property(b"colr", b"prof" + metadata.profile))
    if exif := native.get("exif"):
        made.describe(Item(b"Exif", extents=[memoryview(bytes(4) + exif.removeprefix(_exif.PREFIX))]))
    if xmp := _xmp.one_packet(native):
        made.describe(Item(b"mime", b"\0" + _XMP_TYPE, [memoryview(xmp)]))
    file.writelines(container.pieces(made))


def _state_colours(picture: Item, primaries: int, transfer: int) -> None:
    """The matrix and the range that follow them stay as the encoder chose them."""
    for place, each in enumerate(picture.properties):
        if each.name == b"colr" and each.content.startswith(b"nclx"):
            content = struct.pack(">4sHH", b"nclx", primaries, transfer) + each.content[8:]
            picture.properties[place] = each._replace(content=content)
