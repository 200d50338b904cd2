"""Damage within a JPEG's scans. libjpeg decodes round it with a warning, which imagecodecs does not pass on."""

import math
import re
from collections.abc import Iterator
from functools import cache

import imagecodecs
import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import jpeg_scans
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._jpeg.segments import START_OF_SCAN, FrameHeader, Segment, segments

_HUFFMAN_TABLES, _RESTART_INTERVAL = 0xC4, 0xDD
#: The markers of frames with Huffman's codes. Any other has arithmetic ones, which may end early by right.
_BASELINE, _EXTENDED, _PROGRESSIVE, _LOSSLESS = range(0xC0, 0xC4)
#: The codings of a scan, and what is found in one, as the kernel numbers them.
_SEQUENTIAL, _FIRST_DC, _REFINED_DC, _FIRST_AC, _REFINED_AC = range(5)
_WHOLE, _SPARE_DATA, _ENDS_EARLY, _BAD_CODE, _BAD_RESTART = range(5)
_CAUSES = {
    _ENDS_EARLY: "it is truncated or damaged (its data end before its pixels do)",
    _BAD_CODE: "it is damaged (its data hold a code that does not exist)",
    _BAD_RESTART: "it is damaged (a part of its data is missing)",
}
_BAD_HEADER = "it is damaged (the description of its data is invalid)"

#: A table has the number of codes of each of 16 lengths, and then at most 256 symbols.
_LENGTHS, _TABLE_SIZE = 16, 272
#: The name of an AC table is its number plus this.
_AC = 0x10
_BLOCK_SIDE, _LAST_COEFFICIENT, _MOST_BLOCKS_A_UNIT, _MOST_SAMPLING = 8, 63, 10, 4
#: A block of 64 pixels takes at least one bit.
_MOST_PIXELS_A_BYTE = 512
#: What a lost sector of a disk reads as. A flat image can hold the same, but then has no data to spare.
_BLANK_SECTOR = re.compile(bytes(512))


def check_whole(file: Array, frame: FrameHeader, found: list[Segment]) -> None:
    """Refuse a file of which a scan does not hold the data that its blocks need."""
    if frame.marker not in (_BASELINE, _EXTENDED, _PROGRESSIVE, _LOSSLESS):
        return
    if sum(each.stop - each.start for each in found) < frame.height * frame.width // _MOST_PIXELS_A_BYTE:
        raise UnreadableError("it is truncated")
    if not all(1 <= factor <= _MOST_SAMPLING for _, *factors in frame.components for factor in factors):
        raise UnreadableError(_BAD_HEADER)

    walker = _Walker(frame)
    for segment in found:
        if segment.marker == _HUFFMAN_TABLES:
            walker.tables.update(_tables(segment.content))
        elif segment.marker == _RESTART_INTERVAL:
            walker.interval = int.from_bytes(segment.content[:2])
        elif segment.marker == START_OF_SCAN:
            coded = file[segment.start : segment.stop]
            outcome = walker.walk(segment.content, coded) if len(coded) else _ENDS_EARLY
            if outcome in _CAUSES:
                raise UnreadableError(_CAUSES[outcome])
            if outcome == _SPARE_DATA and _BLANK_SECTOR.search(coded.data):
                raise UnreadableError("it is damaged (a part of its data is blank)")


class _Walker:
    """Passes over the scans of a frame, with the tables and the restart interval that hold for the next."""

    def __init__(self, frame: FrameHeader) -> None:
        self.tables: dict[int, bytes] = {}
        self.interval = 0
        self._frame = frame
        self._nonzero: dict[int, Array] = {}

    def walk(self, header: bytes, coded: Array) -> int:
        """The header has the number of components, two bytes for each, and three on the band and the bits."""
        if len(header) < 6 or len(header) != 4 + 2 * header[0]:
            raise UnreadableError(_BAD_HEADER)
        places = self._places(header[1:-3:2])
        first, last, bits = header[-3:]
        coding = self._coding(first, bits >> 4)
        units, blocks = self._units(places)
        if coding < _FIRST_AC:
            first, last, nonzero = 0, _LAST_COEFFICIENT, np.zeros(1, np.uint64)
        elif len(places) == 1 and first <= last <= _LAST_COEFFICIENT:
            nonzero = self._nonzero.setdefault(places[0], np.zeros(units, np.uint64))
        else:
            raise UnreadableError(_BAD_HEADER)

        pairs = [(both >> 4, _AC + both % 16) for both in header[2:-3:2]]
        names = sorted({name for pair in pairs for name in pair})
        definitions = np.frombuffer(b"".join(map(self._table, names)), np.uint8).reshape(-1, _TABLE_SIZE)
        choices = np.array([[names.index(name) for name in pair] for pair in pairs], np.uint8).repeat(blocks, axis=0)
        if len(choices) > _MOST_BLOCKS_A_UNIT:
            raise UnreadableError(_BAD_HEADER)
        return jpeg_scans.walk(coded, coding, definitions, choices, units, self.interval or units, first, last, nonzero)

    def _places(self, numbers: bytes) -> list[int]:
        """Where a scan's components are among the frame's. Some writers give them all one number."""
        places: list[int] = []
        for number in numbers:
            alike = (place for place, each in enumerate(self._frame.components) if each.number == number)
            place = next((place for place in alike if place not in places), None)
            if place is None:
                raise UnreadableError(_BAD_HEADER)
            places.append(place)
        return places

    def _coding(self, first: int, earlier_bits: int) -> int:
        if self._frame.marker == _LOSSLESS:  # each sample is coded as a block's first coefficient is
            return _FIRST_DC
        if self._frame.marker != _PROGRESSIVE:
            return _SEQUENTIAL
        if first == 0:
            return _REFINED_DC if earlier_bits else _FIRST_DC
        return _REFINED_AC if earlier_bits else _FIRST_AC

    def _units(self, places: list[int]) -> tuple[int, list[int]]:
        """The number of a scan's units, and the blocks that each of its components has in one."""
        frame = self._frame
        side = 1 if frame.marker == _LOSSLESS else _BLOCK_SIDE
        unit_width = side * max(each.across for each in frame.components)
        unit_height = side * max(each.down for each in frame.components)
        components = [frame.components[place] for place in places]
        if len(components) > 1:
            units = math.ceil(frame.width / unit_width) * math.ceil(frame.height / unit_height)
            return units, [each.across * each.down for each in components]
        (alone,) = components
        columns = math.ceil(frame.width * alone.across / unit_width)
        rows = math.ceil(frame.height * alone.down / unit_height)
        return columns * rows, [1]

    def _table(self, name: int) -> bytes:
        """A scan names tables that it does not use, and the frames of films leave out the usual ones."""
        table = self.tables.get(name) or _usual_tables().get(name, b"")
        return table.ljust(_TABLE_SIZE, b"\0")


def _tables(content: bytes) -> Iterator[tuple[int, bytes]]:
    while len(content) > _LENGTHS:
        size = _LENGTHS + sum(content[1 : 1 + _LENGTHS])
        if size > min(_TABLE_SIZE, len(content) - 1):
            raise UnreadableError(_BAD_HEADER)
        yield content[0], content[1 : 1 + size]
        content = content[1 + size :]


@cache
def _usual_tables() -> dict[int, bytes]:
    """Those of the standard's annex K, which libjpeg writes by default."""
    file = imagecodecs.jpeg8_encode(np.zeros((1, 1, 3), np.uint8), optimize=False)
    found = segments(np.frombuffer(file, np.uint8))
    return {name: table for each in found if each.marker == _HUFFMAN_TABLES for name, table in _tables(each.content)}
