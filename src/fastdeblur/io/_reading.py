"""Reading a file of any format, by its first bytes."""

import math
import os
from pathlib import Path

from fastdeblur._core import checks
from fastdeblur._core.memmaps import copy_mapped, memmap_under
from fastdeblur._core.wording import option
from fastdeblur.io import _complaints
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._formats import NAMES, Format, format_in
from fastdeblur.io._image import Image, described
from fastdeblur.io._metadata import marked_as_read
from fastdeblur.io._request import MAX_PIXELS, Request

PathLike = str | os.PathLike[str]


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
    """Read an image as an array of its own type, upright, with any colour axis last.

    The formats are PNG, TIFF, JPEG, WebP, AVIF, BMP, FITS, OME-Zarr and ``.npy``; and from microscopes CZI, ND2, LIF,
    DeltaVision, OIB and OIF. Alpha is kept apart, in ``image.metadata``, so that the array can go straight to
    `fastdeblur.denoise`.

    Parameters
    ----------
    path : str or path-like
        The file, or the folder of a Zarr store. Its first bytes tell the format. It is never a URL or a pattern.
    max_pixels : int or None
        A file whose header claims more pixels, over all its planes, is refused before decoding. None lifts the limit.
    series : int, optional
        Which image to take, from 0, of a file that holds several, such as the scenes or positions of a microscope's.
    mmap : bool
        Leave the pixels on disk. Those that must be decoded first go into a temporary file.
    hdu : int or str, optional
        The extension of a FITS file: its number, its name, or a name and version such as ``"SCI,2"``. By default it
        is the first that holds an image.
    memory : float, optional
        Pixels of more than so many bytes stay on disk, as with ``mmap``.
    scratch : str or path-like, optional
        The folder for temporary files. By default it is the system's.

    Returns
    -------
    Image
        The pixels, with their `Metadata`.

    Raises
    ------
    ValueError
        If the file is not an image, is damaged or is of an unsupported kind. The message gives the cause.
    OSError
        If the file cannot be opened.

    Warns
    -----
    FileWarning
        If the file has a flaw that does not keep its pixels from being read.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.io.write("ramp.png", [[0, 100, 200]], dtype="uint8")
    >>> image = fd.io.read("ramp.png")
    >>> image.tolist(), image.metadata.axes
    ([[0, 100, 200]], 'YX')
    """
    if max_pixels is not None:
        max_pixels = checks.integer(option("max_pixels"), max_pixels, 1)
    if series is not None:
        series = checks.integer(option("series"), series)
    if hdu is not None and not isinstance(hdu, str):
        hdu = checks.integer(option("hdu"), hdu)
    limit = math.inf
    if memory is not None and memory != math.inf:
        limit = checks.number(option("memory"), memory, 0)
    if mmap:
        limit = 0
    folder = None if scratch is None else Path(scratch)
    return _read(Path(path), Request(max_pixels, series, limit, folder, hdu))


def _read(path: Path, request: Request) -> Image:
    file_format = format_in(path)
    if file_format is None:
        cause = f"not a {NAMES} file" if path.stat().st_size else "empty"
        raise ValueError(f"{path}: it is {cause}")
    file_format.check_installed(path)
    reader = file_format.load_reader()
    try:
        _check_choice(file_format, request)
        with _complaints.collecting(file_format.loggers) as complaints:
            image = reader.read(path, request)
    except UnreadableError as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:  # decoders fail on damaged files with errors of every kind
        is_of_the_system = isinstance(error, MemoryError) or getattr(error, "errno", None)
        if is_of_the_system:
            raise
        raise ValueError(f"{path}: it is truncated, damaged or of an unsupported kind ({error})") from error
    _complaints.relay(path, complaints)

    pixels = image
    if memmap_under(image) is None and request.stays_on_disk(image.shape, image.dtype):  # it was decoded in one piece
        pixels = copy_mapped(request.array(image.shape, image.dtype), image)
    return described(pixels, marked_as_read(image.metadata))


def _check_choice(file_format: Format, request: Request) -> None:
    if not file_format.has_series:
        request.series_among(1)
    if request.hdu is not None and (not file_format.has_hdus or request.series is not None):
        raise UnreadableError("an HDU can be chosen only in a FITS file, and not together with a series")
