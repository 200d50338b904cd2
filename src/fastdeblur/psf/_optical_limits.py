"""Checks of what the PSF of a microscope is asked for: its wavelengths, and the work that it would take."""

from fastdeblur._core import checks
from fastdeblur.psf._diffraction import DiffractionIntegral, Objective
from fastdeblur.psf._voxels import Voxels

#: The radius of the Airy disk, in lengths of ``wavelength / na``.
_AIRY_RADIUS = 0.61
#: The widest pinhole, in Airy units.
_WIDEST_PINHOLE = 30
#: The wavelengths, in micrometres, that can be meant: from the far ultraviolet to the thermal infrared.
_SHORTEST_WAVELENGTH, _LONGEST_WAVELENGTH = 0.1, 20
#: The most entries of a table of special functions, and the most terms of all the sums. Each takes about a minute.
_MOST_ENTRIES, _MOST_TERMS = 5e8, 5e11
#: The sine and cosine of a ray's phase in one plane cost as much as its terms at this many radii.
_TERMS_A_PHASE = 100


def checked_wavelength(name: str, value: float) -> float:
    length = checks.number(name, value, 0, above=True)
    if _SHORTEST_WAVELENGTH <= length <= _LONGEST_WAVELENGTH:
        return length
    message = f"{name} must be in micrometres, from {_SHORTEST_WAVELENGTH} to {_LONGEST_WAVELENGTH}; got {length:g}"
    if length > _LONGEST_WAVELENGTH:
        message += f"; {length:g} nanometres is {length / 1000:g}"
    raise ValueError(message)


def checked_pinhole_radius(pinhole: float, objective: Objective, emission: float) -> float:
    """The radius in the sample, in micrometres, of a pinhole whose diameter is given in Airy units."""
    airy_units = checks.number("pinhole, in Airy units,", pinhole, 0, _WIDEST_PINHOLE)
    return airy_units * _AIRY_RADIUS * emission / objective.na


def affordable_integral(
    objective: Objective, wavelength: float, voxels: Voxels, radius_count: int
) -> DiffractionIntegral:
    """The integral with as many angles as these voxels and radii need, unless it would take too long."""
    nodes = objective.nodes_needed(wavelength, voxels.z, (radius_count - 1) * voxels.step)
    # Finding the nodes takes time as their square.
    _check_cost(objective, voxels, entries=nodes * (radius_count + _TERMS_A_PHASE), setup=nodes * nodes)
    return DiffractionIntegral(objective, wavelength, nodes)


def affordable_radius_count(objective: Objective, voxels: Voxels, opening: float) -> int:
    """The number of radii from which an opening of this radius gathers light when it lies on the outermost voxel."""
    radius_count = voxels.radius_count()
    wider_count = voxels.radius_count(beyond=opening + voxels.step)
    rings_in_opening = 2 * (wider_count - radius_count)
    _check_cost(objective, voxels, entries=rings_in_opening * radius_count)
    return wider_count


def _check_cost(objective: Objective, voxels: Voxels, entries: int, setup: int = 0) -> None:
    """Refuse a table that would take too long to fill, or to sum for every plane. Its memory is never the limit."""
    if max(entries, setup) > _MOST_ENTRIES or entries * len(voxels.z) > _MOST_TERMS:
        extent = max(voxels.reach, abs(voxels.z[0]), objective.depth)
        raise ValueError(
            f"the PSF would reach {extent:.4g} micrometres, which is too far to compute; give it a smaller shape, "
            "and check that the voxel size and the depth are in micrometres"
        )
