"""All that the command needs of this package to plan its outputs before any work."""

import re
from pathlib import Path

from numpy.typing import DTypeLike

from fastdeblur._core.problem import Array
from fastdeblur.io import _foreign
from fastdeblur.io._atomic import atomic_file, check_target, is_store
from fastdeblur.io._axes import with_axes
from fastdeblur.io._files import prepared
from fastdeblur.io._formats import FORMATS, NAMES, Format, format_for, module_for, named_format, suffix_of
from fastdeblur.io._psf import TEXT_SEPARATORS, read_described_psf

__all__ = [
    "FORMATS",
    "NAMES",
    "TEXT_SEPARATORS",
    "Format",
    "atomic_file",
    "check_target",
    "check_writable",
    "file_and_hdu",
    "files_of",
    "foreign_advice",
    "format_of",
    "is_store",
    "output_format",
    "read_described_psf",
    "suffix_of",
    "with_axes",
]


def file_and_hdu(text: str) -> tuple[Path, int | str | None]:
    """A file's name, which may end in a FITS extension as in ``psf.fits[1]``. A file of the whole name wins."""
    found = re.fullmatch(r"(.+)\[([^\]]+)\]", text)
    if found is None or Path(text).exists():
        return Path(text), None
    name, hdu = found.groups()
    return Path(name), int(hdu) if hdu.isdecimal() else hdu


def format_of(path: Path) -> Format | None:
    """The format that a path's extension stands for, if any. The file is not opened."""
    return next((format for format in FORMATS if format.name == named_format(path)), None)


def output_format(path: Path) -> Format:
    """The same for a path that is to be written: an unknown extension or a missing extra is an error."""
    name = format_for(path)
    module_for(name, path)
    return next(format for format in FORMATS if format.name == name)


def files_of(path: Path) -> list[Path]:
    """The path, and the other files that hold planes or metadata of its image. It raises no error."""
    if not path.is_file():
        return [path]
    from fastdeblur.io import _tiff_series

    return [path, *_tiff_series.files_of(path)]


def foreign_advice(path: Path) -> str | None:
    """What a file with this extension is and how to convert it, to follow "it is", if its format is not read."""
    return _foreign.by_suffix(path.suffix)


def check_writable(path: Path, like: Array, dtype: DTypeLike | None = None, scale: float = 1.0) -> None:
    """Raise the error that ``write(path, result, like, dtype=dtype, scale=scale)`` would raise for want of a fit.

    No pixel is read, and the path itself is left to `check_target`.
    """
    prepared(path, like, like, dtype, scale, quiet=True)
