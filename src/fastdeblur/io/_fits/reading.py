"""Reading FITS."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from fastdeblur._core.memmaps import in_memory, release
from fastdeblur._core.problem import Array
from fastdeblur.io._boxes import Box, boxes
from fastdeblur.io._fits import keywords
from fastdeblur.io._fits.hdus import check_complete, chosen_number, image_numbers, unpacked
from fastdeblur.io._fits.storage import Storage
from fastdeblur.io._image import Image, described
from fastdeblur.io._metadata import Metadata, Native
from fastdeblur.io._request import Request

#: The numbers are scaled here, since Astropy would lose the blanks of some types and the precision of others.
_AS_STORED = {"do_not_scale_image_data": True, "uint": False, "memmap": False}
#: float32 tells one 16-bit number from the next, if the zero is no more than so many steps from 0.
_FARTHEST_ZERO = 2**20


def read(path: Path, request: Request) -> Image:
    with unpacked(path, request) as file:
        size = file.seek(0, 2)
        file.seek(0)
        # Astropy gets a file without a name, and one that it may close.
        with open(file.fileno(), "rb", closefd=False) as view, fits.open(view, **_AS_STORED) as hdus:
            check_complete(hdus, view, size)
            return _image(hdus, chosen_number(hdus, request), file, size, request)


def _image(hdus: Any, number: int, file: IO[bytes], size: int, request: Request) -> Image:
    hdu, place = hdus[number], hdus.fileinfo(number)
    shape, header = tuple(int(side) for side in hdu.shape), hdu.header.copy()
    axes = keywords.axes_of(header, len(shape))
    request.admit(shape, axes)

    storage = Storage.of_header(header)
    is_compressed = isinstance(hdu, fits.CompImageHDU)
    if is_compressed:
        stored, parts = hdu.section, list(boxes(shape, [int(side) for side in hdu.tile_shape]))
    else:
        stored = np.memmap(file, storage.dtype.newbyteorder(">"), "r", place["datLoc"], shape)
        parts = list(boxes(shape))
    pixels = _physical(stored, shape, parts, storage, request)

    end = min(place["datLoc"] + place["datSpan"], size)
    others = [_bytes_of(file, 0, place["hdrLoc"], request), _bytes_of(file, end, size, request)]
    headers = [header, hdus[0].header]
    metadata = Metadata(
        axes=axes,
        mask=_mask_of(pixels, request),
        header=header,
        camera=keywords.camera_of(headers),
        mosaic=keywords.mosaic_of(headers, shape),
        hdu=number if len(image_numbers(hdus)) > 1 else None,
        states_read_noise=keywords.read_noise_of(headers) is not None,
        _provenance=keywords.provenance_of(header),
        arcseconds=keywords.arcseconds_of(headers),
        _native=Native(compressed=is_compressed, others=others),
    )
    return described(pixels, metadata)


def _physical(stored: Any, shape: tuple[int, ...], parts: list[Box], storage: Storage, request: Request) -> Array:
    """The values, with NaN where they are blank."""
    has_blanks = storage.blank is not None and any((in_memory(stored[part]) == storage.blank).any() for part in parts)
    exact_type = None if has_blanks else storage.exact_type
    pixels = request.array(shape, _float_type(storage) if exact_type is None else exact_type)
    for part in parts:
        numbers = in_memory(stored[part])
        if exact_type is None:
            values = numbers * np.float64(storage.step) + np.float64(storage.zero)
            if has_blanks:
                values[numbers == storage.blank] = np.nan
        elif storage.zero:
            values = numbers.astype(exact_type) + exact_type.type(storage.zero)  # it wraps round
        else:
            values = numbers
        pixels[part] = values
        release(pixels)
    return pixels


def _float_type(storage: Storage) -> np.dtype:
    float32_will_do = storage.dtype.itemsize <= 2 and abs(storage.zero) <= _FARTHEST_ZERO * abs(storage.step)
    return np.dtype(np.float32 if float32_will_do else np.float64)


def _mask_of(pixels: Array, request: Request) -> Array | None:
    """Where the pixels have values, if some have none."""
    if pixels.dtype.kind != "f" or all(np.isfinite(in_memory(pixels[box])).all() for box in boxes(pixels.shape)):
        return None
    return request.mapped(np.isfinite, pixels, bool)


def _bytes_of(file: IO[bytes], start: int, stop: int, request: Request) -> Array:
    """A stretch of the file, which outlives it."""
    if start == stop:
        return np.empty(0, np.uint8)
    mapped = np.memmap(file, np.uint8, "r", start, stop - start)
    return mapped if request.stays_on_disk(mapped.shape, np.uint8) else np.array(mapped)
