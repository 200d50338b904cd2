"""Plain TIFF: one picture, grey or RGB, with none but the usual tags. It may be compressed by LZW or deflate.

For such a file, tifffile's own work takes several times as long as moving the pixels. What is read and written here is
what `reading` and `writing` would give. Any other file, and any that is flawed, is left to them.
"""

import math
import operator
import os
from functools import partial
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io import _ifd
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._exif import ORIENTATION
from fastdeblur.io._ifd import ASCII, LONG, NATIVE_ORDER, RATIONAL, SHORT, Entry, Flavour
from fastdeblur.io._image import Image
from fastdeblur.io._metadata import Metadata, Native, further_kinds
from fastdeblur.io._pictures import split_alpha, upright, with_exif
from fastdeblur.io._provenance import records_in
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples
from fastdeblur.io._tiff import photograph
from fastdeblur.io._tiff.photograph import DESCRIPTION, HISTORY, ICC_PROFILE, SOFTWARE
from fastdeblur.io._tiff.resolution import INCH, needs_description, resolution_of, with_resolution

_SUBFILE_TYPE, _WIDTH, _HEIGHT, _DEPTHS, _COMPRESSION, _PHOTOMETRIC, _FILL_ORDER = 254, 256, 257, 258, 259, 262, 266
_STRIP_OFFSETS, _SAMPLES, _ROWS_A_STRIP, _STRIP_SIZES, _PLANAR = 273, 277, 278, 279, 284
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _PREDICTOR, _EXTRA_SAMPLES, _FORMATS = 282, 283, 296, 317, 338, 339
_UNCOMPRESSED, _LZW, _DEFLATE, _OLD_DEFLATE = 1, 5, 8, 32946
#: The tags that must have one of these values, if they are there.
_CHOICES: dict[int, tuple[int, ...]] = {_SUBFILE_TYPE: (0,), _FILL_ORDER: (1,)}
_CHOICES |= {_COMPRESSION: (_UNCOMPRESSED, _LZW, _DEFLATE, _OLD_DEFLATE), _PLANAR: (1,), _PREDICTOR: (1, 2)}
_CHOICES |= {ORIENTATION: (1, 2, 3, 4, 5, 6, 7, 8), _RESOLUTION_UNIT: (1, 2, 3), _EXTRA_SAMPLES: (0, 1, 2)}
_NEEDED = {_WIDTH, _HEIGHT, _DEPTHS, _PHOTOMETRIC, _STRIP_OFFSETS, _STRIP_SIZES}
_WHOLE_NUMBERS = {*_CHOICES, *_NEEDED, _SAMPLES, _ROWS_A_STRIP, _FORMATS}
#: Of those, the ones that have a value for each sample or strip.
_LISTS = (_DEPTHS, _FORMATS, _STRIP_OFFSETS, _STRIP_SIZES)
#: The least and the greatest value, the page's name and number, IPTC and Photoshop's resources.
_IGNORED = (280, 281, 285, 297, 33723, 34377)
_KNOWN = {*_WHOLE_NUMBERS, _X_RESOLUTION, _Y_RESOLUTION, ICC_PROFILE, HISTORY, *photograph.TAGS, *_IGNORED}

_MIN_IS_BLACK, _RGB = 1, 2
#: NumPy's letter for each code of the samples' format, and the depths that each has.
_KINDS = {1: "u", 2: "i", 3: "f"}
_TYPES = {(kind, 8 * size): f"{kind}{size}" for kind in "uif" for size in (1, 2, 4, 8) if (kind, size) != ("f", 1)}
#: With a larger picture or larger tags, tifffile's work does not count.
_MOST_PIXEL_BYTES, _MOST_TAG_BYTES = 2**31, 2**24
_HEADER_SIZE = 8
#: The pixels start at a multiple of this, so that a map of them is aligned.
_ALIGNMENT = 16


class _Layout(NamedTuple):
    """The shape is (rows, columns, samples), and the type has the file's byte order. Each strip has so many rows."""

    shape: tuple[int, int, int]
    dtype: np.dtype
    strips: list[tuple[int, int]]
    rows: int
    compression: int
    has_predictor: bool
    extra: tuple[int, ...]


