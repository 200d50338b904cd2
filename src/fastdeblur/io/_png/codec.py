"""Reading and writing PNG."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from fastdeblur._core.memmaps import release
from fastdeblur.io import _exif, _provenance, _xmp
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._exif import Exif
from fastdeblur.io._image import Image
from fastdeblur.io._metadata import Metadata, Native
from fastdeblur.io._paging import paging
from fastdeblur.io._pictures import METRES_AN_INCH, dots_a_metre, photograph
from fastdeblur.io._png import chunks, pixels
from fastdeblur.io._png.chunks import Header
from fastdeblur.io._request import Request
from fastdeblur.io._samples import Samples

#: A chunk's name and its content.
Chunk = tuple[bytes, bytes]

_COLOUR_TYPES = {count: colour_type for colour_type, count in chunks.SAMPLES.items()}
#: The compressed rows are split into chunks of this size.
_CHUNK_SIZE = 1 << 22
#: The chunks that are written back as they are.
_KEPT = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt")
_XMP_KEYWORD = b"XML:com.adobe.xmp"
_PROVENANCE_KEYWORD = _provenance.KEY.encode()
#: The keywords of texts that hold our own records, XMP or EXIF. Those of raw profiles are ImageMagick's.
_EMBEDDING_KEYWORDS = {
    _PROVENANCE_KEYWORD: "provenance",
    _XMP_KEYWORD: "xmp",
    b"Raw profile type xmp": "xmp",
    b"Raw profile type exif": "exif",
    b"Raw profile type APP1": "exif",
}
#: A compressed text or profile is unpacked no further.
_LARGEST_TEXT = 1 << 26
#: That of deflate.
_GREATEST_COMPRESSION = 1032


def read(path: Path, request: Request) -> Image:
    file = request.content(path)
    header = Header.of(file.data)
    request.admit((header.height, header.width), "YX")
    if header.width * header.height * header.depth > 8 * _GREATEST_COMPRESSION * len(file):
        raise UnreadableError("it is truncated")
    with paging(file):
        found = list(chunks.read(file.data))
        others = [(name, bytes(content)) for name, content, _ in found if name not in (b"IDAT", b"fdAT")]
        by_name = dict(others)
        if b"acTL" in by_name:
            raise UnreadableError("it is an animated PNG; save the frames as a TIFF stack")
        samples = pixels.decoded(file, header, found, request)

    embedded, kept = _embedded(chunk for chunk in others if chunk[0] in _KEPT)
    native = Native(chunks=kept, xmp=embedded.get("xmp"))
    across, down, in_metres = struct.unpack(">IIB", by_name.get(b"pHYs", bytes(9)))
    dpi = None
    if across and down and in_metres:
        dpi = across * METRES_AN_INCH, down * METRES_AN_INCH
    elif across and down:
        native["resolution"], native["aspect"] = (across, down), True
    return photograph(
        samples,
        "grey" if samples.shape[-1] < 3 else "rgb",
        native,
        Exif.of_block(by_name.get(b"eXIf") or embedded.get("exif")),
        bits=header.depth if samples.shape[-1] == 1 and header.depth < 8 else None,
        dpi=dpi,
        profile=_profile(by_name.get(b"iCCP")),
        provenance=_provenance.records_in(embedded.get("provenance")),
    )


def _embedded(chunks: Iterable[Chunk]) -> tuple[dict[str, bytes], list[Chunk]]:
    """The records, the EXIF and the XMP that chunks of text hold, and the other chunks."""
    embedded, others = {}, []
    for name, content in chunks:
        keyword, _, rest = content.partition(b"\0")
        kind = _EMBEDDING_KEYWORDS.get(keyword)
        if kind is None:
            others.append((name, content))
        elif kind not in embedded:
            with suppress(ValueError, IndexError, zlib.error):  # viewers ignore a damaged one too
                text = _text(name, rest)
                is_hexadecimal = keyword.startswith(b"Raw")  # it follows a line for its name and one for its size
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
    height, width = samples.frame
    depth = samples.encoding.bits or 8 * samples.dtype.itemsize
    header = Header(width, height, depth, _COLOUR_TYPES[samples.count])
    file.write(chunks.SIGNATURE)
    for name, content in ((b"IHDR", header.packed()), *_metadata_chunks(samples.metadata)):
        file.writelines(chunks.pieces(name, content))
    compressed = pixels.encoded(samples)
    for start in range(0, len(compressed), _CHUNK_SIZE):
        file.writelines(chunks.pieces(b"IDAT", compressed[start : start + _CHUNK_SIZE].data))
        release(compressed)
    file.writelines(chunks.pieces(b"IEND", b""))


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    native = metadata._native
    yield from native.get("chunks", ())
    if metadata._provenance:
        yield b"tEXt", _PROVENANCE_KEYWORD + b"\0" + _provenance.as_text(metadata._provenance).encode()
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


def _profile(chunk: bytes | None) -> bytes | None:
    if chunk is None:
        return None
    after_name = chunk.partition(b"\0")[2]
    with suppress(zlib.error):  # viewers ignore a damaged profile too
        return _inflated(after_name[1:])
    return None
