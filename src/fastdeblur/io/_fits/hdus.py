"""Which HDU of a FITS file holds the image that was asked for."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from astropy.io import fits

from fastdeblur.io._axes import planes_of
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._fits.storage import RECORD
from fastdeblur.io._formats import opener_of
from fastdeblur.io._request import Request

_CARD = 80
_END = b"END".ljust(8)
#: A header without an end must not fill the memory. This is room for 360,000 cards.
_MOST_RECORDS = 10_000


@contextmanager
def unpacked(path: Path, request: Request) -> Iterator[IO[bytes]]:
    """The file, or its content in a temporary file if it is compressed as a whole."""
    opener = opener_of(path)
    if opener is None:
        with path.open("rb") as file:
            yield file
        return
    with opener(path) as content:
        _admit_by_headers(content, request)
    with tempfile.TemporaryFile(dir=request.scratch) as plain, opener(path) as content:
        shutil.copyfileobj(content, plain)
        plain.flush()
        yield plain


def _admit_by_headers(content: IO[bytes], request: Request) -> None:
    """Refuse too large an image before anything is unpacked to the disk. All other faults are found later."""
    images = 0
    for number, header in enumerate(_headers(content)):
        shape = _image_shape(header)
        if shape is None:
            continue
        if _is_requested(request, header, number, images):
            request.admit(shape, planes_of(len(shape), "I"))
            return
        images += 1


def _headers(content: IO[bytes]) -> Iterator[Any]:
    """Each header of a stream. Unlike Astropy, this passes over an HDU's data only on the way to the next one."""
    while (record := content.read(RECORD)).startswith((b"SIMPLE", b"XTENSION")):
        records = [record]
        while not any(record.startswith(_END, start) for start in range(0, RECORD, _CARD)):
            record = content.read(RECORD)
            if not record or len(records) > _MOST_RECORDS:
                raise UnreadableError("it is truncated or damaged (a header has no end)")
            records.append(record)
        header = fits.Header.fromstring(b"".join(records))
        yield header
        content.seek(header.data_size_padded, 1)


def _image_shape(header: Any) -> tuple[int, ...] | None:
    """The shape of the image that a header describes, if it describes one."""
    prefix = "Z" if header.get("ZIMAGE") else ""
    if not prefix and header.get("XTENSION", "IMAGE") != "IMAGE":
        return None
    shape = tuple(header[f"{prefix}NAXIS{axis}"] for axis in range(header.get(f"{prefix}NAXIS", 0), 0, -1))
    return shape if shape and 0 not in shape else None


def _is_requested(request: Request, header: Any, number: int, images_before: int) -> bool:
    """Whether the image with this header, in the HDU of this number, is the one that was asked for."""
    if request.hdu is None:
        return images_before == (request.series or 0)
    if isinstance(request.hdu, int):
        return number == request.hdu
    name = str(header.get("EXTNAME", "" if number else "PRIMARY")).strip().upper()
    wanted = request.hdu.strip().upper()
    if versioned := re.fullmatch(r"(.+?) *, *(\d+)", wanted):
        return name == versioned[1] and header.get("EXTVER", 1) == int(versioned[2])
    return name == wanted or (number == 0 and wanted == "PRIMARY")


def image_numbers(hdus: Any) -> list[int]:
    """The numbers of the HDUs that hold images."""
    return [number for number, hdu in enumerate(hdus) if hdu.is_image and hdu.shape and 0 not in hdu.shape]


def chosen_number(hdus: Any, request: Request) -> int:
    images = image_numbers(hdus)
    if not images:
        raise UnreadableError("it holds no image, only tables or headers")
    if request.hdu is None:
        return images[request.series_among(len(images))]
    for images_before, number in enumerate(images):
        if _is_requested(request, hdus[number].header, number, images_before):
            return number
    choices = ", ".join(f"{number} ({hdus[number].name})" if hdus[number].name else str(number) for number in images)
    raise UnreadableError(f"it has no image in HDU {request.hdu}; those with images are {choices}")


def check_complete(hdus: Any, file: IO[bytes], size: int) -> None:
    """Refuse a file that ends early, or goes on with something that is no HDU. Astropy only warns of both."""
    last = hdus.fileinfo(len(hdus) - 1)
    end = last["datLoc"] + last["datSpan"]
    if end > size:
        # Some programs leave out the padding at the end of a file.
        is_compressed = isinstance(hdus[-1], fits.CompImageHDU)
        if end - size >= RECORD or is_compressed or last["datLoc"] + hdus[-1].size > size:
            raise UnreadableError("it is truncated")
    elif end < size:
        file.seek(end)
        if any(file.read(8)):
            raise UnreadableError(f"it is truncated or damaged (after HDU {len(hdus) - 1})")
