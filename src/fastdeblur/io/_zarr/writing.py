"""Writing OME-Zarr, a few chunks at a time.

A store keeps its version, its attributes, its levels and its labels. Any other image becomes version 0.4.
"""

import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur.io._boxes import boxes
from fastdeblur.io._errors import UnwritableError
from fastdeblur.io._metadata import is_as_read
from fastdeblur.io._samples import Samples
from fastdeblur.io._zarr import description, pyramid, stores
from fastdeblur.io._zarr.axes import standard_order
from fastdeblur.io._zarr.description import Json, Source

#: The sides of a new store's chunks, for planes and for volumes. Along other axes they are 1.
_PLANE_CHUNK = {"Y": 512, "X": 512}
_VOLUME_CHUNK = {"Z": 16, "Y": 256, "X": 256}
#: The most values in a chunk of the output, however large the input's were.
_LARGEST_CHUNK = 1 << 22
_RGB_NAMES = ("red", "green", "blue")
_RGB_COLOURS = {0: "FF0000", 1: "00FF00", 2: "0000FF"}


def arrange(samples: Samples) -> Samples:
    """The axes in the standard's order, unless they are those of a store, which keeps its own."""
    if _keeps_description(samples):
        return samples
    order = standard_order(_letters(samples))
    if order is None:
        raise UnwritableError(f"OME-Zarr cannot hold the axes {samples.stored_axes}; use .tif or .npy")
    if not samples.has_sample_axis:
        order.append(samples.place)
    return samples.transposed(order)


def _letters(samples: Samples) -> str:
    """OME-Zarr has no colour, so the samples are channels."""
    return samples.stored_axes.replace("S", "C")


def _keeps_description(samples: Samples) -> bool:
    metadata = samples.metadata
    if "zarr" not in metadata._native or not is_as_read(metadata, "axes", "voxel_size", "unit", "time_step"):
        return False
    return tuple(metadata._native["zarr"]["shapes"][0]) == samples.stored_shape


def write(folder: Path, samples: Samples) -> None:
    source = _source(samples)
    group = stores.created(folder, source["format"])
    finer = _new_level(group, 0, source, samples.dtype)
    _fill(finer, samples)

    multiscale = source["multiscale"]
    finest = multiscale["datasets"][0]
    datasets = [finest | {"path": "0"}]
    total_factors = np.ones(finer.ndim)
    for number in range(1, len(source["shapes"])):
        level = _new_level(group, number, source, samples.dtype)
        factors = pyramid.factors_between(finer.shape, level.shape)
        pyramid.shrink(finer, level, factors)
        total_factors *= factors
        old = multiscale["datasets"][number] if number < len(multiscale["datasets"]) else {}
        steps = pyramid.transformations(finest, total_factors)
        datasets.append(old | {"path": str(number), "coordinateTransformations": steps})
        finer = level

    multiscale = multiscale | {"datasets": datasets}
    if len(datasets) > 1:  # these two say how the levels were made
        multiscale.pop("metadata", None)
        multiscale["type"] = "mean"
    omero = _channels(samples, source)
    attributes = description.with_entries(source["attributes"], source["format"], multiscale, omero)
    group.attrs.update(description.with_provenance(attributes, samples.metadata))
    if "labels" in source and source["labels"].is_dir():
        shutil.copytree(source["labels"], folder / "labels", copy_function=shutil.copyfile)


def _source(samples: Samples) -> Source:
    """The input's store as far as it still describes the samples; or what a store with them would have said."""
    axes, shape = _letters(samples), samples.stored_shape
    old: Source | None = samples.metadata._native.get("zarr")
    if old is not None and _keeps_description(samples):
        return old
    sides = _VOLUME_CHUNK if "Z" in axes else _PLANE_CHUNK
    source = Source(
        format=2,
        attributes={},
        multiscale=description.new_multiscale(samples.metadata, axes),
        shapes=[shape],
        chunks=tuple(sides.get(axis, 1) for axis in axes),
    )
    if old is None:
        return source
    source["format"], source["attributes"] = old["format"], old["attributes"]
    if tuple(old["shapes"][0]) == shape:
        source["shapes"], source["chunks"], source["labels"] = old["shapes"], old["chunks"], old["labels"]
    else:
        samples.losses.notes += _left_out(old)
    return source


def _left_out(old: Source) -> list[str]:
    if len(old["shapes"]) == 1 and not old["labels"].is_dir():
        return []
    return ["it lacks the input's coarser levels and labels, since its axes have other lengths or another order"]


def _new_level(group: Any, number: int, source: Source, dtype: np.dtype) -> Any:
    # A level is no larger than those before it, whatever the input claims.
    shape = [max(min(sides), 1) for sides in zip(*source["shapes"][: number + 1], strict=True)]
    chunks = [min(chunk, side) for chunk, side in zip(source["chunks"], shape, strict=True)]
    while math.prod(chunks) > _LARGEST_CHUNK:
        longest = int(np.argmax(chunks))
        chunks[longest] = math.ceil(chunks[longest] / 2)
    options: dict[str, Any] = {"shape": tuple(shape), "chunks": tuple(chunks), "dtype": dtype, "fill_value": 0}
    if source["format"] == 2:
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    else:
        options["dimension_names"] = [axis["name"] for axis in source["multiscale"]["axes"]]
    return group.create_array(str(number), **options)


def _fill(level: Any, samples: Samples) -> None:
    for box in boxes(level.shape, level.chunks):
        if samples.has_sample_axis:
            level[box] = samples.take(box)
        else:
            level[box] = samples.take((*box, slice(0, 1)))[..., 0]


def _channels(samples: Samples, source: Source) -> Json | None:
    """The entry "omero": the input's while it describes the same channels."""
    metadata = samples.metadata
    old = description.ome_part(source["attributes"]).get("omero")
    channels = dict(zip(_letters(samples), samples.stored_shape, strict=True)).get("C", 1)
    if old is not None and is_as_read(metadata, "channel_names"):
        has_same_channels = is_as_read(metadata, "axes") or len(old.get("channels", ())) == channels
        if has_same_channels:
            return old
    limits = (0, 1) if samples.dtype.kind == "f" else samples.encoding.limits
    if metadata.colour == "rgb" and samples.count == len(_RGB_NAMES):
        return description.new_channels(_RGB_COLOURS, _RGB_NAMES, limits)
    return description.new_channels({}, metadata.channel_names, limits) if metadata.channel_names else None
