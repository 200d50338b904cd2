"""JPEG, through Pillow."""

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile

from fastdeblur._core.problem import Array
from fastdeblur.io._image import Image, Metadata, Request, sizes_of, upright
from fastdeblur.io._jpeg_scans import decoded_if_whole
from fastdeblur.io._metadata import Colour
from fastdeblur.io._samples import Samples

_ORIENTATION = 0x0112
_COLOURS: dict[str, Colour] = {"L": "grey", "RGB": "rgb", "CMYK": "cmyk"}


def read(path: Path, request: Request) -> Image:
    # PIL.Image.open would apply Pillow's own pixel limit, which only a global setting can change.
    with JpegImageFile(str(path)) as picture:
        request.admit(picture.size[::-1], "YX")
        mode, size, settings, info = picture.mode, picture.size, picture.tile[0][3], picture.info

    def decode(data: bytes) -> Array:  # unlike `load`, it ignores LOAD_TRUNCATED_IMAGES
        return np.array(PIL.Image.frombytes(mode, size, data, "jpeg", settings))

    pixels, colour = decoded_if_whole(path.read_bytes(), math.prod(size), decode), _COLOURS[mode]
    orientation, exif = parse_exif(info.get("exif"))
    dpi = (float(info["dpi"][0]), float(info["dpi"][1])) if "dpi" in info else None
    axes = "YXS"[: pixels.ndim]
    metadata = Metadata(axes, colour, None, None, sizes_of(dpi), dpi, info.get("icc_profile"), {"exif": exif})
    return upright(pixels, metadata, orientation)


def write(file: BinaryIO, samples: Samples) -> None:
    metadata = samples.metadata
    samples.bits = None
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[samples.count]
    notes: dict[str, Any] = {"dpi": metadata.dpi, "icc_profile": metadata.profile, "exif": metadata._native.get("exif")}
    picture = PIL.Image.frombytes(mode, (samples.frame[1], samples.frame[0]), samples.whole().tobytes())
    picture.save(file, "JPEG", quality=95, subsampling=0, **{name: note for name, note in notes.items() if note})


def parse_exif(block: bytes | None) -> tuple[object, bytes | None]:
    """The orientation, and the block to store with an image that has been turned upright."""
    if not block:
        return 1, None
    exif, orientation = PIL.Image.Exif(), 1
    try:
        exif.load(block)
        orientation = exif.pop(_ORIENTATION, 1)
        return orientation, exif.tobytes()
    except Exception:  # cameras write damaged blocks, on which Pillow fails in many ways; the pixels are sound
        return orientation, None
