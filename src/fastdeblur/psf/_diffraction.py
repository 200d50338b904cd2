"""The light that an objective sends to each plane and radius. docs/methods/psf-estimation.md has the formulas.

Lengths are in micrometres, and angles are those of rays in the immersion.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.imports import special
from fastdeblur._core.problem import Array

#: Gauss-Legendre quadrature needs a node for every two radians that the phase turns, and these for the amplitude.
_SPARE_NODES = 32
#: The optical path is smooth, so this many rays show its range.
_PROBED_RAYS = 33
#: The most entries of any table over angles that is held at once.
_BATCH = 1 << 18


@dataclass(frozen=True)
class Objective:
    """A perfect objective over a sample. `fastdeblur.psf.widefield` describes the fields."""

    na: float
    immersion: float
    sample: float
    depth: float
    vector: bool

    @classmethod
    def checked(cls, na: float, immersion: float, sample: float | None, depth: float, vector: bool) -> "Objective":
        na = checks.number("na", na, 1e-3)
        immersion = checks.number("immersion, a refractive index,", immersion, 1, 4)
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
        """The half angle of the cone of light. Light beyond the sample's critical angle is left out."""
        return math.asin(min(self.na, self.sample) / self.immersion)

    def path(self, z: Array, angles: Array) -> Array:
        """The optical path of each ray, with a row for each place ``z`` of the focus."""
        squared_cosines = self.sample**2 - (self.immersion * np.sin(angles)) ** 2
        in_sample = self.depth * np.sqrt(np.maximum(squared_cosines, 0))
        defocus = z[:, np.newaxis] + self.depth * self.immersion / self.sample
        return in_sample - self.immersion * defocus * np.cos(angles)

    def amplitudes(self, angles: Array) -> list[Array]:
        """What multiplies the Bessel function of order 0, and in the vector model those of orders 1 and 2."""
        cosine = np.cos(angles)
        if not self.vector:
            return [cosine]
        sine_in_sample = self.immersion * np.sin(angles) / self.sample
        cosine_in_sample = np.sqrt(1 - sine_in_sample**2)
        # Fresnel's transmissions of s- and p-polarised light, times the apodisation of the sine condition.
        numerator = 2 * self.immersion * cosine**1.5
        s = numerator / (self.immersion * cosine + self.sample * cosine_in_sample)
        p = numerator / (self.sample * cosine + self.immersion * cosine_in_sample)
        return [s + p * cosine_in_sample, math.sqrt(2) * p * sine_in_sample, s - p * cosine_in_sample]

    def nodes_needed(self, wavelength: float, z: Array, radius: float) -> int:
        """How many angles the quadrature needs for these planes, out to this radius."""
        outer_planes = z[[0, -1]]
        paths = self.path(outer_planes, np.linspace(0, self.half_angle, _PROBED_RAYS))
        path_difference = self.na * radius + np.ptp(paths, axis=1).max()
        phase_difference = 2 * math.pi / wavelength * path_difference
        return int(phase_difference / 2) + _SPARE_NODES


class DiffractionIntegral:
    """The integral over an objective's cone of light at one wavelength, by Gauss-Legendre quadrature."""

    def __init__(self, objective: Objective, wavelength: float, nodes: int) -> None:
        self._objective = objective
        self._wavenumber = 2 * math.pi / wavelength
        places, weights = special.roots_legendre(nodes)
        self._angles = (places + 1) * objective.half_angle / 2
        self._weights = weights * np.sin(self._angles)

    def intensity(self, z: Array, radii: Array) -> Array:
        """A table with a row for each plane and a column for each radius."""
        orders = 3 if self._objective.vector else 1
        # Real matrices multiply faster, so each field holds its real rows and then its imaginary ones.
        fields = np.zeros((orders, 2 * len(z), len(radii)))
        batch = max(_BATCH // max(len(z), len(radii)), 1)
        for start in range(0, len(self._angles), batch):
            angles = self._angles[start : start + batch]
            phases = self._wavenumber * self._objective.path(z, angles)
            waves = np.vstack([np.cos(phases), np.sin(phases)]) * self._weights[start : start + batch]
            amplitudes = self._objective.amplitudes(angles)
            for field, amplitude, bessel in zip(fields, amplitudes, self._bessels(angles, radii), strict=True):
                field += (waves * amplitude) @ bessel
        parts = fields.reshape(2 * orders, len(z), len(radii))
        return np.einsum("kzr,kzr->zr", parts, parts)

    def power(self) -> float:
        """The integral of the intensity over a whole plane. By Parseval's theorem it is the same for every plane."""
        squared_amplitudes = sum(amplitude**2 for amplitude in self._objective.amplitudes(self._angles))
        over_pupil = np.sum(self._weights * squared_amplitudes / np.cos(self._angles))
        # The weights lack the factor that maps the quadrature's interval onto the angles, and so do the fields.
        missing_factor = self._objective.half_angle / 2
        return float(2 * math.pi * over_pupil / missing_factor / (self._wavenumber * self._objective.immersion) ** 2)

    def _bessels(self, angles: Array, radii: Array) -> list[Array]:
        """The Bessel function of each order, with a row for each angle and a column for each radius."""
        lateral_wavenumbers = self._wavenumber * self._objective.immersion * np.sin(angles)
        x = np.maximum(np.outer(lateral_wavenumbers, radii), 1e-12)
        j0 = special.j0(x)
        if not self._objective.vector:
            return [j0]
        j1 = special.j1(x)
        j2 = 2 * j1 / x - j0
        return [j0, j1, j2]


def within_pinhole(table: Array, pinhole: float, count: int) -> Array:
    """The light that passes a pinhole which is centred on each of the table's first ``count`` radii.

    The pinhole's radius is in steps of the table. Each column of the table stands for a ring, and counts with the
    area that the ring shares with the pinhole.
    """
    pinhole = max(pinhole, 0.25)  # a closed pinhole is taken as one well within a ring
    reach = math.ceil(pinhole)
    batch = min(max(_BATCH // (2 * reach), 1), 64)  # the rings of a longer batch would mostly miss each pinhole
    passed = np.empty((len(table), count))
    for start in range(0, count, batch):
        stop = min(start + batch, count)
        first_ring, last_ring = max(start - reach, 0), stop - 1 + reach
        ring_edges = np.arange(first_ring, last_ring + 2) - 0.5
        overlaps = _overlap_of_disks(ring_edges[:, np.newaxis], pinhole, np.arange(start, stop))
        passed[:, start:stop] = table[:, first_ring : last_ring + 1] @ np.diff(overlaps, axis=0)
    return passed


def _overlap_of_disks(first: Array, second: float, distance: Array) -> Array:
    """The area that disks of two radii share, when their centres are this far apart."""
    first = np.maximum(first, 1e-9)
    distance = np.maximum(distance, 1e-6)

    def segment(radius: Array | float, other: Array | float) -> Array:
        cosine = (distance * distance + radius * radius - other * other) / (2 * distance * radius)
        angle = np.arccos(np.clip(cosine, -1, 1))
        return radius * radius * (angle - np.sin(2 * angle) / 2)

    return segment(first, second) + segment(second, first)
