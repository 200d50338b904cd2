"""Damage that tifffile passes over: it leaves missing pages and strips blank, and skips unreadable tags."""

import logging
import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fastdeblur._core.result import warn
from fastdeblur.io import _complaints
from fastdeblur.io._errors import FileWarning, UnreadableError
from fastdeblur.io._request import Request
from fastdeblur.io._tiff import ome

_MISSING_PLANES = "some of its planes are missing; they may be in other files"
#: No directory of a page is smaller.
_BYTES_A_PAGE = 50
#: So many planes are listed quickly, whether or not the file has them.
_FEW_PLANES = 10_000
#: The tags without which the pixels would be misread: the depth, the description, the palette, the further samples,
#: the type, Zeiss's description and ImageJ's.
_VITAL_TAGS = (258, 270, 320, 338, 339, 34412, 50838, 50839)
_WORDS_OF_DAMAGE = ("failed to", "missing data", "invalid page offset", "corrupted")


def check_description(tiff: Any, path: Path, request: Request) -> None:
    """Refuse OME-XML that is cut short, or that claims planes for which the files have no room."""
    if tiff.is_ome:
        _check_claimed_planes(tiff, path, request)
        return
    description = tiff.pages.first.description
    if description.lstrip().startswith("<") and re.search(r"<(\w+:)?OME[\s>]", description):
        try:
            ElementTree.fromstring(description)
        except ElementTree.ParseError:
            raise UnreadableError("it is truncated or damaged (its OME-XML is incomplete)") from None


def _check_claimed_planes(tiff: Any, path: Path, request: Request) -> None:
    """tifffile keeps a list entry for each plane that OME-XML claims, in each of the file's images."""
    shapes = ome.claimed_shapes(tiff.ome_metadata)
    planes = sum(math.prod(shape[:3]) for shape in shapes)
    if planes <= _FEW_PLANES or planes * _BYTES_A_PAGE <= tiff.filehandle.size:
        return
    for shape in shapes:
        request.admit(shape, "TCZYX")
    parts = {path, *(path.parent / name for name in ome.file_names(tiff.ome_metadata))}
    if planes * _BYTES_A_PAGE > sum(part.stat().st_size for part in parts if part.is_file()):
        raise UnreadableError(_MISSING_PLANES)


def check_complete(tiff: Any, parts: list[Any], path: Path) -> None:
    """Refuse an image whose pages or strips are not all there, or cannot all be decoded as its first page is."""
    is_sparse = False
    for series in parts:
        is_one_stretch = series.dataoffset is not None
        if is_one_stretch and series.dataoffset + series.nbytes > series.parent.filehandle.size:
            raise UnreadableError("it is truncated")
        pages = [series.keyframe] if is_one_stretch and series.kind != "ome" else series
        for page in pages:
            if page is None:
                raise UnreadableError(_MISSING_PLANES)
            _check_segments(page)
            is_sparse |= 0 in page.dataoffsets
            if series.kind == "ome" and page.parent is tiff and page.aspage().hash != page.keyframe.hash:
                raise UnreadableError("its planes differ in type, size or compression")
    if is_sparse:
        warn(f"{path}: some of its strips or tiles were left out, and are read as blank", FileWarning)


def _check_segments(page: Any) -> None:
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if any(start + count > page.parent.filehandle.size for start, count in segments):
        raise UnreadableError("it is truncated")
    has_empty_segment = any(start and not count for start, count in segments)
    if has_empty_segment or len(segments) < math.prod(page.keyframe.chunked):
        raise UnreadableError("it is truncated or damaged (some strips or tiles were never written)")


def check_complaints() -> None:
    """Refuse the file if what tifffile has logged means that pixels or their meaning are lost."""
    complaints = _complaints.collected()
    # Sound stacks of Micro-Manager often have broken display settings.
    complaints[:] = [each for each in complaints if each.source != "read_micromanager_metadata"]
    for complaint in complaints:
        cause = complaint.text.rpartition("> ")[2]
        tag = re.search(r"TiffTag (\d+)", complaint.text)
        if complaint.level >= logging.ERROR and tag is not None and int(tag[1]) in _VITAL_TAGS:
            raise UnreadableError(f"it is truncated or damaged (its tag {tag[1]} cannot be read)")
        is_error = complaint.level >= logging.ERROR and "TiffTag" not in complaint.text
        if is_error or any(words in cause for words in _WORDS_OF_DAMAGE):
            raise UnreadableError(f"it is truncated or damaged ({cause})")
