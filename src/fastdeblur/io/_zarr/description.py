"""The attributes that describe an image in OME-Zarr."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from yaozarrs import v04

from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._metadata import Metadata, measured_sizes
from fastdeblur.io._provenance import KEY, are_records
from fastdeblur.io._units import MICROMETRE, Length, in_one_unit, seconds_in
from fastdeblur.io._zarr.axes import TYPES, entries_for, letters_of

Json = dict[str, Any]


class Source(TypedDict):
    """What an output keeps of a store. Pickles hold these keys, so they must not change."""

    #: Zarr's own version, 2 or 3.
    format: int
    #: All the attributes of the group, and the image's entry among them in the form of version 0.4.
    attributes: Json
    multiscale: Json
    #: The shape of each level, and the chunks of the finest.
    shapes: list[tuple[int, ...]]
    chunks: tuple[int, ...]
    labels: NotRequired[Path]


def ome_part(attributes: Json) -> Json:
    """Version 0.5 keeps its attributes under a key of their own."""
    return attributes.get("ome", attributes)


def as_version_4(multiscale: Json) -> Json:
    """Earlier versions name their axes or have five, and have no scale. Version 0.5 describes an image alike."""
    if "coordinateSystems" in multiscale:
        raise UnreadableError("it is of a version of OME-Zarr after 0.5; save it as 0.4 or 0.5")
    axes = []
    for axis in multiscale.get("axes") or "tczyx":
        entry = {"name": axis} if isinstance(axis, str) else dict(axis)
        if "type" not in entry and entry["name"].upper() in TYPES:
            entry["type"] = TYPES[entry["name"].upper()]
        axes.append(entry)
    unscaled = {"coordinateTransformations": [{"type": "scale", "scale": [1] * len(axes)}]}
    datasets = [unscaled | dataset for dataset in multiscale["datasets"]]
    return multiscale | {"version": "0.4", "axes": axes, "datasets": datasets}


def metadata_of(multiscale: Json, attributes: Json) -> Metadata:
    axes = letters_of(multiscale["axes"])
    scales = dict(zip(axes, _finest_scale(multiscale), strict=True))
    units = dict(zip(axes, (entry.get("unit") or None for entry in multiscale["axes"]), strict=True))

    lengths = {axis: Length(abs(scales[axis]), units[axis]) for axis in "XYZ" if axis in scales}
    unitless = [axis for axis, length in lengths.items() if length.unit is None]
    if all(lengths[axis].value == 1 for axis in unitless):  # what the standard prescribes if the size is not known
        lengths = {axis: length for axis, length in lengths.items() if axis not in unitless}
    sizes, unit = in_one_unit(lengths)
    time_step = abs(scales.get("T", 0)) * (seconds_in(units.get("T")) or 0)

    channels = (ome_part(attributes).get("omero") or {}).get("channels", ())
    names = tuple(str(channel.get("label") or "") for channel in channels)
    return Metadata(
        axes=axes,
        voxel_size=sizes,
        unit=unit,
        time_step=time_step if 0 < time_step < math.inf else None,
        channel_names=names if any(names) else (),
        _provenance=tuple(attributes[KEY]) if are_records(attributes.get(KEY)) else (),
    )


def _finest_scale(multiscale: Json) -> list[float]:
    """The finest level's own scale, times the one that all levels share."""
    finest = v04.Dataset.model_validate(multiscale["datasets"][0] | {"path": "0"})
    scales = [step.scale for step in finest.coordinateTransformations if step.type == "scale"]
    scales += [step["scale"] for step in multiscale.get("coordinateTransformations") or () if step["type"] == "scale"]
    return [math.prod(factors) for factors in zip(*scales, strict=True)]


def new_multiscale(metadata: Metadata, axes: str) -> Json:
    """The entry of an image with these axes, with its finest level."""
    scales = {axis: float(size) for axis, size in measured_sizes(metadata).items()}
    units = dict.fromkeys(scales, MICROMETRE) if metadata.unit is not None else {}
    if metadata.unit is None and not all(axis in scales for axis in "ZYX" if axis in axes):
        scales = {}  # the scale of 1 that stands for an unknown size would pass for a ratio
    if metadata.time_step is not None:
        scales["T"], units["T"] = float(metadata.time_step), "second"

    entries = entries_for(axes)
    for axis, entry in zip(axes, entries, strict=True):
        if axis in units:
            entry["unit"] = units[axis]
    scale = {"type": "scale", "scale": [scales.get(axis, 1.0) for axis in axes]}
    multiscale = {"axes": entries, "datasets": [{"path": "0", "coordinateTransformations": [scale]}]}
    return v04.Multiscale.model_validate(multiscale).model_dump(mode="json", exclude_none=True)


def new_channels(colours: Mapping[int, str], names: tuple[str, ...], limits: tuple[float, float]) -> Json:
    """The entry "omero", which names the channels and must also say how to show them."""
    low, high = limits
    window = {"min": low, "max": high, "start": low, "end": high}
    channels = [{"label": name, "color": colours.get(k, "FFFFFF"), "window": window} for k, name in enumerate(names)]
    return {"channels": channels}


def with_provenance(attributes: Json, metadata: Metadata) -> Json:
    """The attributes with the records of restorations, in place of any that the input had."""
    others = {name: value for name, value in attributes.items() if name != KEY}
    return others | {KEY: [dict(record) for record in metadata._provenance]} if metadata._provenance else others


def with_entries(attributes: Json, zarr_format: int, multiscale: Json, omero: Json | None) -> Json:
    """The attributes of a group with this one image, where its version of the standard wants them."""
    replaced = ("multiscales", "omero")
    others = {name: value for name, value in attributes.items() if name not in replaced}
    entries: Json = {} if omero is None else {"omero": omero}
    if zarr_format == 2:
        others.pop("ome", None)
        return others | entries | {"multiscales": [multiscale | {"version": "0.4"}]}
    unversioned = {name: value for name, value in multiscale.items() if name != "version"}
    ome = {name: value for name, value in attributes.get("ome", {}).items() if name not in replaced}
    return others | {"ome": ome | entries | {"version": "0.5", "multiscales": [unversioned]}}
