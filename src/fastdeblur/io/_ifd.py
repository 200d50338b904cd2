"""Image file directories: the tables of tags of which TIFF files and EXIF blocks are made."""

import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

NATIVE_ORDER = "<" if sys.byteorder == "little" else ">"
BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
#: For each type of entry, struct's letters for one of its values.
_LETTERS = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii", 11: "f", 12: "d"}
_LETTERS |= {13: "I", 16: "Q", 17: "q", 18: "Q", 129: "B"}
_SIZES = {kind: struct.calcsize("=" + letters) for kind, letters in _LETTERS.items()}
#: Each tag has a number of 16 bits, and occurs once.
_MOST_ENTRIES = 2**16


class Entry(NamedTuple):
    """A tag's type, its values as they are stored, and where they lay unless they fitted into the directory."""

    kind: int
    data: bytes
    offset: int | None = None

    @property
    def length(self) -> int:
        """The number of its values."""
        return len(self.data) // _SIZES[self.kind]


#: The entries by their tags. In place of one that points to another directory may stand that directory.
Directory = dict[int, "Entry | Directory"]
#: Gives so many bytes from an offset, or fewer at the end.
Reader = Callable[[int, int], bytes]


@dataclass(frozen=True)
class Flavour:
    """The byte order, as struct names it, and whether offsets have 64 bits, as in BigTIFF."""

    order: str
    is_big: bool = False

    @property
    def offset_size(self) -> int:
        return 8 if self.is_big else 4

    @property
    def count_format(self) -> str:
        return self.order + ("Q" if self.is_big else "H")

    @property
    def offset_format(self) -> str:
        return self.order + ("Q" if self.is_big else "I")

    @property
    def entry_format(self) -> str:
        """The tag, the type, the number of values, and the values or their offset."""
        return self.order + ("HHQ8s" if self.is_big else "HHI4s")

    def numbers(self, entry: Entry) -> tuple[int, ...]:
        """An entry's values. A fraction gives two numbers."""
        letters = _LETTERS[entry.kind]
        return struct.unpack(f"{self.order}{entry.length * len(letters)}{letters[0]}", entry.data)

    def entry(self, kind: int, *numbers: int) -> Entry:
        return Entry(kind, struct.pack(f"{self.order}{len(numbers)}{_LETTERS[kind][0]}", *numbers))


def read_at(file: BinaryIO, file_size: int, offset: int, size: int) -> bytes:
    """With its first two arguments, the `Reader` of a file."""
    file.seek(min(offset, file_size))
    return file.read(size)


def read_header(start: bytes) -> tuple[Flavour, int] | None:
    """The flavour and the offset of the first directory, if these first bytes are those of a TIFF file."""
    order = {b"II": "<", b"MM": ">"}.get(start[:2])
    if order is None or len(start) < 16:
        return None
    version, offset, big_offset = struct.unpack_from(f"{order}HIQ", start, 2)
    if version not in (42, 43):
        return None
    return (Flavour(order), offset) if version == 42 else (Flavour(order, is_big=True), big_offset)


def header(order: str, first_directory: int) -> bytes:
    return (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, first_directory)


class Found(NamedTuple):
    """A directory's readable entries, whether those are all, and the offset of the next directory or 0."""

    entries: dict[int, Entry]
    is_whole: bool
    next: int


