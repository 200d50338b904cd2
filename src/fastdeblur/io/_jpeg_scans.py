"""Damage within a JPEG. libjpeg decodes round it with a warning, which Pillow does not pass on."""

import re
from collections.abc import Callable

import numpy as np

from fastdeblur._core.problem import Array

_MARKER = re.compile(rb"\xff+([^\x00\xff])")
_END_OF_SCAN = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_RESTART = re.compile(rb"\xff+[\xd0-\xd7]")
_START_OF_SCAN, _END_OF_IMAGE, _ARITHMETIC = 0xDA, 0xD9, range(0xC9, 0xD0)
_FILLER = b"\x5a\xc3\x96\x3c" * 8
#: What a lost sector of a disk reads as. A flat image can hold the same.
_BLANK_SECTOR = bytes(512)


def decoded_if_whole(data: bytes, pixels: int, decode: Callable[[bytes], Array]) -> Array:
    """The pixels, if each scan holds the data that its blocks need.

    A scan that has lost data runs out early, and then bytes that are added to its end change the picture. One with a
    blank sector may instead have data to spare, and then bytes that are taken from its end change nothing.
    """
    scans, arithmetic = _scans(data)
    if not arithmetic and sum(stop - start for start, stop in scans) < pixels // 512:  # a bit for each block
        raise ValueError("it is truncated")
    image = decode(data)
    if arithmetic:  # that coding may end early by right
        return image
    longer, last = [], 0
    for start, stop in scans:
        numbers = [marker[-1] - 0xD0 for marker in _RESTART.findall(data, start, stop)]
        if any(number != place % 8 for place, number in enumerate(numbers)):
            raise ValueError("it is damaged (a part of its data is missing)")
        longer += [data[last:start], _RESTART.sub(lambda marker: _FILLER + marker[0], data[start:stop]), _FILLER]
        last = stop
    if not np.array_equal(decode(b"".join([*longer, data[last:]])), image):
        raise ValueError("it is truncated or damaged (its data end before its pixels do)")
    for start, stop in scans:
        if (blank := data.find(_BLANK_SECTOR, start, stop)) < 0:
            continue
        stop = restart.start() if (restart := _RESTART.search(data, blank, stop)) else stop
        if any(data[stop - 16 : stop]) and np.array_equal(decode(data[: stop - 16] + data[stop:]), image):
            raise ValueError("it is damaged (a part of its data is blank)")
    return image


def _scans(data: bytes) -> tuple[list[tuple[int, int]], bool]:
    """Where the coded data of each scan start and stop, and whether their coding is arithmetic."""
    scans: list[tuple[int, int]] = []
    place, arithmetic = 2, False
    while marker := _MARKER.search(data, place):
        code, place = marker[1][0], marker.end()
        if code == _END_OF_IMAGE and scans:
            return scans, arithmetic
        if code != 1 and not 0xD0 <= code <= _END_OF_IMAGE:
            place += int.from_bytes(data[place : place + 2])
        arithmetic |= code in _ARITHMETIC
        if code == _START_OF_SCAN and (end := _END_OF_SCAN.search(data, place)):
            scans.append((place, place + len(data[place : end.start()].rstrip(b"\xff"))))
            place = end.start()
    raise ValueError("it is truncated")
