"""The PSFs of microscopes, from their objectives. docs/methods/psf-estimation.md has the formulas."""

from collections.abc import Sequence

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur.psf._diffraction import DiffractionIntegral, Objective, within_pinhole
from fastdeblur.psf._voxels import Voxels

#: The radius of the Airy disk, in lengths of ``wavelength / na``.
_AIRY_RADIUS = 0.61
#: The wavelengths, in micrometres, that can be meant: from the far ultraviolet to the thermal infrared.
_SHORTEST_WAVELENGTH, _LONGEST_WAVELENGTH = 0.1, 20
#: The most entries of a table of special functions, and the most terms of all the sums. Each takes about a minute.
_MOST_ENTRIES, _MOST_TERMS = 5e8, 5e11
#: The sine and cosine of a ray's phase in one plane cost as much as its terms at this many radii.
_TERMS_A_PHASE = 100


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
    wavelength = _checked_wavelength("wavelength", wavelength)
    voxels = Voxels.checked(shape, voxel_size, objective, wavelength)
    radius_count = voxels.radius_count()
    nodes = _affordable_nodes(objective, wavelength, voxels, radius_count)

    emitted = DiffractionIntegral(objective, wavelength, nodes)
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
    excitation = _checked_wavelength("excitation", excitation)
    emission = _checked_wavelength("emission", emission)
    airy_units = checks.number("pinhole, in Airy units,", pinhole, 0, 30)
    pinhole_radius = airy_units * _AIRY_RADIUS * emission / objective.na
    voxels = Voxels.checked(shape, voxel_size, objective, excitation)

    # A pinhole on the outermost voxel gathers light from further out.
    radius_count = voxels.radius_count()
    wider_count = voxels.radius_count(beyond=pinhole_radius + voxels.step)
    rings_in_pinhole = 2 * (wider_count - radius_count)
    _check_cost(objective, voxels, entries=rings_in_pinhole * radius_count)
    excitation_nodes = _affordable_nodes(objective, excitation, voxels, radius_count)
    emission_nodes = _affordable_nodes(objective, emission, voxels, wider_count)

    exciting = DiffractionIntegral(objective, excitation, excitation_nodes)
    emitted = DiffractionIntegral(objective, emission, emission_nodes)
    radii = voxels.step * np.arange(wider_count)

    def table_at(z: Array) -> Array:
        detected = within_pinhole(emitted.intensity(z, radii), pinhole_radius / voxels.step, radius_count)
        return exciting.intensity(z, radii[:radius_count]) * detected

    return voxels.psf(table_at, wider_count, averaged=False)


def _checked_wavelength(name: str, value: float) -> float:
    length = checks.number(name, value, 0, above=True)
    if _SHORTEST_WAVELENGTH <= length <= _LONGEST_WAVELENGTH:
        return length
    message = f"{name} must be in micrometres, from {_SHORTEST_WAVELENGTH} to {_LONGEST_WAVELENGTH}; got {length:g}"
    if length > _LONGEST_WAVELENGTH:
        message += f"; {length:g} nanometres is {length / 1000:g}"
    raise ValueError(message)


def _affordable_nodes(objective: Objective, wavelength: float, voxels: Voxels, radius_count: int) -> int:
    """The number of angles that the diffraction integral needs, unless it would take too long."""
    nodes = objective.nodes_needed(wavelength, voxels.z, (radius_count - 1) * voxels.step)
    # Finding the nodes takes time as their square.
    _check_cost(objective, voxels, entries=nodes * (radius_count + _TERMS_A_PHASE), setup=nodes * nodes)
    return nodes


def _check_cost(objective: Objective, voxels: Voxels, entries: int, setup: int = 0) -> None:
    """Refuse a table that would take too long to fill, or to sum for every plane. Its memory is never the limit."""
    if max(entries, setup) > _MOST_ENTRIES or entries * len(voxels.z) > _MOST_TERMS:
        extent = max(voxels.reach, abs(voxels.z[0]), objective.depth)
        raise ValueError(
            f"the PSF would reach {extent:.4g} micrometres, which is too far to compute; give it a smaller shape, "
            "and check that the voxel size and the depth are in micrometres"
        )
