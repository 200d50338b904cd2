"""Leica LIF and LOF, through liffile. A file is XML that describes its images, and a block of pixels for each."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._units import micrometres_in, seconds_in
from fastdeblur.io._vendors import scenes
from fastdeblur.io._vendors.lif_xml import channels_of, steps_of
from fastdeblur.io._vendors.scenes import Place, Scene
from fastdeblur.io._vendors.settings import scaled

_SPECTRUM = "\N{GREEK SMALL LETTER LAMDA}"
#: What a scene's name calls the library's further axes.
_TITLES = {"M": "tile", "A": "rotation", "L": "loop", _SPECTRUM: "band", _SPECTRUM.upper(): "line"}
_COLOURS = 3


@contextmanager
def _opened(path: Path) -> Iterator[list[Scene]]:
    with path.open("rb") as handle, liffile.LifFile(handle) as file:
        found: list[Scene] = []
        # The library's own list keeps only one of several images that have the same name.
        for element in file.xml_element.iter("Element"):
            name = element.get("Name", "")
            if element.find("Data/SingleMoleculeDetection[@IsImage='true']") is not None:
                warnings.warn(f"{name!r} is left out, since it holds the arrival times of photons", stacklevel=1)
            elif element.find("Data/Image") is not None:
                try:
                    found += _scenes(liffile.LifImage(file, element, name), element, path.stat().st_size)
                except ValueError as error:  # one odd image must not cost the others
                    warnings.warn(f"{name!r} is left out, since it cannot be read ({error})", stacklevel=1)
        yield found


read, series_count = partial(scenes.read, _opened), partial(scenes.series_count, _opened)


def _scenes(image: Any, element: Element, file_size: int) -> list[Scene]:
    """One for each tile of an image that has not been stitched, and likewise along its other further axes."""
    letters = _letters(image.sizes)
    further = {label: length for label, length in image.sizes.items() if label not in letters}
    sizes = {letters[label]: length for label, length in image.sizes.items() if label in letters}
    steps = steps_of(element)
    micrometres = {axis: scaled(step, micrometres_in(unit)) for axis, (step, unit) in steps.items() if axis != "T"}
    step, unit = steps.get("T", (None, None))
    channels = channels_of(element, sizes.get("C", 1))
    return [
        Scene(
            name=scenes.name_of(image.path, {_TITLES.get(label, label): number for label, number in place.items()}),
            sizes=sizes,
            dtype=image.dtype,
            parts=partial(_parts, image, place, file_size),
            micrometres=micrometres,
            channels=channels,
            time_step=scaled(step, seconds_in(unit)),
        )
        for place in scenes.combinations(further)
    ]


def _letters(sizes: Mapping[str, int]) -> dict[str, str]:
    """Our letter for each of the library's axes that an image keeps. A spectrum can stand in for the channels."""
    letters = {label: label for label in sizes if label in ("T", "C", "Z", "Y", "X")}
    if sizes.get("S") == _COLOURS:
        letters["S"] = "S"
    for label in ("S", _SPECTRUM):
        if label in sizes and label not in letters and "C" not in letters.values():
            letters[label] = "C"
    return letters


def _parts(image: Any, place: Mapping[str, int], file_size: int) -> Iterator[tuple[Place, Array]]:
    try:
        is_whole = image.memory_block.offset + image.nbytes <= file_size
    except KeyError:
        is_whole = False
    if not is_whole:
        raise UnreadableError(f"it is truncated (the pixels of {image.path!r} are missing)")
    # The library puts colours in order where they lie, which takes a private map.
    mapped = image.asarray(out="memmap", mode="c" if "S" in image.sizes else "r")
    yield {}, mapped[tuple(place.get(label, slice(None)) for label in image.sizes)]
