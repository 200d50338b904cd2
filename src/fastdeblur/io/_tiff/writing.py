"""Writing TIFF, in the dialect of the input where that can hold the samples."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO, Literal

import numpy as np
import tifffile

from fastdeblur._core.problem import Array
from fastdeblur.io import _axes, _boxes
from fastdeblur.io._exif import EXIF_DIRECTORY, GPS_DIRECTORY
from fastdeblur.io._ifd import ASCII, BYTE, NATIVE_ORDER, UNDEFINED, Entry, Flavour
from fastdeblur.io._metadata import BAND, COLOUR_SAMPLES, STRAIGHT, Metadata, measured_sizes
from fastdeblur.io._optics import Optics
from fastdeblur.io._samples import Samples
from fastdeblur.io._tiff import axes_tag, calibration, imagej, ome_writing, photograph
from fastdeblur.io._tiff.resolution import needs_description, resolution_of

#: "json" is tifffile's own description, which can name any axes.
Dialect = Literal["imagej", "ome", "json"]

_PHOTOMETRICS = {"grey": "minisblack", "rgb": "rgb", "cmyk": "separated"}
#: tifffile writes these tags only if they are given by their names.
_POINTERS = {EXIF_DIRECTORY: "ExifTag", GPS_DIRECTORY: "GPSTag"}
#: An ordinary TIFF file ends at 4 GB, and needs some of that for its tags.
_LARGEST_ORDINARY = 2**32 - 2**25


def arrange(samples: Samples) -> Samples:
    """Keep the input's layout of samples, its depth and its meaning of 0, where they still make sense."""
    metadata, native = samples.metadata, samples.metadata._native
    samples = samples.interleaved()
    if _asks_for_ome(samples) and {"Y", "X"} <= set(samples.axes):
        samples = samples.transposed(_axes.ending_in(samples.axes, "YXS"))
    if native.get("planar") and samples.count > 1:
        samples = samples.planar()

    bits = _packed_depth(samples)
    same_range = samples.dtype == native.get("dtype") and bits == metadata.bits and metadata.colour == "grey"
    inverted = native.get("inverted", False) and same_range and not samples.encoding.black_and_white
    samples = samples.encoded_with(bits=bits, inverted=inverted)

    holds_function = samples.count == 1 and samples.dtype in (np.uint8, np.uint16) and samples.encoding.scale == 1
    return replace(samples, keeps_function=holds_function and _dialect(samples) == "imagej")


def _asks_for_ome(samples: Samples) -> bool:
    """Whether the name does, or the image is from a microscope maker's file."""
    return samples.suffix.startswith(".ome") or "scene" in samples.metadata._native


def _packed_depth(samples: Samples) -> int | None:
    """The input's depth, if other programs can read these samples in it."""
    depth = samples.input_depth
    if depth is None or (samples.count > 1 and depth <= 8):
        return None
    if depth == 1:
        return depth
    wants_ome = _asks_for_ome(samples) or "ome_xml" in samples.metadata._native
    if wants_ome or samples.frame[-1] == 1:  # tifffile would take a single column for the samples of a row
        return None
    return depth


def _dialect(samples: Samples) -> Dialect:
    """A calibration that ImageJ's entries cannot hold goes into OME-XML, and failing that into JSON."""
    metadata = samples.metadata
    if not _asks_for_ome(samples) and _suits_imagej(metadata) and imagej.can_hold(samples):
        return "imagej"
    if (_asks_for_ome(samples) or needs_description(metadata)) and ome_writing.objection(with_rows(samples)) is None:
        return "ome"
    return "json"


def _suits_imagej(metadata: Metadata) -> bool:
    """Whether the image is from ImageJ, or is the user's own with a voxel size, and has nothing that only OME holds."""
    native = metadata._native
    if "ome_xml" in native or metadata.channel_names or metadata.optics != Optics():
        return False
    return "imagej" in native or ("as_read" not in native and bool(measured_sizes(metadata)))


def with_rows(samples: Samples) -> Samples:
    """A microscope's section or line scan with an axis Y of length 1, since every plane of OME has one."""
    is_from_microscope = bool({"scene", "ome_xml"} & samples.metadata._native.keys())
    if "Y" in samples.axes or not samples.frame_axes.endswith("X") or not is_from_microscope:
        return samples
    return samples.with_axis("Y", samples.axes.index("X"))


def write(file: BinaryIO, samples: Samples) -> None:
    dialect = _dialect(samples)
    # ImageJ reads a larger file by its description alone, but cannot read BigTIFF.
    is_big = math.prod(samples.shape) * samples.dtype.itemsize > _LARGEST_ORDINARY and dialect != "imagej"
    flavour = Flavour(NATIVE_ORDER, is_big)
    directories, entries = photograph.tags_for(samples.metadata, flavour)
    layout = layout_of(samples, dialect, entries, flavour)

    handle = tifffile.FileHandle(file, "wb", name="image.tif")
    with tifffile.TiffWriter(handle, bigtiff=is_big, imagej=dialect == "imagej", ome=False) as writer:
        handle.write(directories.built())
        write_pages(writer, file, with_rows(samples) if dialect == "ome" else samples, layout, dialect)


def layout_of(samples: Samples, dialect: Dialect, entries: dict[int, Entry], flavour: Flavour) -> dict[str, Any]:
    """tifffile's arguments for the pages of an image. ``entries`` are the tags of a photograph."""
    layout = _colour_layout(samples) | _resolution(samples.metadata) | _description(samples, dialect)
    return layout | _tags(samples, dialect, entries, flavour)


