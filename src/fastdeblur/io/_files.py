"""Reading by a file's first bytes, and writing by its extension."""

import math
import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastdeblur._core import checks
from fastdeblur._core.arrays import real_array
from fastdeblur._core.result import warn
from fastdeblur.io._atomic import atomic_file
from fastdeblur.io._image import MAX_PIXELS, FileWarning, Image, Metadata, Request, bare_metadata
from fastdeblur.io._samples import Samples

PathLike = str | os.PathLike[str]

#: The module of each extension and of each signature.
SUFFIXES = {".png": "png", ".tif": "tiff", ".tiff": "tiff", ".jpg": "jpeg", ".jpeg": "jpeg", ".npy": "npy"}
_SIGNATURES = {
    "png": (b"\x89PNG\r\n\x1a\n",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "jpeg": (b"\xff\xd8\xff",),
    "npy": (b"\x93NUMPY",),
}
_TYPES = {"png": ("uint8", "uint16"), "jpeg": ("uint8",)}


def read(
    path: PathLike, *, max_pixels: int | None = MAX_PIXELS, series: int | None = None, mmap: bool = False
) -> Image:
    """Read a PNG, TIFF, JPEG or ``.npy`` file as an array of its own type, upright, with any colour axis last.

    Alpha is kept apart, in ``image.metadata``, so that the array can go straight to `fastdeblur.denoise`.

    Parameters
    ----------
    max_pixels
        A file whose header claims more pixels, over all its planes, is refused before decoding. None lifts the limit.
    series
        Which image to take, from 0, of a TIFF file that holds several.
    mmap
        Leave the pixels of a ``.npy`` or TIFF file on disk. A compressed TIFF is decoded into a temporary file.

    Raises
    ------
    ValueError
        If the file is not an image, is damaged or is of an unsupported kind. The message gives the cause.
    """
    limit = None if max_pixels is None else checks.integer("max_pixels", max_pixels, 1)
    series = None if series is None else checks.integer("series", series)
    return read_as(Path(path), Request(limit, series, 0 if mmap else math.inf))


def write(
    path: PathLike,
    image: ArrayLike,
    like: Image | None = None,
    *,
    dtype: DTypeLike | None = None,
    scale: float = 1.0,
    overwrite: bool = False,
) -> None:
    """Write an image in the format of the path's extension. The file appears whole or not at all.

    Parameters
    ----------
    like
        An image from `read`, of the same shape, whose type, bit depth, axes, alpha, resolution and colour profile
        the file takes. By default, the image itself.
    dtype
        The type to store. Values are rounded and clipped to it, never stretched.
    scale
        A factor for the values, such as 255 to store 0 to 1 as ``uint8``.
    overwrite
        Whether an existing file may be replaced.

    Warns
    -----
    FileWarning
        If values had to be clipped.
    """
    samples = prepared(Path(path), real_array("the image", image), image if like is None else like, dtype, scale)
    if clipping := store(Path(path), samples, overwrite):
        warn(f"{path}: {clipping}", FileWarning)


def format_in(path: Path) -> str | None:
    """The format that a file's first bytes announce."""
    with path.open("rb") as file:
        start = file.read(8)
    return next((name for name, signatures in _SIGNATURES.items() if start.startswith(signatures)), None)


def format_for(path: Path) -> str:
    """The format that a path's extension asks for."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path}: the extension must be one of {', '.join(SUFFIXES)}")
    return SUFFIXES[path.suffix.lower()]


def read_as(path: Path, request: Request) -> Image:
    name = format_in(path)
    if name is None:
        raise ValueError(f"{path}: it is {'not a PNG, TIFF, JPEG or .npy file' if path.stat().st_size else 'empty'}")
    if request.series and name != "tiff":
        raise ValueError(f"{path}: it has no series {request.series}; the last is 0")
    decoder = import_module(f"fastdeblur.io._{name}")
    try:
        return decoder.read(path, request)
    except Exception as error:  # decoders fail on damaged files with errors of every kind
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        explained = type(error) is ValueError and str(error).startswith(("it ", "its ", "some of its "))
        cause = error if explained else f"it is truncated, damaged or of an unsupported kind ({error})"
        raise ValueError(f"{path}: {cause}") from error


def prepared(path: Path, pixels: Any, like: Any, dtype: DTypeLike | None, scale: float) -> Samples:
    """The samples to store, once it is clear that the format can hold them. No value is read."""
    name, model = format_for(path), np.asarray(like)
    if model.shape != pixels.shape:
        raise ValueError(f"the image has shape {pixels.shape}, but like= has shape {model.shape}")
    metadata: Metadata = (like.metadata if isinstance(like, Image) else None) or bare_metadata(pixels.shape)
    stored = np.dtype(model.dtype if dtype is None else dtype).newbyteorder("=")
    if stored.kind not in "buif":
        raise ValueError(f"dtype must be a boolean, integer or float type; got {stored}")
    if stored.kind == "b" and name in _TYPES:
        stored, scale, metadata = np.dtype(np.uint8), 255 * scale, replace(metadata, bits=1)
    bits = metadata.bits if dtype is None else None
    samples = Samples(pixels, metadata, stored, checks.number("scale", scale), bits)

    if name != "npy" and len(samples.frame) < 2:
        raise ValueError(f"{path}: only .npy can hold a 1-D signal")
    if name in _TYPES:
        colours = {"grey": (1, 2), "rgb": (3, 4), "cmyk": ()} if name == "png" else {"grey": (1,), "rgb": (3,)}
        if len(samples.frame) > 2:
            raise ValueError(f"{path}: {name.upper()} cannot hold a stack of shape {pixels.shape}; use .tif or .npy")
        if samples.count not in colours.get(metadata.colour, (4,)):
            what = f"{metadata.colour} with {samples.count} samples a pixel" if metadata.alpha is None else "alpha"
            raise ValueError(f"{path}: {name.upper()} cannot hold {what}; use .tif or .npy")
        if 1 in metadata._native.get("extra", ()):
            raise ValueError(f"{path}: {name.upper()} cannot hold colours that are premultiplied by alpha; use .tif")
        if stored.name not in _TYPES[name]:
            raise ValueError(
                f"{path}: {name.upper()} cannot hold {stored}; use .tif or .npy, or pass dtype='uint8' "
                "(with scale=255 for values from 0 to 1)"
            )
    return samples


def store(path: Path, samples: Samples, overwrite: bool) -> str | None:
    """Write the file. Returns a sentence on the values that were clipped, if any were."""
    encoder = import_module(f"fastdeblur.io._{format_for(path)}")
    with atomic_file(path, overwrite) as file:
        encoder.write(file, samples)
    if not samples.clipped:
        return None
    low, high = samples.limits
    return f"{samples.clipped:,} of {samples.pixels.size:,} values were clipped to the range {low:g} to {high:g}"
