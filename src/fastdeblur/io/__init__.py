"""Reading and writing PNG, TIFF, JPEG, WebP, AVIF, BMP, FITS, OME-Zarr and ``.npy`` files, and PSFs.

CZI, ND2, LIF, DeltaVision, OIB and OIF files are read too.
"""

from fastdeblur.io._errors import FileWarning
from fastdeblur.io._field import read_field
from fastdeblur.io._image import Image, describe
from fastdeblur.io._metadata import Metadata
from fastdeblur.io._optics import Optics
from fastdeblur.io._psf import read_psf, write_psf
from fastdeblur.io._reading import read
from fastdeblur.io._request import MAX_PIXELS
from fastdeblur.io._writing import write

__all__ = [
    "MAX_PIXELS",
    "FileWarning",
    "Image",
    "Metadata",
    "Optics",
    "describe",
    "read",
    "read_field",
    "read_psf",
    "write",
    "write_psf",
]
