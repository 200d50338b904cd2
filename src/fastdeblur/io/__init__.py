"""Reading and writing PNG, TIFF, JPEG, FITS, OME-Zarr and ``.npy`` files, and reading PSFs."""

from fastdeblur.io._files import read, write
from fastdeblur.io._image import MAX_PIXELS, FileWarning, Image, Metadata
from fastdeblur.io._psf import read_psf

__all__ = ["MAX_PIXELS", "FileWarning", "Image", "Metadata", "read", "read_psf", "write"]
