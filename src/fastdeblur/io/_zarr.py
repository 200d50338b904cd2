"""Reading OME-Zarr: the arrays through Zarr, and their description through yaozarrs."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v04

from fastdeblur._core.memmaps import copy_mapped
from fastdeblur.io._image import MAX_PIXELS, Image, Metadata, Request, bare_metadata, described
from fastdeblur.io._units import Length, in_one_unit, seconds_in
from fastdeblur.io._zarr_writing import TYPES, boxes, letters_of, local_store, write

__all__ = ["letters_of", "read", "write"]

#: A store with a byte for every so many pixels really holds them.
_PLAUSIBLE_COMPRESSION = 100


def read(path: Path, request: Request) -> Image:
    node = zarr.open(local_store(path, read_only=True), mode="r")
    if isinstance(node, zarr.Array):
        array, metadata = node, bare_metadata(node.shape)
        if request.series:
            raise ValueError(f"it has no series {request.series}; the last is 0")
    else:
        group, multiscale = _chosen(node, request.series)
        array, metadata = _described(group, multiscale, path.absolute() / group.path)
    if array.dtype.kind not in "buif":
        raise ValueError(f"it holds values of type {array.dtype}, not real numbers")
    on_disk = math.prod(array.shape) * array.dtype.itemsize > request.load_limit
    if not (on_disk and request.max_pixels == MAX_PIXELS and _is_backed(array)):
        request.admit(array.shape, metadata.axes)
    pixels = request.array(array.shape, array.dtype.newbyteorder("="))
    for box in boxes(array.shape, array.chunks):
        copy_mapped(pixels[box], array[box])
    return described(pixels, metadata)


def _is_backed(array: Any) -> bool:
    return (
        0 not in array.shape and _PLAUSIBLE_COMPRESSION * array.nbytes_stored() >= math.prod(array.shape) > MAX_PIXELS
    )


def _ome(group: Any) -> dict[str, Any]:
    attributes = group.attrs.asdict()
    return attributes.get("ome", attributes)


def _chosen(root: Any, number: int | None) -> tuple[Any, dict[str, Any]]:
    """The group of the image and its entry in "multiscales"."""
    if {"plate", "well"} & _ome(root).keys():
        raise ValueError("it holds a plate or a well; name the folder of one image within it, such as plate.zarr/A/1/0")
    groups = [root]
    if "multiscales" not in _ome(root):  # as bioformats2raw writes a file's series
        groups = [root[name] for name in sorted((name for name in root.group_keys() if name.isdecimal()), key=int)]
    found = [(group, multiscale) for group in groups for multiscale in _ome(group).get("multiscales", ())]
    if not found:
        raise ValueError("it is a Zarr group without an OME image; name the folder of an array within it")
    if number is None and len(groups) > 1:
        raise ValueError(f"it holds {len(found)} separate images; choose one with series=, from 0")
    if (number or 0) >= len(found):
        raise ValueError(f"it has no series {number}; the last is {len(found) - 1}")
    return found[number or 0]


def _described(group: Any, given: dict[str, Any], folder: Path) -> tuple[Any, Metadata]:
    multiscale = v04.Multiscale.model_validate(_as_version_4(given))
    levels = [group[dataset.path] for dataset in multiscale.datasets]
    if levels[0].ndim != len(multiscale.axes):
        raise ValueError(f"it names {len(multiscale.axes)} axes for an array of shape {levels[0].shape}")
    space = [axis.name.upper() for axis in multiscale.axes if axis.type == "space"]
    letters = iter(space if sorted(space) == sorted("XYZ"[: len(space)]) else "ZYX"[-len(space) :])
    kinds = {"time": "T", "channel": "C"}
    axes = "".join(
        next(letters) if axis.type == "space" else kinds.get(axis.type or "", "I") for axis in multiscale.axes
    )

    steps = (*multiscale.datasets[0].coordinateTransformations, *(multiscale.coordinateTransformations or ()))
    scales = dict(
        zip(axes, np.prod([step.scale for step in steps if step.type == "scale"], axis=0).tolist(), strict=True)
    )
    units = dict(zip(axes, (axis.unit or "" for axis in multiscale.axes), strict=True))
    lengths = {axis: Length(abs(scales[axis]), units[axis] or None) for axis in "XYZ" if axis in scales}
    unitless = [axis for axis, length in lengths.items() if length.unit is None]
    if all(lengths[axis].value == 1 for axis in unitless):  # what a store holds if the size is not known
        lengths = {axis: length for axis, length in lengths.items() if axis not in unitless}
    sizes, unit = in_one_unit(lengths)
    native: dict[str, Any] = {"microns": 1.0} if unit else {}
    if seconds := seconds_in(units.get("T")):
        native["seconds"] = scales["T"] * seconds
    native["zarr"] = {
        "format": group.metadata.zarr_format,
        "attributes": group.attrs.asdict(),
        "multiscale": multiscale.model_dump(mode="json", exclude_none=True),
        "shapes": [level.shape for level in levels],
        "chunks": levels[0].chunks,
        "labels": folder / "labels",
    }
    names = tuple(str(channel.get("label") or "") for channel in (_ome(group).get("omero") or {}).get("channels", ()))
    return levels[0], Metadata(axes, voxel_size=sizes, _native=native, channel_names=names * any(names))


def _as_version_4(multiscale: dict[str, Any]) -> dict[str, Any]:
    """Earlier versions name their axes or have five, and have no scale. Version 0.5 describes an image alike."""
    if "coordinateSystems" in multiscale:
        raise ValueError("it is of a version of OME-Zarr after 0.5; save it as 0.4 or 0.5")
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in multiscale.get("axes") or "tczyx"]
    axes = [{"type": TYPES.get(axis["name"].upper())} | axis for axis in axes]
    unscaled = {"coordinateTransformations": [{"type": "scale", "scale": [1] * len(axes)}]}
    datasets = [unscaled | dataset for dataset in multiscale["datasets"]]
    known = {name: value for name, value in multiscale.items() if name in v04.Multiscale.model_fields}
    return known | {"version": "0.4", "axes": axes, "datasets": datasets}
