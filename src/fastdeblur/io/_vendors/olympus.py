"""Olympus FluoView's OIF and OIB, through oiffile.

An OIF file holds settings, and a folder beside it has a TIFF file and further settings for each plane. An OIB file is
all of that in one compound document.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import oiffile
import tifffile

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._optical_terms import index_of
from fastdeblur.io._optics import OLYMPUS_MAGNIFICATION, Optics, airy_units
from fastdeblur.io._units import micrometres_in, seconds_in
from fastdeblur.io._vendors import scenes
from fastdeblur.io._vendors.compound import check_chains
from fastdeblur.io._vendors.scenes import Channel, Place, Scene
from fastdeblur.io._vendors.settings import positive, scaled, scanner_kind, wavelength

#: A plane's file, as in s_C001Z012T003.tif. Those of reference images and thumbnails have other names.
_PLANE = re.compile(r"s_((?:[A-Z]\d+)+)\.tif")
#: The letter after the magnification in an objective's name, as in UPLSAPO 60XO.
_MEDIA = {"O": "oil", "W": "water", "S": "silicone"}

#: The file of each plane, by its numbers along the axes of a scene.
Planes = dict[tuple[int, ...], str]


def companions(path: Path) -> list[Path]:
    """The folder of an OIF file's planes."""
    return [path.with_name(f"{path.name}.files")] if path.suffix.lower() == ".oif" else []


@contextmanager
def _opened(path: Path) -> Iterator[list[Scene]]:
    folders = companions(path)
    if not folders:
        check_chains(path)
    elif not folders[0].is_dir():
        raise UnreadableError(f"the folder with its planes, {folders[0].name}, is missing")
    with oiffile.OifFile(path) as file:
        # The library takes the folder's path for a pattern.
        names = [f"{folder.name}/{each.name}" for folder in folders for each in folder.iterdir()]
        yield _scenes(file, sorted(names or file.glob()))


read, series_count = partial(scenes.read, _opened), partial(scenes.series_count, _opened)


def _scenes(file: Any, names: list[str]) -> list[Scene]:
    """Each place along an axis that an image cannot have is a scene."""
    across, down = _plane_axes(file.mainfile)
    groups: dict[tuple[str, tuple[tuple[str, int], ...]], Planes] = defaultdict(dict)
    for name in names:
        if found := _PLANE.fullmatch(re.split(r"[/\\]", name)[-1]):
            numbers = {axis: int(number) for axis, number in re.findall(r"([A-Z])(\d+)", found[1])}
            axes = "".join(axis for axis in numbers if axis in "CZT" and axis not in (across, down))
            further = tuple((axis, number) for axis, number in numbers.items() if axis not in axes)
            groups[axes, further][tuple(numbers[axis] for axis in axes)] = name
    return [
        _scene(file, scenes.name_of("", dict(further)), axes + down + across, planes, set(names))
        for (axes, further), planes in groups.items()
    ]


def _plane_axes(settings: Any) -> tuple[str, str]:
    """The axes along a plane's rows and down its columns. They are the first two that were scanned."""
    order = str(settings.get("Axis Parameter Common", {}).get("AxisOrder", "")).replace("C", "")
    return ("X", order[1]) if order[:2] in ("XZ", "XT") else ("X", "Y")


def _scene(file: Any, name: str, axes: str, planes: Planes, names: set[str]) -> Scene:
    numbers = {axis: sorted(set(each)) for axis, each in zip(axes, zip(*planes, strict=True), strict=False)}
    first = _plane(file, next(iter(planes.values())))
    rows, columns = first.shape if first.ndim == 2 else (1, first.size)
    sizes = {axis: len(each) for axis, each in numbers.items()} | {axes[-2]: rows, axes[-1]: columns}
    places = [{axis: numbers[axis].index(key[k]) for k, axis in enumerate(numbers)} for key in planes]

    is_complete = len(planes) == math.prod(len(each) for each in numbers.values())

    channels = []
    for number in numbers.get("C", [1]):
        plane = next(name for key, name in planes.items() if "C" not in numbers or key[axes.index("C")] == number)
        channels.append(_channel(file, number, plane.removesuffix(".tif") + ".pty", names))
    micrometres, time_step = _steps(file.mainfile)
    return Scene(
        name=name,
        sizes=sizes,
        dtype=first.dtype,
        parts=partial(_parts, file, places, list(planes.values())),
        micrometres=micrometres,
        channels=channels,
        time_step=time_step,
        stored=None if is_complete else places,
    )


