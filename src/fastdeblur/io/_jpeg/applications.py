"""The application segments of a JPEG file, which hold its resolution, EXIF, XMP and colour profile."""

import struct
from collections.abc import Iterator

from fastdeblur.io import _exif, _xmp
from fastdeblur.io._jpeg.segments import APP0, APP1, APP2, LONGEST_CONTENT, Segment
from fastdeblur.io._metadata import Metadata, Native

_JFIF, _PROFILE = b"JFIF\0", b"ICC_PROFILE\0"
_XMP, _EXTENDED_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
#: Each part of an extension begins with the extension's name and size, and the part's offset.
_PART_OF_EXTENSION = struct.Struct(">32sII")
#: For each of JFIF's units, how many of it make an inch.
_UNITS_AN_INCH = {1: 1.0, 2: 2.54}
_FINEST_DPI = 65_535
_MOST_PROFILE_PARTS = 255


def _contents(segments: list[Segment], marker: int, prefix: bytes) -> list[bytes]:
    found = (each.content for each in segments if each.marker == marker)
    return [content[len(prefix) :] for content in found if content.startswith(prefix)]


def read_dpi(segments: list[Segment]) -> tuple[float, float] | None:
    for content in _contents(segments, APP0, _JFIF):
        unit, across, down = struct.unpack_from(">2xBHH", content.ljust(7, b"\0"))
        if unit in _UNITS_AN_INCH and across and down:
            return across * _UNITS_AN_INCH[unit], down * _UNITS_AN_INCH[unit]
    return None


def read_exif(segments: list[Segment]) -> bytes:
    """A long block may go on in further segments."""
    return b"".join(_contents(segments, APP1, _exif.PREFIX))


def read_profile(segments: list[Segment]) -> bytes | None:
    """Each part begins with its number and the number of parts."""
    parts = sorted(_contents(segments, APP2, _PROFILE))
    if not parts or len(parts) != int.from_bytes(parts[0][1:2]):
        return None
    return b"".join(part[2:] for part in parts)


def read_xmp(segments: list[Segment]) -> Native:
    """The main packet, and its extension if all of that is there."""
    packet = next(iter(_contents(segments, APP1, _XMP)), None)
    name = _xmp.extension_name(packet or b"")
    if name is None:
        return Native(xmp=packet)
    header = _PART_OF_EXTENSION
    contents = _contents(segments, APP1, _EXTENDED_XMP)
    parts = sorted(part for part in contents if part.startswith(name) and len(part) > header.size)
    extension = b"".join(part[header.size :] for part in parts)
    is_whole = parts and header.unpack_from(parts[0])[1] == len(extension)
    return Native(xmp=packet, extended_xmp=extension if is_whole else None)


def segments_for(metadata: Metadata, notes: list[str]) -> Iterator[Segment]:
    """The segments that follow the start of the image. What they cannot hold is added to the notes."""
    if metadata.dpi and max(metadata.dpi) <= _FINEST_DPI:
        yield Segment(APP0, _JFIF + struct.pack(">BBBHH2x", 1, 1, 1, *(max(round(n), 1) for n in metadata.dpi)))
    elif metadata.colour != "cmyk":
        yield Segment(APP0, _JFIF + struct.pack(">BBBHH2x", 1, 1, 0, 1, 1))

    exif = metadata._native.get("exif") or b""
    if len(exif) > LONGEST_CONTENT:
        notes.append("the EXIF data are too long for JPEG, and were left out")
    elif exif:
        yield Segment(APP1, exif)

    packet, extension = _xmp.main_and_extension(metadata._native, LONGEST_CONTENT - len(_XMP))
    if packet:
        yield Segment(APP1, _XMP + packet)
    if packet and extension:
        name = _xmp.extension_name(packet)
        for offset, part in _parts(extension, len(_EXTENDED_XMP) + _PART_OF_EXTENSION.size):
            yield Segment(APP1, _EXTENDED_XMP + _PART_OF_EXTENSION.pack(name, len(extension), offset) + part)

    parts = _parts(metadata.profile or b"", len(_PROFILE) + 2)
    if len(parts) > _MOST_PROFILE_PARTS:
        notes.append("the colour profile is too long for JPEG, and was left out")
        return
    for number, (_, part) in enumerate(parts, 1):
        yield Segment(APP2, _PROFILE + bytes([number, len(parts)]) + part)


def _parts(data: bytes, header_size: int) -> list[tuple[int, bytes]]:
    """The offset and the bytes of each part that fits into a segment after a header."""
    size = LONGEST_CONTENT - header_size
    return [(offset, data[offset : offset + size]) for offset in range(0, len(data), size)]
