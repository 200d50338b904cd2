"""Reading OME-XML: an image's calibration, channels and optics, and the files that it spans."""

import math
import re
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from fastdeblur.io._metadata import Metadata
from fastdeblur.io._optical_terms import index_of, kind_of
from fastdeblur.io._optics import OLYMPUS_MAGNIFICATION, Optics, airy_units, joined
from fastdeblur.io._provenance import KEY, Record, records_in
from fastdeblur.io._units import Length, in_one_unit, micrometres_in, seconds_in

#: Point scanners magnify the objective's image further on its way to the pinhole, and OME has no place for that.
#: This is the factor for the models of Leica, Olympus and Zeiss.
_SCANNER_MAGNIFICATIONS = {r"TCS|STELLARIS": 3.0, r"FV ?1[02]|FLUOVIEW": OLYMPUS_MAGNIFICATION, r"LSM ?[789]": 1.8}
#: That of the annotation which holds the records of restorations.
PROVENANCE_NAMESPACE = f"{KEY}/provenance"
_ABSENT = Element("absent")


def described(metadata: Metadata, xml: str, number: int) -> Metadata:
    """The metadata with what the XML says of its image of this number, and with the XML itself to be written back."""
    root = ElementTree.fromstring(xml)
    images = root.findall("{*}Image[{*}Pixels]")
    if not images:  # it is in a companion file
        return metadata
    number = min(number, len(images) - 1)
    pixels = images[number].findall("{*}Pixels")[0]
    native = metadata._native.copy()
    native["ome_xml"] = xml, number

    channels = pixels.findall("{*}Channel")
    names = tuple(channel.get("Name", "") for channel in channels)
    metadata = replace(
        metadata,
        channel_names=names if any(names) else (),
        optics=_optics(root, images[number], channels),
        time_step=_time_step(pixels) or metadata.time_step,
        _provenance=_provenance(root, images[number]),
        _native=native,
    )
    sizes, unit = in_one_unit({axis: _size(pixels, axis) for axis in "XYZ"})
    if not sizes:
        return metadata
    if "X" not in sizes and unit is not None:  # the tags may know it
        sizes = metadata.micrometres | sizes
    return replace(metadata, voxel_size=sizes, unit=unit)


def claimed_shapes(xml: str) -> list[tuple[int, ...]]:
    """The sizes along T, C, Z, Y and X of each image."""
    every = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    return [tuple(int(_number(pixels, f"Size{axis}") or 1) for axis in "TCZYX") for pixels in every]


def file_names(xml: str) -> set[str]:
    """The names of the files that hold planes or metadata."""
    elements = ElementTree.fromstring(xml).iter()
    return {name for element in elements for key in ("FileName", "MetadataFile") if (name := element.get(key))}


def _provenance(root: Element, image: Element) -> tuple[Record, ...]:
    names = {reference.get("ID") for reference in image.iterfind("{*}AnnotationRef")}
    annotations = root.iterfind(f"{{*}}StructuredAnnotations/*[@Namespace='{PROVENANCE_NAMESPACE}']")
    return records_in("\n".join(each.findtext("{*}Value", "") for each in annotations if each.get("ID") in names))


def _size(pixels: Element, axis: str) -> Length:
    return Length(_number(pixels, f"PhysicalSize{axis}") or 0, pixels.get(f"PhysicalSize{axis}Unit", "um"))


def _time_step(pixels: Element) -> float | None:
    step = _number(pixels, "TimeIncrement")
    seconds = seconds_in(pixels.get("TimeIncrementUnit", "s"))
    return step * seconds if step and seconds else None


def _optics(root: Element, image: Element, channels: list[Element]) -> Optics:
    settings = next(image.iterfind("{*}ObjectiveSettings"), _ABSENT)
    objective = _objective(root, settings)
    # The settings state the medium that was used, and the objective only those that it was made for.
    immersion = (
        _number(settings, "RefractiveIndex") or index_of(settings.get("Medium")) or index_of(objective.get("Immersion"))
    )
    na = _number(objective, "LensNA")
    magnification = _number(objective, "CalibratedMagnification") or _number(objective, "NominalMagnification")
    if magnification is not None:
        magnification *= _scanner_magnification(root)
    return joined([_channel_optics(channel, na, immersion, magnification) for channel in channels or [_ABSENT]])


def _scanner_magnification(root: Element) -> float:
    models = " ".join(each.get("Model", "") for each in root.iterfind("{*}Instrument/{*}Microscope")).upper()
    return next((factor for pattern, factor in _SCANNER_MAGNIFICATIONS.items() if re.search(pattern, models)), 1.0)


def _objective(root: Element, settings: Element) -> Element:
    """The objective that the settings name, or else the file's only one."""
    objectives = root.findall("{*}Instrument/{*}Objective")
    named = [objective for objective in objectives if objective.get("ID") == settings.get("ID")]
    candidates = named or objectives
    return candidates[0] if len(candidates) == 1 else _ABSENT


def _channel_optics(channel: Element, na: float | None, immersion: float | None, magnification: float | None) -> Optics:
    excitation = _micrometres(channel, "ExcitationWavelength", "nm")
    emission = _micrometres(channel, "EmissionWavelength", "nm")
    diameter = _micrometres(channel, "PinholeSize", "um")
    pinhole = airy_units(diameter / magnification, emission or excitation, na) if diameter and magnification else None
    kind = kind_of(*(channel.get(name) for name in ("AcquisitionMode", "IlluminationType", "ContrastMethod")))
    return Optics(kind, na, immersion, pinhole=pinhole, excitation=(excitation,), emission=(emission,))


def _micrometres(element: Element, name: str, default_unit: str) -> float | None:
    value = _number(element, name)
    factor = micrometres_in(element.get(f"{name}Unit", default_unit))
    return value * factor if value and factor else None


def _number(element: Element, name: str) -> float | None:
    """An attribute, if it is a positive number."""
    try:
        value = float(element.get(name, ""))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None
