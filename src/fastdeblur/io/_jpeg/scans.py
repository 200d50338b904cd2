"""Damage within a JPEG. libjpeg decodes round it with a warning, which Pillow does not pass on."""

import re
from collections.abc import Callable

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import UnreadableError

Decoder = Callable[[bytes], Array]
#: Where the coded data of a scan start and stop.
Scan = tuple[int, int]

# Any number of bytes 0xFF may precede a marker, and erased flash memory is full of them. A pattern must not try again
# from each of them.
_MARKER = re.compile(rb"\xff([^\x00\xff])")
_END_OF_SCAN = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_RESTART = re.compile(rb"\xff(?<!\xff\xff)\xff*+[\xd0-\xd7]")
_FIRST_RESTART, _END_OF_IMAGE, _START_OF_SCAN = 0xD0, 0xD9, 0xDA
_WITHOUT_CONTENT = (0x01, *range(_FIRST_RESTART, _END_OF_IMAGE + 1))
_ARITHMETIC = range(0xC9, 0xD0)

#: A block of 64 pixels takes at least one bit.
_MOST_PIXELS_A_BYTE = 512
_FILLER = b"\x5a\xc3\x96\x3c" * 8
#: What a lost sector of a disk reads as. A flat image can hold the same.
_BLANK_SECTOR = bytes(512)
#: So many bytes are taken from the end of a scan to see whether they are needed.
_PROBE = 16


def decoded_if_whole(data: bytes, pixels: int, decode: Decoder) -> Array:
    """The pixels, if each scan holds the data that its blocks need."""
    scans, is_arithmetic = _scans(data)
    if is_arithmetic:  # that coding may end early by right
        return decode(data)
    if sum(stop - start for start, stop in scans) < pixels // _MOST_PIXELS_A_BYTE:
        raise UnreadableError("it is truncated")
    image = decode(data)

    for scan in scans:
        _check_restarts(data, scan)
    # A scan that has lost data runs out early, and then bytes that are added to its end change the picture.
    if not np.array_equal(decode(_padded(data, scans)), image):
        raise UnreadableError("it is truncated or damaged (its data end before its pixels do)")
    for scan in scans:
        if _has_lost_sector(data, scan, image, decode):
            raise UnreadableError("it is damaged (a part of its data is blank)")
    return image


def _check_restarts(data: bytes, scan: Scan) -> None:
    """Restart markers count from 0 to 7, over and over."""
    for place, marker in enumerate(_RESTART.findall(data, *scan)):
        if marker[-1] - _FIRST_RESTART != place % 8:
            raise UnreadableError("it is damaged (a part of its data is missing)")


def _padded(data: bytes, scans: list[Scan]) -> bytes:
    """The file with some more bytes at the end of each scan, and before each restart."""
    pieces, done = [], 0
    for start, stop in scans:
        coded = _RESTART.sub(lambda marker: _FILLER + marker[0], data[start:stop])
        pieces += [data[done:start], coded, _FILLER]
        done = stop
    return b"".join([*pieces, data[done:]])


def _has_lost_sector(data: bytes, scan: Scan, image: Array, decode: Decoder) -> bool:
    """A scan with a lost sector has data to spare, so bytes that are taken from its end change nothing."""
    start, stop = scan
    blank = data.find(_BLANK_SECTOR, start, stop)
    if blank < 0:
        return False
    if restart := _RESTART.search(data, blank, stop):
        stop = restart.start()
    if not any(data[stop - _PROBE : stop]):  # the zeros are padding
        return False
    return np.array_equal(decode(data[: stop - _PROBE] + data[stop:]), image)


def _scans(data: bytes) -> tuple[list[Scan], bool]:
    """The scans, and whether their coding is arithmetic."""
    scans: list[Scan] = []
    place, is_arithmetic = 2, False
    while marker := _MARKER.search(data, place):
        code, place = marker[1][0], marker.end()
        if code == _END_OF_IMAGE and scans:
            return scans, is_arithmetic
        if code not in _WITHOUT_CONTENT:
            place += int.from_bytes(data[place : place + 2])
        is_arithmetic |= code in _ARITHMETIC
        if code == _START_OF_SCAN and (end := _END_OF_SCAN.search(data, place)):
            coded = data[place : end.start()].rstrip(b"\xff")
            scans.append((place, place + len(coded)))
            place = end.start()
    raise UnreadableError("it is truncated")
