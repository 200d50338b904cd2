"""Reading and writing JPEG."""

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile

from fastdeblur._core.problem import Array
from fastdeblur.io._image import Image
from fastdeblur.io._jpeg.scans import decoded_if_whole
from fastdeblur.io._metadata import Colour, Metadata, Native
from fastdeblur.io._pictures import parse_exif, sizes_of, upright
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples

_COLOURS: dict[str, Colour] = {"L": "grey", "RGB": "rgb", "CMYK": "cmyk"}
_MODES = {colour: mode for mode, colour in _COLOURS.items()}
_QUALITY = 95
#: A marker's content, and each number of the resolution, must fit in 16 bits.
_LONGEST_MARKER, _FINEST_DPI = 65_533, 65_535


def read(path: Path, request: Request) -> Image:
    # PIL.Image.open would apply Pillow's own pixel limit, which only a global setting can change.
    with path.open("rb") as file, JpegImageFile(file) as picture:
        request.admit(picture.size[::-1], "YX")
        mode, size, info = picture.mode, picture.size, picture.info
        decoder_settings = picture.tile[0][3]

    def decode(data: bytes) -> Array:  # unlike `load`, it ignores LOAD_TRUNCATED_IMAGES
        return np.array(PIL.Image.frombytes(mode, size, data, "jpeg", decoder_settings))

    pixels = decoded_if_whole(path.read_bytes(), math.prod(size), decode)
    orientation, exif = parse_exif(info.get("exif"))
    dpi = (float(info["dpi"][0]), float(info["dpi"][1])) if "dpi" in info else None
    metadata = Metadata(
        axes="YXS"[: pixels.ndim],
        colour=_COLOURS[mode],
        voxel_size=sizes_of(dpi),
        dpi=dpi,
        profile=info.get("icc_profile"),
        _native=Native(exif=exif),
    )
    return upright(pixels, metadata, orientation)


def arrange(samples: Samples) -> Samples:
    return samples.interleaved()


def write(file: BinaryIO, samples: Samples) -> None:
    metadata = samples.metadata
    options: dict[str, Any] = {"quality": _QUALITY, "subsampling": 0}
    if metadata.dpi and max(metadata.dpi) <= _FINEST_DPI:
        options["dpi"] = metadata.dpi
    if metadata.profile:
        options["icc_profile"] = metadata.profile
    exif = metadata._native.get("exif") or b""
    if len(exif) <= _LONGEST_MARKER:
        options["exif"] = exif
    else:
        samples.losses.notes.append("the EXIF data are too long for JPEG, and were left out")

    height, width = samples.frame
    picture = PIL.Image.frombytes(_MODES[metadata.colour], (width, height), samples.whole().tobytes())
    picture.save(file, "JPEG", **options)
