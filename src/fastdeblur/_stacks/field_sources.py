"""The sources of PSFs that vary over the frame."""

import numpy as np

from fastdeblur import psf
from fastdeblur._stacks.psf_sources import PSFSource, Subject


class Lens(PSFSource):
    """`fastdeblur.psf.lens` for each frame's shape."""

    ndim = 2

    def __init__(self, middle: float, corner: list[float]) -> None:
        self._middle, self._corner = middle, corner if len(corner) > 1 else corner[0]
        psf.lens((2, 2), self._middle, self._corner)  # this checks the numbers

    def psf_for(self, subject: Subject) -> psf.Field:
        if not subject.is_real:
            raise ValueError("the field of a lens follows the shape of an image; name one")
        field = psf.lens(subject.frame.layout.shape, self._middle, self._corner)
        return psf.Field(field.psfs)  # from border to border, also if the frame is a plane of a mosaic


class PointsOnGrid(PSFSource):
    """The field of a frame's beads or stars. One side serves all axes."""

    is_measured_in_frame = True

    def __init__(self, sides: list[int], grid: int) -> None:
        self._size, self._grid = sides if len(sides) > 1 else sides[0], grid
        self.ndim = len(sides) if len(sides) > 1 else None

    def psf_for(self, subject: Subject) -> psf.Field:
        frame = subject.frame.loaded().straight()
        pixels = frame.pixels if frame.mask is None else np.ma.array(frame.pixels, mask=~frame.mask)
        return psf.from_points(pixels, self._size, grid=self._grid)
