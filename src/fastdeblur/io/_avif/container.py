"""The container of a still picture (HEIF): items, such as pictures and EXIF, with their properties and references.

A file is a series of boxes, each of which has a size, a name and a content that may be more boxes.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fastdeblur.io._errors import UnreadableError

#: The version and the flags with which many boxes begin, when both are 0.
_PLAIN = bytes(4)
_HANDLER = _PLAIN + bytes(4) + b"pict" + bytes(13)
#: The top bit of a property's number says that a reader must understand it.
_ESSENTIAL = 0x8000


class Property(NamedTuple):
    name: bytes
    content: bytes
    is_essential: bool = False


class Reference(NamedTuple):
    """What one item is to others. For example, "cdsc" says that it describes them."""

    kind: bytes
    source: int
    targets: tuple[int, ...]


@dataclass
class Item:
    """An item's type, its name and any media type, each ending in a zero byte, and the stretches of its data."""

    kind: bytes
    label: bytes = b"\0"
    extents: list[memoryview] = field(default_factory=list)
    properties: list[Property] = field(default_factory=list)

    def properties_named(self, name: bytes) -> list[bytes]:
        return [each.content for each in self.properties if each.name == name]


@dataclass
class Container:
    """The content of the first box, the items by their numbers, and the number of the picture among them."""

    brands: bytes
    items: dict[int, Item]
    references: list[Reference]
    primary: int

    @property
    def picture(self) -> Item:
        return self.items[self.primary]

    def descriptions(self) -> list[Item]:
        """The items that describe the picture."""
        about = (each for each in self.references if each.kind == b"cdsc" and self.primary in each.targets)
        return [self.items[each.source] for each in about if each.source in self.items]

    def describe(self, item: Item) -> None:
        number = max(self.items) + 1
        self.items[number] = item
        self.references.append(Reference(b"cdsc", number, (self.primary,)))


class _Fields:
    """The big-endian numbers of a box that begins with a version and flags, one after the other."""

    def __init__(self, content: memoryview) -> None:
        self.rest = content
        self.version, self.flags = self.number(1), self.number(3)

    def number(self, size: int) -> int:
        if size > len(self.rest):
            raise UnreadableError("it is truncated or damaged (one of its boxes is too short)")
        number, self.rest = int.from_bytes(self.rest[:size]), self.rest[size:]
        return number

    def item_number(self, first_wide_version: int = 1) -> int:
        return self.number(4 if self.version >= first_wide_version else 2)


def parse(data: bytes) -> Container:
    whole = memoryview(data)
    boxes = dict(_boxes(whole))
    if b"moov" in boxes:
        raise UnreadableError("it is an animated AVIF; save the frames as a TIFF stack")
    if b"meta" not in boxes:
        raise UnreadableError("it is truncated")
    meta = dict(_boxes(_Fields(boxes[b"meta"]).rest))
    if not {b"pitm", b"iinf", b"iloc", b"iprp"} <= meta.keys():
        raise UnreadableError("it is damaged (it describes no picture)")

    items = dict(_items(meta[b"iinf"]))
    for number, extents in _locations(meta[b"iloc"], whole, meta.get(b"idat", whole[:0])):
        if number in items:
            items[number].extents = extents
    for number, properties in _properties(meta[b"iprp"]):
        if number in items:
            items[number].properties += properties
    references = list(_references(meta[b"iref"])) if b"iref" in meta else []
    primary = _Fields(meta[b"pitm"]).item_number()
    if primary not in items:
        raise UnreadableError("it is damaged (it describes no picture)")
    return Container(bytes(boxes[b"ftyp"]), items, references, primary)


def _boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Each box's name and content. A last one that is cut short counts as far as it goes; trailers look like that."""
    while len(data) >= 8:
        size, name = struct.unpack_from(">I4s", data)
        start = 8
        if size == 1:
            size, start = int.from_bytes(data[8:16]), 16
        size = size or len(data)
        if size < start:
            return
        yield name, data[start:size]
        data = data[size:]


def _items(content: memoryview) -> Iterator[tuple[int, Item]]:
    listing = _Fields(content)
    listing.item_number()  # how many there are
    for _, entry in _boxes(listing.rest):
        fields = _Fields(entry)
        number = fields.item_number(first_wide_version=3)
        fields.number(2)  # the scheme that protects it
        yield number, Item(bytes(fields.rest[:4]), bytes(fields.rest[4:]))


