"""The segments of a JPEG file. Each is a marker, a length and a content, and that of a scan precedes its data."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from fastdeblur._core.problem import Array
from fastdeblur._kernels import jpeg_scans
from fastdeblur.io._errors import UnreadableError

START_OF_IMAGE = b"\xff\xd8"
FIRST_RESTART, END_OF_IMAGE, START_OF_SCAN = 0xD0, 0xD9, 0xDA
APP0, APP1, APP2 = 0xE0, 0xE1, 0xE2
#: The length takes 16 bits, and counts itself.
LONGEST_CONTENT = 65_533

# Any number of bytes 0xFF may precede a marker, and erased flash memory is full of them. A pattern must not try again
# from each of them.
_MARKER = re.compile(rb"\xff[^\x00\xff]")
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


class Component(NamedTuple):
    """A component's number, and its blocks across and down in a unit that holds all components."""

    number: int
    across: int
    down: int


class FrameHeader(NamedTuple):
    """The marker tells the coding."""

    marker: int
    depth: int
    height: int
    width: int
    components: list[Component]


def segments(file: Array) -> Iterator[Segment]:
    """Those of the file's first picture, which must have an end."""
    data, place, has_scan = file.data, len(START_OF_IMAGE), False
    while found := _MARKER.search(data, place):
        marker, place = data[found.end() - 1], found.end()
        if marker == END_OF_IMAGE and has_scan:
            return
        if marker in _WITHOUT_CONTENT:
            continue
        end = place + int.from_bytes(data[place : place + 2])
        content, place = bytes(data[place + 2 : end]), end
        if marker != START_OF_SCAN:
            yield Segment(marker, content)
            continue
        stop = jpeg_scans.end_of_scan(file, place)
        if stop < 0:
            break
        yield Segment(marker, content, place, stop)
        place, has_scan = stop, True
    raise UnreadableError("it is truncated")


def frame_header(found: list[Segment]) -> FrameHeader:
    for marker, content, _, _ in found:
        if marker in _FRAMES:
            depth, height, width, count = struct.unpack_from(">BHHB", content)
            stated = struct.iter_unpack("BBx", content[6 : 6 + 3 * count])
            components = [Component(number, *divmod(factors, 16)) for number, factors in stated]
            return FrameHeader(marker, depth, height, width, components)
    raise UnreadableError("it is truncated or damaged (it does not state its size)")
