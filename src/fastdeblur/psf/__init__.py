"""Point-spread functions. Those made here are float64, sum to 1 and have their centre at index ``n // 2``."""

from fastdeblur.psf.centring import center, offset
from fastdeblur.psf.field import Field
from fastdeblur.psf.lenses import lens
from fastdeblur.psf.optics import confocal, widefield
from fastdeblur.psf.per_channel import PerChannel
from fastdeblur.psf.points import from_points
from fastdeblur.psf.resampling import resample
from fastdeblur.psf.sectioning import light_sheet, spinning_disk, two_photon
from fastdeblur.psf.shapes import airy, box, disk, gaussian, moffat, motion

__all__ = [
    "Field",
    "PerChannel",
    "airy",
    "box",
    "center",
    "confocal",
    "disk",
    "from_points",
    "gaussian",
    "lens",
    "light_sheet",
    "moffat",
    "motion",
    "offset",
    "resample",
    "spinning_disk",
    "two_photon",
    "widefield",
]
