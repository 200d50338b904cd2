"""The PSFs of spinning-disk, two-photon and light-sheet microscopes.

docs/methods/psf-estimation.md has the formulas.
"""

import math
from collections.abc import Sequence

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur.psf._diffraction import Objective, within_pinhole
from fastdeblur.psf._optical_limits import (
    affordable_integral,
    affordable_radius_count,
    checked_pinhole_radius,
    checked_wavelength,
)
from fastdeblur.psf._voxels import Voxels

#: A pinhole of a hexagonal lattice has this many nearest neighbours, and a cell of this area if they are 1 away.
_NEIGHBOURS, _CELL_AREA = 6, math.sqrt(3) / 2
#: The narrowest pinhole of a disk, in Airy units. The distance between pinholes is counted in their diameter.
_NARROWEST_PINHOLE = 0.1
#: The least and greatest distance between the pinholes of a disk, in diameters.
_CLOSEST_PINHOLES, _FURTHEST_PINHOLES = 2, 50
#: The thinnest and the thickest light sheet, in micrometres.
_THINNEST_SHEET, _THICKEST_SHEET = 0.1, 200


def spinning_disk(
    shape: Sequence[int],
    voxel_size: float | Sequence[float],
    *,
    na: float,
    excitation: float,
    emission: float,
    pinhole: float = 1,
    pinhole_spacing: float = 5,
    immersion: float = 1.515,
    sample: float | None = None,
    depth: float = 0,
    vector: bool = True,
) -> Array:
    """The PSF of a spinning-disk confocal microscope, averaged over each camera pixel.

    It is the emission's intensity on the camera, times the excitation that reaches the point while any pinhole lies
    over the pixel. Light from far out of focus passes the neighbouring pinholes, so some haze remains.

    Parameters
    ----------
    shape : sequence of int
        ``(Z, Y, X)``, or ``(Y, X)`` for the plane of focus. Make the PSF about as large as the stack, since its wings
        hold the haze.
    voxel_size : float or sequence of float
        The size in the sample in micrometres, or one for each axis.
    na : float
        The objective's numerical aperture.
    excitation, emission : float
        The wavelengths in micrometres, such as 0.488 and 0.52.
    pinhole : float, default 1
        A pinhole's diameter, from 0.1 to 30 Airy units. One unit is ``1.22 * emission / na`` in the sample, so
        pinholes of 50 micrometres have 1.1 units behind a 100x objective of NA 1.4, and 1.8 behind a 60x one.
    pinhole_spacing : float, default 5
        The distance between neighbouring pinholes, from 2 to 50 times their diameter.
    immersion : float, default 1.515
        The refractive index of the immersion: 1 for air, 1.33 for water, 1.515 for oil.
    sample : float, optional
        The refractive index of the sample. By default it is that of the immersion.
    depth : float, default 0
        How far the point lies within the sample, in micrometres. `widefield` describes its effect.
    vector : bool, default True
        Whether to take polarisation into account, or else to use the scalar model.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, of the given shape, with sum 1.

    Raises
    ------
    ValueError
        If the optics are impossible, a length is not in micrometres, or the PSF is too large to compute.

    Warns
    -----
    DataWarning
        If the voxels are too coarse to hold what the objective resolves.

    References
    ----------
    Conchello and Lichtman, "Theoretical analysis of a rotating-disk partially confocal scanning microscope", 1994.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.spinning_disk((15, 33, 33), (0.2, 0.08, 0.08), na=1.4, excitation=0.488, emission=0.52).shape
    (15, 33, 33)
    """
    objective = Objective.checked(na, immersion, sample, depth, vector)
    excitation = checked_wavelength("excitation", excitation)
    emission = checked_wavelength("emission", emission)
    checks.number("pinhole, in Airy units,", pinhole, _NARROWEST_PINHOLE)
    pinhole_radius = checked_pinhole_radius(pinhole, objective, emission)
    spacing = checks.number("pinhole_spacing, in diameters,", pinhole_spacing, _CLOSEST_PINHOLES, _FURTHEST_PINHOLES)
    voxels = Voxels.checked(shape, voxel_size, objective, emission)

    open_share, openings = _turning_disk(pinhole_radius, 2 * pinhole_radius * spacing)
    radius_count = voxels.radius_count()
    wider_count = affordable_radius_count(objective, voxels, max(radius for radius, _ in openings))
    exciting = affordable_integral(objective, excitation, voxels, wider_count)
    emitted = affordable_integral(objective, emission, voxels, radius_count)
    radii = voxels.step * np.arange(wider_count)

    def table_at(z: Array) -> Array:
        focused = exciting.intensity(z, radii)
        lit = np.full((len(z), radius_count), open_share * exciting.power() / voxels.step**2)
        for radius, transmission in openings:
            lit += transmission * within_pinhole(focused, radius / voxels.step, radius_count)
        return emitted.intensity(z, radii[:radius_count]) * np.maximum(lit, 0)

    return voxels.psf(table_at, wider_count, averaged=True)


def _turning_disk(pinhole_radius: float, distance: float) -> tuple[float, list[tuple[float, float]]]:
    """The transmission around one pinhole of a hexagonal lattice, averaged over the lattice's directions.

    The nearest neighbours are spread over a ring, and all further ones over the plane beyond the cells of those.
    Returns the transmission far away, and the radius and transmission of the concentric disks to add to it.
    """
    pinhole_area = math.pi * pinhole_radius**2
    cell_area = _CELL_AREA * distance**2
    open_share = pinhole_area / cell_area
    ring_area = 2 * math.pi * distance * 2 * pinhole_radius
    in_ring = _NEIGHBOURS * pinhole_area / ring_area
    near_cells_radius = math.sqrt((1 + _NEIGHBOURS) * cell_area / math.pi)
    openings = [
        (pinhole_radius, 1.0),
        (distance - pinhole_radius, -in_ring),
        (distance + pinhole_radius, in_ring),
        (near_cells_radius, -open_share),
    ]
    return open_share, openings


