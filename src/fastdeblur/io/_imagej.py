"""ImageJ's entries in a TIFF file."""

import re
from collections.abc import Mapping
from typing import Any

from fastdeblur.io._units import length_unit, micrometres_in, seconds_in

#: Those that describe the layout, which the writer works out afresh.
_LAYOUT = {"ImageJ", "SCIFIO", "images", "channels", "slices", "frames", "hyperstack", "axes", "lengths"}
_LAYOUT |= {"bitsPerPixel", "order", "8bitcolor"}
#: The numbers of ImageJ's calibration functions that are polynomials.
_POLYNOMIALS = {0: 1, 1: 2, 2: 3, 3: 4}
_CALIBRATION = re.compile(r"cf|c\d|zeroclip")


def calibration(entries: Mapping[str, Any], axes: str, sizes: dict[str, float], native: dict[str, Any]) -> None:
    """Complete the voxel size, and put into ``native`` what is needed to write the entries back."""
    notes = native["imagej"] = {name: value for name, value in entries.items() if name not in _LAYOUT}
    unit = micrometres_in(notes.get("unit"))
    if length_unit(notes.get("unit")) == "inch" and "spacing" not in notes:  # a resolution for print
        unit = None
    # ImageJ leaves out a spacing of 1.
    depth = notes.get("spacing", 1 if "unit" in notes and "Z" in axes else None)
    if isinstance(depth, int | float) and depth:
        sizes |= {"X": sizes.get("X", 1.0), "Y": sizes.get("Y", 1.0), "Z": abs(depth)}
    for axis in sizes.keys() - {"X"}:
        own = micrometres_in(notes.get(f"{axis.lower()}unit"))
        sizes[axis] *= own / unit if own and unit else 1
    if unit:
        native["microns"], native["length_unit"] = unit, length_unit(notes["unit"])
    interval, seconds = notes.get("finterval"), seconds_in(notes.get("tunit", "s"))
    if isinstance(interval, int | float) and interval > 0 and seconds:
        native["seconds"] = interval * seconds


def value_function(native: Mapping[str, Any]) -> tuple[float, ...] | None:
    """The coefficients of the function from stored integers to values, lowest first.

    None if there is no function, and empty if it is no polynomial.
    """
    notes = native.get("imagej", {})
    if "cf" not in notes:
        return None
    coefficients = [notes.get(f"c{power}", 0) for power in range(_POLYNOMIALS.get(notes["cf"], -1) + 1)]
    return tuple(coefficients) if all(isinstance(c, int | float) for c in coefficients) else ()


def entries_of(native: Mapping[str, Any], keeps_function: bool) -> dict[str, Any]:
    """The entries to write. In the description, ImageJ spells what is not ASCII as Java does."""

    def spelt(value: Any) -> Any:
        return re.sub(r"[^ -~]", lambda found: f"\\u{ord(found[0]):04X}", value) if isinstance(value, str) else value

    return {
        name: value if name in ("Info", "Labels") else spelt(value)
        for name, value in native["imagej"].items()
        if keeps_function or not _CALIBRATION.fullmatch(name)
    }
