"""The PSFs of microscopes, from their objectives. docs/methods/psf-estimation.md has the formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur._core.result import DataWarning, warn
from fastdeblur.psf._arguments import checked_lengths, checked_sides

#: The radial table has so many entries in a length of ``wavelength / na``.
_RADIAL_SAMPLES = 40
#: So many such lengths beyond the cone of light, the PSF is taken to be 0.
_DIFFRACTION_REACH = 100
#: Voxels more than this many times the Nyquist distance get a warning.
_COARSE = 1.5
_MOST_BESSEL_VALUES, _BESSEL_VALUES_A_BATCH = 5e8, 1 << 19


def widefield(
    shape: Sequence[int],
    voxel_size: float | Sequence[float],
    *,
    na: float,
    wavelength: float,
    immersion: float = 1.515,
    sample: float | None = None,
    depth: float = 0,
    vector: bool = True,
) -> Array:
    """The PSF of a widefield fluorescence microscope, averaged over each camera pixel. Lengths are in micrometres.

    Parameters
    ----------
    shape, voxel_size
        For ``(Z, Y, X)``, or for ``(Y, X)`` in the plane of focus. The size is that in the sample: the camera's pixel
        over the magnification. Make the PSF about as large as the stack, since its wings hold the haze.
    na
        The objective's numerical aperture.
    wavelength
        That of the emission, such as 0.52.
    immersion, sample
        The refractive indices of the immersion (air 1, water 1.33, oil 1.515) and of the sample, by default the same.
    depth
        How far the point lies within the sample. With unequal indices the PSF becomes lopsided along Z, as it does in
        the microscope. Z grows as the focus moves into the sample, and plane ``n // 2`` is the focus of paraxial rays.
    vector
        Whether to take polarisation into account (Richards and Wolf, 1959), or the scalar model (Gibson and Lanni,
        1991).

    Warns
    -----
    DataWarning
        If the voxels are too coarse to hold what the objective resolves.

    Examples
    --------
    >>> widefield((15, 33, 33), (0.2, 0.08, 0.08), na=1.4, wavelength=0.52).shape
    (15, 33, 33)
    """
    objective = _Objective.checked(na, immersion, sample, depth, vector)
    wavelength = _checked_wavelength("wavelength", wavelength)
    grid = _Grid.checked(shape, voxel_size, objective, wavelength)
    return grid.spread(objective.intensity(grid.z, grid.radii(), wavelength), averaged=True)


def confocal(
    shape: Sequence[int],
    voxel_size: float | Sequence[float],
    *,
    na: float,
    excitation: float,
    emission: float,
    pinhole: float = 1,
    immersion: float = 1.515,
    sample: float | None = None,
    depth: float = 0,
    vector: bool = True,
) -> Array:
    """The PSF of a scanning confocal microscope, at each voxel's centre. `widefield` describes most arguments.

    Parameters
    ----------
    excitation, emission
        The wavelengths in micrometres, such as 0.488 and 0.52.
    pinhole
        Its diameter in Airy units, which are ``1.22 * emission / na`` in the sample.

    Examples
    --------
    >>> confocal((15, 21, 21), (0.15, 0.06, 0.06), na=1.4, excitation=0.488, emission=0.52).shape
    (15, 21, 21)
    """
    objective = _Objective.checked(na, immersion, sample, depth, vector)
    excitation, emission = _checked_wavelength("excitation", excitation), _checked_wavelength("emission", emission)
    hole = checks.number("pinhole, in Airy units,", pinhole, 0, 30) * 0.61 * emission / objective.na
    grid = _Grid.checked(shape, voxel_size, objective, excitation)
    radii = grid.radii()
    seen = _within_pinhole(
        objective.intensity(grid.z, grid.radii(hole + grid.step), emission), hole / grid.step, len(radii)
    )
    return grid.spread(objective.intensity(grid.z, radii, excitation) * seen, averaged=False)


def _checked_wavelength(name: str, value: float) -> float:
    length = checks.number(name, value, 0, above=True)
    if not 0.1 <= length <= 20:
        hint = f"; {length:g} nanometres is {length / 1000:g}" if length > 20 else ""
        raise ValueError(f"{name} must be in micrometres, from 0.1 to 20; got {length:g}{hint}")
    return length


@dataclass(frozen=True)
class _Objective:
    na: float
    immersion: float
    sample: float
    depth: float
    vector: bool

    @classmethod
    def checked(cls, na: float, immersion: float, sample: float | None, depth: float, vector: bool) -> "_Objective":
        na, immersion = checks.number("na", na, 1e-3), checks.number("immersion, a refractive index,", immersion, 1, 4)
        if na >= immersion:
            raise ValueError(
                f"na is {na:g}, but a numerical aperture is less than the refractive index of its immersion, "
                f"{immersion:g}; air has 1, water 1.33 and oil 1.515"
            )
        sample = immersion if sample is None else checks.number("sample, a refractive index,", sample, 1, 4)
        vector = checks.one_of("vector", vector, (True, False))
        return cls(na, immersion, sample, checks.number("depth", depth, 0), vector)

    @property
    def half_angle(self) -> float:
        """That of the cone of light in the immersion. Light beyond the sample's critical angle is left out."""
        return math.asin(min(self.na, self.sample) / self.immersion)

    def path(self, z: Array, angle: Array | float) -> Array:
        """The optical path of the ray at this angle in the immersion, when the focus is at ``z``."""
        in_sample = np.sqrt(np.maximum(self.sample**2 - (self.immersion * np.sin(angle)) ** 2, 0))
        return self.depth * in_sample - self.immersion * (z + self.depth * self.immersion / self.sample) * np.cos(angle)

    def intensity(self, z: Array, radii: Array, wavelength: float) -> Array:
        """A row for each plane and a column for each radius, by Gauss-Legendre quadrature over the cone."""
        k, top, z = 2 * math.pi / wavelength, self.half_angle, z[:, np.newaxis]
        swing = self.na * radii[-1] + np.ptp(self.path(z, np.linspace(0, top, 33)), axis=1).max()
        count = int(k * swing / 2) + 32
        if count * max(len(radii), count) > _MOST_BESSEL_VALUES:
            raise ValueError(
                f"the PSF would reach {max(radii[-1], np.abs(z).max(), self.depth):.4g} micrometres, which is too far "
                "to compute; are the voxel size and the depth in micrometres?"
            )
        nodes, weights = special.roots_legendre(count)
        angles = (nodes + 1) * top / 2
        waves = np.exp(1j * k * self.path(z, angles)) * (weights * np.sin(angles))
        fields = [np.vstack([field.real, field.imag]) for field in (waves * each for each in self._amplitudes(angles))]
        table, batch = np.empty((len(z), len(radii))), _BESSEL_VALUES_A_BATCH // count + 1
        for start in range(0, len(radii), batch):
            x = np.maximum(np.outer(k * self.immersion * np.sin(angles), radii[start : start + batch]), 1e-12)
            bessels = [special.j0(x)]
            if self.vector:
                bessels += [first := special.j1(x), 2 * first / x - bessels[0]]
            squares = sum(np.square(field @ bessel) for field, bessel in zip(fields, bessels, strict=True))
            table[:, start : start + batch] = np.add(*np.split(squares, 2))
        return table

    def _amplitudes(self, angles: Array) -> list[Array]:
        """What multiplies the Bessel function of order 0, and in the vector model those of orders 1 and 2."""
        cosine = np.cos(angles)
        if not self.vector:
            return [cosine]
        sine_within = self.immersion * np.sin(angles) / self.sample
        cosine_within = np.sqrt(1 - sine_within**2)
        passed = 2 * self.immersion * cosine**1.5  # Fresnel's numerator, and the apodisation of the sine condition
        s = passed / (self.immersion * cosine + self.sample * cosine_within)
        p = passed / (self.sample * cosine + self.immersion * cosine_within)
        return [s + p * cosine_within, math.sqrt(2) * p * sine_within, s - p * cosine_within]


