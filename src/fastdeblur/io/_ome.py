"""What OME-XML says about an image's calibration and its optics."""

import math
from typing import Any
from xml.etree import ElementTree

MICRONS = {"Å": 1e-4, "nm": 1e-3, "µm": 1.0, "μm": 1.0, "\\u00B5m": 1.0, "um": 1.0, "micron": 1.0, "mm": 1e3}
MICRONS |= {"microns": 1.0, "cm": 1e4, "m": 1e6}
_PIXELS = ("PhysicalSize", "TimeIncrement")
_CHANNEL = ("Name", "Color", "Fluor", "ExcitationWavelength", "EmissionWavelength")
_REFRACTIVE_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}


def voxel_size(xml: str, number: int, native: dict[str, Any]) -> dict[str, float]:
    """That of one image, in micrometres. What is needed to write it back, and the optics, go into ``native``."""
    root = ElementTree.fromstring(xml)
    images = root.findall("{*}Image[{*}Pixels]")
    image = images[min(number, len(images) - 1)]
    pixels = image.findall("{*}Pixels")[0]
    notes: dict[str, Any] = {name: value for name, value in pixels.attrib.items() if name.startswith(_PIXELS)}
    channels = pixels.findall("{*}Channel")
    shared = [name for name in (channels[0].attrib if channels else ()) if all(name in c.attrib for c in channels)]
    notes["Channel"] = {name: [c.get(name) for c in channels] for name in shared if name.startswith(_CHANNEL)}
    objective = _objective(root, image)
    native["ome"], native["optics"] = notes, [objective | _wavelengths(channel) for channel in channels] or [objective]
    sizes = {axis: _length(pixels, f"PhysicalSize{axis}", "µm") for axis in "XYZ"}
    return {axis: size for axis, size in sizes.items() if size > 0} if sizes["X"] > 0 else {}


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
        immersion = _number(settings, "RefractiveIndex") or immersion
    found = {"na": _number(objective, "LensNA"), "immersion": immersion}
    return {name: value for name, value in found.items() if value > 0}


def _wavelengths(channel: ElementTree.Element) -> dict[str, float]:
    found = {kind.lower(): _length(channel, f"{kind}Wavelength", "nm") for kind in ("Excitation", "Emission")}
    return {name: value for name, value in found.items() if value > 0}


def _length(element: ElementTree.Element, name: str, unit: str) -> float:
    return _number(element, name) * MICRONS.get(element.get(f"{name}Unit", unit), 0)


def _number(element: ElementTree.Element, name: str) -> float:
    """0 if there is none."""
    try:
        value = float(element.get(name, 0))
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0
