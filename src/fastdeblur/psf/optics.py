"""The PSFs of widefield and confocal microscopes. docs/methods/psf-estimation.md has the formulas."""

from collections.abc import Sequence

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.psf._diffraction import Objective, within_pinhole
from fastdeblur.psf._optical_limits import (
    affordable_integral,
    affordable_radius_count,
    checked_pinhole_radius,
    checked_wavelength,
)
from fastdeblur.psf._voxels import Voxels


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
    """The PSF of a widefield fluorescence microscope, averaged over each camera pixel.

    Parameters
    ----------
    shape : sequence of int
        ``(Z, Y, X)``, or ``(Y, X)`` for the plane of focus. Make the PSF about as large as the stack, since its wings
        hold the haze.
    voxel_size : float or sequence of float
        The size in micrometres, or one for each axis. It is the size in the sample: the camera's pixel over the
        magnification.
    na : float
        The objective's numerical aperture.
    wavelength : float
        The wavelength of the emission in micrometres, such as 0.52.
    immersion : float, default 1.515
        The refractive index of the immersion: 1 for air, 1.33 for water, 1.515 for oil.
    sample : float, optional
        The refractive index of the sample. By default it is that of the immersion.
    depth : float, default 0
        How far the point lies within the sample, in micrometres. With unequal indices the PSF becomes lopsided along
        Z, as it does in the microscope. Z grows as the focus moves into the sample, and plane ``n // 2`` is the focus
        of paraxial rays.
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
    Richards and Wolf, "Electromagnetic diffraction in optical systems II", 1959.

    Gibson and Lanni, "Experimental test of an analytical model of aberration in an oil-immersion objective
    lens used in three-dimensional light microscopy", 1991.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.widefield((15, 33, 33), (0.2, 0.08, 0.08), na=1.4, wavelength=0.52).shape
    (15, 33, 33)
    """
    objective = Objective.checked(na, immersion, sample, depth, vector)
    wavelength = checked_wavelength("wavelength", wavelength)
    return widefield_on(Voxels.checked(shape, voxel_size, objective, wavelength), objective, wavelength)


def widefield_on(voxels: Voxels, objective: Objective, wavelength: float) -> Array:
    """`widefield`, for arguments that need no check."""
    radius_count = voxels.radius_count()
    emitted = affordable_integral(objective, wavelength, voxels, radius_count)
    radii = voxels.step * np.arange(radius_count)
    return voxels.psf(lambda z: emitted.intensity(z, radii), radius_count, averaged=True)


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
    """The PSF of a scanning confocal microscope, at each voxel's centre.

    It is the excitation's intensity, times the share of the emission that passes the pinhole.

    Parameters
    ----------
    shape : sequence of int
        ``(Z, Y, X)``, or ``(Y, X)`` for the plane of focus. A few widths of the focus are enough.
    voxel_size : float or sequence of float
        The size in the sample in micrometres, or one for each axis.
    na : float
        The objective's numerical aperture.
    excitation, emission : float
        The wavelengths in micrometres, such as 0.488 and 0.52.
    pinhole : float, default 1
        The pinhole's diameter, from 0 to 30 Airy units. One unit is ``1.22 * emission / na`` in the sample.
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
    Richards and Wolf, "Electromagnetic diffraction in optical systems II", 1959.

    Gibson and Lanni, "Experimental test of an analytical model of aberration in an oil-immersion objective
    lens used in three-dimensional light microscopy", 1991.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.psf.confocal((15, 21, 21), (0.15, 0.06, 0.06), na=1.4, excitation=0.488, emission=0.52).shape
    (15, 21, 21)
    """
    objective = Objective.checked(na, immersion, sample, depth, vector)
    excitation = checked_wavelength("excitation", excitation)
    emission = checked_wavelength("emission", emission)
    pinhole_radius = checked_pinhole_radius(pinhole, objective, emission)
    voxels = Voxels.checked(shape, voxel_size, objective, excitation)
    radius_count = voxels.radius_count()
    wider_count = affordable_radius_count(objective, voxels, pinhole_radius)

    exciting = affordable_integral(objective, excitation, voxels, radius_count)
    emitted = affordable_integral(objective, emission, voxels, wider_count)
    radii = voxels.step * np.arange(wider_count)

    def table_at(z: Array) -> Array:
        detected = within_pinhole(emitted.intensity(z, radii), pinhole_radius / voxels.step, radius_count)
        return exciting.intensity(z, radii[:radius_count]) * detected

    return voxels.psf(table_at, wider_count, averaged=False)