def _locations(content: memoryview, file: memoryview, inline: memoryview) -> Iterator[tuple[int, list[memoryview]]]:
    fields = _Fields(content)
    offset_size, length_size = divmod(fields.number(1), 16)
    base_size, index_size = divmod(fields.number(1), 16)
    unclaimed = 2 * len(file)  # items may share data, but not without limit
    for _ in range(fields.item_number(first_wide_version=2)):
        number = fields.item_number(first_wide_version=2)
        is_inline = fields.version > 0 and fields.number(2) % 16 == 1
        source = inline if is_inline else file
        fields.number(2)  # the file that holds it, which is this one
        base, extents = fields.number(base_size), []
        for _ in range(fields.number(2)):
            fields.number(index_size if fields.version > 0 else 0)
            start = base + fields.number(offset_size)
            length = fields.number(length_size) or len(source) - start
            unclaimed -= length
            if length <= 0 or start + length > len(source) or unclaimed < 0:
                raise UnreadableError("it is truncated")
            extents.append(source[start : start + length])
        yield number, extents


def _properties(content: memoryview) -> Iterator[tuple[int, list[Property]]]:
    """Items refer to the properties by their places in one list, counting from 1."""
    boxes = list(_boxes(content))
    listed = [Property(name, bytes(body)) for name, body in _boxes(dict(boxes).get(b"ipco", content[:0]))]
    for fields in (_Fields(body) for name, body in boxes if name == b"ipma"):
        size = 2 if fields.flags & 1 else 1
        for _ in range(fields.number(4)):
            number, properties = fields.item_number(), []
            for _ in range(fields.number(1)):
                is_essential, place = divmod(fields.number(size), 2 ** (8 * size - 1))
                if 0 < place <= len(listed):
                    properties.append(listed[place - 1]._replace(is_essential=bool(is_essential)))
            yield number, properties


def _references(content: memoryview) -> Iterator[Reference]:
    listing = _Fields(content)
    for kind, body in _boxes(listing.rest):
        fields = _Fields(memoryview(bytes(content[:4]) + body))  # each has the version of the list
        source = fields.item_number()
        yield Reference(kind, source, tuple(fields.item_number() for _ in range(fields.number(2))))


def pieces(container: Container) -> list[bytes | memoryview]:
    """The bytes of the file."""
    brands = _box(b"ftyp", container.brands)
    data = [extent for item in container.items.values() for extent in item.extents]
    data_header = struct.pack(">I4s", 8 + sum(map(len, data)), b"mdat")
    data_start = len(brands) + len(_meta(container, 0)) + len(data_header)
    return [brands, _meta(container, data_start), data_header, *data]


def _box(name: bytes, *content: bytes) -> bytes:
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, content)), name), *content])


def _meta(container: Container, data_start: int) -> bytes:
    locations, entries, associations, references = [], [], [], []
    properties: list[bytes] = []
    for number, item in container.items.items():
        size = sum(map(len, item.extents))
        locations.append(struct.pack(">HHHII", number, 0, 1, data_start, size))
        data_start += size
        entries.append(_box(b"infe", struct.pack(">B3xHH", 2, number, 0), item.kind, item.label))
        places = []
        for name, content, is_essential in item.properties:
            properties.append(_box(name, content))
            places.append(len(properties) + _ESSENTIAL * is_essential)
        if places:
            associations.append(struct.pack(f">HB{len(places)}H", number, len(places), *places))
    for kind, source, targets in container.references:
        references.append(_box(kind, struct.pack(f">HH{len(targets)}H", source, len(targets), *targets)))

    count = struct.pack(">H", len(container.items))
    four_byte_offsets_and_lengths, two_byte_places = b"\x44\0", struct.pack(">I", 1)
    return _box(
        b"meta",
        _PLAIN,
        _box(b"hdlr", _HANDLER),
        _box(b"pitm", _PLAIN, struct.pack(">H", container.primary)),
        _box(b"iloc", _PLAIN, four_byte_offsets_and_lengths, count, *locations),
        _box(b"iinf", _PLAIN, count, *entries),
        _box(b"iref", _PLAIN, *references) if references else b"",
        _box(
            b"iprp",
            _box(b"ipco", *properties),
            _box(b"ipma", two_byte_places, struct.pack(">I", len(associations)), *associations),
        ),
    )
