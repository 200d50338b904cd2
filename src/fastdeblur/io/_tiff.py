"""TIFF, with its ImageJ and OME dialects, through tifffile."""

import logging
import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from fastdeblur._core.memmaps import release, scratch_array
from fastdeblur._core.problem import Array
from fastdeblur.io import _ome
from fastdeblur.io._image import Colour, Image, Metadata, Request, complaints, sizes_of, split_alpha, upright
from fastdeblur.io._ome import MICRONS
from fastdeblur.io._samples import Samples

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_COLOURS: dict[int, Colour] = {_MIN_IS_WHITE: "grey", _MIN_IS_BLACK: "grey", _RGB: "rgb", _CMYK: "cmyk"}
_JPEG = (6, 7)
_UNITS_AN_INCH = {2: 1.0, 3: 2.54}
#: No printer or scanner has more dots an inch. A finer resolution is that of a microscope.
_FINEST_PRINT = 10_000
#: ImageJ's entries that describe the layout, which the writer works out afresh.
_IMAGEJ_LAYOUT = {"ImageJ", "SCIFIO", "images", "channels", "slices", "frames", "hyperstack", "axes", "lengths"}
_IMAGEJ_LAYOUT |= {"bitsPerPixel", "order"}


def read(path: Path, request: Request) -> Image:
    with complaints("tifffile") as logged, tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise ValueError("it is truncated or damaged (it has no page)")
        request.admit(tiff.pages.first.shape, tiff.pages.first.axes)
        parts = _chosen_series(tiff, request.series)
        shape, axes = parts[0].shape, parts[0].axes
        if len(parts) > 1:
            shape, axes = (len(parts), *shape), "I" + axes
        request.admit(shape, axes)
        _check_complete(parts, logged)
        stored = _decoded(parts, request).reshape(shape)
        _check_complete([], logged)
        return _interpreted(tiff, parts[0], stored, axes)


def _chosen_series(tiff: Any, number: int | None) -> list[Any]:
    """The series that make up the image: several if it was saved a page at a time."""
    found = [series for series in tiff.series if not series.keyframe.is_reduced] or tiff.series
    if number is not None:
        if number >= len(found):
            raise ValueError(f"it has no series {number}; the last is {len(found) - 1}")
        return [found[number]]
    kinds = {(series.shape, series.dtype, series.keyframe.photometric) for series in found}
    if len(found) > 1 and (len(kinds) > 1 or tiff.is_ome):
        raise ValueError(f"it holds {len(found)} separate images; choose one with series=, from 0")
    return found


def _check_complete(parts: list[Any], logged: list[logging.LogRecord]) -> None:
    """tifffile skips pages that it cannot find and leaves missing ones blank, which would pass unnoticed."""
    for series in parts:
        if series.dataoffset is not None:
            ends = [(series.dataoffset + series.nbytes, series.parent)]
        elif any(page is None for page in series):
            raise ValueError("some of its planes are missing; they may be in other files")
        else:
            ends = [(max(np.add(page.dataoffsets, page.databytecounts), default=0), page.parent) for page in series]
        if any(end > file.filehandle.size for end, file in ends):
            raise ValueError("it is truncated")
    for record in logged:
        message = record.getMessage().rpartition("> ")[2]
        if record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage():
            raise ValueError(f"it is truncated or damaged ({message})")
        if any(words in message for words in ("failed to", "missing data", "invalid page offset")):
            raise ValueError(f"it is truncated or damaged ({message})")


def _decoded(parts: list[Any], request: Request) -> Array:
    first = parts[0]
    if first.dtype.kind not in "buif":
        raise ValueError(f"it holds values of type {first.dtype}, not real numbers")
    shape = (len(parts), *first.shape)
    if len(parts) * first.nbytes <= request.load_limit:
        stored = np.empty(shape, first.dtype)
    elif len(parts) == 1 and first.dataoffset is not None and not first.is_multifile:
        dtype = first.dtype.newbyteorder(first.parent.byteorder)
        return np.memmap(first.parent.filehandle.path, dtype, "r", first.dataoffset, shape)
    else:
        stored = scratch_array(shape, first.dtype, request.scratch)
    for series, place in zip(parts, stored, strict=True):
        series.asarray(out=place, maxworkers=1)
    release(stored)
    return stored


