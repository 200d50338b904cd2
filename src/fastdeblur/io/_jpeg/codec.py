"""Reading and writing JPEG."""

import math
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._exif import Exif
from fastdeblur.io._image import Image
from fastdeblur.io._jpeg import applications
from fastdeblur.io._jpeg.scans import check_whole
from fastdeblur.io._jpeg.segments import APP0, START_OF_IMAGE, frame_header, segments
from fastdeblur.io._metadata import COLOUR_SAMPLES, Colour
from fastdeblur.io._paging import paging
from fastdeblur.io._pictures import photograph
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples

_COLOURS = {count: colour for colour, count in COLOUR_SAMPLES.items()}
#: libjpeg's names for the colour model of the pixels, and for that in which they are stored.
_COLOUR_SPACES: dict[Colour, tuple[str, str]] = {
    "grey": ("GRAYSCALE", "GRAYSCALE"),
    "rgb": ("RGB", "YCbCr"),
    "cmyk": ("CMYK", "CMYK"),
}
_QUALITY = 95
#: libjpeg-turbo's own bound on the size of a file.
_MOST_BYTES_A_BLOCK, _MOST_OTHER_BYTES = 128, 2048


def read(path: Path, request: Request) -> Image:
    file = request.content(path)
    with paging(file):
        found = list(segments(file))
        frame = frame_header(found)
        request.admit((frame.height, frame.width), "YX")
        count = len(frame.components)
        if frame.depth != 8 or count not in _COLOURS:
            raise UnreadableError(f"its layout is not supported ({count} samples of {frame.depth} bits)")
        check_whole(file, frame, found)

    colour = _COLOURS[count]
    samples = request.array((frame.height, frame.width, count), np.uint8)
    with paging(file, samples):
        imagecodecs.jpeg8_decode(file, outcolorspace=_COLOUR_SPACES[colour][0], out=samples)
        if colour == "cmyk":  # as Adobe stores it, 0 is full ink
            np.invert(samples, out=samples)
    native = applications.read_xmp(found)
    native["lossy"] = True
    exif = Exif.of_block(applications.read_exif(found))
    dpi, profile = applications.read_dpi(found), applications.read_profile(found)
    return photograph(samples, colour, native, exif, dpi=dpi, profile=profile)


def arrange(samples: Samples) -> Samples:
    return samples.interleaved().encoded_with(inverted=samples.metadata.colour == "cmyk")


def write(file: BinaryIO, samples: Samples) -> None:
    given, stored = _COLOUR_SPACES[samples.metadata.colour]
    pixels, room = samples.whole(), None
    if samples.scratch is not None:  # else the encoder makes its own, as it needs it
        blocks = math.prod(math.ceil(side / 8) for side in samples.frame) * samples.count
        room = samples.room((blocks * _MOST_BYTES_A_BLOCK + _MOST_OTHER_BYTES,), np.uint8)
    with paging(pixels, room):
        encoded = imagecodecs.jpeg8_encode(
            pixels, level=_QUALITY, colorspace=given, outcolorspace=stored, subsampling="444", out=room
        )
    rest = memoryview(encoded)[len(START_OF_IMAGE) :]
    if rest[1] == APP0:  # the encoder's own, which lacks the resolution
        rest = rest[2 + int.from_bytes(rest[2:4]) :]
    described = applications.segments_for(samples.metadata, samples.losses.notes)
    with paging(room):
        file.writelines([START_OF_IMAGE, *(segment.packed() for segment in described), rest])
