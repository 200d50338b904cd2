"""The segments of a JPEG file. Each is a marker, a length and a content, and that of a scan precedes its data."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from fastdeblur.io._errors import UnreadableError

START_OF_IMAGE = b"\xff\xd8"
FIRST_RESTART, END_OF_IMAGE, START_OF_SCAN = 0xD0, 0xD9, 0xDA
APP0, APP1, APP2 = 0xE0, 0xE1, 0xE2
#: The length takes 16 bits, and counts itself.
LONGEST_CONTENT = 65_533

# Any number of bytes 0xFF may precede a marker, and erased flash memory is full of them. A pattern must not try again
# from each of them.
_MARKER = re.compile(rb"\xff([^\x00\xff])")
_END_OF_SCAN = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_WITHOUT_CONTENT = (0x01, *range(FIRST_RESTART, END_OF_IMAGE + 1))
#: The markers that start a frame. Three others lie among them.
_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


class Segment(NamedTuple):
    """A marker, its content, and for a scan where its coded data start and stop."""

    marker: int
    content: bytes
    start: int = 0
    stop: int = 0

    def packed(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.content) + 2) + self.content


class FrameHeader(NamedTuple):
    """The marker tells the coding. ``sampling`` has each component's blocks across and down, by its number."""

    marker: int
    depth: int
    height: int
    width: int
    sampling: dict[int, tuple[int, int]]
    components: int


def segments(data: bytes) -> Iterator[Segment]:
    """Those of the file's first picture, which must have an end."""
    place, has_scan = len(START_OF_IMAGE), False
    while found := _MARKER.search(data, place):
        marker, place = found[1][0], found.end()
        if marker == END_OF_IMAGE and has_scan:
            return
        if marker in _WITHOUT_CONTENT:
            continue
        end = place + int.from_bytes(data[place : place + 2])
        content, place = data[place + 2 : end], end
        if marker != START_OF_SCAN:
            yield Segment(marker, content)
        elif following := _END_OF_SCAN.search(data, place):
            yield Segment(marker, content, place, following.start())
            place, has_scan = following.start(), True
    raise UnreadableError("it is truncated")


def frame_header(found: list[Segment]) -> FrameHeader:
    for marker, content, _, _ in found:
        if marker in _FRAMES:
            depth, height, width, count = struct.unpack_from(">BHHB", content)
            components = struct.iter_unpack("BBx", content[6 : 6 + 3 * count])
            sampling = {number: divmod(factors, 16) for number, factors in components}
            return FrameHeader(marker, depth, height, width, sampling, count)
    raise UnreadableError("it is truncated or damaged (it does not state its size)")
