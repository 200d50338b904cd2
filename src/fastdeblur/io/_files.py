"""Reading by a file's first bytes, and writing by its extension."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastdeblur._core import checks
from fastdeblur._core.arrays import real_array
from fastdeblur._core.result import warn
from fastdeblur._core.wording import option
from fastdeblur.io import _imagej
from fastdeblur.io._atomic import atomic_file, atomic_store
from fastdeblur.io._formats import NAMES, format_for, format_in, module_for, suffix_of
from fastdeblur.io._image import MAX_PIXELS, FileWarning, Image, Metadata, Request, bare_metadata
from fastdeblur.io._optics import Optics, joined
from fastdeblur.io._samples import Samples
from fastdeblur.io._units import MICROMETRE, micrometres_in

PathLike = str | os.PathLike[str]

_TYPES = {"png": ("uint8", "uint16"), "jpeg": ("uint8",)}


def read(
    path: PathLike,
    *,
    max_pixels: int | None = MAX_PIXELS,
    series: int | None = None,
    mmap: bool = False,
    hdu: int | str | None = None,
    memory: float | None = None,
    scratch: PathLike | None = None,
) -> Image:
    """Read PNG, TIFF, JPEG, FITS, OME-Zarr or ``.npy`` as an array of its own type, upright, with any colour axis last.

    Alpha is kept apart, in ``image.metadata``, so that the array can go straight to `fastdeblur.denoise`.

    Parameters
    ----------
    max_pixels
        A file whose header claims more pixels, over all its planes, is refused before decoding. None lifts the limit.
    series
        Which image to take, from 0, of a file that holds several.
    mmap
        Leave the pixels on disk. A compressed TIFF, FITS and OME-Zarr are decoded into a temporary file.
    hdu
        The extension of a FITS file: its number, its name, or a name and version such as ``"SCI,2"``. By default it
        is the first that holds an image.
    memory
        Pixels of more than so many bytes stay on disk, as with ``mmap``.
    scratch
        The folder for temporary files. By default it is the system's.

    Raises
    ------
    ValueError
        If the file is not an image, is damaged or is of an unsupported kind. The message gives the cause.
    """
    limit = None if max_pixels is None else checks.integer("max_pixels", max_pixels, 1)
    series = None if series is None else checks.integer("series", series)
    hdu = hdu if hdu is None or isinstance(hdu, str) else checks.integer("hdu", hdu)
    load_limit = math.inf if memory in (None, math.inf) else checks.number("memory", memory, 0)
    folder = None if scratch is None else Path(scratch)
    return read_as(Path(path), Request(limit, series, 0 if mmap else load_limit, folder, hdu))


def write(
    path: PathLike,
    image: ArrayLike,
    like: Image | None = None,
    *,
    dtype: DTypeLike | None = None,
    scale: float = 1.0,
    overwrite: bool = False,
    history: str | None = None,
) -> None:
    """Write an image in the format of the path's extension. The file appears whole or not at all.

    Parameters
    ----------
    like
        An image from `read`, of the same shape, whose type and metadata the file takes. By default, the image itself.
    dtype
        The type to store. Values are rounded and clipped to it, never stretched.
    scale
        A factor for the values, such as 255 to store 0 to 1 as ``uint8``.
    overwrite
        Whether an existing file may be replaced.
    history
        A line on what was done to the image. FITS records it.

    Warns
    -----
    FileWarning
        If values had to be clipped.
    """
    samples = prepared(Path(path), real_array("the image", image), image if like is None else like, dtype, scale)
    samples.history = history or samples.history
    if clipping := store(Path(path), samples, overwrite):
        warn(f"{path}: {clipping}; {option('dtype', 'float32')} keeps them, in a .tif or .npy file", FileWarning)


def read_as(path: Path, request: Request) -> Image:
    name = format_in(path)
    if name is None:
        raise ValueError(f"{path}: it is {f'not a {NAMES} file' if path.stat().st_size else 'empty'}")
    if request.series and name not in ("tiff", "fits", "zarr"):
        raise ValueError(f"{path}: it has no series {request.series}; the last is 0")
    if request.hdu is not None and (name != "fits" or request.series is not None):
        raise ValueError(f"{path}: an HDU can be chosen only in a FITS file, and not together with a series")
    decoder = module_for(name, path)
    try:
        return _with_public_fields(decoder.read(path, request))
    except Exception as error:  # decoders fail on damaged files with errors of every kind
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        explained = type(error) is ValueError and str(error).startswith(("it ", "its ", "some of its "))
        cause = error if explained else f"it is truncated, damaged or of an unsupported kind ({error})"
        raise ValueError(f"{path}: {cause}") from error


def _with_public_fields(image: Image) -> Image:
    assert image.metadata is not None
    native, header = image.metadata._native, image.metadata.header
    unit = MICROMETRE if native.get("microns") == 1 else native.get("length_unit")
    channels = []
    for stated in native.get("optics", ()):
        wavelengths = {name: (stated[name],) for name in ("excitation", "emission") if name in stated}
        channels.append(Optics(**stated | wavelengths))
    image.metadata = replace(
        image.metadata,
        unit=unit if image.metadata.voxel_size else None,
        optics=joined(channels),
        mosaic=None if header is None else header.get("BAYERPAT"),
        hdu=native["hdu"] if native.get("images", 0) > 1 else None,
        states_read_noise=native.get("states_read_noise", False),
        time_step=native.get("seconds"),
    )
    return image


def _for_writers(metadata: Metadata) -> Metadata:
    native = dict(metadata._native)
    sizes = metadata.micrometres
    if not native and {"X", "Y"} <= sizes.keys() and not metadata.channel_names and metadata.time_step is None:
        notes = {"unit": "um"} | ({"spacing": sizes["Z"]} if "Z" in sizes else {})
        native = {"imagej": notes, "unit": 1, "resolution": (1 / sizes["X"], 1 / sizes["Y"])}
    if sizes:
        native["microns"] = micrometres_in(metadata.unit)
    if metadata.time_step is not None:
        native["seconds"] = metadata.time_step
    axes = metadata.axes
    file_axes = native.get("file_axes", axes)
    if not axes.endswith("YXS" if "S" in file_axes else "YX") or "zarr" in native:
        axes = file_axes
    return replace(metadata, axes=axes, _native=native)


def prepared(path: Path, pixels: Any, like: Any, dtype: DTypeLike | None, scale: float, quiet: bool = False) -> Samples:
    """The samples to store, once it is clear that the format can hold them. No value is read."""
    name, model = format_for(path), np.asarray(like)
    if model.shape != pixels.shape:
        raise ValueError(f"the image has shape {pixels.shape}, but like= has shape {model.shape}")
    metadata: Metadata = (like.metadata if isinstance(like, Image) else None) or bare_metadata(pixels.shape)
    metadata = _for_writers(metadata)
    stored = np.dtype(model.dtype if dtype is None else dtype).newbyteorder("=")
    if stored.kind not in "buif":
        raise ValueError(f"dtype must be a boolean, integer or float type; got {stored}")
    if stored.kind == "b" and name in _TYPES:
        stored, scale, metadata = np.dtype(np.uint8), 255 * scale, replace(metadata, bits=1)
    bits = metadata.bits if dtype is None else None
    samples = Samples(pixels, metadata, stored, checks.number("scale", scale), bits, suffix=suffix_of(path))
    samples.keeps_type = dtype is None
    _check_fit(path, name, samples)
    if not quiet:
        _carry_value_function(path, name, samples)
    return samples


def _carry_value_function(path: Path, name: str, samples: Samples) -> None:
    """ImageJ maps stored integers to values. Floats hold those values, and its own files of integers the function."""
    native = samples.metadata._native
    if (coefficients := _imagej.value_function(native)) is None:
        return
    in_dialect = name == "tiff" and not samples.suffix.startswith(".ome") and samples.count == 1
    if samples.dtype.kind == "f" and coefficients:
        samples.calibration = coefficients
    elif in_dialect and samples.scale == 1 and samples.dtype in (np.uint8, np.uint16):
        samples.keeps_function = True
    else:
        warn(f"{path}: it holds the input's stored numbers, without ImageJ's calibration function", FileWarning)


def _check_fit(path: Path, name: str, samples: Samples) -> None:
    metadata, stored, shape = samples.metadata, samples.dtype, samples.pixels.shape
    module = module_for(name, path)
    if name != "npy" and stored.itemsize > 8:
        raise ValueError(f"{path}: only .npy can hold {stored}; pass dtype='float64'")
    if name == "fits" and metadata.alpha is not None:
        raise ValueError(f"{path}: FITS cannot hold alpha or further bands; use .tif or .npy")
    if name == "zarr" and (len(samples.frame) < 2 or module.letters_of(samples) is None):
        raise ValueError(f"{path}: OME-Zarr cannot hold the axes {metadata.axes}; use .npy")
    if name not in ("npy", "fits") and len(samples.frame) < 2:
        raise ValueError(f"{path}: only .npy and FITS can hold a 1-D signal")
    if name in _TYPES:
        colours = {"grey": (1, 2), "rgb": (3, 4), "cmyk": ()} if name == "png" else {"grey": (1,), "rgb": (3,)}
        if len(samples.frame) > 2:
            raise ValueError(f"{path}: {name.upper()} cannot hold a stack of shape {shape}; use .tif or .npy")
        if samples.count not in colours.get(metadata.colour, (4,)):
            what = f"{metadata.colour} with {samples.count} samples a pixel" if metadata.alpha is None else "alpha"
            raise ValueError(f"{path}: {name.upper()} cannot hold {what}; use .tif or .npy")
        if any(samples.bands) or (samples.colours > 1 and metadata.colour == "grey"):
            raise ValueError(f"{path}: {name.upper()} would take its further bands for alpha; use .tif or .npy")
        if 1 in metadata._native.get("extra", ()):
            raise ValueError(f"{path}: {name.upper()} cannot hold colours that are premultiplied by alpha; use .tif")
        if stored.name not in _TYPES[name]:
            raise ValueError(
                f"{path}: {name.upper()} cannot hold {stored}; use .tif or .npy, or pass dtype='uint8' "
                "(with scale=255 for values from 0 to 1)"
            )


def store(path: Path, samples: Samples, overwrite: bool) -> str | None:
    """Write the file. Returns a sentence on the values that were clipped, if any were."""
    name = format_for(path)
    with (atomic_store if name == "zarr" else atomic_file)(path, overwrite) as target:
        module_for(name, path).write(target, samples)
    if not samples.clipped:
        return None
    low, high = samples.stored_range or samples.limits
    return f"{samples.clipped:,} of {samples.pixels.size:,} values were clipped to the range {low:g} to {high:g}"
