"""PSFs from files."""

from pathlib import Path

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.result import warn
from fastdeblur.io._files import SUFFIXES, PathLike, format_in, read
from fastdeblur.io._image import FileWarning
from fastdeblur.io._text import read_matrix
from fastdeblur.psf import centring


def read_psf(path: PathLike, *, center: bool = False) -> Array:
    """Read a PSF, as float64 and not normalised, from an image, a ``.npy`` file, or a matrix in a text or CSV file.

    Parameters
    ----------
    center
        Whether to move it to the middle with `fastdeblur.psf.center`.

    Warns
    -----
    FileWarning
        If it is far off centre, which would shift the restored image, or if its colours differ and were averaged.
    """
    path = Path(path)
    name = format_in(path)
    values = _from_image(path, name) if name or path.suffix.lower() in SUFFIXES else read_matrix(path)
    if not np.isfinite(values).all() or not values.any():
        raise ValueError(f"{path}: the PSF {'has NaN or infinite values' if values.any() else 'is all zeros'}")
    if center:
        return centring.center(values)
    if centring.is_far_off_centre(values):
        warn(
            f"{path}: the PSF lies ({', '.join(f'{n:.1f}' for n in centring.offset(values))}) pixels off its centre, "
            "which shifts the result; pass center=True to centre it",
            FileWarning,
        )
    return values


def _from_image(path: Path, name: str | None) -> Array:
    image = read(path)
    assert image.metadata is not None
    values, axes = np.array(image, np.float64), image.metadata.axes
    if name == "npy":  # a PSF has no colour, so a last axis of 3 is space
        return values
    if axes.endswith("S"):
        if np.ptp(values, axis=-1).any():
            warn(f"{path}: the PSF's colours differ, and their mean is used for all channels", FileWarning)
        values = values.mean(axis=-1)
    if "C" in axes or "T" in axes:
        raise ValueError(f"{path}: it holds several PSFs (axes {axes}); save the one to use in a file of its own")
    return values