def read(path: Path, request: Request) -> Image | None:
    """None if the file is not plain."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        reader = partial(_ifd.read_at, file, size)
        header = _ifd.read_header(reader(0, 2 * _HEADER_SIZE))
        if header is None or request.series or header[1] < _HEADER_SIZE:
            return None
        flavour, offset = header
        entries, is_whole, next_page = _ifd.read_directory(reader, flavour, offset, _MOST_TAG_BYTES)
        layout = _layout(entries, flavour, size) if is_whole and not next_page else None
        if layout is None or not _has_plain_texts(entries, layout.shape):
            return None
        request.admit(layout.shape, "YXS")
        exif, xmp = photograph.described_by(reader, flavour, entries)
        samples = _samples(file, layout, request)
    if samples is None:
        return None

    orientation = flavour.numbers(entries[ORIENTATION])[0] if ORIENTATION in entries else None
    native = Native(planar=False, extra=layout.extra, dtype=layout.dtype.newbyteorder("="), xmp=xmp)
    is_grey = layout.shape[-1] == 1
    pixels, alpha = split_alpha(samples, 1 if is_grey else 3)
    metadata = Metadata(
        axes="YX" if is_grey else "YXS",
        colour="grey" if is_grey else "rgb",
        alpha=alpha,
        profile=entries[ICC_PROFILE].data if ICC_PROFILE in entries else None,
        _provenance=records_in(entries[HISTORY].data) if HISTORY in entries else (),
        _native=with_exif(native, exif, orientation),
    )
    if _X_RESOLUTION in entries and _Y_RESOLUTION in entries:
        across, down = (flavour.numbers(entries[tag]) for tag in (_X_RESOLUTION, _Y_RESOLUTION))
        code = flavour.numbers(entries[_RESOLUTION_UNIT])[0] if _RESOLUTION_UNIT in entries else INCH
        metadata = with_resolution(metadata, (across[0], across[1]), (down[0], down[1]), code)
    return upright(pixels, metadata, orientation)


def _layout(entries: dict[int, Entry], flavour: Flavour, file_size: int) -> _Layout | None:
    if not _NEEDED <= entries.keys() <= _KNOWN or not all(map(_has_usual_type, entries.items())):
        return None
    numbers = {tag: flavour.numbers(entry) for tag, entry in entries.items() if tag in _WHOLE_NUMBERS}
    if any(numbers.get(tag, values)[0] not in values for tag, values in _CHOICES.items()):
        return None

    height, width, count = numbers[_HEIGHT][0], numbers[_WIDTH][0], numbers.get(_SAMPLES, (1,))[0]
    extra = numbers.get(_EXTRA_SAMPLES, ())
    is_picture = (numbers[_PHOTOMETRIC][0], count, len(extra)) in ((_MIN_IS_BLACK, 1, 0), (_RGB, 3, 0), (_RGB, 4, 1))
    depths, formats = numbers[_DEPTHS], numbers.get(_FORMATS, (1,))
    name = _TYPES.get((_KINDS.get(formats[0], ""), depths[0]))
    if not is_picture or min(height, width) < 2 or name is None or len({*depths}) > 1 or len({*formats}) > 1:
        return None

    shape, dtype = (height, width, count), np.dtype(flavour.order + name)
    offsets, sizes = numbers[_STRIP_OFFSETS], numbers[_STRIP_SIZES]
    rows = numbers.get(_ROWS_A_STRIP, (height,))[0]
    if rows == 0 or not len(offsets) == len(sizes) == math.ceil(height / rows):
        return None
    ends = tuple(map(operator.add, offsets, sizes))
    if min(offsets) < _HEADER_SIZE or min(sizes) == 0 or max(ends) > file_size:
        return None
    has_predictor = numbers.get(_PREDICTOR, (1,)) != (1,)
    (compression,) = numbers.get(_COMPRESSION, (_UNCOMPRESSED,))
    layout = _Layout(shape, dtype, list(zip(offsets, ends, strict=True)), rows, compression, has_predictor, extra)
    if compression != _UNCOMPRESSED:
        return None if has_predictor and dtype.kind == "f" else layout
    is_one_stretch = ends[:-1] == offsets[1:] and sum(sizes) == math.prod(shape) * dtype.itemsize
    return layout if is_one_stretch and not has_predictor else None


def _has_usual_type(item: tuple[int, Entry]) -> bool:
    tag, entry = item
    if tag in _WHOLE_NUMBERS:
        is_long_enough = entry.length == 1 or (tag in _LISTS and entry.length > 1)
        return entry.kind in (SHORT, LONG, _ifd.LONG8) and is_long_enough
    if tag in (_X_RESOLUTION, _Y_RESOLUTION):
        return entry.kind == RATIONAL and entry.length == 1
    return True


def _has_plain_texts(entries: dict[int, Entry], shape: tuple[int, int, int]) -> bool:
    """Whether they announce no dialect, other than tifffile's statement of the shape that the picture has anyway."""
    for tag, harmless in ((SOFTWARE, (b"fastdeblur", b"tifffile.py")), (DESCRIPTION, _descriptions(shape))):
        entry = entries.get(tag)
        if entry is None or entry.data.rstrip(b"\0 ") in harmless:
            continue
        if not photograph.is_descriptive(tag, entry):
            return False
    return True


def _descriptions(shape: tuple[int, ...]) -> tuple[bytes, bytes]:
    """tifffile's JSON for a picture, with its axes and without."""
    sides, axes = (list(shape), "YXS") if shape[-1] > 1 else (list(shape[:-1]), "YX")
    return f'{{"shape": {sides}, "axes": "{axes}"}}'.encode(), f'{{"shape": {sides}}}'.encode()


def _samples(file: BufferedReader, layout: _Layout, request: Request) -> Array | None:
    """None if compressed pixels must stay on disk, or have a flaw."""
    if layout.compression == _UNCOMPRESSED:
        return _raw(file, layout, request)
    if request.stays_on_disk(layout.shape, layout.dtype):
        return None
    file.seek(0)
    decode = _decoded_by_libtiff if layout.compression == _LZW else _inflated
    try:
        return decode(file.read(), layout)
    except (ImportError, RuntimeError, ValueError, IndexError):  # the first is that of a codec which the build lacks
        return None