def _interpreted(tiff: Any, series: Any, stored: Array, axes: str) -> Image:
    page = series.keyframe
    photometric, bits = int(page.photometric), page.bitspersample
    native: dict[str, Any] = {"planar": "S" in axes and not axes.endswith("S"), "extra": page.extrasamples}
    native["dtype"] = np.dtype(np.uint8) if stored.dtype == bool else stored.dtype.newbyteorder("=")
    samples = np.moveaxis(stored, axes.index("S"), -1) if "S" in axes else stored[..., np.newaxis]
    axes = axes.replace("S", "")
    if axes.endswith("YXQ") and samples.shape[-2] == 1:  # an array saved with one channel last
        samples, axes = samples[..., 0, :], axes[:-1]
    if not axes.endswith("YX") or not isinstance(bits, int):
        raise ValueError(f"its layout is not supported (axes {axes}, {bits} bits a sample)")
    if samples.dtype == bool:
        samples = samples.astype(np.uint8)

    if tiff.is_imagej and photometric == _PALETTE:  # a look-up table for display: the indices are the measurements
        photometric, native["colormap"] = _MIN_IS_BLACK, page.colormap
    elif photometric == _PALETTE and samples.shape[-1] == 1:
        samples, photometric = _palette(page.colormap)[samples[..., 0]], _RGB
        bits = 8 * samples.itemsize
    elif photometric == _YCBCR and page.compression in _JPEG:  # the decoder has converted it
        photometric = _RGB
    if photometric not in _COLOURS:
        raise ValueError(f"its colour model, {getattr(page.photometric, 'name', photometric)}, is not supported")
    colour = _COLOURS[photometric]
    colours = {"grey": 1 if any(page.extrasamples) else samples.shape[-1], "rgb": 3, "cmyk": 4}[colour]
    if samples.shape[-1] < colours:
        raise ValueError(f"it claims to be {colour.upper()} but has {samples.shape[-1]} samples a pixel")

    unsigned = samples.dtype.kind == "u"
    if unsigned and bits < 8:
        samples = np.rint(np.arange(2**bits) * (255 / (2**bits - 1))).astype(np.uint8)[samples]
    pixels, alpha = split_alpha(samples, colours)
    if photometric == _MIN_IS_WHITE:
        if not unsigned:
            raise ValueError(f"it is min-is-white with {samples.dtype} values, for which black is not defined")
        pixels, native["inverted"] = 2 ** max(bits, 8) - 1 - pixels, True

    sizes, dpi = _calibration(tiff, series, native)
    depth = bits if unsigned and bits < 8 * samples.itemsize else None
    metadata = Metadata(axes + "S" * (colours > 1), colour, depth, alpha, sizes, dpi, page.tags.valueof(34675), native)
    return upright(pixels, metadata, page.tags.valueof("Orientation"))


def _palette(colormap: Array) -> Array:
    """The colours, in 8 bits if that is all they have."""
    table = colormap.T
    if table.max() < 256:
        return table.astype(np.uint8)
    return table if (table % 257).any() and (table % 256).any() else (table >> 8).astype(np.uint8)


def _calibration(tiff: Any, series: Any, native: dict[str, Any]) -> tuple[dict[str, float], tuple[float, float] | None]:
    """The voxel size and the dots an inch. What is needed to write them back goes into ``native``."""
    tags = series.keyframe.tags
    across, down = (tags.valueof(name, (0, 1)) for name in ("XResolution", "YResolution"))
    sizes, dpi = {}, None
    if all((*across, *down)):
        native["resolution"], native["unit"] = (across, down), int(tags.valueof("ResolutionUnit", 2))
        x, y = across[0] / across[1], down[0] / down[1]
        sizes = sizes_of((x, y))
        if factor := _UNITS_AN_INCH.get(native["unit"]):
            dpi = x * factor, y * factor

    if series.kind == "ome":
        sizes = _ome.voxel_size(tiff.ome_metadata, tiff.series.index(series), native) or sizes
    elif tiff.is_imagej:
        notes = native["imagej"] = {k: v for k, v in tiff.imagej_metadata.items() if k not in _IMAGEJ_LAYOUT}
        if sizes and isinstance(notes.get("spacing"), int | float) and notes["spacing"]:
            unit, z_unit = (MICRONS.get(notes.get(name, "")) for name in ("unit", "zunit"))
            sizes["Z"] = abs(notes["spacing"]) * (z_unit / unit if unit and z_unit else 1)
    return sizes, dpi


def microns_a_unit(metadata: Metadata) -> float | None:
    """The length of the unit of ``voxel_size``; None if the file names none, or gives a resolution for print."""
    native = metadata._native
    if "ome" in native and float(native["ome"].get("PhysicalSizeX", 0)) > 0:
        return 1.0
    if unit := MICRONS.get(native.get("imagej", {}).get("unit", "")):
        return unit
    if metadata.dpi is not None and min(metadata.dpi) > _FINEST_PRINT and native.get("unit") in _UNITS_AN_INCH:
        return 25_400 / _UNITS_AN_INCH[native["unit"]]
    return None