def read_directory(
    read: Reader, flavour: Flavour, offset: int, most_bytes: int, wanted: frozenset[int] | None = None
) -> Found:
    """The entries at an offset, or the ``wanted`` ones. No more than ``most_bytes`` of values are read."""
    count_size, entry_size = struct.calcsize(flavour.count_format), struct.calcsize(flavour.entry_format)
    stated = read(offset, count_size)
    if len(stated) < count_size:
        return Found({}, False, 0)
    table_size = min(struct.unpack(flavour.count_format, stated)[0], _MOST_ENTRIES) * entry_size
    table = read(offset + count_size, table_size + flavour.offset_size)
    is_whole = len(table) == table_size + flavour.offset_size
    following = struct.unpack_from(flavour.offset_format, table, table_size)[0] if is_whole else 0

    entries = {}
    rows = table[: min(table_size, len(table) // entry_size * entry_size)]
    for tag, kind, length, field in struct.iter_unpack(flavour.entry_format, rows):
        if wanted is not None and tag not in wanted:
            continue
        size = length * _SIZES.get(kind, 0)
        if kind not in _SIZES or tag in entries or size > most_bytes:
            is_whole = False
        elif size <= len(field):
            entries[tag] = Entry(kind, field[:size])
        else:
            (place,) = struct.unpack(flavour.offset_format, field)
            data = read(place, size)
            most_bytes -= size
            if len(data) == size and place >= 2 * flavour.offset_size:  # it cannot lie within the header
                entries[tag] = Entry(kind, data, place)
            else:
                is_whole = False
    return Found(entries, is_whole, following)


def in_other_order(directory: Directory) -> Directory:
    """The directory with its numbers in the other byte order."""
    swapped: Directory = {}
    for tag, entry in directory.items():
        if isinstance(entry, Entry):
            numbers = np.frombuffer(entry.data, _LETTERS[entry.kind][0])
            swapped[tag] = entry._replace(data=numbers.byteswap().tobytes())
        else:
            swapped[tag] = in_other_order(entry)
    return swapped


class Builder:
    """Lays directories and their values out, from an offset on.

    Parameters
    ----------
    pinned
        An entry whose values must stay at their offset, since they hold offsets of their own.
    """

    def __init__(self, flavour: Flavour, start: int, pinned: Entry | None = None) -> None:
        self._flavour, self._start, self._free = flavour, start, start
        self._pieces: dict[int, bytes] = {}
        self._pinned, self._reserved = pinned, range(0)
        if pinned is not None and pinned.offset is not None and pinned.offset >= start:
            self._reserved = range(pinned.offset, pinned.offset + len(pinned.data))

    def add(self, directory: Directory) -> int:
        """Lay out a directory with all that it points to, and return its offset."""
        flavour = self._flavour
        count = struct.pack(flavour.count_format, len(directory))
        row = struct.Struct(flavour.entry_format)
        offset = self._room(len(count) + len(directory) * row.size + flavour.offset_size)
        rows = []
        for tag, entry in sorted(directory.items()):
            if not isinstance(entry, Entry):
                entry = self.pointer_to(entry)
            rows.append(row.pack(tag, entry.kind, entry.length, self._field(entry)))
        self._pieces[offset] = b"".join([count, *rows, bytes(flavour.offset_size)])
        return offset

    def pointer_to(self, directory: Directory) -> Entry:
        """Lay out a directory, and return the entry that points to it."""
        return self._flavour.entry(LONG8 if self._flavour.is_big else LONG, self.add(directory))

    def amend(self, directory: int, row: int, entry: Entry) -> None:
        """Give a row of the directory at an offset other values, which fit into the row."""
        flavour, piece = self._flavour, self._pieces[directory]
        row_end = struct.calcsize(flavour.count_format) + (row + 1) * struct.calcsize(flavour.entry_format)
        start = row_end - flavour.offset_size
        self._pieces[directory] = piece[:start] + entry.data + piece[start + len(entry.data) :]

    @property
    def end(self) -> int:
        """The even offset that follows all that has been laid out."""
        end = max((offset + len(piece) for offset, piece in self._pieces.items()), default=self._start)
        return end + end % 2

    def built(self) -> bytes:
        """All the bytes from the start to the end."""
        data = bytearray(self.end - self._start)
        for offset, piece in self._pieces.items():
            data[offset - self._start : offset - self._start + len(piece)] = piece
        return bytes(data)

    def _field(self, entry: Entry) -> bytes:
        if len(entry.data) <= self._flavour.offset_size:
            return entry.data
        is_pinned = entry is self._pinned and self._reserved
        offset = self._reserved.start if is_pinned else self._room(len(entry.data))
        self._pieces[offset] = entry.data
        return struct.pack(self._flavour.offset_format, offset)

    def _room(self, size: int) -> int:
        """The next even offset at which so many bytes are free."""
        offset = self._free + self._free % 2
        if offset < self._reserved.stop and offset + size > self._reserved.start:
            offset = self._reserved.stop + self._reserved.stop % 2
        self._free = offset + size
        return offset
