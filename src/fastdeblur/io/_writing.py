"""Writing a file of any format, by its extension."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastdeblur._core import checks, resources
from fastdeblur._core.arrays import metadata_of, real_array
from fastdeblur._core.memmaps import memmap_under
from fastdeblur._core.problem import Array
from fastdeblur._core.result import warn
from fastdeblur._core.wording import option
from fastdeblur.io import _axes, _complaints
from fastdeblur.io._atomic import atomic_file, atomic_store
from fastdeblur.io._boxes import BOX_SIZE
from fastdeblur.io._encoding import Encoding
from fastdeblur.io._errors import FileWarning, UnwritableError
from fastdeblur.io._formats import Format, output_format, suffix_of
from fastdeblur.io._image import Image, described
from fastdeblur.io._metadata import PREMULTIPLIED, Metadata, check_metadata
from fastdeblur.io._provenance import are_records
from fastdeblur.io._reading import PathLike
from fastdeblur.io._samples import Samples
from fastdeblur.io._tiff.imagej import value_function

#: Threads do not repay being woken for fewer values.
_LEAST_THREADED = 1 << 22
#: Converting so many values takes as long as a step of a solver on one pixel.
_VALUES_A_PIXEL_OF_WORK = 4
_OTHER_FORMATS = "use .tif or .npy"


def write(
    path: PathLike,
    image: ArrayLike,
    like: Image | None = None,
    *,
    dtype: DTypeLike | None = None,
    scale: float = 1.0,
    overwrite: bool = False,
    history: str | None = None,
    workers: int | None = None,
) -> None:
    """Write an image in the format of the path's extension. The file appears whole or not at all.

    Parameters
    ----------
    path : str or path-like
        The file, or the folder of a Zarr store. It is never a URL or a pattern.
    image : array_like
        The values.
    like : Image, optional
        An image from `read` or `describe`, of the same shape, whose type and metadata the file takes. By default, the
        image itself. The pixels that its ``metadata.mask`` leaves out are written as blanks. The image's own
        ``provenance`` is kept.
    dtype : data-type, optional
        The type to store. Values are rounded and clipped to it, never stretched.
    scale : float
        A factor for the values, such as 255 to store 0 to 1 as ``uint8``.
    overwrite : bool
        Whether an existing file may be replaced.
    history : str, optional
        A line on what was done to the image. FITS records it.
    workers : int, optional
        The threads that may convert and filter a large image. By default, all cores. The file does not depend on it.

    Raises
    ------
    ValueError
        If the format cannot hold the image's shape or type.
    FileExistsError
        If the file exists and may not be replaced.

    Warns
    -----
    FileWarning
        If values had to be clipped, or if blanks or a calibration could not be stored.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.io.write("noisy.png", fd.scenes.shapes(64), dtype="uint8", scale=255)
    >>> image = fd.io.read("noisy.png")
    >>> fd.io.write("clean.png", fd.denoise(image, 5, bounds=(0, 255)), like=image)
    >>> fd.io.read("clean.png").dtype
    dtype('uint8')
    """
    path = Path(path)
    file_format = output_format(path)
    pixels = real_array("the image", image)
    samples = _prepared(path, file_format, pixels, _model(image, like), dtype, scale)
    samples = replace(_with_resources(samples, path, workers), history=history)

    atomic = atomic_store if file_format.is_folder else atomic_file
    with _complaints.collecting(file_format.loggers) as complaints, atomic(path, overwrite) as target:
        file_format.load_writer().write(target, samples)
    for loss in _losses(samples):
        warn(f"{path}: {loss}", FileWarning)
    _complaints.relay(path, complaints)


def _model(image: ArrayLike, like: Image | None) -> ArrayLike:
    """The array whose type and metadata the file takes, with the records of the image itself if that has any."""
    model = image if like is None else like
    records = next((each.provenance for each in (image, like) if isinstance(each, Image) and each.provenance), ())
    if not are_records(records):
        raise ValueError(f"provenance must be a tuple of records from a restoration; got {records!r}")
    metadata = metadata_of(model)
    if records == (() if metadata is None else metadata._provenance):
        return model
    metadata = metadata or _axes.bare_metadata(np.shape(model))
    return described(np.asarray(model), replace(metadata, _provenance=tuple(records)))


def write_series(
    path: Path,
    images: Iterable[tuple[Array, Image]],
    *,
    dtype: DTypeLike | None,
    scale: float,
    overwrite: bool,
    workers: int | None,
) -> None:
    """Write a microscope's images, each with its ``like``, as the series of one OME-TIFF file, one at a time."""
    from fastdeblur.io._tiff import ome_series  # it loads tifffile

    file_format, losses = output_format(path), []

    def each_samples() -> Iterator[Samples]:
        for image, like in images:
            samples = _prepared(path, file_format, np.asarray(image), _model(image, like), dtype, scale)
            yield _with_resources(samples, path, workers)
            losses.append(_losses(samples))
            del image, like, samples

    try:
        with atomic_file(path, overwrite) as file:
            ome_series.write(file, each_samples())
    except UnwritableError as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    for number, sentences in enumerate(losses):
        for loss in sentences:
            warn(f"{path}: in series {number}, {loss}", FileWarning)


