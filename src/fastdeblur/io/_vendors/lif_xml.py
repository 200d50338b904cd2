"""What the XML of a LIF file says of one image: its steps, and the optics of a scanner or a camera.

LAS X keeps a scanner's settings in attributes, once more for each step of a sequential scan. The older LAS AF keeps
them in a flat list of records.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

from fastdeblur.io._optical_terms import index_of
from fastdeblur.io._optics import Kind, Optics, plausible_pinhole
from fastdeblur.io._vendors.scenes import Channel
from fastdeblur.io._vendors.settings import exciting_line, middle_of_band, positive, scanner_kind, wavelength

_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_SCANNER, _CAMERA = "ATLConfocalSettingDefinition", "ATLCameraSettingDefinition"
#: Leica counts Airy units at this wavelength, in micrometres, unless the file names another.
_AIRY_WAVELENGTH = 0.58
#: The attribute of LAS X for each record of LAS AF.
_RECORDS = {
    "NumericalAperture": "NumericalAperture",
    "RefractionIndex": "RefractionIndex",
    "Objective": "ObjectiveName",
    "dblPinholeAiry": "PinholeAiry",
}
_TRANSMITTED_DETECTOR = re.compile(r"Trans|TLD")


@dataclass(frozen=True)
class _Detector:
    """An active detector of a scanner, with the laser lines and the settings under which it worked."""

    name: str
    dye: str
    emission: float | None
    lines: Sequence[str | None]
    settings: Mapping[str, str]


def steps_of(image: Element) -> dict[str, tuple[float, str | None]]:
    """The step along each axis, with its unit. The stated length reaches from the first sample to the last."""
    steps = {}
    for dimension in image.iterfind("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        axis, count = _DIMENSIONS.get(dimension.get("DimID", "")), positive(dimension.get("NumberOfElements")) or 0
        length = positive(dimension.get("Length", "").lstrip("-"))
        if axis is not None and length is not None and count > 1:
            steps[axis] = length / (count - 1), dimension.get("Unit")
    return steps


def channels_of(image: Element, count: int) -> list[Channel]:
    """Each of so many channels; or one for all, without wavelengths, if the settings describe another number."""
    attachments = image.iterfind("Data/Image/Attachment")
    hardware = next((each for each in attachments if each.get("Name", "").startswith("HardwareSetting")), None)
    if hardware is None:
        return []
    settings = _shared_settings(hardware)
    if "PinholeAiry" in settings or hardware.find(f".//{_SCANNER}") is not None:
        readings = (_sequential(hardware, settings), _simultaneous(hardware, settings), _recorded(hardware, settings))
        detectors = next((each for each in readings if len(each) == count), [_Detector("", "", None, (), settings)])
        return [_scanned(detector) for detector in detectors]
    if hardware.find(f".//{_CAMERA}") is not None:
        return _of_camera(hardware, settings, count)
    return [Channel("", _objective(None, settings))]


def _shared_settings(hardware: Element) -> dict[str, str]:
    """The attributes that hold for all channels. Those of the main definition win over any others."""
    settings: dict[str, str] = {}
    for path in (f".//{_CAMERA}", f".//{_SCANNER}"):
        settings |= next((each.attrib for each in hardware.iterfind(path)), {})
    for record in (*hardware.iter("ScannerSettingRecord"), *hardware.iter("FilterSettingRecord")):
        name = _RECORDS.get(record.get("Identifier") or record.get("Attribute", ""))
        if name is not None and record.get("Variant"):
            settings[name] = record.get("Variant", "")
    for definition in (*hardware.findall(_CAMERA), *hardware.findall(_SCANNER)):
        settings |= definition.attrib
    return settings


def _objective(kind: Kind | None, settings: Mapping[str, str]) -> Optics:
    immersion = positive(settings.get("RefractionIndex"))
    medium = index_of(settings.get("Immersion")) or index_of(settings.get("ObjectiveName"))
    return Optics(kind, positive(settings.get("NumericalAperture")), immersion or medium)


def _sequential(hardware: Element, settings: Mapping[str, str]) -> list[_Detector]:
    steps = hardware.iterfind(f".//LDM_Block_Sequential_List/{_SCANNER}")
    enabled = [step for step in steps if step.get("IsEnabledForScanning") != "0"]
    return [detector for step in enabled for detector in _detectors(step, hardware, settings)]


def _simultaneous(hardware: Element, settings: Mapping[str, str]) -> list[_Detector]:
    return [detector for main in hardware.findall(_SCANNER) for detector in _detectors(main, hardware, settings)]


def _detectors(definition: Element, hardware: Element, settings: Mapping[str, str]) -> list[_Detector]:
    """The active detectors of one definition. The steps of a scan by lines share the bands of their master."""
    bands = {band.get("Channel"): band for band in (*hardware.iter("MultiBand"), *definition.iter("MultiBand"))}
    lines = [
        each.get("LaserLine") for each in definition.iter("LaserLineSetting") if positive(each.get("IntensityDev"))
    ]
    found = []
    for detector in definition.iter("Detector"):
        if detector.get("IsActive") == "1":
            band = bands.get(detector.get("Channel"), Element("absent"))
            emission = middle_of_band(band.get("LeftWorld"), band.get("RightWorld"))
            name = "Trans" if detector.get("Channel") == "100" else detector.get("Name", "")
            found.append(_Detector(name, band.get("DyeName", ""), emission, lines, {**settings, **definition.attrib}))
    return found


def _recorded(hardware: Element, settings: Mapping[str, str]) -> list[_Detector]:
    """The active detectors among the records. Each has the band of the mirrors that bear its number."""
    records = [record.attrib for record in hardware.iter("FilterSettingRecord")]

    def those(unit: str, attribute: str) -> list[dict[str, str]]:
        return [each for each in records if (each.get("ClassName"), each.get("Attribute")) == (unit, attribute)]

    lines = [_number_in(each, "Description") for each in those("CAotf", "Intensity") if positive(each.get("Variant"))]
    found = []
    for detector in those("CDetectionUnit", "State"):
        if detector.get("Variant") == "Active":
            number, mirrors = _number_in(detector, "ObjectName"), those("CSpectrophotometerUnit", "Wavelength")
            edges = [each.get("Variant") for each in mirrors if _number_in(each, "ObjectName") == number]
            emission = middle_of_band(*edges) if len(edges) == 2 else None
            found.append(_Detector(detector.get("ObjectName", ""), "", emission, lines, settings))
    return found


def _number_in(record: Mapping[str, str], attribute: str) -> str | None:
    return next(iter(re.findall(r"\d+", record.get(attribute, ""))), None)


def _scanned(detector: _Detector) -> Channel:
    name, settings = detector.dye.rpartition("/")[2] or detector.name, detector.settings
    if _TRANSMITTED_DETECTOR.search(detector.name):
        return Channel(name, _objective("transmitted", settings))
    emission = detector.emission
    excitation = exciting_line(detector.lines, emission)
    kind = "other" if settings.get("IsSTEDActive") == "1" else scanner_kind(excitation, emission)

    pinhole = positive(settings.get("PinholeAiry"))
    if pinhole is not None and emission is not None:
        reference = wavelength(settings.get("EmissionWavelengthForPinholeAiryCalculation")) or _AIRY_WAVELENGTH
        pinhole *= reference / emission
    objective = _objective(kind, settings)
    return Channel(
        name, replace(objective, pinhole=plausible_pinhole(pinhole), excitation=(excitation,), emission=(emission,))
    )


def _of_camera(hardware: Element, settings: Mapping[str, str], count: int) -> list[Channel]:
    for path in (f"{_CAMERA}//", ".//LDM_Block_Sequential_List//", ".//"):
        infos = hardware.findall(f"{path}WideFieldChannelInfo")
        if len(infos) == count:
            return [_camera_channel(info, settings) for info in infos]
    return [Channel("", _objective("widefield", settings))]


def _camera_channel(info: Element, settings: Mapping[str, str]) -> Channel:
    method = info.get("ContrastingMethodName", "")
    if method.startswith("TL"):
        return Channel(info.get("UserDefName") or method, _objective("transmitted", settings))
    optics = replace(_objective("widefield", settings), emission=(wavelength(info.get("EmissionWavelength")),))
    return Channel(info.get("UserDefName") or info.get("FluoCubeName", ""), optics)