def _parts(file: Any, places: Sequence[Place], names: list[str]) -> Iterator[tuple[Place, Array]]:
    for place, name in zip(places, names, strict=True):
        yield place, _plane(file, name)


def _plane(file: Any, name: str) -> Array:
    with _member(file, name) as content:
        return tifffile.imread(content)


def _member(file: Any, name: str) -> IO[bytes]:
    """One of the files within an OIB file, or beside an OIF file."""
    return file.open_file(name) if file.is_oib else (Path(file.filename).parent / name).open("rb")


def _steps(settings: Any) -> tuple[dict[str, float | None], float | None]:
    """The voxel's size in micrometres, and the seconds between time points."""
    sections = [section for title, section in settings.items() if re.fullmatch(r"Axis \d Parameters Common", title)]
    axes = {section.get("AxisCode"): section for section in sections}
    reference = settings.get("Reference Image Parameter", {})
    sizes = {"Z": _step(axes.get("Z", {}), micrometres_in(axes.get("Z", {}).get("PixUnit")))}
    for axis, side in (("Y", "Height"), ("X", "Width")):
        sizes[axis] = scaled(reference.get(f"{side}ConvertValue"), micrometres_in(reference.get(f"{side}Unit")))
    return sizes, _step(axes.get("T", {}), seconds_in(axes.get("T", {}).get("PixUnit")))


def _step(axis: Mapping[str, Any], factor: float | None) -> float | None:
    """The interval along an axis, or else the mean step between its ends."""
    steps = (positive(axis.get("MaxSize")) or 1) - 1
    start, end, interval = (axis.get(key) or 0 for key in ("StartPosition", "EndPosition", "Interval"))
    return scaled(abs(interval) or (steps and abs(end - start) / steps), factor)


def _channel(file: Any, number: int, plane_settings: str, names: set[str]) -> Channel:
    own = file.mainfile.get(f"Channel {number} Parameters", {})
    common = dict(file.mainfile.get("Acquisition Parameters Common", {}))
    if plane_settings in names:
        common |= oiffile.SettingsFile(_member(file, plane_settings)).get("Acquisition Parameters Common", {})

    na = positive(common.get("ObjectiveLens NAValue"))
    medium = re.search(r"\d ?X ?([OWS])", str(common.get("ObjectiveLens Name", "")).upper())
    immersion = None if medium is None else index_of(_MEDIA[medium[1]])
    dye, detector = str(own.get("DyeName", "")), str(own.get("CH Name", ""))
    name = detector if dye in ("", "None", "(null)") else dye
    if detector.startswith("TD") or "Transmitted" in str(own.get("LightType")):
        return Channel(name, Optics("transmitted", na, immersion))

    excitation, emission = wavelength(own.get("ExcitationWavelength")), wavelength(own.get("EmissionWavelength"))
    kind, pinhole = scanner_kind(excitation, emission), None
    magnification = positive(common.get("Magnification"))
    if kind == "confocal" and magnification:
        in_sample = scaled(common.get("PinholeDiameter"), 1e-3 / magnification / OLYMPUS_MAGNIFICATION)
        pinhole = airy_units(in_sample, emission or excitation, na)
    return Channel(name, Optics(kind, na, immersion, None, pinhole, (excitation,), (emission,)))
