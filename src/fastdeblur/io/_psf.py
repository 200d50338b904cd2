"""PSFs from files."""

from pathlib import Path

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.result import warn
from fastdeblur.io._files import PathLike, read
from fastdeblur.io._formats import format_in, named_format
from fastdeblur.io._image import FileWarning
from fastdeblur.io._text import read_matrix
from fastdeblur.psf import centring
from fastdeblur.psf._arguments import most_pixels


def read_psf(path: PathLike, *, center: bool = False, hdu: int | str | None = None) -> Array:
    """Read a PSF, as float64 and not normalised, from an image, a ``.npy`` file, or a matrix in a text or CSV file.

    Parameters
    ----------
    center
        Whether to move it to the middle with `fastdeblur.psf.center`.
    hdu
        The extension of a FITS file, as for `read`.

    Warns
    -----
    FileWarning
        If it is far off centre, which would shift the restored image, or if its colours differ and were averaged.
    """
    path = Path(path)
    name = format_in(path)
    values = _from_image(path, name, hdu) if name or named_format(path) else read_matrix(path)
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


def _from_image(path: Path, name: str | None, hdu: int | str | None) -> Array:
    image = read(path, max_pixels=max(most_pixels(), 1 << 16), hdu=hdu)
    assert image.metadata is not None
    values, axes = np.array(image, np.float64), image.metadata.axes
    if name == "npy":  # a PSF has no colour, so a last axis of 3 is space
        return values
    if axes.endswith("S"):
        if np.ptp(values, axis=-1).any():
            warn(f"{path}: the PSF's colours differ, and their mean is used for all channels", FileWarning)
        values = values.mean(axis=-1)
    idle = [k for k, axis in enumerate(axes.removesuffix("S")) if values.shape[k] == 1 and axis not in "YX"]
    values, axes = values.squeeze(tuple(idle)), "".join(axis for k, axis in enumerate(axes) if k not in idle)
    if "C" in axes or "T" in axes:
        raise ValueError(f"{path}: it holds several PSFs (axes {axes}); save the one to use in a file of its own")
    return values
