"""What was measured, as a TIFF file's tags and its dialect say."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastdeblur.io._metadata import Metadata, measured_sizes
from fastdeblur.io._tiff import imagej, ome
from fastdeblur.io._tiff.resolution import INCH, with_resolution
from fastdeblur.io._units import MICROMETRE, Length, in_one_unit, unit_with


def calibrated(metadata: Metadata, tiff: Any, series: Any, dtype: np.dtype) -> Metadata:
    """The metadata with the voxel size, the time step, the channels and the optics. A dialect wins over the tags."""
    metadata = _with_resolution(metadata, series.keyframe.tags)
    if tiff.is_imagej and series.kind != "ome":
        metadata = imagej.described(metadata, tiff.imagej_metadata, dtype)
    if tiff.is_ome:  # Micro-Manager writes both dialects
        number = tiff.series.index(series) if series.kind == "ome" else 0
        return ome.described(metadata, tiff.ome_metadata, number)
    if tiff.is_lsm:
        return _with_zeiss_sizes(metadata, tiff.lsm_metadata)
    if series.kind == "shaped":
        return _with_json(metadata, tiff.shaped_metadata[0].get("calibration"))
    return metadata


def as_json(metadata: Metadata) -> dict[str, Any]:
    """The calibration as an entry of tifffile's JSON, for an image that neither ImageJ nor OME can hold."""
    entry: dict[str, Any] = {
        "voxel_size": {axis: float(size) for axis, size in measured_sizes(metadata).items()},
        "channel_names": metadata.channel_names,
    }
    if metadata.unit is not None:
        entry["microns"] = 1.0
    if metadata.time_step is not None:
        entry["seconds"] = float(metadata.time_step)
    return entry


def _with_json(metadata: Metadata, entry: object) -> Metadata:
    if not isinstance(entry, dict) or not {"voxel_size", "channel_names"} <= entry.keys():  # it is another program's
        return metadata
    metadata = replace(metadata, channel_names=tuple(entry["channel_names"]), time_step=entry.get("seconds"))
    if not entry["voxel_size"]:
        return metadata
    return replace(metadata, voxel_size=entry["voxel_size"], unit=unit_with(entry.get("microns")))


def _with_resolution(metadata: Metadata, tags: Any) -> Metadata:
    across = tags.valueof("XResolution", (0, 1))
    down = tags.valueof("YResolution", (0, 1))
    return with_resolution(metadata, across, down, int(tags.valueof("ResolutionUnit", INCH)))


def _with_zeiss_sizes(metadata: Metadata, info: dict[str, Any]) -> Metadata:
    sizes, _ = in_one_unit({axis: Length(float(info[f"VoxelSize{axis}"]), "meter") for axis in "XYZ"})
    return replace(metadata, voxel_size=sizes, unit=MICROMETRE) if "X" in sizes else metadata
