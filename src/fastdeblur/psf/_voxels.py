"""The voxels of a microscope's PSF, and how a table of planes and radii fills them. Lengths are in micrometres."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fastdeblur._core.imports import sparse
from fastdeblur._core.problem import Array
from fastdeblur._core.result import DataWarning, warn
from fastdeblur.psf._arguments import checked_lengths, checked_sides
from fastdeblur.psf._diffraction import Objective

#: The radial table has this many entries in a length of ``wavelength / na``.
_RADIAL_SAMPLES = 40
#: This many such lengths beyond the cone of light, the PSF is taken to be 0.
_DIFFRACTION_REACH = 100
#: A camera's pixel is the mean of points that are at most this many entries apart, and of at least 3 x 3.
_ENTRIES_BETWEEN_POINTS = 8
#: Voxels of more than this many Nyquist distances get a warning.
_COARSE = 1.5
#: Voxels of more than this many Nyquist distances must have been given in another unit.
_WRONG_UNIT = 200
#: The most entries of the table of planes and radii that are worked on at once.
_BATCH = 1 << 19


@dataclass(frozen=True)
class Voxels:
    """The grid on which a PSF is wanted.

    Attributes
    ----------
    shape
        The PSF's shape, with two axes or three.
    pixel_size
        The size of a voxel along Y and X.
    z
        The place of the focus in each plane.
    step, reach
        The distance between the radii of the table, and the radius beyond which the PSF is 0 or has no voxel.
    """

    shape: list[int]
    pixel_size: list[float]
    z: Array
    step: float
    reach: float

    @classmethod
    def checked(cls, shape: Sequence[int], voxel_size: object, objective: Objective, wavelength: float) -> "Voxels":
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape must be (Y, X) or (Z, Y, X); got {shape!r}")
        sides = checked_sides(shape, len(shape), "shape")
        sizes = checked_lengths("voxel_size", voxel_size, len(shape))
        _check_sampling(sides, sizes, objective, wavelength)
        return cls.of(sides, sizes, objective, wavelength)

    @classmethod
    def of(cls, sides: list[int], sizes: list[float], objective: Objective, wavelength: float) -> "Voxels":
        planes = sides[0] if len(sides) == 3 else 1
        z = (np.arange(planes) - planes // 2) * sizes[0]
        half_extents = [(n // 2 + 0.5) * size for n, size in zip(sides[-2:], sizes[-2:], strict=True)]
        cone_radius = (abs(z[0]) + objective.depth) * math.tan(objective.half_angle)
        resolution = wavelength / objective.na
        reach = min(math.hypot(*half_extents), cone_radius + _DIFFRACTION_REACH * resolution)
        return cls(sides, sizes[-2:], z, resolution / _RADIAL_SAMPLES, reach)

    def radius_count(self, beyond: float = 0.0) -> int:
        """How many radii the table needs to cover the voxels, and this much more."""
        return math.ceil(self.reach / self.step) + 2 + math.ceil(beyond / self.step)

    def psf(self, table_at: Callable[[Array], Array], radius_count: int, averaged: bool) -> Array:
        """The PSF with sum 1, which is made a few planes at a time.

        Parameters
        ----------
        table_at
            From some of the places `z` to their table of planes and radii.
        radius_count
            How many radii that function works with.
        averaged
            Whether a voxel holds the mean over its pixel, or else the value at its centre.
        """
        height, width = self.shape[-2:]
        psf = np.empty((len(self.z), height, width))
        batch = max(_BATCH // radius_count, 1)
        for start in range(0, len(self.z), batch):
            planes = slice(start, start + batch)
            self._fill(psf[planes], table_at(self.z[planes]), averaged)
        psf /= psf.sum()
        return psf.reshape(self.shape)

    def _fill(self, planes: Array, table: Array, averaged: bool) -> None:
        """Interpolate the table in one quadrant of the planes, and mirror that."""
        _, height, width = planes.shape
        down = self._points(height, self.pixel_size[0], averaged)
        across = self._points(width, self.pixel_size[1], averaged)
        by_radius = np.vstack([table.T, np.zeros((2, len(table)))])
        quadrant = np.zeros((len(table), height // 2 + 1, width // 2 + 1))
        for row, heights in enumerate(down):
            radii = np.hypot(across[:, :, np.newaxis], heights).reshape(len(across), -1)
            interpolation = _summed_interpolation(np.minimum(radii, table.shape[1]), len(by_radius))
            quadrant[:, row, : len(across)] = (interpolation @ by_radius).T
        rows = np.abs(np.arange(height) - height // 2)
        columns = np.abs(np.arange(width) - width // 2)
        quadrant.take(rows, axis=1).take(columns, axis=2, out=planes, mode="clip")

    def _points(self, side: int, size: float, averaged: bool) -> Array:
        """Where an axis is sampled, in steps of the table: a row for each pixel from the centre out to the reach."""
        count = 1
        if averaged:
            needed = math.ceil(size / self.step / _ENTRIES_BETWEEN_POINTS)
            count = max(2 * (needed // 2) + 1, 3)
        pixels = np.arange(min(side // 2, math.ceil(self.reach / size)) + 1)
        within_pixel = (np.arange(count) - count // 2) / count
        return (pixels[:, np.newaxis] + within_pixel) * (size / self.step)


def _summed_interpolation(places: Array, length: int) -> "sparse.csr_array":
    """The matrix whose rows interpolate a table of this length linearly at a row of places, and add the values."""
    below = places.astype(np.intp)
    entries = np.hstack([below, below + 1])
    shares = np.hstack([below + 1 - places, places - below])
    row_starts = np.arange(len(places) + 1) * shares.shape[1]
    return sparse.csr_array((shares.ravel(), entries.ravel(), row_starts), (len(places), length))


def _check_sampling(sides: list[int], sizes: list[float], objective: Objective, wavelength: float) -> None:
    """Compare the voxels with the Nyquist distances. An axis of one voxel samples nothing, so it gets no warning."""
    lateral = wavelength / (4 * objective.na)
    axial = wavelength / (2 * objective.immersion * (1 - math.cos(objective.half_angle)))
    limits = [axial, lateral, lateral][-len(sides) :]
    ratios = [size / limit for n, size, limit in zip(sides, sizes, limits, strict=True) if n > 1]
    coarseness = max(ratios, default=0)
    given = " x ".join(f"{size:.3g}" for size in sizes)
    needed = " x ".join(f"{limit:.3g}" for limit in limits)
    if max(coarseness, max(sizes[-2:]) / lateral) > _WRONG_UNIT:
        raise ValueError(f"the voxel size must be in micrometres; got {given}, where this objective needs {needed}")
    if coarseness > _COARSE:
        warn(
            f"voxels of {given} micrometres are too coarse for this objective, which needs {needed} or less, so "
            "deblurring cannot restore its finest detail; the size is that in the sample, after magnification",
            DataWarning,
        )
