"""EXIF: what a camera says about a photograph. Cameras and editors write damaged blocks, of which the rest is kept."""

from dataclasses import dataclass

from fastdeblur.io import _ifd
from fastdeblur.io._ifd import Directory, Entry, Flavour, Reader

#: What precedes a block in JPEG, and sometimes elsewhere.
PREFIX = b"Exif\0\0"
ORIENTATION, EXIF_DIRECTORY, GPS_DIRECTORY = 274, 34665, 34853
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 282, 283, 296
_MAKER_NOTE, _INTEROPERABILITY_DIRECTORY = 37500, 40965
#: The directories that each directory may point to. None stands for the first.
_CHILDREN = {None: (EXIF_DIRECTORY, GPS_DIRECTORY), EXIF_DIRECTORY: (_INTEROPERABILITY_DIRECTORY,)}
#: The tags that locate strips, tiles, thumbnails and other directories, none of which come along.
_OFFSET_TAGS = (273, 279, 324, 325, 330, 513, 514, EXIF_DIRECTORY, GPS_DIRECTORY, _INTEROPERABILITY_DIRECTORY)
#: The types of offsets to directories, and those that only BigTIFF has.
_FOREIGN_TYPES = (13, 16, 17, 18)
#: The tags of the width and the height, and of resolutions across and down.
_PAIRS = ((256, 257), (_X_RESOLUTION, _Y_RESOLUTION), (40962, 40963), (41486, 41487))
#: For each unit of the resolution, how many of it make an inch.
_UNITS_AN_INCH = {2: 1.0, 3: 2.54}
#: The values of one directory.
MOST_BYTES = 1 << 24
#: A maker's note stays at its offset if it ends before this one, as it does in any JPEG.
_LAST_PINNED_BYTE = 1 << 16
_HEADER_SIZE = 8


@dataclass(frozen=True)
class Exif:
    """The first directory with those that it points to, and the byte order of their values."""

    order: str
    directory: Directory

    @classmethod
    def of_block(cls, block: bytes | None) -> "Exif | None":
        """None if there is no block, or nothing can be read of it."""
        data = (block or b"").removeprefix(PREFIX)
        start = _ifd.read_header(data)
        if start is None:
            return None

        def read(offset: int, size: int) -> bytes:
            return data[offset : offset + size]

        flavour, offset = start
        return cls.of_entries(read, flavour, _ifd.read_directory(read, flavour, offset, MOST_BYTES).entries)

    @classmethod
    def of_entries(cls, read: Reader, flavour: Flavour, entries: dict[int, Entry]) -> "Exif | None":
        """That of a first directory's entries, with the directories that they point to."""
        directory = _tree(read, flavour, entries, None)
        return cls(flavour.order, directory) if directory else None

    @property
    def orientation(self) -> int | None:
        return next(iter(self._numbers(ORIENTATION)), None)

    @property
    def dpi(self) -> tuple[float, float] | None:
        """The resolution across and down, if it is stated in full."""
        across = self._numbers(_X_RESOLUTION)
        down = self._numbers(_Y_RESOLUTION) or across
        units = _UNITS_AN_INCH.get(next(iter(self._numbers(_RESOLUTION_UNIT)), 0))
        if units is None or len(across) != 2 or len(down) != 2 or not all(n > 0 for n in (*across, *down)):
            return None
        return units * across[0] / across[1], units * down[0] / down[1]

    def upright(self, transposed: bool) -> "Exif":
        """As it is for pixels that have been turned upright, with their rows and columns swapped or not."""
        directory = {tag: entry for tag, entry in self.directory.items() if tag != ORIENTATION}
        return Exif(self.order, _transposed(directory) if transposed else directory)

    def in_order(self, order: str) -> "Exif":
        return self if order == self.order else Exif(order, _ifd.in_other_order(self.directory))

    def builder(self, start: int, is_big: bool = False) -> _ifd.Builder:
        """A builder that leaves the maker's note where it was. Many makers' notes hold offsets from the header."""
        photograph = self.directory.get(EXIF_DIRECTORY)
        note = photograph.get(_MAKER_NOTE) if isinstance(photograph, dict) else None
        if not isinstance(note, Entry) or (note.offset or 0) + len(note.data) > _LAST_PINNED_BYTE:
            note = None
        return _ifd.Builder(Flavour(self.order, is_big), start, note)

    def block(self) -> bytes | None:
        """The bytes to store, with the `PREFIX`; None if there is no tag."""
        if not self.directory:
            return None
        builder = self.builder(_HEADER_SIZE)
        first = builder.add(self.directory)
        return PREFIX + _ifd.header(self.order, first) + builder.built()

    def _numbers(self, tag: int) -> tuple[int, ...]:
        entry = self.directory.get(tag)
        return Flavour(self.order).numbers(entry) if isinstance(entry, Entry) else ()


def _tree(read: Reader, flavour: Flavour, entries: dict[int, Entry], name: int | None) -> Directory:
    directory: Directory = {
        tag: entry for tag, entry in entries.items() if tag not in _OFFSET_TAGS and entry.kind not in _FOREIGN_TYPES
    }
    for tag in _CHILDREN.get(name, ()):
        pointer = entries.get(tag)
        if pointer is None or pointer.kind not in (_ifd.LONG, *_FOREIGN_TYPES) or pointer.length != 1:
            continue
        (place,) = flavour.numbers(pointer)
        found = _ifd.read_directory(read, flavour, place, MOST_BYTES).entries if place >= _HEADER_SIZE else {}
        if child := _tree(read, flavour, found, tag):
            directory[tag] = child
    return directory


def _transposed(directory: Directory) -> Directory:
    swapped = dict(directory)
    for first, second in _PAIRS:
        if first in directory and second in directory:
            swapped[first], swapped[second] = directory[second], directory[first]
    photograph = directory.get(EXIF_DIRECTORY)
    if isinstance(photograph, dict):
        swapped[EXIF_DIRECTORY] = _transposed(photograph)
    return swapped
