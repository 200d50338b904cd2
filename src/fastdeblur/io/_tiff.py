"""Reading TIFF, with its ImageJ and OME dialects, through tifffile."""

from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur._core.memmaps import release
from fastdeblur._core.problem import Array
from fastdeblur.io import _imagej, _ome
from fastdeblur.io._image import Image, Metadata, Request, sizes_of, split_alpha, upright
from fastdeblur.io._logs import complaints
from fastdeblur.io._metadata import Colour
from fastdeblur.io._tiff_series import check_complete, check_log, chosen_series, opened
from fastdeblur.io._tiff_writing import write

__all__ = ["read", "write"]

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_COLOURS: dict[int, Colour] = {_MIN_IS_WHITE: "grey", _MIN_IS_BLACK: "grey", _RGB: "rgb", _CMYK: "cmyk"}
_JPEG = (6, 7)
_UNITS_AN_INCH = {2: 1.0, 3: 2.54}
#: No printer or scanner has more dots an inch. A finer resolution is that of a microscope.
_FINEST_PRINT = 10_000


def read(path: Path, request: Request) -> Image:
    with complaints("tifffile") as logged, opened(path) as tiff:
        parts = chosen_series(tiff, path, request)
        shape, axes = parts[0].shape, parts[0].axes
        if len(parts) > 1:
            shape, axes = (len(parts), *shape), "I" + axes
        request.admit(shape, axes)
        check_complete(tiff, parts, path)
        check_log(logged)
        stored = _decoded(parts, request).reshape(shape)
        check_log(logged)
        return _interpreted(tiff, parts[0], stored, axes)


def _decoded(parts: list[Any], request: Request) -> Array:
    first = parts[0]
    if first.dtype.kind not in "buif":
        raise ValueError(f"it holds values of type {first.dtype}, not real numbers")
    shape = (len(parts), *first.shape)
    if (
        first.nbytes > request.load_limit
        and len(parts) == 1
        and first.dataoffset is not None
        and not first.is_multifile
    ):
        dtype = first.dtype.newbyteorder(first.parent.byteorder)
        return np.memmap(first.parent.filehandle.path, dtype, "r", first.dataoffset, shape)
    stored = request.array(shape, first.dtype)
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

    # These programs store a table for display, and the stored numbers are the measurements.
    has_display_table = tiff.is_lsm or (tiff.is_imagej and not tiff.imagej_metadata.get("8bitcolor"))
    if has_display_table and photometric in (_PALETTE, _MIN_IS_WHITE):
        native["table"] = {"colormap": page.colormap, "photometric": None} if photometric else {"photometric": 0}
        photometric = _MIN_IS_BLACK
    elif photometric == _RGB and samples.shape[-1] == 1 < page.samplesperpixel:  # the samples are named as channels
        photometric = _MIN_IS_BLACK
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

    fields = _calibration(tiff, series, axes, native)
    if samples.dtype.kind != "u" and "imagej" in native:  # ImageJ calibrates integers only
        native["imagej"] = _imagej.entries_of(native, keeps_function=False)
    depth = bits if unsigned and bits < 8 * samples.itemsize else None
    metadata = Metadata(
        axes + "S" * (colours > 1), colour, depth, alpha, profile=page.tags.valueof(34675), _native=native, **fields
    )
    return upright(pixels, metadata, page.tags.valueof("Orientation"))


def _palette(colormap: Array) -> Array:
    """The colours, in 8 bits if that is all they have."""
    table = colormap.T
    if table.max() < 256:
        return table.astype(np.uint8)
    return table if (table % 257).any() and (table % 256).any() else (table >> 8).astype(np.uint8)


def _calibration(tiff: Any, series: Any, axes: str, native: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Metadata` that say what was measured. What is needed to write them back goes into ``native``."""
    tags = series.keyframe.tags
    across, down = (tags.valueof(name, (0, 1)) for name in ("XResolution", "YResolution"))
    sizes, dpi = {}, None
    if all((*across, *down)):
        native["resolution"], native["unit"] = (across, down), int(tags.valueof("ResolutionUnit", 2))
        x, y = across[0] / across[1], down[0] / down[1]
        sizes = sizes_of((x, y))
        if factor := _UNITS_AN_INCH.get(native["unit"]):
            dpi = x * factor, y * factor
            if min(dpi) > _FINEST_PRINT:
                native["microns"], native["length_unit"] = 25_400 / factor, "inch" if factor == 1 else "centimeter"

    names: tuple[str, ...] = ()
    if tiff.is_imagej and series.kind != "ome":
        _imagej.calibration(tiff.imagej_metadata, axes, sizes, native)
    if tiff.is_ome:  # Micro-Manager writes both
        stated, names = _ome.calibration(tiff.ome_metadata, tiff.series.index(series) * (series.kind == "ome"), native)
        sizes = stated or sizes
    elif tiff.is_lsm and tiff.lsm_metadata["VoxelSizeX"] > 0:
        metres = {axis: tiff.lsm_metadata[f"VoxelSize{axis}"] for axis in "XYZ"}
        sizes, native["microns"] = {axis: 1e6 * size for axis, size in metres.items() if size > 0}, 1.0
    elif series.kind == "shaped" and isinstance(ours := tiff.shaped_metadata[0].get("calibration"), dict):
        sizes, names = ours["voxel_size"], tuple(ours["channel_names"])
        native |= {name: ours[name] for name in ("microns", "seconds") if name in ours}
    return {"voxel_size": sizes, "dpi": dpi, "channel_names": names}
