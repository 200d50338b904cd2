"""ImageJ's entries in a TIFF file. This module does not need tifffile."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastdeblur.io import _provenance
from fastdeblur.io._metadata import Metadata, is_as_read, measured_sizes
from fastdeblur.io._samples import Samples
from fastdeblur.io._units import length_unit, micrometres_in, seconds_in

#: The entries that describe the layout, which the writer works out afresh.
_LAYOUT = {"ImageJ", "SCIFIO", "images", "channels", "slices", "frames", "hyperstack", "axes", "lengths"}
_LAYOUT |= {"bitsPerPixel", "order", "8bitcolor"}
#: Those that state the voxel size and the time step.
_CALIBRATION = {"unit", "yunit", "zunit", "spacing", "finterval", "tunit"}
#: Those of the function from stored integers to values.
_FUNCTION = re.compile(r"cf|c\d|zeroclip")
#: For the number of each such function that is a polynomial, its degree.
_DEGREES = {0: 1, 1: 2, 2: 3, 3: 4}
#: These are stored in a tag of their own, and may hold any text.
_BINARY = ("Info", "Labels")

_AXES = "TZCYXS"
_GREY_TYPES = ("uint8", "uint16", "int16", "float32")
#: The pixel sizes that a resolution holds to six digits, being a ratio of two 32-bit numbers.
_SMALLEST_SIZE, _LARGEST_SIZE = 1e-3, 1e3


def described(metadata: Metadata, entries: Mapping[str, Any], dtype: np.dtype) -> Metadata:
    """The metadata with what the entries say, and with the entries themselves to be written back."""
    kept = {name: value for name, value in entries.items() if name not in _LAYOUT}
    if dtype.kind != "u":  # ImageJ calibrates only these
        kept = _without_function(kept)
    if records := _provenance.records_in(kept.get("Info")):  # ImageJ keeps these when it saves a file, but not the tag
        metadata = replace(metadata, _provenance=records)
        kept["Info"] = _provenance.without_records(kept["Info"])
    native = metadata._native.copy()
    native["imagej"] = kept
    metadata = replace(metadata, _native=native)

    interval, seconds = _magnitude(kept.get("finterval")), seconds_in(kept.get("tunit", "s"))
    if interval and seconds:
        metadata = replace(metadata, time_step=interval * seconds)
    is_for_print = metadata.dpi is not None and metadata.unit is None and "spacing" not in kept
    if is_for_print and length_unit(kept.get("unit")) == "inch":  # as ImageJ saves a photograph
        return metadata
    return _with_voxel_size(metadata, kept)


def _with_voxel_size(metadata: Metadata, entries: Mapping[str, Any]) -> Metadata:
    """The resolution gives X and Y in ``unit``. Y and Z have units of their own if these differ from it."""
    spelling = entries.get("unit")
    sizes = dict(metadata.voxel_size)
    depth = _magnitude(entries.get("spacing"))
    if "spacing" not in entries and spelling is not None and "Z" in metadata.axes:  # ImageJ leaves out a spacing of 1
        depth = 1.0
    if depth:
        sizes = {"X": 1.0, "Y": 1.0} | sizes | {"Z": depth}

    for axis in sizes.keys() - {"X"}:
        own_spelling = entries.get(f"{axis.lower()}unit", spelling)
        own, shared = micrometres_in(own_spelling), micrometres_in(spelling)
        if own and shared:
            sizes[axis] *= own / shared
        elif own_spelling != spelling:
            del sizes[axis]

    unit = length_unit(spelling)
    if unit is None and spelling is not None and metadata.unit is not None:
        return replace(metadata, unit=None)  # Bio-Formats saves a unit of "pixel" with the resolution of a micrometre
    unit = unit or metadata.unit
    if not sizes or (unit is None and set(sizes.values()) == {1}):  # the sizes of an image that was never calibrated
        return metadata
    return replace(metadata, voxel_size=sizes, unit=unit)


def _magnitude(value: object) -> float | None:
    return abs(value) if isinstance(value, int | float) and math.isfinite(value) else None


def value_function(metadata: Metadata) -> tuple[float, ...] | None:
    """The coefficients of the function from stored integers to values, lowest first.

    None if there is no function, and empty if it is no polynomial.
    """
    entries = metadata._native.get("imagej", {})
    if "cf" not in entries:
        return None
    if entries["cf"] not in _DEGREES:
        return ()
    coefficients = tuple(entries.get(f"c{power}", 0) for power in range(_DEGREES[entries["cf"]] + 1))
    return coefficients if all(isinstance(each, int | float) for each in coefficients) else ()


def axes_of(samples: Samples) -> str:
    """The letters that ImageJ is given. It shows pages that are not explained as slices."""
    return samples.frame_axes.replace("I", "Z") + "S" * (samples.count > 1)


def can_hold(samples: Samples) -> bool:
    """Whether this dialect can store the samples, and their calibration without adding to it."""
    metadata, axes = samples.metadata, axes_of(samples)
    if samples.count == 1:
        has_type = samples.dtype.name in _GREY_TYPES
    else:
        has_type = samples.dtype == np.uint8 and samples.count == 3 and samples.axes.endswith("S")
    is_in_order = "YX" in axes and axes == "".join(axis for axis in _AXES if axis in axes)
    if not has_type or not is_in_order or samples.encoding.bits is not None:
        return False
    if len(samples.frame) > 2 and samples.frame[-1] == 1:  # tifffile would take a single column for a sample
        return False
    sizes = measured_sizes(metadata)
    if not sizes:
        return True
    has_every_size = all(axis in sizes for axis in "ZYX" if axis in samples.frame_axes)
    if _keeps_calibration(metadata):
        return has_every_size
    return has_every_size and all(_SMALLEST_SIZE <= sizes[axis] <= _LARGEST_SIZE for axis in "YX")


def layout(samples: Samples) -> dict[str, Any]:
    """tifffile's arguments for this dialect."""
    metadata = samples.metadata
    arguments: dict[str, Any] = {}
    entries = dict(metadata._native.get("imagej", {}))
    if not samples.keeps_function:
        entries = _without_function(entries)
    if not _keeps_calibration(metadata):
        entries = {name: value for name, value in entries.items() if name not in _CALIBRATION}
        entries |= _calibration_entries(metadata)
        if sizes := measured_sizes(metadata):
            arguments |= {"resolution": (1 / sizes["X"], 1 / sizes["Y"]), "resolutionunit": "none"}
    if metadata._provenance:
        lines = [*str(entries.get("Info", "")).splitlines(), *_provenance.as_lines(metadata._provenance)]
        entries["Info"] = "\n".join(lines)
    escaped = {name: value if name in _BINARY else _escaped(value) for name, value in entries.items()}
    arguments["metadata"] = {"axes": axes_of(samples)} | escaped

    table = metadata._native.get("table", {})
    if samples.dtype == np.uint8 or "colormap" not in table:
        arguments |= table
    return arguments


def _keeps_calibration(metadata: Metadata) -> bool:
    return "imagej" in metadata._native and is_as_read(metadata, "voxel_size", "unit", "time_step")


def _calibration_entries(metadata: Metadata) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    sizes = measured_sizes(metadata)
    if sizes and metadata.unit is not None:
        entries["unit"] = "um"
    if "Z" in sizes:
        entries["spacing"] = float(sizes["Z"])
    if metadata.time_step is not None:
        entries["finterval"] = float(metadata.time_step)
    return entries


def _without_function(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if not _FUNCTION.fullmatch(name)}


def _escaped(value: Any) -> Any:
    """In the description, ImageJ spells what is not ASCII as Java does."""
    if not isinstance(value, str):
        return value
    return re.sub(r"[^ -~]", lambda found: f"\\u{ord(found[0]):04X}", value)
