"""PSFs in files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks
from fastdeblur._core.arrays import real_array
from fastdeblur._core.problem import Array
from fastdeblur._core.result import warn
from fastdeblur._core.wording import option
from fastdeblur.io._atomic import atomic_file
from fastdeblur.io._axes import SPACE, ending_in
from fastdeblur.io._errors import FileWarning
from fastdeblur.io._field import holds_field, write_field
from fastdeblur.io._formats import format_in, format_of
from fastdeblur.io._image import describe
from fastdeblur.io._metadata import Metadata, Native
from fastdeblur.io._optics import Optics
from fastdeblur.io._reading import PathLike, read
from fastdeblur.io._units import MICROMETRE
from fastdeblur.io._writing import write

if TYPE_CHECKING:
    from fastdeblur.psf.field import Field

#: The extensions under which a PSF is written as text, with what stands between its values.
TEXT_SEPARATORS = {".csv": ",", ".txt": " "}
#: A PSF of so many pixels is read however little memory there is.
_ALWAYS_READ = 1 << 16


def read_psf(path: PathLike, *, center: bool = False, hdu: int | str | None = None) -> Array:
    """Read a PSF from an image, a ``.npy`` file, or a matrix in a text or CSV file.

    Parameters
    ----------
    path : str or path-like
        The file.
    center : bool
        Whether to move the PSF to the middle with `fastdeblur.psf.center`.
    hdu : int or str, optional
        The extension of a FITS file, as for `read`.

    Returns
    -------
    ndarray of float64
        The PSF, not normalised. If the file names its axes, they are put in the order Z, Y, X.

    Raises
    ------
    ValueError
        If the file cannot be read, or holds several PSFs, only zeros, or values that are not finite.

    Warns
    -----
    FileWarning
        If the PSF is far off centre, which would shift the restored image, or if its colours differ and were averaged.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.io.write_psf("box.csv", [[1, 1], [1, 1]])
    >>> fd.io.read_psf("box.csv").tolist()
    [[1.0, 1.0], [1.0, 1.0]]
    """
    return read_described_psf(path, center=center, hdu=hdu)[0]


def read_described_psf(
    path: PathLike, *, center: bool = False, hdu: int | str | None = None
) -> tuple[Array, Metadata | None]:
    """What `read_psf` returns, and the metadata of that array. They are None for ``.npy`` and text."""
    channels = read_psf_of_each_channel(path, center=center, hdu=hdu)
    if len(channels) > 1:
        raise ValueError(
            f"{path}: it holds several PSFs, one for each channel; pass the file itself to restore_stack, "
            "or save the one to use in a file of its own"
        )
    return channels[0]


def read_psf_of_each_channel(
    path: PathLike, *, center: bool = False, hdu: int | str | None = None
) -> list[tuple[Array, Metadata | None]]:
    """The same for each fluorescence channel of a file, or once if it has none."""
    from fastdeblur.io._text import read_matrix  # images are read and written without it

    path = Path(path)
    if hdu is None and holds_field(path):
        raise ValueError(f"{path}: it holds a field of PSFs; read it with fastdeblur.io.read_field")
    file_format = format_in(path) or format_of(path)
    max_pixels = max(most_pixels(), _ALWAYS_READ)
    metadata = None
    if file_format is None:
        values = read_matrix(path, max_pixels)
    else:
        image = read(path, max_pixels=max_pixels, hdu=hdu)
        assert image.metadata is not None
        values = np.array(image, np.float64)
        if file_format.names_axes:  # if not, a last axis of 3 is space, since a PSF has no colour
            values, metadata = _spatial(path, values, image.metadata)
    return [(_checked(path, each, center), about) for each, about in split_channels(values, metadata)]


def split_channels(values: Array, metadata: Metadata | None) -> list[tuple[Array, Metadata | None]]:
    """The PSF of each fluorescence channel with its metadata, or the array itself if it has no such axis."""
    if metadata is None or "C" not in metadata.axes:
        return [(values, metadata)]
    of_one = replace(metadata, axes=metadata.axes.replace("C", ""), channel_names=(), optics=Optics())
    return [(np.ascontiguousarray(each), of_one) for each in np.moveaxis(values, metadata.axes.index("C"), 0)]


def _checked(path: Path, values: Array, center: bool) -> Array:
    from fastdeblur.psf import centring  # images are read and written without that package

    if not np.isfinite(values).all():
        raise ValueError(f"{path}: the PSF has NaN or infinite values")
    if not values.any():
        raise ValueError(f"{path}: the PSF is all zeros")
    if center:
        return centring.center(values)
    if centring.is_far_off_centre(values):
        offset = ", ".join(f"{pixels:.1f}" for pixels in centring.offset(values))
        warn(
            f"{path}: the PSF lies ({offset}) pixels off its centre, which shifts the result; "
            f"pass {option('center', True)} to centre it",
            FileWarning,
        )
    return values


def most_pixels() -> int:
    """The size of the largest PSF that the memory allows."""
    from fastdeblur.psf import _arguments  # images are read and written without that package

    return _arguments.most_pixels()


def _spatial(path: Path, values: Array, metadata: Metadata) -> tuple[Array, Metadata]:
    """The image without colour and without further axes of length 1, in the order Z, Y, X."""
    axes = metadata.axes
    if "S" in axes:
        if np.ptp(values, axis=axes.index("S")).any():
            warn(f"{path}: the PSF's colours differ, and their mean is used for all channels", FileWarning)
        values = values.mean(axis=axes.index("S"), keepdims=True)

    kept = [number for number, axis in enumerate(axes) if axis in "YX" or values.shape[number] > 1]
    values = values.reshape([values.shape[number] for number in kept])
    axes = "".join(axes[number] for number in kept)
    if "T" in axes:
        raise ValueError(f"{path}: it holds several PSFs (axes {axes}); save the one to use in a file of its own")

    order = ending_in(axes, SPACE)  # an axis that the file does not explain can only be depth
    axes = "".join(axes[number] for number in order)
    described = replace(metadata, axes=axes, colour="grey", alpha=None, mask=None, _native=Native())
    return np.ascontiguousarray(values.transpose(order)), described


def write_psf(
    path: PathLike, psf: "ArrayLike | Field", voxel_size: Sequence[float] | None = None, *, overwrite: bool = False
) -> None:
    """Write a PSF in the format of the path's extension. The file appears whole or not at all.

    Parameters
    ----------
    path : str or path-like
        The file. ``.npy``, ``.csv`` and ``.txt`` keep every digit. TIFF, FITS and OME-Zarr hold float32. A PNG holds
        16 bits, with the peak at 65,535.
    psf : array_like or fastdeblur.psf.Field
        The PSF, with one to three axes in the order Z, Y, X. Text and PNG hold no more than two. A field goes to TIFF
        or FITS, with its positions and without a voxel size.
    voxel_size : sequence of float, optional
        The size along each axis in micrometres. TIFF and OME-Zarr keep it, so that the PSF can be resampled for an
        image with other voxels.
    overwrite : bool
        Whether an existing file may be replaced.

    Raises
    ------
    ValueError
        If the format cannot hold the PSF.
    FileExistsError
        If the file exists and may not be replaced.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.io.write_psf("psf.tif", fd.psf.gaussian((2, 1, 1)), voxel_size=(0.5, 0.125, 0.125))
    >>> fd.io.read("psf.tif").metadata.micrometres["Z"]
    0.5
    """
    from fastdeblur.psf.field import Field  # images are read and written without that package

    path = Path(path)
    if isinstance(psf, Field):
        if voxel_size is not None:
            raise ValueError("a field is stored in pixels and is never resampled, so it takes no voxel_size")
        write_field(path, psf, overwrite)
        return
    values = real_array("the PSF", psf)
    checks.one_of("the number of the PSF's axes", values.ndim, (1, 2, 3))
    sizes = _sizes_by_axis(voxel_size, values.ndim)
    suffix = path.suffix.lower()
    if suffix in TEXT_SEPARATORS:
        if values.ndim > 2:
            raise ValueError(f"{path}: text cannot hold a 3-D PSF; use .tif or .npy")
        with atomic_file(path, overwrite) as file:
            np.savetxt(file, np.atleast_2d(values), "%.17e", TEXT_SEPARATORS[suffix])
        return
    if suffix == ".npy":
        write(path, values, overwrite=overwrite)
        return

    values = np.atleast_2d(values)
    metadata = Metadata(SPACE[-values.ndim :], voxel_size=sizes, unit=MICROMETRE if sizes else None)
    if suffix == ".png":
        write(path, describe(values, metadata), dtype=np.uint16, scale=65535 / values.max(), overwrite=overwrite)
    else:
        write(path, describe(values.astype(np.float32), metadata), overwrite=overwrite)


def _sizes_by_axis(voxel_size: Sequence[float] | None, ndim: int) -> dict[str, float]:
    if voxel_size is None:
        return {}
    if np.shape(voxel_size) != (ndim,):
        raise ValueError(f"voxel_size needs a size for each of the PSF's {ndim} axes; got {voxel_size!r}")
    sizes = [checks.number("voxel_size", size, 0, above=True) for size in voxel_size]
    return dict(zip(SPACE[-ndim:], sizes, strict=True))
