"""What the XML of a CZI file says. Lengths are in metres there, wavelengths in nanometres and pinholes in microns."""

import re
import warnings
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from fastdeblur.io._optical_terms import index_of, kind_of
from fastdeblur.io._optics import Kind, Optics, airy_units, plausible_pinhole
from fastdeblur.io._units import seconds_in
from fastdeblur.io._vendors.scenes import Channel
from fastdeblur.io._vendors.settings import exciting_line, middle_of_band, positive, scaled, scanner_kind, wavelength

_ABSENT = Element("absent")
#: The names of detectors for transmitted light, and of Airyscan's. ZEN calls both channels confocal fluorescence.
_TRANSMITTED = re.compile(r"\bT[- ]?PMT|\bESID|\bChD\b")
_AIRYSCAN = re.compile(r"(?i:airyscan)|\bChA\b")
_LIT_BY_LASER = ("confocal", "spinning-disk", "two-photon")


class Description:
    def __init__(self, xml: str) -> None:
        try:
            self._metadata = _child(ElementTree.fromstring(xml), "Metadata")
        except ElementTree.ParseError as error:  # the pixels do not depend on it
            warnings.warn(f"its calibration and optics cannot be read ({error})", stacklevel=1)
            self._metadata = _ABSENT
        self._image = _child(self._metadata, "Information/Image")
        self._channels = self._image.findall("Dimensions/Channels/Channel")
        scenes = self._image.iterfind("Dimensions/S/Scenes/Scene")
        self._scene_names = {scene.get("Index"): scene.get("Name", "") for scene in scenes}

    def size(self, axis: str) -> int:
        return int(positive(self._image.findtext(f"Size{axis}")) or 1)

    def scene_name(self, number: int) -> str:
        return self._scene_names.get(str(number), "")

    def micrometres(self) -> dict[str, float | None]:
        distances = _child(self._metadata, "Scaling/Items")
        return {axis: scaled(distances.findtext(f"Distance[@Id='{axis}']/Value"), 1e6) for axis in "ZYX"}

    def time_step(self) -> float | None:
        """The step that was recorded, or else the one that was planned."""
        planned = _child(self._metadata, "Experiment//TimeSeriesSetup[@IsActivated='true']/Interval/TimeSpan")
        seconds = seconds_in(planned.findtext("DefaultUnitFormat"))
        recorded = positive(self._image.findtext("Dimensions/T/Positions/Interval/Increment"))
        return recorded or scaled(planned.findtext("Value"), seconds)

    def channel(self, number: int) -> Channel:
        element = self._channels[number] if 0 <= number < len(self._channels) else _ABSENT
        settings, objective = _child(self._image, "ObjectiveSettings"), self._objective()
        na = positive(objective.findtext("LensNA"))
        immersion = (
            positive(settings.findtext("RefractiveIndex"))
            or index_of(settings.findtext("Medium"))
            or positive(objective.findtext("ImmersionRefractiveIndex"))
            or index_of(objective.findtext("Immersion"))
        )
        name, kind = element.get("Name", ""), self._kind(element)
        if kind == "transmitted":
            return Channel(name, Optics(kind, na, immersion))

        emission = wavelength(element.findtext("EmissionWavelength")) or _middle_of_detection(element)
        excitation = wavelength(element.findtext("ExcitationWavelength"))
        if kind in _LIT_BY_LASER:  # the stated excitation is often the dye's peak
            lines = [each.text for each in element.iterfind("LightSourcesSettings/LightSourceSettings/Wavelength")]
            excitation = exciting_line(lines, emission) or excitation
        if kind == "confocal":
            kind = scanner_kind(excitation, emission)

        pinhole = plausible_pinhole(positive(element.findtext("PinholeSizeAiry")))
        magnification = positive(objective.findtext("NominalMagnification"))
        if pinhole is None and kind == "spinning-disk" and magnification:
            pinhole = airy_units(scaled(element.findtext("PinholeSize"), 1 / magnification), emission, na)
        return Channel(name, Optics(kind, na, immersion, None, pinhole, (excitation,), (emission,)))

    def _objective(self) -> Element:
        """The objective that the settings name, or else the file's only one."""
        objectives = self._metadata.findall("Information/Instrument/Objectives/Objective")
        wanted = _child(self._image, "ObjectiveSettings/ObjectiveRef").get("Id")
        candidates = [each for each in objectives if each.get("Id") == wanted] or objectives
        return candidates[0] if len(candidates) == 1 else _ABSENT

    def _kind(self, channel: Element) -> Kind | None:
        wanted = _child(channel, "DetectorSettings/Detector").get("Id", "")
        detectors = self._metadata.iterfind("Information/Instrument/Detectors/Detector")
        detector_names = [each.get("Name", "") for each in detectors if each.get("Id") == wanted]
        names = " ".join([channel.get("Name", ""), wanted, *detector_names])
        if _TRANSMITTED.search(names):
            return "transmitted"
        if _AIRYSCAN.search(names):
            return "other"
        return kind_of(*(channel.findtext(tag) for tag in ("AcquisitionMode", "IlluminationType", "ContrastMethod")))


def _child(element: Element, path: str) -> Element:
    return next(element.iterfind(path), _ABSENT)


def _middle_of_detection(channel: Element) -> float | None:
    band = re.fullmatch(r"([\d.]+)-([\d.]+)", channel.findtext("DetectionWavelength/Ranges", "").strip())
    return None if band is None else middle_of_band(*band.groups())