def _decoded_by_libtiff(data: bytes, layout: _Layout) -> Array | None:
    import imagecodecs

    samples = np.atleast_3d(imagecodecs.tiff_decode(data))
    return samples if (samples.shape, samples.dtype) == (layout.shape, layout.dtype.newbyteorder("=")) else None


def _inflated(data: bytes, layout: _Layout) -> Array | None:
    """libtiff would pass over strips that hold more than the header claims."""
    import imagecodecs

    samples = np.empty(layout.shape, layout.dtype)
    for number, (start, end) in enumerate(layout.strips):
        strip = samples[number * layout.rows : (number + 1) * layout.rows].reshape(-1).view(np.uint8)
        if len(imagecodecs.deflate_decode(memoryview(data)[start:end], out=strip)) < len(strip):
            return None
    samples = _in_native_order(samples)
    return imagecodecs.delta_decode(samples, axis=1, out=samples) if layout.has_predictor else samples


def _in_native_order(samples: Array) -> Array:
    return samples if samples.dtype.isnative else samples.byteswap(inplace=True).view(samples.dtype.newbyteorder("="))


def _raw(file: BufferedReader, layout: _Layout, request: Request) -> Array:
    start, _ = layout.strips[0]
    if request.stays_on_disk(layout.shape, layout.dtype):
        return np.memmap(file.name, layout.dtype, "r", start, layout.shape)
    samples = np.empty(layout.shape, layout.dtype)
    file.seek(start)
    if file.readinto(samples.data) < samples.nbytes:
        raise UnreadableError("it is truncated")
    return _in_native_order(samples)


def can_hold(samples: Samples) -> bool:
    metadata, native = samples.metadata, samples.metadata._native
    if samples.axes != "YXS" or 1 in samples.frame or samples.suffix.startswith(".ome") or "scene" in native:
        return False
    is_grey = metadata.colour == "grey" and not samples.has_sample_axis
    is_rgb = metadata.colour == "rgb" and samples.colours == 3 and samples.sample_letter == "S"
    has_own_storage = native.get("planar") or native.get("inverted") or "imagej" in native or samples.input_depth
    is_small = math.prod(samples.shape) * samples.dtype.itemsize <= _MOST_PIXEL_BYTES
    return (is_grey or is_rgb) and is_small and not has_own_storage and not needs_description(metadata)


def write(file: BinaryIO, samples: Samples) -> None:
    flavour = Flavour(NATIVE_ORDER)
    builder, described = photograph.tags_for(samples.metadata, flavour)
    size = math.prod(samples.shape) * samples.dtype.itemsize
    directory: _ifd.Directory = {**_entries(samples, flavour), **described}
    directory[_STRIP_SIZES] = flavour.entry(LONG, size)
    directory[_STRIP_OFFSETS] = flavour.entry(LONG, 0)
    first_page = builder.add(directory)
    start = math.ceil(builder.end / _ALIGNMENT) * _ALIGNMENT
    builder.amend(first_page, sorted(directory).index(_STRIP_OFFSETS), flavour.entry(LONG, start))
    file.write((_ifd.header(flavour.order, first_page) + builder.built()).ljust(start, b"\0"))
    samples.write_to(file)


def _entries(samples: Samples, flavour: Flavour) -> dict[int, Entry]:
    height, width, count = samples.shape
    across, down, unit = resolution_of(samples.metadata)
    entries = {
        _WIDTH: flavour.entry(LONG, width),
        _HEIGHT: flavour.entry(LONG, height),
        _DEPTHS: flavour.entry(SHORT, *[8 * samples.dtype.itemsize] * count),
        _COMPRESSION: flavour.entry(SHORT, 1),
        _PHOTOMETRIC: flavour.entry(SHORT, _MIN_IS_BLACK if count == 1 else _RGB),
        DESCRIPTION: Entry(ASCII, _descriptions(samples.shape)[0] + b"\0"),
        _SAMPLES: flavour.entry(SHORT, count),
        _ROWS_A_STRIP: flavour.entry(LONG, height),
        _X_RESOLUTION: flavour.entry(RATIONAL, *across),
        _Y_RESOLUTION: flavour.entry(RATIONAL, *down),
        _RESOLUTION_UNIT: flavour.entry(SHORT, unit),
        SOFTWARE: Entry(ASCII, b"fastdeblur\0"),
    }
    if count > 1:
        entries[_PLANAR] = flavour.entry(SHORT, 1)
    if count > samples.colours:
        entries[_EXTRA_SAMPLES] = flavour.entry(SHORT, *further_kinds(samples.metadata, count - samples.colours))
    if samples.dtype.kind != "u":
        (code,) = (code for code, kind in _KINDS.items() if kind == samples.dtype.kind)
        entries[_FORMATS] = flavour.entry(SHORT, *[code] * count)
    return entries
