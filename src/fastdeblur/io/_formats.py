"""The table of file formats, and how to find a format by a file's name or by its first bytes.

To add a format, write a module or a folder for it and give it a row in `FORMATS`. Its reader is a module with

- ``read(path, request) -> Image``, which raises `UnreadableError` with the cause if it cannot.

Its writer, if it has one, is a module with

- ``arrange(samples) -> Samples``, which puts the axes as the format stores them, and raises `UnwritableError` if
  it cannot. It reads no pixel, and runs before any work;
- ``write(target, samples)``, which fills an open file, or an empty folder.

These modules are imported on first use, so that no format loads another's library.
"""

import bz2
import gzip
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from fastdeblur._core.wording import alternatives
from fastdeblur.io import _foreign
from fastdeblur.io._atomic import is_store
from fastdeblur.io._metadata import Colour


@dataclass(frozen=True)
class Capacity:
    """What a format can hold. None stands for no limit.

    Attributes
    ----------
    types
        The names of the types that it stores.
    booleans
        Whether it stores truth values as 0 and 1. If not, they become black and white in 8 bits.
    long_doubles
        Whether it stores types of more than 64 bits.
    fewest_axes, most_axes
        How many axes an image may have, apart from its samples.
    samples
        For each colour model, the numbers of samples that a pixel may have, with its alpha.
    alpha
        Whether it stores opacity.
    bands
        Whether it tells further bands, and colours that are premultiplied, from plain opacity.
    longest_side
        In pixels.
    """

    types: tuple[str, ...] | None = None
    booleans: bool = False
    long_doubles: bool = False
    fewest_axes: int = 2
    most_axes: int | None = None
    samples: Mapping[Colour, tuple[int, ...]] | None = None
    alpha: bool = True
    bands: bool = True
    longest_side: int | None = None


@dataclass(frozen=True)
class Format:
    """A file format.

    Attributes
    ----------
    name, title
        What the code calls it, and what messages do.
    suffixes
        Its extensions in lower case. Some have two parts, as ``.fits.gz`` has.
    signature
        A pattern for its first bytes, if it is one file.
    reader, writer
        The names of its modules within this package. A format that is only read has no writer.
    holds
        What its writer can store.
    extra, packages
        The extra of fastdeblur that it needs, if any, and the packages that this installs.
    codec
        The codec of imagecodecs that it needs, if a build may lack that.
    loggers
        The loggers on which its libraries report trouble.
    is_folder
        Whether an image is a folder rather than one file.
    names_axes
        Whether its files tell colour from space, so that the letters of `Metadata.axes` are no guess.
    has_series, has_hdus
        Whether ``series`` and ``hdu`` can choose among several images of a file.
    has_companions
        Whether an image may span several files. The reader's ``companions(path)`` then lists the others.
    is_vendors
        Whether it is that of a microscope's maker. The extension then counts if the first bytes tell nothing, the
        reader's ``series_count(path)`` counts a file's images, and the command restores each of them as OME-TIFF.
    may_be_compressed
        Whether a whole file is also read within one of the `COMPRESSIONS`.
    """

    name: str
    title: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    reader: str
    writer: str | None
    holds: Capacity = Capacity()
    extra: str | None = None
    packages: tuple[str, ...] = ()
    codec: str | None = None
    loggers: tuple[str, ...] = ()
    is_folder: bool = False
    names_axes: bool = True
    has_series: bool = False
    has_hdus: bool = False
    has_companions: bool = False
    is_vendors: bool = False
    may_be_compressed: bool = False

    def check_installed(self, path: Path) -> None:
        """Refuse a file of this format if the extra or the codec is missing."""
        if not all(find_spec(package) for package in self.packages):
            needed = " and ".join(self.packages)
            raise ValueError(f"{path}: {self.title} needs {needed}: pip install 'fastdeblur[{self.extra}]'")
        if self.codec is not None and not getattr(import_module("imagecodecs"), self.codec).available:
            raise ValueError(
                f"{path}: {self.title} needs a codec that this build of imagecodecs lacks; install one that has it: "
                "pip install --force-reinstall --only-binary imagecodecs imagecodecs"
            )

    def load_reader(self) -> ModuleType:
        return import_module(f"fastdeblur.io.{self.reader}")

    def load_writer(self) -> ModuleType:
        return import_module(f"fastdeblur.io.{self.writer}")


