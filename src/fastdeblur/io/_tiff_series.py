"""Which pages of a TIFF file make up an image, and whether they are all there."""

import glob
import logging
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import tifffile

from fastdeblur._core.result import warn
from fastdeblur.io import _foreign, _ome
from fastdeblur.io._image import FileWarning, Request
from fastdeblur.io._logs import complaints

_RAW_PHOTOMETRICS, _DNG_VERSION = (32803, 34892), 50706
#: No directory of a page is smaller.
_BYTES_A_PAGE = 50


def opened(path: Path) -> Any:
    # tifffile would otherwise look at four pages, and take the rest to be like them.
    flags = {"is_uniform": False}
    # It finds the other files of a Micro-Manager stack by a pattern made of the path. The OME-XML names them exactly.
    if glob.escape(str(path.resolve())) != str(path.resolve()):
        flags["is_mmstack"] = False
    return tifffile.TiffFile(path, **flags)


def files_of(path: Path) -> list[Path]:
    """The other files that hold planes or metadata of this one's image, as far as it can be read."""
    names: set[str] = set()
    with suppress(Exception), complaints("tifffile"), opened(path) as tiff:
        names = _ome.file_names(tiff.ome_metadata) if tiff.is_ome else names
        if tiff.is_micromanager and "_MMStack" in path.name:
            prefix = path.name.partition("_MMStack")[0] + "_MMStack"
            names |= {other.name for other in path.parent.iterdir() if other.name.startswith(prefix)}
    return [path.parent / name for name in names]


def chosen_series(tiff: Any, path: Path, request: Request) -> list[Any]:
    """The series that make up the image: several if it was saved a page at a time."""
    if not tiff.pages:
        raise ValueError("it is truncated or damaged (it has no page)")
    first = tiff.pages.first
    if _DNG_VERSION in first.tags or any(
        page.photometric in _RAW_PHOTOMETRICS for page in (first, *(first.pages or ()))
    ):
        raise ValueError(f"it is {_foreign.RAW}")
    request.admit(first.shape, first.axes)
    if tiff.is_ome:
        _check_planes(tiff, path, request)
    images = [level for series in tiff.series for level in _separate_images(series)]
    found = [series for series in images if not series.keyframe.is_reduced] or images
    if request.series is not None:
        if request.series >= len(found):
            raise ValueError(f"it has no series {request.series}; the last is {len(found) - 1}")
        return [found[request.series]]
    kinds = {(series.shape, series.dtype, series.keyframe.photometric) for series in found}
    if len(found) > 1 and (len(kinds) > 1 or tiff.is_ome):
        raise ValueError(f"it holds {len(found)} separate images; choose one with series=, from 0")
    if len(found) > 1 and any(len(series.pages) > 1 for series in found if series.kind == "generic"):
        raise ValueError("its pages are stored in several ways, which hides their order; choose a kind with series=")
    return found


def _separate_images(series: Any) -> list[Any]:
    """tifffile takes any page of half the size for a level of a pyramid, even if the file does not say so."""
    levels = series.levels[1:] if series.kind == "generic" else []
    return [series, *(level for level in levels if not (level.keyframe.is_reduced or level.keyframe.is_subifd))]


def _check_planes(tiff: Any, path: Path, request: Request) -> None:
    """tifffile keeps a list entry for each plane that OME-XML claims, in each of the file's images."""
    shapes = _ome.claimed_shapes(tiff.ome_metadata)
    planes = sum(math.prod(shape[:3]) for shape in shapes)
    if planes * _BYTES_A_PAGE > tiff.filehandle.size and planes > 10_000:
        for shape in shapes:
            request.admit(shape, "TCZYX")
        parts = {path, *(path.parent / name for name in _ome.file_names(tiff.ome_metadata))}
        if planes * _BYTES_A_PAGE > sum(part.stat().st_size for part in parts if part.is_file()):
            raise ValueError("some of its planes are missing; they may be in other files")


def check_complete(tiff: Any, parts: list[Any], path: Path) -> None:
    """tifffile leaves missing pages and strips blank, and decodes each page as it does the first."""
    sparse = False
    for series in parts:
        if series.dataoffset is None and any(page is None for page in series):
            raise ValueError("some of its planes are missing; they may be in other files")
        if series.dataoffset is not None and series.dataoffset + series.nbytes > series.parent.filehandle.size:
            raise ValueError("it is truncated")
        for page in series if series.dataoffset is None or series.kind == "ome" else [series.keyframe]:
            segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
            if any(start + count > page.parent.filehandle.size for start, count in segments):
                raise ValueError("it is truncated")
            if len(segments) < math.prod(page.keyframe.chunked) or any(
                start and not count for start, count in segments
            ):
                raise ValueError("it is truncated or damaged (some strips or tiles were never written)")
            sparse |= any(not start for start, _ in segments)
            if series.kind == "ome" and page.parent is tiff and page.aspage().hash != page.keyframe.hash:
                raise ValueError("its planes differ in type, size or compression")
    if sparse:
        warn(f"{path}: some of its strips or tiles were left out, and are read as blank", FileWarning)


def check_log(logged: list[logging.LogRecord]) -> None:
    """tifffile skips pages that it cannot find, and only logs that."""
    for record in logged:
        if record.funcName == "read_micromanager_metadata":  # sound stacks often have broken display settings
            continue
        message = record.getMessage().rpartition("> ")[2]
        serious = record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage()
        if serious or any(
            words in message for words in ("failed to", "missing data", "invalid page offset", "corrupted")
        ):
            raise ValueError(f"it is truncated or damaged ({message})")