def two_photon(
    shape: Sequence[int],
    voxel_size: float | Sequence[float],
    *,
    na: float,
    excitation: float,
    immersion: float = 1.515,
    sample: float | None = None,
    depth: float = 0,
    vector: bool = True,
) -> Array:
    """The PSF of a two-photon microscope without a pinhole, at each voxel's centre.

    It is the square of the excitation's intensity. The beam is taken to fill the objective's pupil.

    Parameters
    ----------
    shape : sequence of int
        ``(Z, Y, X)``, or ``(Y, X)`` for the plane of focus. A few widths of the focus are enough.
    voxel_size : float or sequence of float
        The size in the sample in micrometres, or one for each axis.
    na : float
        The objective's numerical aperture, or the part of it that the beam fills.
    excitation : float
        The laser's wavelength in micrometres, such as 0.92.
    immersion : float, default 1.515
        The refractive index of the immersion: 1 for air, 1.33 for water, 1.515 for oil.
    sample : float, optional
        The refractive index of the sample. By default it is that of the immersion.
    depth : float, default 0
        How far the point lies within the sample, in micrometres. `widefield` describes its effect.
    vector : bool, default True
        Whether to take polarisation into account, or else to use the scalar model.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, of the given shape, with sum 1.

    Raises
    ------
    ValueError
        If the optics are impossible, a length is not in micrometres, or the PSF is too large to compute.

    Warns
    -----
    DataWarning
        If the voxels are too coarse to hold what the objective resolves.

    References
    ----------
    Zipfel, Williams and Webb, "Nonlinear magic: multiphoton microscopy in the biosciences", 2003.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.two_photon((15, 21, 21), (0.4, 0.15, 0.15), na=1.0, excitation=0.92, immersion=1.33).shape
    (15, 21, 21)
    """
    objective = Objective.checked(na, immersion, sample, depth, vector)
    excitation = checked_wavelength("excitation", excitation)
    voxels = Voxels.checked(shape, voxel_size, objective, excitation)
    radius_count = voxels.radius_count()

    exciting = affordable_integral(objective, excitation, voxels, radius_count)
    radii = voxels.step * np.arange(radius_count)
    return voxels.psf(lambda z: exciting.intensity(z, radii) ** 2, radius_count, averaged=False)


def light_sheet(
    shape: Sequence[int],
    voxel_size: float | Sequence[float],
    *,
    na: float,
    wavelength: float,
    thickness: float,
    immersion: float = 1.515,
    sample: float | None = None,
    depth: float = 0,
    vector: bool = True,
) -> Array:
    """The PSF of a light-sheet microscope, averaged over each camera pixel.

    It is the widefield PSF of the detecting objective, times a Gaussian sheet that lies in the plane of focus and is
    equally thick everywhere. Z is that objective's axis, so a stack that was scanned obliquely must be deskewed first.

    Parameters
    ----------
    shape : sequence of int
        ``(Z, Y, X)``, or ``(Y, X)`` for the plane of focus. Three thicknesses along Z are enough.
    voxel_size : float or sequence of float
        The size in the sample in micrometres, or one for each axis.
    na : float
        The numerical aperture of the detecting objective.
    wavelength : float
        The wavelength of the emission in micrometres, such as 0.52.
    thickness : float
        The sheet's full width at half its peak intensity, from 0.1 to 200 micrometres.
    immersion : float, default 1.515
        The refractive index of the immersion: 1 for air, 1.33 for water, 1.515 for oil.
    sample : float, optional
        The refractive index of the sample. By default it is that of the immersion.
    depth : float, default 0
        How far the point lies within the sample, in micrometres. `widefield` describes its effect.
    vector : bool, default True
        Whether to take polarisation into account, or else to use the scalar model.

    Returns
    -------
    numpy.ndarray
        The PSF: float64, of the given shape, with sum 1.

    Raises
    ------
    ValueError
        If the optics are impossible, a length is not in micrometres, or the PSF is too large to compute.

    Warns
    -----
    DataWarning
        If the voxels are too coarse to hold what the objective resolves.

    References
    ----------
    Engelbrecht and Stelzer, "Resolution enhancement in a light-sheet-based microscope (SPIM)", 2006.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.light_sheet((15, 33, 33), (0.5, 0.16, 0.16), na=0.8, wavelength=0.52, thickness=3, immersion=1.33).shape
    (15, 33, 33)
    """
    objective = Objective.checked(na, immersion, sample, depth, vector)
    wavelength = checked_wavelength("wavelength", wavelength)
    thickness = checks.number("thickness, in micrometres,", thickness, _THINNEST_SHEET, _THICKEST_SHEET)
    voxels = Voxels.checked(shape, voxel_size, objective, wavelength)
    radius_count = voxels.radius_count()

    emitted = affordable_integral(objective, wavelength, voxels, radius_count)
    radii = voxels.step * np.arange(radius_count)

    def table_at(z: Array) -> Array:
        sheet = 0.5 ** ((2 * z / thickness) ** 2)
        return emitted.intensity(z, radii) * sheet[:, np.newaxis]

    return voxels.psf(table_at, radius_count, averaged=True)
