"""The keywords of a field of PSFs. FITS counts axes from the last, so ``GRID1`` is for X."""

import io
import warnings
from pathlib import Path
from typing import IO, Any

from astropy.io import fits

from fastdeblur._core.problem import Array

#: A keyword has eight characters, which leaves three digits for a node's number.
_MOST_NODES = 999


def layout_in(path: Path) -> tuple[Any, list[Any], list[Any]] | None:
    """The version, the grid and the positions that a file states; None if it holds no field."""
    try:
        with warnings.catch_warnings(action="ignore"):
            header = fits.getheader(path)
            if "PSFFIELD" not in header:
                return None
    except Exception:  # it is then read as one PSF, by the reader that names what is wrong with it
        return None
    axes = [axis for axis in (3, 2, 1) if f"GRID{axis}" in header]
    positions = []
    for axis in axes:
        keywords = (f"POS{axis}_{node}" for node in range(1, _MOST_NODES + 1))
        positions.append([header[keyword] for keyword in keywords if keyword in header] or None)
    return header["PSFFIELD"], [header[f"GRID{axis}"] for axis in axes], positions


def write(file: IO[bytes], planes: Array, version: int, grid: tuple[int, ...], positions: list[Any]) -> None:
    if max(grid) > _MOST_NODES:
        raise ValueError(f"FITS holds at most {_MOST_NODES} PSFs along an axis of a field; use .tif")
    hdu = fits.PrimaryHDU(planes)
    hdu.header["PSFFIELD"] = version, "version of fastdeblur's layout for PSF fields"
    for axis, (count, nodes) in enumerate(zip(grid[::-1], positions[::-1], strict=True), 1):
        hdu.header[f"GRID{axis}"] = count, "PSFs along this axis of the image"
        for node, place in enumerate(nodes or (), 1):
            hdu.header[f"POS{axis}_{node}"] = place, "pixels from the centre of the first"
    encoded = io.BytesIO()
    hdu.writeto(encoded)
    file.write(encoded.getbuffer())
