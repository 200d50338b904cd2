"""Reading OME-Zarr, and plain Zarr arrays."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import zarr

from fastdeblur._core.memmaps import copy_mapped
from fastdeblur.io._axes import bare_metadata
from fastdeblur.io._boxes import boxes
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._image import Image, described
from fastdeblur.io._metadata import Metadata, Native, are_valid_axes
from fastdeblur.io._request import MAX_PIXELS, Request, check_real, several_images
from fastdeblur.io._zarr import stores
from fastdeblur.io._zarr.axes import TYPES
from fastdeblur.io._zarr.description import Json, Source, as_version_4, metadata_of, ome_part

#: A store with a byte for every so many pixels really holds them.
_PLAUSIBLE_COMPRESSION = 100


def read(path: Path, request: Request) -> Image:
    node = stores.opened(path)
    if isinstance(node, zarr.Array):
        request.series_among(1)
        array, metadata = node, _plain_metadata(node)
    else:
        group, multiscale = _chosen(node, request)
        array, metadata = _finest_level(group, as_version_4(multiscale), path.absolute() / group.path)
    check_real(array.dtype)
    if not _is_free_of_the_limit(array, request):
        request.admit(array.shape, metadata.axes)

    pixels = request.array(array.shape, array.dtype.newbyteorder("="))
    for box in boxes(array.shape, array.chunks):
        copy_mapped(pixels[box], array[box])
    return described(pixels, metadata)


def _is_free_of_the_limit(array: Any, request: Request) -> bool:
    """The default limit guards against a false header. It need not stop a store that goes to disk and is that large."""
    pixels = math.prod(array.shape)
    if request.max_pixels != MAX_PIXELS or pixels <= MAX_PIXELS or not request.stays_on_disk(array.shape, array.dtype):
        return False
    return _PLAUSIBLE_COMPRESSION * array.nbytes_stored() >= pixels


def _plain_metadata(array: Any) -> Metadata:
    """An array may name its axes: Zarr 3 has a field for that, and xarray an attribute."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    letters = [str(name).upper() for name in names]
    axes = "".join(letter if letter in TYPES else "I" for letter in letters)
    if "X" in axes and "I" not in axes and are_valid_axes(axes, array.ndim):
        return Metadata(axes)
    return bare_metadata(array.shape)


def _chosen(root: Any, request: Request) -> tuple[Any, Json]:
    """The group of the image and its entry in "multiscales"."""
    attributes = ome_part(root.attrs.asdict())
    if "plate" in attributes or "well" in attributes:
        raise UnreadableError(
            "it holds a plate or a well; name the folder of one image within it, such as plate.zarr/A/1/0"
        )
    groups = [root]
    if "multiscales" not in attributes:  # as bioformats2raw writes a file's series
        numbered = [name for name in root.group_keys() if name.isdecimal()]
        groups = [root[name] for name in sorted(numbered, key=int)]
    images = [(group, entry) for group in groups for entry in ome_part(group.attrs.asdict()).get("multiscales", ())]
    if not images:
        raise UnreadableError("it is a Zarr group without an OME image; name the folder of an array within it")
    if request.series is None and len(groups) > 1:
        raise several_images(len(images))
    return images[request.series_among(len(images))]


def _finest_level(group: Any, multiscale: Json, folder: Path) -> tuple[Any, Metadata]:
    levels = [group[dataset["path"]] for dataset in multiscale["datasets"]]
    for level in levels:
        if level.ndim != len(multiscale["axes"]):
            raise UnreadableError(f"it names {len(multiscale['axes'])} axes for an array of shape {level.shape}")
    source = Source(
        format=group.metadata.zarr_format,
        attributes=group.attrs.asdict(),
        multiscale=multiscale,
        shapes=[level.shape for level in levels],
        chunks=levels[0].chunks,
        labels=folder / "labels",
    )
    metadata = metadata_of(multiscale, source["attributes"])
    return levels[0], replace(metadata, _native=Native(zarr=source))
