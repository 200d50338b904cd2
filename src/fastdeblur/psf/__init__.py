"""Point-spread functions. Those made here are float64, sum to 1 and have their centre at index ``n // 2``."""

from fastdeblur.psf.centring import center, offset
from fastdeblur.psf.shapes import box, disk, gaussian, motion

__all__ = ["box", "center", "disk", "gaussian", "motion", "offset"]