def write(file: BinaryIO, samples: Samples) -> None:
    metadata, native = samples.metadata, samples.metadata._native
    if samples.dtype == bool:
        samples.dtype, samples.bits, samples.scale = np.dtype(np.uint8), 1, 255 * samples.scale
    if samples.count > 1 and (samples.bits or 8) <= 8:
        samples.bits = None
    planar = native.get("planar", False) and samples.count > 1
    same_range = samples.dtype.kind == "u" and samples.dtype == native.get("dtype") and samples.bits == metadata.bits
    inverted = native.get("inverted", False) and same_range
    shape, axes = samples.frame, metadata.axes.removesuffix("S")
    if samples.count > 1:
        place = len(shape) - 2 * planar
        shape, axes = (*shape[:place], samples.count, *shape[place:]), f"{axes[:place]}S{axes[place:]}"

    photometric = {"grey": _MIN_IS_WHITE if inverted else _MIN_IS_BLACK, "rgb": _RGB, "cmyk": _CMYK}[metadata.colour]
    extra = samples.count - {"grey": 1, "rgb": 3, "cmyk": 4}[metadata.colour]
    layout: dict[str, Any] = {"photometric": photometric, "metadata": {"axes": axes}, "software": "fastdeblur"}
    if samples.count > 1:
        layout["planarconfig"] = "separate" if planar else "contig"
    if extra:
        layout["extrasamples"] = native["extra"] if len(native.get("extra", ())) == extra else ["unassalpha"] * extra
    if metadata.profile:
        layout["extratags"] = [(34675, 7, len(metadata.profile), metadata.profile, True)]
    if "unit" in native:
        layout |= {"resolution": native["resolution"], "resolutionunit": native["unit"]}
    elif metadata.dpi:
        layout |= {"resolution": metadata.dpi, "resolutionunit": "inch"}

    dialect = _dialect(samples, layout)
    big = math.prod(shape) * samples.dtype.itemsize > 2**32 - 2**25 and not dialect["imagej"]
    with tifffile.TiffWriter(tifffile.FileHandle(file, "wb", name="image.tif"), bigtiff=big, **dialect) as writer:
        if samples.bits is None:
            blocks = (block.tobytes() for block in samples.blocks(inverted, planar))
            writer.write(blocks, shape=shape, dtype=samples.dtype, **layout)
        elif samples.bits == 1:
            writer.write(samples.whole(inverted).reshape(shape).astype(bool), **layout)
        else:
            strips = (_packed(block, samples.bits) for block in samples.blocks(inverted, planar))
            layout |= {"bitspersample": samples.bits, "rowsperstrip": samples.block_rows}
            writer.write(strips, shape=shape, dtype=samples.dtype, **layout)


def _packed(rows: Array, bits: int) -> bytes:
    """Samples of ``bits`` bits, each row filled to a whole byte. Only the newest imagecodecs can do this."""
    octets = rows.astype(rows.dtype.newbyteorder(">")).view(np.uint8).reshape(len(rows), -1, rows.itemsize)
    return np.packbits(np.unpackbits(octets, axis=-1)[..., -bits:].reshape(len(rows), -1), axis=-1).tobytes()


def _dialect(samples: Samples, layout: dict[str, Any]) -> dict[str, bool]:
    """Keep the input's dialect if it can hold the samples, and add its entries to the layout."""
    native, axes = samples.metadata._native, layout["metadata"]["axes"]
    fits = samples.dtype == np.uint8 and samples.count == 3 if samples.count > 1 else samples.dtype.char in "BHhf"
    in_order = axes == "".join(axis for axis in "TZCYXS" if axis in axes)
    imagej = "imagej" in native and fits and in_order and samples.bits is None
    ome = "ome" in native and samples.bits is None and samples.dtype.char not in "elLqQ"
    if imagej:
        layout["metadata"] |= native["imagej"]
        if "colormap" in native and samples.dtype == np.uint8:
            layout |= {"colormap": native["colormap"], "photometric": None}
    elif ome:
        layout["metadata"] |= native["ome"]
    elif "imagej" in native and samples.dtype == np.float64:  # a type that only OME can hold with its calibration
        ome, unit = True, MICRONS.get(native["imagej"].get("unit", ""), 1)
        layout["metadata"] |= {f"PhysicalSize{axis}": n * unit for axis, n in samples.metadata.voxel_size.items()}
    return {"imagej": imagej, "ome": ome}
