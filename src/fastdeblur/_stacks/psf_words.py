"""From the ``psf`` argument of a stack, which may be an array, a file or words, to the source of its PSFs."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur import psf
from fastdeblur._core import checks
from fastdeblur._core.arrays import checked_psf, metadata_of, real_array
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur._driver.blind import check_request
from fastdeblur._stacks import optics
from fastdeblur._stacks.psf_sources import Calibrated, Estimated, Given, Points, PSFSource
from fastdeblur._stacks.voxels import Grid
from fastdeblur._stacks.words import fields_of, name_and_words, value_of
from fastdeblur.io import Metadata
from fastdeblur.io._axes import SPACE
from fastdeblur.io._paths import file_and_hdu, read_described_psf

_FORMS = {
    "auto": "auto, auto:FAMILY or auto:FAMILY,size=N",
    "points": "points:SIZE or points:Z,Y,X",
    "widefield": "widefield or widefield:na=NA,wavelength=MICROMETRES",
    "confocal": "confocal or confocal:na=NA,excitation=MICROMETRES,emission=MICROMETRES",
    "gaussian": "gaussian:SIGMA or gaussian:Z,Y,X",
    "disk": "disk:RADIUS",
    "motion": "motion:LENGTH,ANGLE",
    "box": "box:SIZE",
    "airy": "airy:RADIUS",
    "moffat": "moffat:FWHM,BETA",
}
#: The shapes whose numbers are one for each axis.
_BY_AXIS = ("gaussian", "box")


def source_of(given: Any, normalize: bool, center: bool, resample: bool) -> PSFSource:
    """A file wins over a name."""
    source: PSFSource
    if isinstance(given, str) and given.partition(":")[0] in _FORMS and not Path(given).is_file():
        source = _named(given)
    elif isinstance(given, str | os.PathLike):
        source = _from_file(os.fspath(given), center, resample)
    else:
        source = _from_array(real_array("the PSF", given), metadata_of(given), "the PSF", resample)
    if isinstance(source, Given):
        checked_psf(source.values, normalize)
    return source


def _from_file(name: str, center: bool, resample: bool) -> PSFSource:
    path, hdu = file_and_hdu(name)
    if not path.exists():
        forms = "; ".join(_FORMS.values())
        raise ValueError(f"{option('psf', name)}: there is no such file, and it is none of {forms}")
    values, metadata = read_described_psf(path, center=center, hdu=hdu)
    return _from_array(values, metadata, str(path), resample)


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
        if name in optics.FIELDS:
            return optics.Microscope(name, words)
        return Given(_shape(name, words), is_shape=True)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{option('psf', text)}: {error}; the form is {_FORMS[name]}") from None


def _estimated(words: list[str]) -> Estimated:
    """A word without a field's name is the size if it is a number, and else the family."""
    named = [word if "=" in word else f"{'size' if word.isdecimal() else 'family'}={word}" for word in words]
    fields = fields_of(named, ("family", "size"))
    check_request(fields.get("size"), fields.get("family"))
    return Estimated(fields.get("size"), fields.get("family"))


def _points(words: list[str]) -> Points:
    if not 1 <= len(words) <= 3:
        raise ValueError("it needs a size")
    return Points([checks.integer("size", value_of(word), 1) for word in words])


def _shape(name: str, words: list[str]) -> Array:
    make = getattr(psf, name)
    numbers = [value_of(word) for word in words or [""]]
    if name in _BY_AXIS and len(numbers) > 1:
        return make(numbers)
    if len(numbers) > _FORMS[name].count(",") + 1:
        raise ValueError("too many numbers")
    return make(*numbers)
