"""PNG. libpng, through imagecodecs, keeps all 16 bits of colour; the chunks round the pixels are handled here."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from fastdeblur.io._image import Image, Metadata, Request, sizes_of, split_alpha, upright
from fastdeblur.io._jpeg import parse_exif
from fastdeblur.io._logs import complaints
from fastdeblur.io._samples import Samples

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_KEPT = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt")
_METRES_AN_INCH = 0.0254
_LARGEST_PROFILE = 1 << 26
#: That of deflate.
_GREATEST_COMPRESSION = 1032


def read(path: Path, request: Request) -> Image:
    with path.open("rb") as file:
        width, height, depth, kind = struct.unpack(">IIBB", file.read(26)[16:])
    request.admit((height, width), "YX")
    data = path.read_bytes()
    chunks = list(_chunks(data))
    found = dict(chunks)
    if width * height * depth > 8 * _GREATEST_COMPRESSION * len(data):
        raise ValueError("it is truncated")
    if b"acTL" in found:
        raise ValueError("it is an animated PNG; save the frames as a TIFF stack")
    with complaints("imagecodecs"):
        samples = imagecodecs.png_decode(data).reshape(height, width, -1)
    grey = kind in (0, 4)
    pixels, alpha = split_alpha(samples, 1 if grey else 3)

    orientation, exif = parse_exif(found.get(b"eXIf"))
    native: dict[str, Any] = {"chunks": [chunk for chunk in chunks if chunk[0] in _KEPT], "exif": exif}
    across, down, in_metres = struct.unpack(">IIB", found.get(b"pHYs", bytes(9)))
    if across and down and not in_metres:
        native |= {"resolution": (across, down), "aspect": True}
    metadata = Metadata(
        "YX" if grey else "YXS",
        "grey" if grey else "rgb",
        depth if grey and depth < 8 and alpha is None else None,
        alpha,
        sizes_of((across, down)),
        (across * _METRES_AN_INCH, down * _METRES_AN_INCH) if in_metres and across and down else None,
        _profile(found.get(b"iCCP")),
        native,
    )
    return upright(pixels, metadata, orientation)


def write(file: BinaryIO, samples: Samples) -> None:
    metadata, native = samples.metadata, samples.metadata._native
    if samples.bits not in (1, 2, 4) or samples.count > 1:
        samples.bits = None
    values = samples.whole()
    if samples.bits is None:
        encoded = imagecodecs.png_encode(values.copy(), level=3)  # it checks even the strides of axes of length 1
        header, *body = _chunks(bytes(encoded))
    else:
        height, width = samples.frame
        header = b"IHDR", struct.pack(">IIB4x", width, height, samples.bits)
        rows = np.packbits(np.unpackbits(values, axis=-1)[..., -samples.bits :].reshape(height, -1), axis=-1)
        unfiltered = np.pad(rows, ((0, 0), (1, 0)))
        body = [(b"IDAT", zlib.compress(unfiltered.tobytes())), (b"IEND", b"")]

    notes = list(native.get("chunks", ()))
    if metadata.profile:
        notes.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.profile)))
    if metadata.dpi and max(metadata.dpi) / _METRES_AN_INCH < 2**31:
        notes.append((b"pHYs", struct.pack(">IIB", *(round(n / _METRES_AN_INCH) for n in metadata.dpi), 1)))
    elif "aspect" in native:
        notes.append((b"pHYs", struct.pack(">IIB", *native["resolution"], 0)))
    if native.get("exif"):
        notes.append((b"eXIf", native["exif"].removeprefix(b"Exif\0\0")))
    file.write(_SIGNATURE)
    for name, content in (header, *notes, *body):
        file.write(struct.pack(">I", len(content)) + name + content + struct.pack(">I", zlib.crc32(name + content)))


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    start, name = len(_SIGNATURE), b""
    while name != b"IEND":
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data):
            raise ValueError("it is truncated")
        name = data[start + 4 : start + 8]
        yield name, data[start + 8 : end - 4]
        start = end


def _profile(chunk: bytes | None) -> bytes | None:
    if chunk is not None:
        with suppress(zlib.error):  # viewers ignore a damaged profile too
            return zlib.decompressobj().decompress(chunk.partition(b"\0")[2][1:], _LARGEST_PROFILE)
    return None
