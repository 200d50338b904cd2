"""All that the command needs of this package to plan its outputs before any work."""

import os
import re
from contextlib import suppress
from pathlib import Path

from fastdeblur.io import _complaints, _foreign
from fastdeblur.io._atomic import atomic_file, check_target, is_store
from fastdeblur.io._axes import with_axes
from fastdeblur.io._formats import FORMATS, NAMES, Format, format_in, format_of, output_format, suffix_of
from fastdeblur.io._psf import TEXT_SEPARATORS, read_described_psf
from fastdeblur.io._writing import check_writable, write_series

__all__ = [
    "FORMATS",
    "NAMES",
    "TEXT_SEPARATORS",
    "Format",
    "atomic_file",
    "check_target",
    "check_writable",
    "file_and_hdu",
    "file_names",
    "files_of",
    "foreign_advice",
    "format_of",
    "is_store",
    "output_format",
    "read_described_psf",
    "series_count",
    "suffix_of",
    "with_axes",
    "write_series",
]


def file_and_hdu(text: str) -> tuple[Path, int | str | None]:
    """A file's name, which may end in a FITS extension as in ``psf.fits[1]``. A file of the whole name wins."""
    found = re.fullmatch(r"(.+)\[([^\]]+)\]", text)
    if found is None or Path(text).exists():
        return Path(text), None
    name, hdu = found.groups()
    return Path(name), int(hdu) if hdu.isdecimal() else hdu


def file_names(text: str) -> list[str]:
    """The names in a list such as ``dapi.tif,gfp.tif``, if any is that of a file. A file of the whole name wins."""
    names = re.split(r",(?![^\[]*\])", text)  # a comma within brackets belongs to a FITS extension
    if _exists(text) or not any(name and _exists(name) for name in names):
        return [text]
    return names


def _exists(name: str) -> bool:
    return os.path.exists(file_and_hdu(name)[0])


def files_of(path: Path) -> list[Path]:
    """The path, and the other files that hold planes or metadata of its image, as far as it can be read."""
    with suppress(Exception):  # a bad file is reported when it is read
        file_format = format_in(path) if path.is_file() else None
        if file_format is not None and file_format.has_companions:
            return [path, *file_format.load_reader().companions(path)]
    return [path]


def series_count(path: Path) -> int:
    """How many images a microscope maker's file holds. Any other file counts as one, as does one that is damaged."""
    named = format_of(path)
    if named is not None and not named.is_vendors:  # the files of a large folder of pictures are not opened here
        return 1
    with suppress(Exception):  # a bad file is reported when it is read
        file_format = format_in(path)
        if file_format is not None and file_format.is_vendors:
            with _complaints.collecting(file_format.loggers):
                return max(file_format.load_reader().series_count(path), 1)
    return 1


def foreign_advice(path: Path) -> str | None:
    """What a file with this extension is and how to convert it, to follow "it is", if its format is not read."""
    return _foreign.advice_for_suffix(path.suffix)
