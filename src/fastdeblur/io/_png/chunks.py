"""A PNG file is a signature and chunks. Each is a length, a name, a content and a checksum of the last two."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import imagecodecs

from fastdeblur.io._errors import UnreadableError

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_LENGTH_AND_NAME, _CHECKSUM = struct.Struct(">I4s"), struct.Struct(">I")
_HEADER = struct.Struct(">IIBBBBB")
#: The samples of a pixel for each colour type but that of a palette.
SAMPLES = {0: 1, 4: 2, 2: 3, 6: 4}


class Chunk(NamedTuple):
    name: bytes
    content: memoryview
    is_sound: bool


class Header(NamedTuple):
    """The content of the first chunk."""

    width: int
    height: int
    depth: int
    colour_type: int
    compression: int = 0
    filtering: int = 0
    interlacing: int = 0

    @classmethod
    def of(cls, file: memoryview) -> "Header":
        start = len(SIGNATURE) + _LENGTH_AND_NAME.size
        if len(file) < start + _HEADER.size:
            raise UnreadableError("it is truncated")
        return cls(*_HEADER.unpack_from(file, start))

    def packed(self) -> bytes:
        return _HEADER.pack(*self)


def read(file: memoryview) -> Iterator[Chunk]:
    start, name = len(SIGNATURE), b""
    while name != b"IEND":
        content_start = start + _LENGTH_AND_NAME.size
        if content_start > len(file):
            raise UnreadableError("it is truncated")
        length, name = _LENGTH_AND_NAME.unpack_from(file, start)
        end = content_start + length
        if end + _CHECKSUM.size > len(file):
            raise UnreadableError("it is truncated")
        (checksum,) = _CHECKSUM.unpack_from(file, end)
        is_sound = checksum == imagecodecs.deflate_crc32(file[content_start - len(name) : end])
        yield Chunk(name, file[content_start:end], is_sound)
        start = end + _CHECKSUM.size


def pieces(name: bytes, content: bytes | memoryview) -> tuple[bytes | memoryview, ...]:
    """The bytes of one chunk."""
    checksum = imagecodecs.deflate_crc32(name)
    if content:
        checksum = imagecodecs.deflate_crc32(content, checksum)
    return _LENGTH_AND_NAME.pack(len(content), name), content, _CHECKSUM.pack(checksum)
