"""BMP. Pillow reads its many layouts. It is written here, since Pillow would store neither alpha nor a profile."""

import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import UnreadableError, UnwritableError
from fastdeblur.io._image import Image
from fastdeblur.io._metadata import Colour, Native
from fastdeblur.io._pictures import METRES_AN_INCH, dots_a_metre, photograph, profile_for_rgb
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples

#: The sizes of the file's header, and of the picture's in its oldest, its usual and its fullest version.
_FILE_HEADER, _OLDEST_HEADER, _USUAL_HEADER, _FULL_HEADER = 14, 12, 40, 124
#: Where the full header names the colour space, and where it has the profile's offset and size.
_COLOUR_SPACE, _PROFILE = 70, 126
_EMBEDDED_PROFILE, _SRGB = b"DEBM", b"BGRs"
_UNCOMPRESSED, _BIT_FIELDS = 0, 3
#: The bits of red, green, blue and alpha.
_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_PERCEPTUAL_INTENT = 4
_LARGEST_PIXELS = 2**32 - 2**26
#: Pillow's names for indices of each depth.
_INDICES = {1: "P;1", 4: "P;4", 8: "P"}


def read(path: Path, request: Request) -> Image:
    from PIL.BmpImagePlugin import BmpImageFile  # PIL.Image.open would apply Pillow's own limit on pixels

    with path.open("rb") as file, BmpImageFile(file) as picture:
        request.admit(picture.size[::-1], "YX")
        data = path.read_bytes()
        (header_size,) = struct.unpack_from("<I", data, _FILE_HEADER)
        (depth,) = struct.unpack_from("<H", data, 24 if header_size == _OLDEST_HEADER else 28)
        samples = np.atleast_3d(_decoded(picture, data, depth))
        bits = 1 if picture.mode == "1" else None

    across, down = (0, 0) if header_size == _OLDEST_HEADER else struct.unpack_from("<ii", data, 38)
    dpi = (across * METRES_AN_INCH, down * METRES_AN_INCH) if min(across, down) > 0 else None
    profile = None
    if header_size == _FULL_HEADER and data.startswith(_EMBEDDED_PROFILE, _COLOUR_SPACE):
        offset, size = struct.unpack_from("<II", data, _PROFILE)
        if _FILE_HEADER + offset + size > len(data):
            raise UnreadableError("it is truncated")
        profile = data[_FILE_HEADER + offset :][:size]
    colour: Colour = "grey" if samples.shape[-1] == 1 else "rgb"
    return photograph(samples, colour, Native(), None, bits=bits, dpi=dpi, profile=profile)


def _decoded(picture: Any, data: bytes, depth: int) -> Array:
    """The pixels as grey, RGB or RGBA."""
    import PIL.Image

    decoder, _, start, settings = picture.tile[0]
    if decoder != "raw":  # run lengths, whose decoder fails if they end early
        picture.load()
        return np.array(picture.convert("RGB" if picture.mode == "P" else "L"))

    layout, row_size, direction = settings
    if start + row_size * picture.height > len(data):
        raise UnreadableError("it is truncated")
    # Pillow takes a palette of greys to imply a depth, which the file need not have.
    mode, layout = ("P", _INDICES[depth]) if depth in _INDICES else (picture.mode, layout)
    values = np.array(PIL.Image.frombytes(mode, picture.size, data[start:], "raw", layout, row_size, direction))
    if picture.mode == "1":
        return np.where(values, np.uint8(255), np.uint8(0))
    if picture.mode != "P":
        return values
    layout, colours = picture.palette.getdata()
    palette = np.frombuffer(colours, np.uint8).reshape(-1, len(layout))[:, 2::-1]
    if values.max() >= len(palette):
        raise UnreadableError("it is damaged (its palette lacks some of its colours)")
    return palette[values]


def arrange(samples: Samples) -> Samples:
    samples = samples.interleaved()
    if samples.frame[0] * _row_size(samples) > _LARGEST_PIXELS:
        raise UnwritableError("BMP cannot hold over 4 GB; use .png or .tif")
    return samples


def _stored_order(samples: Samples) -> list[int]:
    """The samples that make a stored pixel. Blue comes first, and only colour can have alpha."""
    return {1: [0], 2: [0, 0, 0, 1], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[samples.count]


def _row_size(samples: Samples) -> int:
    """Rows are filled up to a multiple of 4 bytes."""
    size = samples.frame[1] * len(_stored_order(samples))
    return size + -size % 4


def write(file: BinaryIO, samples: Samples) -> None:
    order = _stored_order(samples)
    profile = profile_for_rgb(samples) or b""
    file.write(_headers(samples, len(profile)))
    for box in reversed(samples.strips()):  # the last row comes first
        pixels = samples.take(box)[::-1, :, order]
        band = np.zeros((len(pixels), _row_size(samples)), np.uint8)
        band[:, : pixels[0].size] = pixels.reshape(len(pixels), -1)
        file.write(band.data)
    file.write(profile)


def _headers(samples: Samples, profile_size: int) -> bytes:
    """All that precedes the pixels. Only alpha or a profile calls for the full header, which old programs refuse."""
    (height, width), depth = samples.frame, 8 * len(_stored_order(samples))
    has_alpha = depth == 32
    palette = bytes(level for grey in range(256) for level in (grey, grey, grey, 0)) if depth == 8 else b""
    header_size = _FULL_HEADER if has_alpha or profile_size else _USUAL_HEADER
    start = _FILE_HEADER + header_size + len(palette)
    end = start + height * _row_size(samples)

    compression = _BIT_FIELDS if has_alpha else _UNCOMPRESSED
    resolution = dots_a_metre(samples.metadata.dpi) or (0, 0)
    header = struct.pack("<2sI4xI", b"BM", end + profile_size, start)
    header += struct.pack("<IiiHHII", header_size, width, height, 1, depth, compression, end - start)
    header += struct.pack("<iiII", *resolution, len(palette) // 4, 0)
    if header_size == _FULL_HEADER:
        colour_space, offset = (_EMBEDDED_PROFILE, end - _FILE_HEADER) if profile_size else (_SRGB, 0)
        header += struct.pack("<4I4s48xIII4x", *_MASKS, colour_space, _PERCEPTUAL_INTENT, offset, profile_size)
    return header + palette
