"""The EXIF, XMP, colour profile and history of a TIFF file. There, EXIF's first directory is that of the first page."""

import re

from fastdeblur.io import _ifd, _provenance, _xmp
from fastdeblur.io._exif import EXIF_DIRECTORY, GPS_DIRECTORY, Exif
from fastdeblur.io._ifd import Directory, Entry, Flavour, Reader
from fastdeblur.io._metadata import Metadata

DESCRIPTION, SOFTWARE, XMP, ICC_PROFILE = 270, 305, 700, 34675
#: ImageHistory, of TIFF/EP. It holds the records of restorations.
HISTORY = 37395
#: The tags that say nothing on how pixels are stored: the document's name, the description, the make, the model, the
#: software, the date, the artist, the computer, the white point, the primaries, two ratings and the copyright.
_DESCRIPTIVE = (269, DESCRIPTION, 271, 272, SOFTWARE, 306, 315, 316, 318, 319, 18246, 18249, 33432)
#: Windows's title, comment, author, keywords and subject.
_OF_WINDOWS = range(40091, 40096)
_EXIF_TAGS = frozenset({*_DESCRIPTIVE, *_OF_WINDOWS, EXIF_DIRECTORY, GPS_DIRECTORY})
TAGS = _EXIF_TAGS | {XMP}
_USUAL_TYPES = (_ifd.BYTE, _ifd.ASCII, _ifd.SHORT, _ifd.LONG, _ifd.RATIONAL, _ifd.UNDEFINED)
#: Texts by which programs tell how their pages and pixels are laid out, which need not hold for another file.
_OF_A_DIALECT = {
    DESCRIPTION: re.compile(rb"\s*([<{\[]|[\w.]+ ?=|Aperio|SCIFIO)"),
    SOFTWARE: re.compile(rb"tifffile|fastdeblur|SI\.|OME Bio|Philips DP|MetaSeries|PerkinElmer|Faas|ScanOutput"),
}


def described_by(reader: Reader, flavour: Flavour, entries: dict[int, Entry]) -> tuple[Exif | None, bytes | None]:
    """The EXIF and the XMP of the page that has these entries."""
    found = Exif.of_entries(reader, flavour, {tag: entry for tag, entry in entries.items() if tag in TAGS})
    if found is None:
        return None, None
    xmp = found.directory.get(XMP)
    return Exif(found.order, _of_photograph(found.directory)), xmp.data if isinstance(xmp, Entry) else None


def _of_photograph(directory: Directory) -> Directory:
    kept: Directory = {}
    for tag, entry in directory.items():
        if tag in _EXIF_TAGS and (isinstance(entry, dict) or is_descriptive(tag, entry)):
            kept[tag] = entry
    return kept


def is_descriptive(tag: int, entry: Entry) -> bool:
    if not entry.data or entry.kind not in _USUAL_TYPES:
        return False
    return tag not in _OF_A_DIALECT or (entry.kind == _ifd.ASCII and not _OF_A_DIALECT[tag].match(entry.data))


def tags_for(metadata: Metadata, flavour: Flavour) -> tuple[_ifd.Builder, dict[int, Entry]]:
    """The directories that are to follow the file's header, and the first page's entries, which point to them."""
    exif = Exif.of_block(metadata._native.get("exif")) or Exif(flavour.order, {})
    exif = exif.in_order(flavour.order)
    builder, entries = exif.builder(2 * flavour.offset_size, flavour.is_big), {}
    for tag, entry in _of_photograph(exif.directory).items():
        entries[tag] = entry if isinstance(entry, Entry) else builder.pointer_to(entry)
    if xmp := _xmp.one_packet(metadata._native):
        entries[XMP] = Entry(_ifd.BYTE, xmp)
    if metadata.profile:
        entries[ICC_PROFILE] = Entry(_ifd.UNDEFINED, metadata.profile)
    if metadata._provenance:
        entries[HISTORY] = Entry(_ifd.ASCII, _provenance.as_text(metadata._provenance).encode() + b"\0")
    return builder, entries
