"""The pixels of a PNG file: rows that are filtered here and compressed by libdeflate. libpng reads the rarer kinds."""

import math

import imagecodecs
import numpy as np

from fastdeblur._core.memmaps import release
from fastdeblur._core.problem import Array
from fastdeblur._kernels import png_filters
from fastdeblur.io import _complaints
from fastdeblur.io._boxes import boxes
from fastdeblur.io._paging import paging
from fastdeblur.io._png.chunks import SAMPLES, Chunk, Header
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples

#: libpng remarks on how imagecodecs calls it, and judges colour profiles and histograms, on which no pixel depends.
_HARMLESS = ("Interlace handling", "iCCP", "hIST")
#: libdeflate's level 1 takes half to three quarters of the time of level 2, and does as well on photographs. It finds
#: no repeats of three bytes, which can cost a drawing a quarter. It serves if it loses at most this on a sample.
_MOST_LOSS = 1.05
#: The sample has so many stretches, each this share of the bytes up to a limit.
_STRETCHES, _STRETCH_SHARE, _LONGEST_STRETCH = 8, 1 / 256, 1 << 17
#: Fewer bytes than these are not worth sampling.
_LEAST_SAMPLED = 1 << 18
#: What cannot be compressed grows by a few bytes, and by less than this share.
_MOST_GROWTH, _FEW_BYTES = 1 / 512, 1024


def decoded(file: Array, header: Header, chunks: list[Chunk], request: Request) -> Array:
    """The samples in the shape (rows, columns, samples). A palette gives colours, and a transparent colour alpha."""
    samples = _inflated(header, chunks, request) if _is_plain(header, chunks) else None
    if samples is not None:
        return samples

    count = SAMPLES.get(header.colour_type, 3)
    if count % 2 and any(chunk.name == b"tRNS" for chunk in chunks):
        count += 1
    shape, dtype = (header.height, header.width, count), np.uint16 if header.depth > 8 else np.uint8
    # libpng passes over a flawed tRNS, so the shape is not certain. It takes a flat array that is long enough.
    room = request.array((math.prod(shape) * np.dtype(dtype).itemsize,), np.uint8)
    with paging(room):
        samples = imagecodecs.png_decode(file.data, out=room.data)
    complaints = _complaints.collected()
    complaints[:] = [each for each in complaints if not any(words in each.text for words in _HARMLESS)]
    return room[: samples.nbytes].view(dtype).reshape(header.height, header.width, -1)


def _is_plain(header: Header, chunks: list[Chunk]) -> bool:
    """Whether the file is sound, and its rows hold its samples as they are."""
    if header.depth not in (8, 16) or header.colour_type not in SAMPLES:
        return False
    if header.compression or header.filtering or header.interlacing:
        return False
    needed = {chunk.name for chunk in chunks if chunk.name[:1].isupper() or chunk.name == b"tRNS"}
    return needed == {b"IHDR", b"IDAT", b"IEND"} and chunks[0].name == b"IHDR" and all(each.is_sound for each in chunks)


def _inflated(header: Header, chunks: list[Chunk], request: Request) -> Array | None:
    """None if the data are flawed. libpng then tells whether they can be read all the same."""
    parts = [chunk.content for chunk in chunks if chunk.name == b"IDAT"]
    step = SAMPLES[header.colour_type] * header.depth // 8
    row_size = header.width * step
    rows = request.array((header.height * (1 + row_size),), np.uint8)
    joined = None if len(parts) == 1 else request.array_beside(rows, (sum(map(len, parts)),), np.uint8)
    with paging(rows, joined):
        stream = parts[0] if joined is None else np.concatenate(parts, out=joined)
        try:
            inflated = imagecodecs.deflate_decode(stream, out=rows)
        except imagecodecs.DeflateError:
            return None
        if len(inflated) < len(rows) or not png_filters.unfilter_rows(rows, np.zeros(row_size, np.uint8), step):
            return None

    samples = rows[: header.height * row_size].reshape(header.height, header.width, step)
    if header.depth == 8:
        return samples
    numbers = samples.view(np.uint16)
    for box in boxes(numbers.shape):
        numbers[box] = numbers[box].view(">u2")
        release(numbers)
    return numbers


def encoded(samples: Samples) -> Array:
    """The compressed rows."""
    filtered = _filtered(samples).reshape(-1)
    room = samples.room((math.ceil(len(filtered) * (1 + _MOST_GROWTH)) + _FEW_BYTES,), np.uint8)
    with paging(filtered, room):
        size = len(imagecodecs.deflate_encode(filtered, level=_level(filtered), out=room))
    return room[:size]


def _filtered(samples: Samples) -> Array:
    height, width = samples.frame
    bits, step = samples.encoding.bits, samples.count * samples.dtype.itemsize
    row_size = width * step if bits is None else math.ceil(width * bits / 8)
    filtered = samples.room((height, 1 + row_size), np.uint8)
    before = np.zeros(row_size, np.uint8)
    for box in samples.strips():
        stored = samples.take(box)
        if bits is None:
            rows = np.ascontiguousarray(stored, stored.dtype.newbyteorder(">")).reshape(len(stored), -1).view(np.uint8)
            png_filters.filter_rows(rows, before, filtered[box[0]], step, samples.threads)
            before = rows[-1]
        else:  # filters do not help pixels of less than a byte
            low_bits = np.unpackbits(stored, axis=-1)[..., -bits:]
            filtered[box[0], 0] = 0
            filtered[box[0], 1:] = np.packbits(low_bits.reshape(len(stored), -1), axis=-1)
        release(filtered)
    return filtered


def _level(filtered: Array) -> int:
    if len(filtered) < _LEAST_SAMPLED:
        return 2
    length = min(round(len(filtered) * _STRETCH_SHARE), _LONGEST_STRETCH)
    starts = ((2 * k + 1) * len(filtered) // (2 * _STRETCHES) for k in range(_STRETCHES))
    sample = np.concatenate([filtered[start : start + length] for start in starts])
    quick, thorough = (len(imagecodecs.deflate_encode(sample, level=level)) for level in (1, 2))
    return 1 if quick <= _MOST_LOSS * thorough else 2