def write_pages(writer: Any, file: BinaryIO, samples: Samples, layout: dict[str, Any], dialect: Dialect) -> None:
    shape = samples.shape if samples.count > 1 else samples.frame
    bits = samples.encoding.bits
    if dialect == "ome" and shape[-1] == 1:
        _write_columns(writer, samples, layout)
    elif bits is None:
        # tifffile would copy what it is given, so it only makes room.
        start, _ = writer.write(None, shape=shape, dtype=samples.dtype, returnoffset=True, **layout)
        file.seek(start)
        samples.write_to(file)
    elif bits == 1:
        writer.write(samples.whole().reshape(shape).view(bool), **layout)
    else:
        rows = _rows_a_strip(samples)
        layout |= {"bitspersample": bits, "rowsperstrip": rows}
        writer.write(_packed_strips(samples, rows, bits), shape=shape, dtype=samples.dtype, **layout)


def _write_columns(writer: Any, samples: Samples, layout: dict[str, Any]) -> None:
    """Planes of one column, a page at a time. Older versions of tifffile would join a stack of them into one page."""
    stored = samples.whole()
    if samples.encoding.bits == 1:
        stored = stored.view(bool)
    page_shape = samples.shape[-3:] if samples.count > 1 else samples.frame[-2:]
    for page in stored.reshape(-1, *page_shape):
        writer.write(page, **layout)
        layout = layout | {"description": None}


def _colour_layout(samples: Samples) -> dict[str, Any]:
    colour = samples.metadata.colour
    layout: dict[str, Any] = {"photometric": "miniswhite" if samples.encoding.inverted else _PHOTOMETRICS[colour]}
    if samples.count > 1:
        layout["planarconfig"] = "contig" if samples.axes.endswith("S") else "separate"
    elif samples.frame_axes.endswith("YXC") and samples.frame[-1] > 1 and samples.encoding.bits is None:
        layout["planarconfig"] = "contig"  # so that a page is a picture; the bytes are the same

    further = samples.count - COLOUR_SAMPLES[colour]
    if further:
        kinds = samples.metadata._native.get("extra", ())
        if len(kinds) != further:
            opacities = samples.count - samples.colours
            kinds = (BAND,) * (further - opacities) + (STRAIGHT,) * opacities
        layout["extrasamples"] = kinds
    return layout


def _resolution(metadata: Metadata) -> dict[str, Any]:
    across, down, unit = resolution_of(metadata)
    return {"resolution": (across, down), "resolutionunit": unit}


def _description(samples: Samples, dialect: Dialect) -> dict[str, Any]:
    if dialect == "imagej":
        return imagej.layout(samples)
    if dialect == "ome":
        return {"description": ome_writing.ome_xml(with_rows(samples)), "metadata": None}

    metadata = samples.metadata
    entries: dict[str, Any] = {"axes": samples.axes if samples.count > 1 else samples.frame_axes}
    if needs_description(metadata):
        entries["calibration"] = calibration.as_json(metadata)
    if _asks_for_ome(samples) or "ome_xml" in metadata._native:
        samples.losses.notes.append(f"it is a TIFF without OME-XML, which cannot hold {ome_writing.objection(samples)}")
    return {"metadata": entries}


def _tags(samples: Samples, dialect: Dialect, entries: dict[int, Entry], flavour: Flavour) -> dict[str, Any]:
    """tifffile's arguments for the tags that it does not work out itself. ``entries`` are those of a photograph."""
    entries = dict(entries)
    if dialect == "ome":  # its XML has the records
        entries.pop(photograph.HISTORY, None)
    software, caption = entries.pop(photograph.SOFTWARE, None), entries.pop(photograph.DESCRIPTION, None)
    arguments: dict[str, Any] = {"software": "fastdeblur" if software is None else software.data.rstrip(b"\0")}
    is_one_picture = samples.stored_axes in ("YX", "YXS", "SYX") and 1 not in samples.frame
    if caption is not None and dialect == "json" and is_one_picture and not needs_description(samples.metadata):
        arguments |= {"description": caption.data.rstrip(b"\0"), "metadata": None}

    extra = axes_tag.tags_for(
        samples, names_any_axes=dialect == "json", adds_rows=dialect == "ome" and "Y" not in samples.axes
    )
    for tag, entry in entries.items():
        values = entry.data if entry.kind in (BYTE, ASCII, UNDEFINED) else flavour.numbers(entry)
        extra.append((_POINTERS.get(tag, tag), entry.kind, entry.length, values, True))
    return arguments | {"extratags": extra}


def _rows_a_strip(samples: Samples) -> int:
    rows, columns = samples.frame[-2:]
    return min(max(_boxes.BOX_SIZE // (columns * samples.count), 1), rows)


def _packed_strips(samples: Samples, rows: int, bits: int) -> Iterator[bytes]:
    rows_axis = len(samples.axes) - (3 if samples.axes.endswith("S") else 2)
    sides = (*[1] * rows_axis, rows, *samples.shape[rows_axis + 1 :])
    for box in _boxes.grid(samples.shape, sides):
        strip = samples.take(box)
        yield _packed(strip.reshape(strip.shape[rows_axis], -1), bits)


def _packed(rows: Array, bits: int) -> bytes:
    """Samples of ``bits`` bits, each row filled to a whole byte. Only the newest imagecodecs can do this."""
    big_endian = np.ascontiguousarray(rows, rows.dtype.newbyteorder(">"))
    octets = big_endian.view(np.uint8).reshape(len(rows), -1, rows.itemsize)
    low_bits = np.unpackbits(octets, axis=-1)[..., -bits:]
    return np.packbits(low_bits.reshape(len(rows), -1), axis=-1).tobytes()
