"""Reading and writing PNG, TIFF, JPEG, FITS, OME-Zarr and ``.npy`` files, and PSFs."""

from fastdeblur.io._files import read, write
from fastdeblur.io._image import MAX_PIXELS, FileWarning, Image, describe
from fastdeblur.io._metadata import Metadata
from fastdeblur.io._optics import Optics
from fastdeblur.io._psf import read_psf, write_psf

__all__ = [
    "MAX_PIXELS",
    "FileWarning",
    "Image",
    "Metadata",
    "Optics",
    "describe",
    "read",
    "read_psf",
    "write",
    "write_psf",
]
