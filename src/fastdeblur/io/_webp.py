"""WebP. libwebp, through imagecodecs, codes the pixels; the chunks round them are handled here."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from fastdeblur.io import _exif, _xmp
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._exif import Exif
from fastdeblur.io._image import Image
from fastdeblur.io._metadata import Native
from fastdeblur.io._pictures import photograph, profile_for_rgb
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples

_LOSSY, _LOSSLESS, _ALPHA, _FEATURES = b"VP8 ", b"VP8L", b"ALPH", b"VP8X"
#: The flag that announces each of these chunks. A lossless picture holds its own alpha, which is announced too.
_FLAGS = {b"ICCP": 0x20, _ALPHA: 0x10, b"EXIF": 0x08, b"XMP ": 0x04}
_LOSSY_SETTINGS = {"lossless": False, "level": 95}
#: The encoder's default effort takes four times as long, for a file that is 5% smaller.
_LOSSLESS_SETTINGS = {"lossless": True, "level": 25, "method": 1}
#: The width and the height take so many bits each.
_SIDE_BITS = 14


def read(path: Path, request: Request) -> Image:
    data = path.read_bytes()
    chunks = dict(_chunks(data))
    if b"ANMF" in chunks:
        raise UnreadableError("it is an animated WebP; save the frames as a TIFF stack")
    height, width, has_alpha = _header(chunks)
    request.admit((height, width), "YX")

    samples = request.array((height, width, 3 + has_alpha), np.uint8)
    imagecodecs.webp_decode(data, hasalpha=has_alpha, out=samples)
    exif, xmp, profile = (bytes(chunks.get(name, b"")) or None for name in (b"EXIF", b"XMP ", b"ICCP"))
    return photograph(samples, "rgb", Native(xmp=xmp, lossy=_LOSSY in chunks), Exif.of_block(exif), profile=profile)


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """Each chunk is its name, its length, its content and a byte that makes that even. The whole file is one too."""
    end = 8 + int.from_bytes(data[4:8], "little")
    if end > len(data):
        raise UnreadableError("it is truncated")
    start = 12
    while start + 8 <= end:
        name, length = struct.unpack_from("<4sI", data, start)
        if start + 8 + length > end:
            raise UnreadableError("it is truncated")
        yield name, memoryview(data)[start + 8 : start + 8 + length]
        start += 8 + length + length % 2


def _header(chunks: dict[bytes, memoryview]) -> tuple[int, int, bool]:
    """The height and the width that the coded picture states, and whether it has alpha."""
    if (_LOSSY in chunks) == (_LOSSLESS in chunks):
        raise UnreadableError("it is damaged (it holds no picture, or several)")
    if _LOSSY in chunks:
        width, height = struct.unpack_from("<HH", chunks[_LOSSY], 6)
        return height % 2**_SIDE_BITS, width % 2**_SIDE_BITS, _ALPHA in chunks
    (bits,) = struct.unpack_from("<I", chunks[_LOSSLESS], 1)
    bits, last_column = divmod(bits, 2**_SIDE_BITS)
    bits, last_row = divmod(bits, 2**_SIDE_BITS)
    return last_row + 1, last_column + 1, bool(bits & 1)


def arrange(samples: Samples) -> Samples:
    return samples.interleaved()


def write(file: BinaryIO, samples: Samples) -> None:
    native = samples.metadata._native
    stored = samples.whole()
    if samples.colours == 1:  # the format has no grey
        stored = stored.take([0, 0, *range(samples.count)], axis=-1)
    settings = _LOSSY_SETTINGS if native.get("lossy") else _LOSSLESS_SETTINGS
    coded = dict(_chunks(imagecodecs.webp_encode(stored, numthreads=1, **settings)))
    height, width, has_alpha = _header(coded)

    in_order = {
        b"ICCP": profile_for_rgb(samples),
        **{name: coded.get(name) for name in (_ALPHA, _LOSSY, _LOSSLESS)},
        b"EXIF": (native.get("exif") or b"").removeprefix(_exif.PREFIX),
        b"XMP ": _xmp.one_packet(native),
    }
    chunks = {name: content for name, content in in_order.items() if content}
    if len(chunks) > 1:
        flags = sum(flag for name, flag in _FLAGS.items() if name in chunks or (name == _ALPHA and has_alpha))
        features = struct.pack("<I", flags) + (width - 1).to_bytes(3, "little") + (height - 1).to_bytes(3, "little")
        chunks = {_FEATURES: features, **chunks}

    pieces: list[bytes | memoryview] = [b"WEBP"]
    for name, content in chunks.items():
        pieces += [struct.pack("<4sI", name, len(content)), content, bytes(len(content) % 2)]
    file.writelines([struct.pack("<4sI", b"RIFF", sum(map(len, pieces))), *pieces])
