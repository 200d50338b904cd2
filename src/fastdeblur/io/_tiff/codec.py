"""The two ways into and out of TIFF. The commonest files take the short one, which does not load tifffile."""

from pathlib import Path
from typing import BinaryIO

from fastdeblur.io._image import Image
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples
from fastdeblur.io._tiff import plain


def read(path: Path, request: Request) -> Image:
    image = plain.read(path, request)
    if image is not None:
        return image
    from fastdeblur.io._tiff import reading

    return reading.read(path, request)


def companions(path: Path) -> list[Path]:
    from fastdeblur.io._tiff import series

    return series.companions(path)


def arrange(samples: Samples) -> Samples:
    if plain.can_hold(samples):
        return samples
    from fastdeblur.io._tiff import writing

    return writing.arrange(samples)


def write(file: BinaryIO, samples: Samples) -> None:
    if plain.can_hold(samples):
        plain.write(file, samples)
        return
    from fastdeblur.io._tiff import writing

    writing.write(file, samples)
