"""A check of a compound document, such as an OIB file, before oiffile reads it.

Its streams are chains of sectors, and tables name the sector that follows each. oiffile follows a chain without end if
damage has closed it into a loop, as a table that has been filled with zeros does.
"""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import UnreadableError

#: The shift that gives a sector's size, the number of the table's sectors, and the first sectors of the table of small
#: streams and of the list of the table's sectors. The header lists the first 109 of those itself.
_HEADER = struct.Struct("<30xH12xI12xI4xI4x436s")
_SHIFTS = (9, 12)
_DAMAGED = "it is truncated or damaged (the table of its sectors is not sound)"


def check_chains(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
        if len(header) < _HEADER.size:
            raise UnreadableError("it is truncated")
        shift, count, small_table_start, list_start, listed = _HEADER.unpack(header)
        if shift not in _SHIFTS or count << shift > path.stat().st_size:
            raise UnreadableError(_DAMAGED)

        sectors = np.frombuffer(listed, "<u4").tolist()
        while len(sectors) < count:
            *more, list_start = _entries(file, [list_start], shift).tolist()
            sectors += more
        table = _checked(_entries(file, sectors[:count], shift))

        small_table: list[int] = []
        while small_table_start < len(table):
            small_table.append(small_table_start)
            small_table_start = int(table[small_table_start])
        _checked(_entries(file, small_table, shift))


def _entries(file: BinaryIO, sectors: list[int], shift: int) -> Array:
    content = bytearray()
    for sector in sectors:
        file.seek((sector + 1) << shift)
        content += file.read(1 << shift)
    if len(content) < len(sectors) << shift:
        raise UnreadableError(_DAMAGED)
    return np.frombuffer(content, "<u4")


def _checked(table: Array) -> Array:
    """The table, if all of its chains end. Each round doubles the steps that have been taken from every sector."""
    end = len(table)  # greater numbers mark the end of a chain, or a sector outside any
    following = np.append(np.minimum(table, end), end)
    for _ in range(end.bit_length()):
        following = following[following]
    if (following != end).any():
        raise UnreadableError(_DAMAGED)
    return table