_FITS = (".fits", ".fit", ".fts")
_WITH_ALPHA: Mapping[Colour, tuple[int, ...]] = {"grey": (1, 2), "rgb": (3, 4)}


def _vendors(name: str, title: str, suffixes: str, signature: bytes | None, package: str, **more: Any) -> Format:
    """The row of a microscope maker's format, which is only read."""
    return Format(
        name=name,
        title=title,
        suffixes=tuple(suffixes.split()),
        signature=signature,
        reader=f"_vendors.{name}",
        writer=None,
        extra="microscopy",
        packages=(package,),
        loggers=(package, "tifffile"),
        has_series=True,
        is_vendors=True,
        **more,
    )


FORMATS = (
    Format(
        name="png",
        title="PNG",
        suffixes=(".png",),
        signature=rb"\x89PNG\r\n\x1a\n",
        reader="_png.codec",
        writer="_png.codec",
        holds=Capacity(
            types=("uint8", "uint16"),
            most_axes=2,
            samples=_WITH_ALPHA,
            bands=False,
            longest_side=1_000_000,  # libpng's limit
        ),
        codec="DEFLATE",
        loggers=("imagecodecs",),
    ),
    Format(
        name="tiff",
        title="TIFF",
        suffixes=(".tif", ".tiff", ".ome.tif", ".ome.tiff"),
        signature=rb"II[*+]\0|MM\0[*+]",
        reader="_tiff.codec",
        writer="_tiff.codec",
        loggers=("tifffile", "imagecodecs"),
        has_series=True,
        has_companions=True,
    ),
    Format(
        name="jpeg",
        title="JPEG",
        suffixes=(".jpg", ".jpeg"),
        signature=rb"\xff\xd8\xff",
        reader="_jpeg.codec",
        writer="_jpeg.codec",
        holds=Capacity(
            types=("uint8",),
            most_axes=2,
            samples={"grey": (1,), "rgb": (3,), "cmyk": (4,)},
            alpha=False,
            bands=False,
            longest_side=65_500,
        ),
        codec="JPEG8",
    ),
    Format(
        name="webp",
        title="WebP",
        suffixes=(".webp",),
        signature=rb"RIFF....WEBP",
        reader="_webp",
        writer="_webp",
        holds=Capacity(types=("uint8",), most_axes=2, samples=_WITH_ALPHA, bands=False, longest_side=16_383),
        codec="WEBP",
    ),
    Format(
        name="avif",
        title="AVIF",
        suffixes=(".avif",),
        signature=rb"....ftyp(....)*?avi[fs]",  # among its brands
        reader="_avif.codec",
        writer="_avif.codec",
        holds=Capacity(types=("uint8", "uint16"), most_axes=2, samples=_WITH_ALPHA, bands=False, longest_side=32_768),
        codec="AVIF",
    ),
    Format(
        name="bmp",
        title="BMP",
        suffixes=(".bmp",),
        signature=rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",  # with the size of one of its headers
        reader="_bmp",
        writer="_bmp",
        holds=Capacity(types=("uint8",), most_axes=2, samples=_WITH_ALPHA, bands=False),
    ),
    Format(
        name="fits",
        title="FITS",
        suffixes=(*_FITS, *(f"{plain}.{packed}" for packed in ("gz", "bz2", "fz") for plain in _FITS), ".fz"),
        signature=rb"SIMPLE  =",
        reader="_fits.reading",
        writer="_fits.writing",
        holds=Capacity(booleans=True, fewest_axes=1, alpha=False),
        extra="fits",
        packages=("astropy",),
        loggers=("astropy",),
        has_series=True,
        has_hdus=True,
        may_be_compressed=True,
    ),
    Format(
        name="zarr",
        title="OME-Zarr",
        suffixes=(".zarr", ".ome.zarr"),
        signature=None,
        reader="_zarr.reading",
        writer="_zarr.writing",
        holds=Capacity(booleans=True),
        extra="zarr",
        packages=("zarr", "yaozarrs"),
        is_folder=True,
        has_series=True,
    ),
    Format(
        name="npy",
        title=".npy",
        suffixes=(".npy",),
        signature=rb"\x93NUMPY",
        reader="_npy",
        writer="_npy",
        holds=Capacity(booleans=True, long_doubles=True, fewest_axes=1),
        names_axes=False,
    ),
    _vendors("czi", "CZI", ".czi", rb"ZISRAWFILE", "pylibCZIrw"),
    _vendors("nd2", "ND2", ".nd2", rb"\xda\xce\xbe\x0a", "nd2"),
    _vendors("lif", "LIF", ".lif .lof", rb"\x70\0\0\0....\x2a", "liffile"),
    _vendors("deltavision", "DeltaVision", ".dv .r3d", rb".{96}(\xa0\xc0|\xc0\xa0)", "mrc"),
    # Many programs write compound documents, and OIF is plain text.
    _vendors("olympus", "OIB/OIF", ".oib .oif", None, "oiffile", has_companions=True),
)

