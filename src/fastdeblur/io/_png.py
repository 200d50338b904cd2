"""PNG. libpng, through imagecodecs, keeps all 16 bits of colour; the chunks round the pixels are handled here."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from fastdeblur.io import _complaints, _exif, _xmp
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._exif import Exif
from fastdeblur.io._image import Image
from fastdeblur.io._metadata import Metadata, Native
from fastdeblur.io._pictures import METRES_AN_INCH, dots_a_metre, photograph
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples

#: A chunk's name and its content.
Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: Where the first chunk, IHDR, has the width, the height, the depth and the colour type.
_HEADER = slice(16, 26)
_GREY_TYPES = (0, 4)
#: The chunks that are written back as they are.
_KEPT = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt")
_XMP_KEYWORD = b"XML:com.adobe.xmp"
#: The keywords of texts that hold XMP or EXIF. All but the first are ImageMagick's.
_EMBEDDING_KEYWORDS = {
    _XMP_KEYWORD: "xmp",
    b"Raw profile type xmp": "xmp",
    b"Raw profile type exif": "exif",
    b"Raw profile type APP1": "exif",
}
#: A compressed text or profile is unpacked no further.
_LARGEST_TEXT = 1 << 26
#: That of deflate.
_GREATEST_COMPRESSION = 1032
#: libpng remarks on how imagecodecs calls it, and judges colour profiles and histograms, on which no pixel depends.
_HARMLESS = ("Interlace handling", "iCCP", "hIST")


def read(path: Path, request: Request) -> Image:
    with path.open("rb") as file:
        width, height, depth, colour_type = struct.unpack(">IIBB", file.read(_HEADER.stop)[_HEADER])
    request.admit((height, width), "YX")
    data = path.read_bytes()
    chunks = list(_chunks(data))
    by_name = dict(chunks)
    if width * height * depth > 8 * _GREATEST_COMPRESSION * len(data):
        raise UnreadableError("it is truncated")
    if b"acTL" in by_name:
        raise UnreadableError("it is an animated PNG; save the frames as a TIFF stack")

    samples = imagecodecs.png_decode(data).reshape(height, width, -1)
    complaints = _complaints.collected()
    complaints[:] = [each for each in complaints if not any(words in each.text for words in _HARMLESS)]
    is_grey = colour_type in _GREY_TYPES

    embedded, kept = _embedded(chunk for chunk in chunks if chunk[0] in _KEPT)
    native = Native(chunks=kept, xmp=embedded.get("xmp"))
    across, down, in_metres = struct.unpack(">IIB", by_name.get(b"pHYs", bytes(9)))
    dpi = None
    if across and down and in_metres:
        dpi = across * METRES_AN_INCH, down * METRES_AN_INCH
    elif across and down:
        native["resolution"], native["aspect"] = (across, down), True
    return photograph(
        samples,
        "grey" if is_grey else "rgb",
        native,
        Exif.of_block(by_name.get(b"eXIf") or embedded.get("exif")),
        bits=depth if samples.shape[-1] == 1 and depth < 8 else None,
        dpi=dpi,
        profile=_profile(by_name.get(b"iCCP")),
    )


def _embedded(chunks: Iterable[Chunk]) -> tuple[dict[str, bytes], list[Chunk]]:
    """The EXIF and the XMP that chunks of text hold, and the other chunks."""
    embedded, others = {}, []
    for name, content in chunks:
        keyword, _, rest = content.partition(b"\0")
        kind = _EMBEDDING_KEYWORDS.get(keyword)
        if kind is None:
            others.append((name, content))
        elif kind not in embedded:
            with suppress(ValueError, IndexError, zlib.error):  # viewers ignore a damaged one too
                text = _text(name, rest)
                is_hexadecimal = keyword != _XMP_KEYWORD  # it then follows a line for its name and one for its size
                embedded[kind] = bytes.fromhex(text.split(maxsplit=2)[2].decode()) if is_hexadecimal else text
    return embedded, others


def _text(name: bytes, after_keyword: bytes) -> bytes:
    if name == b"zTXt":
        return _inflated(after_keyword[1:])
    if name != b"iTXt":
        return after_keyword
    is_compressed = after_keyword[0]
    _language, _translated_keyword, text = after_keyword[2:].split(b"\0", 2)
    return _inflated(text) if is_compressed else text


def _inflated(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _LARGEST_TEXT)


def arrange(samples: Samples) -> Samples:
    """Grey pixels without alpha keep a depth of 1, 2 or 4 bits."""
    samples = samples.interleaved()
    if samples.count == 1 and samples.input_depth in (1, 2, 4):
        return samples.encoded_with(bits=samples.input_depth)
    return samples


def write(file: BinaryIO, samples: Samples) -> None:
    header, *body = _pixel_chunks(samples)
    file.write(_SIGNATURE)
    for name, content in (header, *_metadata_chunks(samples.metadata), *body):
        checksum = zlib.crc32(name + content)
        file.write(struct.pack(">I", len(content)) + name + content + struct.pack(">I", checksum))


def _pixel_chunks(samples: Samples) -> list[Chunk]:
    stored, bits = samples.whole(), samples.encoding.bits
    if bits is None:
        return list(_chunks(bytes(imagecodecs.png_encode(stored, level=3))))
    height, width = samples.frame
    low_bits = np.unpackbits(stored, axis=-1)[..., -bits:]
    rows = np.packbits(low_bits.reshape(height, -1), axis=-1)
    unfiltered = np.pad(rows, ((0, 0), (1, 0)))  # each row begins with the number of its filter
    header = struct.pack(">IIB4x", width, height, bits)
    return [(b"IHDR", header), (b"IDAT", zlib.compress(unfiltered.tobytes())), (b"IEND", b"")]


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    native = metadata._native
    yield from native.get("chunks", ())
    if metadata.profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.profile)
    if resolution := dots_a_metre(metadata.dpi):
        yield b"pHYs", struct.pack(">IIB", *resolution, 1)
    elif "aspect" in native:
        yield b"pHYs", struct.pack(">IIB", *native["resolution"], 0)
    if exif := native.get("exif"):
        yield b"eXIf", exif.removeprefix(_exif.PREFIX)
    if xmp := _xmp.one_packet(native):
        yield b"iTXt", _XMP_KEYWORD + bytes(5) + xmp  # not compressed, and in no language


def _chunks(data: bytes) -> Iterator[Chunk]:
    """Each chunk is stored as its length, its name, its content and a checksum. All but the content take 4 bytes."""
    start, name = len(_SIGNATURE), b""
    while name != b"IEND":
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data):
            raise UnreadableError("it is truncated")
        name = data[start + 4 : start + 8]
        yield name, data[start + 8 : end - 4]
        start = end


def _profile(chunk: bytes | None) -> bytes | None:
    if chunk is None:
        return None
    after_name = chunk.partition(b"\0")[2]
    with suppress(zlib.error):  # viewers ignore a damaged profile too
        return _inflated(after_name[1:])
    return None
