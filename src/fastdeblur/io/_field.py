"""Fields of PSFs in TIFF and FITS files. docs/files.md describes the layout, which must stay readable."""

import json
import math
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io._atomic import atomic_file
from fastdeblur.io._reading import PathLike, read

if TYPE_CHECKING:
    from fastdeblur.psf.field import Field

VERSION = 1
_TIFF, _FITS = (".tif", ".tiff"), (".fits", ".fit", ".fts")
#: The key of a TIFF file's description that holds the version.
_VERSION_KEY = "fastdeblur_psf_field"


def read_field(path: PathLike) -> "Field":
    """Read a field of PSFs, as `write_psf` and ``fastdeblur psf`` store it.

    Parameters
    ----------
    path : str or path-like
        A TIFF or FITS file.

    Returns
    -------
    fastdeblur.psf.Field
        The field, not normalised.

    Raises
    ------
    ValueError
        If the file holds no field, a damaged one, or one in a later version of the layout.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.io.write_psf("lens.tif", fd.psf.lens((480, 640), 0.7, 2.0))
    >>> fd.io.read_field("lens.tif")
    <Field of 9 x 9 PSFs of 17 x 17>
    """
    from fastdeblur.psf import _arguments, field  # images are read and written without that package

    path = Path(path)
    layout = _layout_in(path)
    if layout is None:
        raise ValueError(f"{path}: it holds no field of PSFs; read a single PSF with fastdeblur.io.read_psf")
    if layout[_VERSION_KEY] != VERSION:
        raise ValueError(
            f"{path}: its field has version {layout[_VERSION_KEY]!r} of the layout, and this release reads version "
            f"{VERSION}; upgrade fastdeblur"
        )
    planes = np.asarray(read(path, max_pixels=_arguments.most_pixels()))
    try:
        return field.Field(_unstacked(planes, layout["grid"]), layout["positions"])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path}: its field of PSFs is damaged ({error})") from None


def holds_field(path: Path) -> bool:
    return _layout_in(path) is not None


def write_field(path: Path, field: "Field", overwrite: bool) -> None:
    """Write the planes of all PSFs as one stack of float32."""
    suffix, axes = path.suffix.lower(), len(field.positions)
    if suffix not in _TIFF + _FITS:
        raise ValueError(f"{path}: a field of PSFs is stored as TIFF or FITS; use .tif or .fits")
    if suffix in _FITS and find_spec("astropy") is None:
        raise ValueError(f"{path}: FITS needs Astropy; install it, or use .tif")
    grid, sides = field.psfs.shape[:axes], field.psfs.shape[axes:]
    planes = field.psfs.astype(np.float32).reshape(-1, *(1, *sides)[-2:])
    positions = [None if nodes is None else nodes.tolist() for nodes in field.positions]
    with atomic_file(path, overwrite) as file:
        if suffix in _FITS:
            from fastdeblur.io._fits import fields  # it needs Astropy, which is optional

            fields.write(file, planes, VERSION, grid, positions)
            return
        import tifffile  # it is slow to load

        description = json.dumps({_VERSION_KEY: VERSION, "grid": grid, "positions": positions})
        tifffile.imwrite(file, planes, photometric="minisblack", description=description, metadata=None, software=False)


def _unstacked(planes: Array, grid: list[int]) -> Array:
    """The PSFs on their grid. A volume's depth follows from the number of planes."""
    if not 1 <= len(grid) <= 3 or min(grid) < 1:
        raise ValueError(f"the grid is {grid}")
    height, width = planes.shape[-2:]
    depth = planes.size // (math.prod(grid) * height * width)
    return planes.reshape(*grid, *(depth, height, width)[-len(grid) :])


def _layout_in(path: Path) -> dict[str, Any] | None:
    """What the file says of its field, in the form of the TIFF description; None if it says nothing."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"SIMPLE" and find_spec("astropy") is not None:
        return _layout_in_fits(path)
    if start[:2] not in (b"II", b"MM"):
        return None
    import tifffile  # it is slow to load

    try:
        with tifffile.TiffFile(path) as tiff:
            layout = json.loads(tiff.pages.first.description)
    except Exception:  # it is then read as one PSF, by the reader that names what is wrong with it
        return None
    return layout if isinstance(layout, dict) and _VERSION_KEY in layout else None


def _layout_in_fits(path: Path) -> dict[str, Any] | None:
    from fastdeblur.io._fits import fields  # it needs Astropy, which is optional

    found = fields.layout_in(path)
    return None if found is None else dict(zip((_VERSION_KEY, "grid", "positions"), found, strict=True))