@dataclass(frozen=True)
class _Grid:
    """The voxels, and a table of radii that are ``step`` apart and go as far as ``reach``."""

    shape: list[int]
    pixel: list[float]
    z: Array
    step: float
    reach: float

    @classmethod
    def checked(cls, shape: Sequence[int], voxel_size: object, objective: _Objective, wavelength: float) -> "_Grid":
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape must be (Y, X) or (Z, Y, X); got {shape!r}")
        sides, sizes = checked_sides(shape, len(shape), "shape"), checked_lengths("voxel_size", voxel_size, len(shape))
        _check_sampling(sides, sizes, objective, wavelength)
        z = (np.arange(sides[0]) - sides[0] // 2) * sizes[0] if len(sides) == 3 else np.zeros(1)
        length = wavelength / objective.na
        corner = math.hypot(*((n // 2 + 0.5) * size for n, size in zip(sides[-2:], sizes[-2:], strict=True)))
        cone = (np.abs(z).max() + objective.depth) * math.tan(objective.half_angle)
        return cls(sides, sizes[-2:], z, length / _RADIAL_SAMPLES, min(corner, cone + _DIFFRACTION_REACH * length))

    def radii(self, beyond: float = 0.0) -> Array:
        return self.step * np.arange(math.ceil(self.reach / self.step) + 2 + math.ceil(beyond / self.step))

    def spread(self, table: Array, averaged: bool) -> Array:
        """From a table of planes and radii to the voxels. One quadrant is computed, and mirrored."""
        places = []
        for n, size in zip(self.shape[-2:], self.pixel, strict=True):
            count = max(math.ceil(size / self.step / 8) | 1, 3) if averaged else 1
            lit = min(n // 2, math.ceil(self.reach / size)) + 1
            places.append(
                (np.arange(lit)[:, np.newaxis] + (np.arange(count) - count // 2) / count) * (size / self.step)
            )
        down, across = places
        quadrant = np.zeros((len(table), *(n // 2 + 1 for n in self.shape[-2:])))
        columns = np.vstack([table.T, np.zeros((2, len(table)))])
        for row, heights in enumerate(down):
            at = np.minimum(np.hypot(across[:, :, np.newaxis], heights), table.shape[1]).reshape(len(across), -1)
            below = at.astype(np.intp)
            shares, entries = np.hstack([below + 1 - at, at - below]), np.hstack([below, below + 1])
            starts = np.arange(len(across) + 1) * shares.shape[1]
            interpolation = sparse.csr_array((shares.ravel(), entries.ravel(), starts), (len(across), len(columns)))
            quadrant[:, row, : len(across)] = (interpolation @ columns).T
        rows, lines = (np.abs(np.arange(n) - n // 2) for n in self.shape[-2:])
        psf = quadrant.take(rows, axis=1).take(lines, axis=2).reshape(self.shape)
        psf /= psf.sum()
        return psf


def _check_sampling(sides: list[int], sizes: list[float], objective: _Objective, wavelength: float) -> None:
    lateral = wavelength / (4 * objective.na)
    axial = wavelength / (2 * objective.immersion * (1 - math.cos(objective.half_angle)))
    limits = [axial, lateral, lateral][-len(sides) :]
    ratio = max(size / limit if n > 1 else 0 for n, size, limit in zip(sides, sizes, limits, strict=True))
    given, needed = (" x ".join(f"{length:.3g}" for length in lengths) for lengths in (sizes, limits))
    if max(ratio, max(sizes[-2:]) / lateral) > 200:
        raise ValueError(f"the voxel size must be in micrometres; got {given}, where this objective needs {needed}")
    if ratio > _COARSE:
        warn(
            f"voxels of {given} micrometres are too coarse for this objective, which needs {needed} or less, so "
            "deblurring cannot restore its finest detail; the size is that in the sample, after magnification",
            DataWarning,
        )


def _within_pinhole(table: Array, hole: float, count: int) -> Array:
    """The light that passes a pinhole at each of the table's first radii. Its radius is in steps of the table.

    Each entry stands for a ring, and counts with the area that the ring shares with the pinhole.
    """
    hole, centres = max(hole, 0.25), np.arange(count)
    offsets = np.arange(-math.ceil(hole), math.ceil(hole) + 2)[:, np.newaxis]
    r, d = np.maximum(centres + offsets - 0.5, 1e-9), np.maximum(centres, 1e-6)

    def segment(a: Array | float, b: Array | float) -> Array:
        angle = np.arccos(np.clip((d * d + a * a - b * b) / (2 * d * a), -1, 1))
        return a * a * (angle - np.sin(2 * angle) / 2)

    overlaps = segment(r, hole) + segment(hole, r)
    seen = np.zeros((len(table), count))
    for offset, areas in zip(offsets[:, 0], np.diff(overlaps, axis=0), strict=False):
        seen += table[:, np.maximum(centres + offset, 0)] * areas
    return seen
