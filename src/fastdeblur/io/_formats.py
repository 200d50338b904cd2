"""Which format a file is in, which one a name asks for, and the module for it."""

import gzip
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from fastdeblur.io import _foreign
from fastdeblur.io._atomic import is_store

SUFFIXES = {".png": "png", ".tif": "tiff", ".tiff": "tiff", ".jpg": "jpeg", ".jpeg": "jpeg", ".npy": "npy"}
SUFFIXES |= {".fits": "fits", ".fit": "fits", ".fts": "fits", ".zarr": "zarr"}
NAMES = "PNG, TIFF, JPEG, FITS, OME-Zarr or .npy"


@dataclass(frozen=True)
class Format:
    """A file format. ``name`` is in lower case, and an image of it ``is_folder`` or else is one file."""

    name: str
    title: str
    suffixes: tuple[str, ...]
    is_folder: bool = False


FORMATS = (
    Format("png", "PNG", (".png",)),
    Format("tiff", "TIFF", (".tif", ".tiff")),
    Format("jpeg", "JPEG", (".jpg", ".jpeg")),
    Format("fits", "FITS", (".fits", ".fit", ".fts")),
    Format("zarr", "OME-Zarr", (".zarr",), is_folder=True),
    Format("npy", ".npy", (".npy",)),
)
_COMPOUND = re.compile(r"\.(fits|fit|fts)\.(gz|fz)$|\.ome\.(tiff?|zarr)$")
_SIGNATURES = {
    "png": (b"\x89PNG\r\n\x1a\n",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "jpeg": (b"\xff\xd8\xff",),
    "npy": (b"\x93NUMPY",),
    "fits": (b"SIMPLE  =",),
}
#: The packages of each format that needs an extra of its own name.
_EXTRAS = {"fits": ("FITS", "astropy"), "zarr": ("OME-Zarr", "zarr", "yaozarrs")}


def suffix_of(path: Path) -> str:
    """The extension in lower case, with both parts of one such as ``.fits.gz``."""
    compound = _COMPOUND.search(path.name.lower())
    return compound[0] if compound else path.suffix.lower()


def named_format(path: Path) -> str | None:
    """The format that a path's extension stands for."""
    parts = (f".{part}" for part in suffix_of(path).replace(".fz", ".fits").split("."))
    return next((SUFFIXES[part] for part in parts if part in SUFFIXES), None)


def format_for(path: Path) -> str:
    """The same, for a path that is to be written."""
    if (name := named_format(path)) is None:
        raise ValueError(f"{path}: the extension must be one of {', '.join(SUFFIXES)}, .fits.gz or .fits.fz")
    return name


def format_in(path: Path) -> str | None:
    """The format that a file's first bytes announce. One that is known and cannot be read raises an error."""
    if path.is_dir() and is_store(path):
        return "zarr"
    with path.open("rb") as file:
        start = file.read(_foreign.START)
    if start.startswith(b"\x1f\x8b"):
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as zipped:
            return "fits" if zipped.read(9) in _SIGNATURES["fits"] else None
    name = next((name for name, signatures in _SIGNATURES.items() if start.startswith(signatures)), None)
    # Most raw files are TIFF files, whose first image is a thumbnail.
    advice = _foreign.by_start(start) or (start and name in (None, "tiff") and _foreign.by_suffix(path.suffix))
    if advice and (name is None or advice == _foreign.RAW):
        raise ValueError(f"{path}: it is {advice}")
    return name


def module_for(name: str, path: Path) -> ModuleType:
    title, *packages = _EXTRAS.get(name, ("",))
    if not all(map(find_spec, packages)):
        raise ValueError(f"{path}: {title} needs {' and '.join(packages)}: pip install 'fastdeblur[{name}]'")
    return import_module(f"fastdeblur.io._{name}")
