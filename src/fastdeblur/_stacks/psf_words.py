"""From the ``psf`` argument of a stack, which may be an array, a file or words, to the source of its PSFs."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur import psf
from fastdeblur._core import checks
from fastdeblur._core.arrays import metadata_of, real_array
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur._driver.psfs import checked_blurring
from fastdeblur._stacks.field_sources import Lens, PointsOnGrid
from fastdeblur._stacks.optical_fields import ANY_KIND, KINDS
from fastdeblur._stacks.optics import Microscope
from fastdeblur._stacks.psf_sources import Calibrated, Estimated, Given, GivenField, Points, PSFSource, Stars
from fastdeblur._stacks.voxels import Grid
from fastdeblur._stacks.words import fields_of, name_and_words, value_of
from fastdeblur.io import Metadata
from fastdeblur.io._axes import SPACE
from fastdeblur.io._field import holds_field, read_field
from fastdeblur.io._paths import file_and_hdu, file_names
from fastdeblur.io._psf import read_psf_of_each_channel, split_channels

_FORMS = {
    "auto": "auto, auto:FAMILY or auto:FAMILY,size=N",
    "points": "points:SIZE, points:Z,Y,X or points:SIZE,grid=N",
    "stars": "stars",
    "microscope": "microscope or microscope:kind=KIND,na=NA,wavelength=MICROMETRES",
    "widefield": "widefield or widefield:na=NA,wavelength=MICROMETRES",
    "confocal": "confocal or confocal:na=NA,excitation=MICROMETRES,emission=MICROMETRES",
    "spinning-disk": "spinning-disk or spinning-disk:na=NA,excitation=MICROMETRES,emission=MICROMETRES",
    "two-photon": "two-photon or two-photon:na=NA,excitation=MICROMETRES",
    "light-sheet": "light-sheet:na=NA,wavelength=MICROMETRES,thickness=MICROMETRES",
    "gaussian": "gaussian:SIGMA or gaussian:Z,Y,X",
    "disk": "disk:RADIUS",
    "motion": "motion:LENGTH,ANGLE",
    "box": "box:SIZE",
    "airy": "airy:RADIUS",
    "moffat": "moffat:FWHM,BETA",
    "lens": "lens:MIDDLE,CORNER or lens:MIDDLE,RADIAL,TANGENTIAL",
}
#: The shapes whose numbers are one for each axis.
_BY_AXIS = ("gaussian", "box")


def sources_of(given: Any, normalize: bool, center: bool, resample: bool) -> tuple[tuple[PSFSource, ...], bool]:
    """The sources that an argument stands for, and whether there is one for each channel."""
    if given is None:
        return (), False
    if isinstance(given, str) and len(names := file_names(given)) > 1:
        given = psf.PerChannel(names)

    if isinstance(given, psf.PerChannel):
        sources = [source for each in given.psfs for source in _sources_in(each, center, resample)]
    else:
        sources = _sources_in(given, center, resample)
    for source in sources:
        if isinstance(source, Given | GivenField):
            checked_blurring(source.values, normalize)
    return tuple(sources), isinstance(given, psf.PerChannel) or len(sources) > 1


def _sources_in(given: Any, center: bool, resample: bool) -> list[PSFSource]:
    """One source, or one for each channel of a file or an image that has several. A file wins over a name."""
    if isinstance(given, str) and given.partition(":")[0] in _FORMS and not Path(given).is_file():
        return _from_origin([_named(given)], given)
    if isinstance(given, str | os.PathLike):
        return _from_origin(_from_file(os.fspath(given), center, resample), "file")
    if isinstance(given, psf.Field):
        return [GivenField(given)]
    channels = split_channels(real_array("the PSF", given), metadata_of(given))
    return [_from_array(values, metadata, "the PSF", resample) for values, metadata in channels]


def _from_origin(sources: list[PSFSource], origin: str) -> list[PSFSource]:
    for source in sources:
        source.origin = origin
    return sources


def _from_file(name: str, center: bool, resample: bool) -> list[PSFSource]:
    path, hdu = file_and_hdu(name)
    if not path.exists():
        forms = "; ".join(_FORMS.values())
        raise ValueError(f"{option('psf', name)}: there is no such file, and it is none of {forms}")
    if hdu is None and holds_field(path):
        if center:
            raise ValueError(f"{path}: it holds a field, whose offsets are part of it; leave {option('center')} out")
        return [GivenField(read_field(path))]
    channels = read_psf_of_each_channel(path, center=center, hdu=hdu)
    return [_from_array(values, metadata, str(path), resample) for values, metadata in channels]


def _from_array(values: Array, metadata: Metadata | None, name: str, resample: bool) -> PSFSource:
    if metadata is not None and set(metadata.axes) <= set(SPACE):
        values = values.transpose(np.argsort([SPACE.index(axis) for axis in metadata.axes]))
    grid = Grid.of_file(metadata)
    return Given(values) if grid is None else Calibrated(values, grid, name, resample)


def _named(text: str) -> PSFSource:
    name, words = name_and_words(text)
    try:
        if name == "auto":
            return _estimated(words)
        if name == "points":
            return _points(words)
        if name == "stars":
            return _stars(words)
        if name == "lens":
            return _lens(words)
        if name == ANY_KIND or name in KINDS:
            return Microscope(name, words)
        return Given(_shape(name, words), is_shape=True)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{option('psf', text)}: {error}; the form is {_FORMS[name]}") from None


def _estimated(words: list[str]) -> Estimated:
    """A word without a field's name is the size if it is a number, and else the family."""
    from fastdeblur._driver.blind import check_request  # it loads SciPy

    named = [word if "=" in word else f"{'size' if word.isdecimal() else 'family'}={word}" for word in words]
    fields = fields_of(named, ("family", "size"))
    check_request(fields.get("size"), fields.get("family"))
    return Estimated(fields.get("size"), fields.get("family"))


def _points(words: list[str]) -> Points | PointsOnGrid:
    fields = fields_of([word for word in words if "=" in word], ("grid",))
    sides = [checks.integer("size", value_of(word), 1) for word in words if "=" not in word]
    if not 1 <= len(sides) <= 3:
        raise ValueError("it needs a size")
    if "grid" in fields:
        return PointsOnGrid(sides, checks.integer("grid", fields["grid"], 1))
    return Points(sides)


def _lens(words: list[str]) -> Lens:
    if len(words) not in (2, 3):
        raise ValueError("it needs two or three numbers")
    middle, *corner = map(value_of, words)
    return Lens(middle, corner)


def _stars(words: list[str]) -> Stars:
    if any(words):
        raise ValueError("it takes no fields")
    return Stars()


def _shape(name: str, words: list[str]) -> Array:
    make = getattr(psf, name)
    numbers = [value_of(word) for word in words or [""]]
    if name in _BY_AXIS and len(numbers) > 1:
        return make(numbers)
    if len(numbers) > _FORMS[name].count(",") + 1:
        raise ValueError("too many numbers")
    return make(*numbers)
