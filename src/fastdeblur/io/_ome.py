"""Reading OME-XML: an image's calibration, channels and optics, and the files that it spans."""

import math
from typing import Any
from xml.etree import ElementTree

from fastdeblur.io._units import micrometres_in, seconds_in

_REFRACTIVE_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}


def calibration(xml: str, number: int, native: dict[str, Any]) -> tuple[dict[str, float], tuple[str, ...]]:
    """One image's voxel size and channel names. The rest goes into ``native``."""
    root = ElementTree.fromstring(xml)
    images = root.findall("{*}Image[{*}Pixels]")
    if not images:  # it is in a companion file
        return {}, ()
    number = min(number, len(images) - 1)
    pixels = images[number].findall("{*}Pixels")[0]
    channels, objective = pixels.findall("{*}Channel"), _objective(root, images[number])
    native["ome_xml"], native["optics"] = (
        (xml, number),
        [objective | _wavelengths(each) for each in channels] or [objective],
    )
    if seconds := _number(pixels, "TimeIncrement") * (seconds_in(pixels.get("TimeIncrementUnit", "s")) or 0):
        native["seconds"] = seconds
    sizes = {axis: _length(pixels, f"PhysicalSize{axis}", "µm") for axis in "XYZ"}
    if sizes["X"] > 0:
        native["microns"] = 1.0
    else:  # such as "pixel"
        alike = (axis for axis in "XYZ" if pixels.get(f"PhysicalSize{axis}Unit") == pixels.get("PhysicalSizeXUnit"))
        sizes = {axis: _number(pixels, f"PhysicalSize{axis}") for axis in alike}
    names = tuple(channel.get("Name", "") for channel in channels)
    return {axis: size for axis, size in sizes.items() if size > 0} if sizes["X"] > 0 else {}, names * any(names)


def claimed_shapes(xml: str) -> list[tuple[int, ...]]:
    """The sizes along T, C, Z, Y and X of each image."""
    every = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    return [tuple(max(int(_number(pixels, f"Size{axis}")), 1) for axis in "TCZYX") for pixels in every]


def file_names(xml: str) -> set[str]:
    elements = ElementTree.fromstring(xml).iter()
    return {name for element in elements for key in ("FileName", "MetadataFile") if (name := element.get(key))}


def _objective(root: ElementTree.Element, image: ElementTree.Element) -> dict[str, float]:
    """The arguments of `fastdeblur.psf.widefield` that the image's objective, or the file's only one, gives."""
    objectives, settings = root.findall("{*}Instrument/{*}Objective"), image.find("{*}ObjectiveSettings")
    if settings is not None:
        objectives = [each for each in objectives if each.get("ID") == settings.get("ID")] or objectives
    if len(objectives) != 1:
        return {}
    (objective,) = objectives
    immersion = _REFRACTIVE_INDICES.get(objective.get("Immersion", ""), 0)
    if settings is not None:
        medium = _REFRACTIVE_INDICES.get(settings.get("Medium", ""), 0)
        immersion = _number(settings, "RefractiveIndex") or medium or immersion
    found = {"na": _number(objective, "LensNA"), "immersion": immersion}
    return {name: value for name, value in found.items() if value > 0}


def _wavelengths(channel: ElementTree.Element) -> dict[str, float]:
    found = {kind.lower(): _length(channel, f"{kind}Wavelength", "nm") for kind in ("Excitation", "Emission")}
    return {name: value for name, value in found.items() if value > 0}


def _length(element: ElementTree.Element, name: str, unit: str) -> float:
    return _number(element, name) * (micrometres_in(element.get(f"{name}Unit", unit)) or 0)


def _number(element: ElementTree.Element, name: str) -> float:
    """0 if there is none."""
    try:
        value = float(element.get(name, 0))
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0