#: The formats, as a message lists them.
NAMES = alternatives([each.title for each in FORMATS])
#: For the first bytes of a compressed file, the function that opens its content.
COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open}

_BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}


def suffix_of(path: Path) -> str:
    """The extension in lower case, with both parts of one such as ``.fits.gz``."""
    name = path.name.lower()
    if name.count(".") < 2:
        return path.suffix.lower()
    known = [suffix for suffix in _BY_SUFFIX if suffix.count(".") > 1 and name.endswith(suffix)]
    return max(known, key=len, default=path.suffix.lower())


def format_of(path: Path) -> Format | None:
    """The format that a path's extension stands for, if any. The file is not opened."""
    return _BY_SUFFIX.get(suffix_of(path))


def output_format(path: Path) -> Format:
    """The same for a path that is to be written: an unknown extension or a missing extra is an error."""
    found = format_of(path)
    if found is None or found.writer is None:
        plain = [suffix for suffix, each in _BY_SUFFIX.items() if each.writer and suffix.count(".") == 1]
        raise ValueError(f"{path}: the extension must be one of {alternatives([*plain, '.fits.gz'])}")
    found.check_installed(path)
    return found


def format_in(path: Path) -> Format | None:
    """The format that a file's first bytes announce. One that is known but cannot be read raises an error."""
    if path.is_dir() and is_store(path):
        return next(each for each in FORMATS if each.is_folder)
    start = _start_of(path)
    if opener := _opener_for(start):
        return _compressed_format(path, opener)
    found, named = _with_signature(start), format_of(path)
    if found is None and start and named is not None and named.is_vendors:
        return named
    advice = _foreign.advice_for(start, path.suffix, is_readable=found is not None)
    if advice is not None:
        raise ValueError(f"{path}: it is {advice}")
    return found


def opener_of(path: Path) -> Callable[[Path], Any] | None:
    """The function that opens the content of a compressed file; None if the file is not compressed."""
    return _opener_for(_start_of(path))


def _opener_for(start: bytes) -> Callable[[Path], Any] | None:
    return next((opener for signature, opener in COMPRESSIONS.items() if start.startswith(signature)), None)


def _compressed_format(path: Path, opener: Callable[[Path], Any]) -> Format | None:
    try:
        with opener(path) as content:
            found = _with_signature(content.read(_foreign.SIGNATURE_BYTES))
    except (OSError, EOFError, zlib.error) as error:
        named = format_of(path)
        if named is not None and named.may_be_compressed:
            raise ValueError(f"{path}: it is truncated or damaged ({error})") from error
        return None
    return found if found is not None and found.may_be_compressed else None


def _start_of(path: Path) -> bytes:
    with path.open("rb", buffering=0) as file:
        return file.read(_foreign.SIGNATURE_BYTES)


def _with_signature(start: bytes) -> Format | None:
    return next((each for each in FORMATS if each.signature and re.match(each.signature, start, re.DOTALL)), None)
