"""Reading TIFF: from the pages of an image to its array."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur._core.memmaps import in_memory, release
from fastdeblur._core.problem import Array
from fastdeblur.io import _ifd
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._exif import MOST_BYTES, ORIENTATION, Exif
from fastdeblur.io._ifd import Flavour
from fastdeblur.io._image import Image
from fastdeblur.io._metadata import Metadata, Native, are_valid_axes
from fastdeblur.io._pictures import TRANSPOSING, split_alpha, turned, upright, with_exif
from fastdeblur.io._provenance import records_in
from fastdeblur.io._request import Request, check_real
from fastdeblur.io._tiff import axes_tag, photograph
from fastdeblur.io._tiff.calibration import calibrated
from fastdeblur.io._tiff.colours import interpreted
from fastdeblur.io._tiff.damage import check_complaints, check_complete
from fastdeblur.io._tiff.series import chosen_series, independent_pages, opened


def read(path: Path, request: Request) -> Image:
    with opened(path) as tiff:
        parts = chosen_series(tiff, path, request)
        shape, axes = parts[0].shape, _letters(parts[0])
        if len(parts) > 1:
            shape, axes = (len(parts), *shape), "I" + axes
        request.admit(shape, axes)
        check_real(parts[0].dtype)
        check_complete(tiff, parts, path)
        check_complaints()
        stored = _decoded(parts, request).reshape(shape)
        check_complaints()
        return _image(tiff, parts, stored, axes, request)


def _letters(series: Any) -> str:
    """tifffile passes on whatever a file's JSON calls the axes."""
    axes = series.axes.upper()
    if are_valid_axes(axes, len(series.shape)):
        return axes
    raise UnreadableError(f"its layout is not supported (axes {series.axes!r})")


def _decoded(parts: list[Any], request: Request) -> Array:
    first = parts[0]
    shape = (len(parts), *first.shape)
    is_one_stretch = len(parts) == 1 and first.dataoffset is not None and not first.is_multifile
    if is_one_stretch and request.stays_on_disk(shape, first.dtype):
        dtype = first.dtype.newbyteorder(first.parent.byteorder)
        return np.memmap(first.parent.filehandle.path, dtype, "r", first.dataoffset, shape)
    stored = request.array(shape, first.dtype)
    for series, place in zip(parts, stored, strict=True):
        series.asarray(out=place, maxworkers=1)
    release(stored)
    return stored


def _image(tiff: Any, parts: list[Any], stored: Array, axes: str, request: Request) -> Image:
    page = parts[0].keyframe
    native = Native(
        planar="S" in axes and not axes.endswith("S"),
        extra=tuple(int(kind) for kind in page.extrasamples),
        dtype=np.dtype(np.uint8) if stored.dtype == bool else stored.dtype.newbyteorder("="),
    )
    samples, axes, sample_letter = _samples_last(page, stored, axes)
    pages = independent_pages(parts)
    picture = interpreted(tiff, pages, samples, request)
    samples, orientation = _turned_alike(pages, picture.samples, request)

    exif, native["xmp"] = _exif_and_xmp(page)
    native = with_exif(native, exif, orientation if ORIENTATION in page.tags else None)

    pixels, alpha = split_alpha(samples, picture.colours)
    if picture.colours > 1:
        axes += sample_letter or "S"
    elif sample_letter:
        pixels, axes = pixels[..., np.newaxis], axes + sample_letter
    metadata = Metadata(
        axes=axes,
        colour=picture.colour,
        bits=picture.bits,
        alpha=alpha,
        profile=page.tags.valueof(photograph.ICC_PROFILE),
        _provenance=records_in(page.tags.valueof(photograph.HISTORY)),
        _native=native | picture.native,
    )
    metadata = calibrated(metadata, tiff, parts[0], samples.dtype)
    return upright(pixels, metadata, orientation)


def _exif_and_xmp(page: Any) -> tuple[Exif | None, bytes | None]:
    if not any(tag in page.tags for tag in photograph.TAGS):
        return None, None
    tiff = page.parent
    with open(tiff.filehandle.path, "rb") as file:  # tifffile may have closed a file other than the first
        reader, flavour = partial(_ifd.read_at, file, tiff.filehandle.size), Flavour(tiff.byteorder, tiff.is_bigtiff)
        found = _ifd.read_directory(reader, flavour, page.offset, MOST_BYTES, photograph.TAGS)
        return photograph.described_by(reader, flavour, found.entries)


def _samples_last(page: Any, stored: Array, axes: str) -> tuple[Array, str, str]:
    """The array with a last axis for the samples, the letters of its other axes, and any letter stated for the last."""
    if "S" not in axes:
        stored, axes = stored[..., np.newaxis], axes + "S"
    samples = np.moveaxis(stored, axes.index("S"), -1)
    axes = axes.replace("S", "")
    stated = axes_tag.read(page, samples.shape[:-1])
    if stated is not None:
        return samples.reshape(*stated.shape, samples.shape[-1]), stated.axes, stated.sample_letter
    if axes.endswith("YXQ") and samples.shape[-2] == 1:  # an array that was saved with one channel last
        return samples[..., 0, :], axes[:-1], ""
    return samples, axes, ""


def _turned_alike(pages: list[Any], samples: Array, request: Request) -> tuple[Array, object]:
    """The samples, and the orientation that all their planes share. Planes that differ in it are turned upright."""
    orientations = [page.tags.valueof("Orientation", 1) for page in pages]
    if len(set(orientations)) == 1:
        return samples, orientations[0]
    rows, columns = samples.shape[-3:-1]
    if rows != columns and any(orientation in TRANSPOSING for orientation in orientations):
        raise UnreadableError("its pages are turned in different ways, and so differ in size")
    result = request.array(samples.shape, samples.dtype)
    for plane, orientation in zip(np.ndindex(samples.shape[:-3]), orientations, strict=True):
        result[plane] = turned(in_memory(samples[plane]), 0, 1, orientation)
        release(result)
    return result, 1
