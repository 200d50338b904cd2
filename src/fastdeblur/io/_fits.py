"""Reading FITS, through Astropy."""

import gzip
import math
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from fastdeblur._core.camera import Camera
from fastdeblur._core.memmaps import release
from fastdeblur._core.problem import Array
from fastdeblur.io._fits_writing import BITPIX, SHIFTED, write
from fastdeblur.io._image import Image, Metadata, Request, described

__all__ = ["read", "write"]

_BLOCK = 1 << 20
_GAIN, _READ_NOISE = ("EGAIN", "GAIN"), ("RDNOISE", "READNOIS", "RON")


def read(path: Path, request: Request) -> Image:
    with _unzipped(path, request) as file:
        size = file.seek(0, 2)
        file.seek(0)
        options = {"do_not_scale_image_data": True, "uint": False, "memmap": False}
        with open(file.fileno(), "rb", closefd=False) as view, fits.open(view, **options) as hdus:
            number = _chosen(hdus, request, size)
            hdu, place = hdus[number], hdus.fileinfo(number)
            shape, header = tuple(hdu.shape), hdu.header.copy()
            axes = ("I" * len(shape) + "YX")[-len(shape) :]
            request.admit(shape, axes)
            native: dict[str, Any] = {"hdu": number, "compressed": isinstance(hdu, fits.CompImageHDU)}
            native["images"] = sum(map(_holds_image, hdus))
            if native["compressed"]:
                stored = hdu.section
            else:
                stored = np.memmap(file, BITPIX[header["BITPIX"]], "r", place["datLoc"], shape)
            pixels, mask = _physical(stored, shape, header, request)
            ends = (0, place["hdrLoc"]), (min(place["datLoc"] + place["datSpan"], size), size)
            native["others"] = [_bytes_of(file, start, stop, request) for start, stop in ends]
            camera, native["states_read_noise"] = _camera([header, hdus[0].header])
    return described(pixels, Metadata(axes, _native=native, mask=mask, header=header, camera=camera))


@contextmanager
def _unzipped(path: Path, request: Request) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            yield file
            return
        file.seek(0)
        with tempfile.TemporaryFile(dir=request.scratch) as plain, gzip.open(file) as zipped:
            shutil.copyfileobj(zipped, plain)
            plain.flush()
            yield plain


def _holds_image(hdu: Any) -> bool:
    return bool(hdu.is_image and hdu.shape and 0 not in hdu.shape)


def _chosen(hdus: Any, request: Request, size: int) -> int:
    """The number of the HDU to read. Astropy only warns of a file that ends early."""
    last = hdus.fileinfo(len(hdus) - 1)
    end = last["datLoc"] + last["datSpan"]
    if end - size >= 2880 or (end > size and last["datLoc"] + _data_bytes(hdus[-1]) > size):
        raise ValueError("it is truncated")
    if end < size and any(np.memmap(hdus._file._file, np.uint8, "r", end, min(size - end, 8))):
        raise ValueError(f"it is truncated or damaged (after HDU {len(hdus) - 1})")
    images = [number for number, hdu in enumerate(hdus) if _holds_image(hdu)]
    if not images:
        raise ValueError("it holds no image, only tables or headers")
    choices = "those with images are " + ", ".join(f"{n} ({hdus[n].name})" if hdus[n].name else str(n) for n in images)
    if request.hdu is None:
        if (request.series or 0) >= len(images):
            raise ValueError(f"it has no series {request.series}; the last is {len(images) - 1}")
        return images[request.series or 0]
    named = re.fullmatch(r"(.+?) *, *(\d+)", str(request.hdu))
    with suppress(KeyError):
        if (number := hdus.index_of((named[1], int(named[2])) if named else request.hdu)) in images:
            return number
    raise ValueError(f"it has no image in HDU {request.hdu}; {choices}")


def _data_bytes(hdu: Any) -> float:
    """Without their padding, which some programs leave out at the end of a file."""
    return math.inf if isinstance(hdu, fits.CompImageHDU) else hdu.size


def _physical(stored: Any, shape: tuple[int, ...], header: Any, request: Request) -> tuple[Array, Array | None]:
    """The values, with NaN where they are blank; and the mask, if any are."""
    raw = np.dtype(BITPIX[header["BITPIX"]]).newbyteorder("=")
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if raw.kind != "f" else None
    shifted = SHIFTED.get((raw.name, zero)) if scale == 1 else None
    parts = list(_parts(shape))
    has_blanks = isinstance(blank, int) and any((_taken(stored, part) == blank).any() for part in parts)
    if has_blanks or not (shifted or (scale == 1 and zero == 0)):
        # float32 must tell one stored integer from the next.
        dtype = np.dtype(np.float32 if raw.itemsize <= 2 and abs(zero) <= 2**20 * abs(scale) else np.float64)
    else:
        dtype = np.dtype(shifted or raw)
    pixels, mask = request.array(shape, dtype), None
    for part in parts:
        values = _taken(stored, part)
        if dtype.kind != "f":
            pixels[part] = values.astype(dtype) + dtype.type(zero)
        else:
            pixels[part] = values if scale == 1 and zero == 0 else values * np.float64(scale) + np.float64(zero)
            if has_blanks:
                pixels[part][values == blank] = np.nan
            if mask is None and not np.isfinite(pixels[part]).all():
                mask = request.array(shape, bool)
        release(pixels)
    for part in parts if mask is not None else ():
        np.isfinite(pixels[part], out=mask[part])  # type: ignore[index]
        release(pixels, mask)
    return pixels, mask


def _parts(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    rows, *columns = shape[-2:]
    step = max(_BLOCK // math.prod(columns), 1)
    return (
        (*plane, slice(start, min(start + step, rows)))
        for plane in np.ndindex(shape[:-2])
        for start in range(0, rows, step)
    )


def _taken(stored: Any, part: tuple[Any, ...]) -> Array:
    values = np.array(stored[part])
    release(stored)
    return values


def _bytes_of(file: IO[bytes], start: int, stop: int, request: Request) -> Array:
    """A stretch of the file, which outlives it."""
    if start == stop:
        return np.empty(0, np.uint8)
    mapped = np.memmap(file, np.uint8, "r", start, stop - start)
    return mapped if mapped.size > request.load_limit else np.array(mapped)


def _camera(headers: list[Any]) -> tuple[Camera | None, bool]:
    """Headers give electrons a unit, and the read noise in electrons. Also returns whether they give the latter."""

    def number(keywords: tuple[str, ...]) -> float | None:
        for keyword in keywords:
            for header in headers:
                with suppress(KeyError, TypeError, ValueError, fits.VerifyError):
                    if 0 < (value := float(header[keyword])) < math.inf:
                        return value
        return None

    gain, read_noise = number(_GAIN), number(_READ_NOISE)
    return None if gain is None else Camera(1 / gain, 0, (read_noise or 0) / gain), read_noise is not None
