"""Which pages of a TIFF file make up an image."""

import glob
import json
import math
from pathlib import Path
from typing import Any

import tifffile

from fastdeblur._core.wording import option
from fastdeblur.io import _complaints, _foreign
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._request import Request, several_images
from fastdeblur.io._tiff import damage, ome

#: Those of a colour filter array and of linear raw values.
_RAW_PHOTOMETRICS = (32803, 34892)
_DNG_VERSION_TAG = 50706
#: tifffile's flags that say nothing on how the pages of a file belong together.
_PLAIN_FLAGS = {"bigtiff", "geotiff", "gdal", "shaped"}


def opened(path: Path) -> Any:
    # tifffile would otherwise look at four pages, and take the rest to be like them.
    flags = {"is_uniform": False}
    # It finds the other files of a Micro-Manager stack by a pattern made of the path. The OME-XML names them exactly.
    if glob.escape(str(path.resolve())) != str(path.resolve()):
        flags["is_mmstack"] = False
    return tifffile.TiffFile(path, **flags)


def companions(path: Path) -> list[Path]:
    """The files that hold planes or metadata of this one's image."""
    names: set[str] = set()
    with _complaints.collecting(["tifffile"]), opened(path) as tiff:
        if tiff.is_ome:
            names |= ome.file_names(tiff.ome_metadata)
        if tiff.is_micromanager and "_MMStack" in path.name:
            prefix = path.name.partition("_MMStack")[0] + "_MMStack"
            names |= {other.name for other in path.parent.iterdir() if other.name.startswith(prefix)}
    return [path.parent / name for name in sorted(names)]


def chosen_series(tiff: Any, path: Path, request: Request) -> list[Any]:
    """The series that make up the image: several if it was saved a part at a time."""
    if not tiff.pages:
        raise UnreadableError("it is truncated or damaged (it has no page)")
    first = tiff.pages.first
    if _is_camera_raw(first):
        raise UnreadableError(f"it is {_foreign.CAMERA_RAW.advice}")
    if not request.series:
        request.admit(first.shape, first.axes)
    damage.check_description(tiff, path, request)

    found = _plain_stack(tiff, request) or _images(tiff)
    if request.series is not None:
        return [found[request.series_among(len(found))]]
    if len(found) == 1:
        return found
    kinds = {(series.shape, series.dtype, series.keyframe.photometric) for series in found}
    if len(kinds) > 1 or tiff.is_ome:
        raise several_images(len(found))
    if any(series.kind == "generic" and len(series.pages) > 1 for series in found):
        raise UnreadableError(
            f"its pages are stored in several ways, which hides their order; choose one with {option('series', ...)}"
        )
    return found


def independent_pages(parts: list[Any]) -> list[Any]:
    """A page for each plane, if each has tags of its own, such as a palette. Otherwise the one page that has them."""
    first = parts[0]
    if first.kind == "generic":
        return [page for series in parts for page in series.pages]
    if math.prod(first.shape) == first.keyframe.size:
        return [series.keyframe for series in parts]
    return [first.keyframe]


def _is_camera_raw(first: Any) -> bool:
    pages = (first, *(first.pages or ()))
    return _DNG_VERSION_TAG in first.tags or any(page.photometric in _RAW_PHOTOMETRICS for page in pages)


def _plain_stack(tiff: Any, request: Request) -> list[Any]:
    """The one series of a file that is just a run of like pages; nothing for any other file.

    tifffile finds the same, but compares each page with all those before it.
    """
    first = tiff.pages.first
    if not tiff.pages.is_multipage or not tiff.flags <= _PLAIN_FLAGS:
        return []
    if tiff.is_shaped:  # then each page must have been saved on its own, and counts as a series
        is_one_page = first.description == json.dumps({"shape": list(first.shape)})
        if not is_one_page or request.series is not None:
            return []
    pages = []
    for page in tiff.pages:
        is_alike = page.hash == first.hash and (not tiff.is_shaped or page.description == first.description)
        if not is_alike or page.subifds:
            return []
        pages.append(page)
    return [tifffile.TiffPageSeries(pages, (len(pages), *first.shape), first.dtype, "I" + first.axes, kind="generic")]


def _images(tiff: Any) -> list[Any]:
    """The series that are no thumbnails or coarser levels."""
    images = []
    for series in tiff.series:
        images.append(series)
        if series.kind == "generic":  # tifffile takes any page of half the size for a level, even if it is not marked
            coarser = series.levels[1:]
            images += [level for level in coarser if not (level.keyframe.is_reduced or level.keyframe.is_subifd)]
    return [series for series in images if not series.keyframe.is_reduced] or images