def _with_resources(samples: Samples, path: Path, workers: int | None) -> Samples:
    # The system's temporary folder is often in memory, and the output's disk must have room anyway.
    scratch = None if memmap_under(samples.pixels) is None else path.parent
    return replace(samples, scratch=scratch, threads=_threads(samples.pixels.size, workers))


def _threads(values: int, workers: int | None) -> int:
    if workers is not None:
        workers = checks.integer(option("workers"), workers, 1)
    if values < _LEAST_THREADED:
        return 1
    return resources.threads_for(min(values, BOX_SIZE) // _VALUES_A_PIXEL_OF_WORK, workers or resources.usable_cores())


def check_writable(path: Path, like: Array, dtype: DTypeLike | None = None, scale: float = 1.0) -> None:
    """Raise the error that ``write(path, result, like, dtype=dtype, scale=scale)`` would raise for want of a fit.

    No pixel is read, and the path itself is left to `check_target`.
    """
    _prepared(path, output_format(path), np.asarray(like), like, dtype, scale)


def _prepared(
    path: Path, file_format: Format, pixels: Array, like: ArrayLike, dtype: DTypeLike | None, scale: float
) -> Samples:
    """The samples to store, once it is clear that the format can hold them. No value is read."""
    model = np.asarray(like)
    if model.shape != pixels.shape:
        raise ValueError(f"the image has shape {pixels.shape}, but like= has shape {model.shape}")
    metadata = like.metadata if isinstance(like, Image) else None
    if metadata is None:
        metadata = _axes.bare_metadata(pixels.shape)
    check_metadata(metadata, pixels.shape)
    encoding = _encoding(file_format, metadata, model.dtype if dtype is None else dtype, scale)

    refusals = []
    for reading in _axes.readings(metadata):
        try:
            samples = Samples.of(pixels, reading, encoding, suffix_of(path), keeps_type=dtype is None)
            samples = _without_surplus_axes(samples, file_format)
            _check_axes(samples, file_format)
            _check_samples(samples, file_format)
            _check_type(samples, file_format)
            return file_format.load_writer().arrange(samples)
        except UnwritableError as refusal:
            refusals.append(refusal)
    raise ValueError(f"{path}: {refusals[0]}")


def _encoding(file_format: Format, metadata: Metadata, dtype: DTypeLike, scale: float) -> Encoding:
    stored = np.dtype(dtype)
    if stored.kind not in "buif":
        raise ValueError(f"{option('dtype')} must be a boolean, integer or float type; got {stored}")
    stored = np.dtype(stored.name)  # in this machine's byte order, and one C type of each size
    scale = checks.number(option("scale"), scale)
    if stored.kind == "b" and not file_format.holds.booleans:
        return Encoding(np.dtype(np.uint8), scale=scale, black_and_white=True)
    if stored.kind == "f":  # ImageJ calibrates integers only, so floats must hold the calibrated values
        return Encoding(stored, polynomial=value_function(metadata) or (), scale=scale)
    return Encoding(stored, scale=scale)


def _without_surplus_axes(samples: Samples, file_format: Format) -> Samples:
    """A stack of one plane is a picture, for a format that holds nothing else."""
    most = file_format.holds.most_axes
    if most is None:
        return samples
    return samples.without(_axes.surplus(samples.axes, samples.shape, most))


def _check_axes(samples: Samples, file_format: Format) -> None:
    holds, title = file_format.holds, file_format.title
    if len(samples.frame) < holds.fewest_axes:
        raise UnwritableError(f"{title} cannot hold a 1-D signal; use .npy or .fits")
    if holds.most_axes is not None and len(samples.frame) > holds.most_axes:
        raise UnwritableError(f"{title} cannot hold a stack of shape {samples.stored_shape}; {_OTHER_FORMATS}")
    if holds.longest_side is not None and max(samples.frame) > holds.longest_side:
        raise UnwritableError(f"{title} cannot hold a side of over {holds.longest_side:,} pixels; {_OTHER_FORMATS}")


def _check_samples(samples: Samples, file_format: Format) -> None:
    holds, title, colour = file_format.holds, file_format.title, samples.metadata.colour
    if samples.alpha is not None and not holds.alpha:
        raise UnwritableError(f"{title} cannot hold alpha or further bands; {_OTHER_FORMATS}")
    if holds.samples is not None and samples.count not in holds.samples.get(colour, ()):
        raise UnwritableError(f"{title} cannot hold {colour} with {samples.count} samples a pixel; {_OTHER_FORMATS}")
    if holds.bands:
        return
    if any(samples.bands) or (colour == "grey" and samples.colours > 1):
        raise UnwritableError(f"{title} would take its further bands for alpha; {_OTHER_FORMATS}")
    if PREMULTIPLIED in samples.metadata._native.get("extra", ()):
        raise UnwritableError(f"{title} cannot hold colours that are premultiplied by alpha; use .tif")


def _check_type(samples: Samples, file_format: Format) -> None:
    holds, stored = file_format.holds, samples.dtype
    if stored.itemsize > 8 and not holds.long_doubles:
        raise UnwritableError(f"only .npy can hold {stored}; pass {option('dtype', 'float64')}")
    if holds.types is not None and stored.name not in holds.types:
        raise UnwritableError(
            f"{file_format.title} cannot hold {stored}; {_OTHER_FORMATS}, or pass {option('dtype', 'uint8')} "
            f"(with {option('scale', 255)} for values from 0 to 1)"
        )


def _losses(samples: Samples) -> list[str]:
    """A sentence on each thing that the written file lacks."""
    losses, total = samples.losses, samples.pixels.size
    sentences = list(losses.notes)
    advice = f"{option('dtype', 'float32')} keeps them, in a .tif or .npy file"
    if losses.clipped:
        low, high = samples.encoding.value_range
        sentences.append(
            f"{losses.clipped:,} of {total:,} values were clipped to the range {low:g} to {high:g}; {advice}"
        )
    if losses.filled_blanks:
        sentences.append(
            f"{losses.filled_blanks:,} of {total:,} values are blank in the input, and were filled in because "
            f"{samples.dtype} has no blanks; {advice}"
        )
    has_function = value_function(samples.metadata) is not None
    if has_function and not samples.encoding.polynomial and not samples.keeps_function:
        sentences.append("it holds the input's stored numbers, without ImageJ's calibration function")
    return sentences
