"""A PSF that varies over the frame or with depth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.arrays import real_array
from fastdeblur._core.placed_field import PlacedField
from fastdeblur._core.problem import Array

#: A node may lie this far beyond the centre of the outermost pixel, which is on the image's edge.
_HALF_A_PIXEL = 0.5


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Field:
    """PSFs on a grid over the frame or along its depth, to pass wherever a PSF is taken.

    Each pixel of the scene spreads by its own PSF. A cubic spline joins the given ones, and beyond the outermost the
    PSF stays as it is there.

    Parameters
    ----------
    psfs : array_like
        Of shape ``(*grid, *psf)``: four axes for an image, and six for a volume. Each PSF has its centre at index
        ``n // 2``. The grid has length 1 along an axis on which the blur does not change.
    positions : sequence of array_like, optional
        For each axis, the increasing pixel coordinates of the grid. By default, and where an entry is None, the grid
        runs evenly from the first pixel to the last of whatever image it is used on.

    Attributes
    ----------
    psfs : ndarray
        A read-only float64 copy.
    positions : tuple of ndarray or None
        One entry for each axis.

    Raises
    ------
    ValueError
        If the PSFs differ in shape, or the positions are out of order or do not match the grid. An image is refused
        later if a position lies outside it, or if the grid ends more than one of its steps short of a border.

    References
    ----------
    Denis and others, "Fast approximations of shift-variant blur", 2015.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> field = fd.psf.Field([[fd.psf.gaussian(sigma, size=15) for sigma in (0.7, 1.4, 2.1)]])
    >>> field
    <Field of 1 x 3 PSFs of 15 x 15>
    >>> truth = fd.scenes.shapes(128)
    >>> blurred = fd.scenes.add_noise(fd.blur(truth, field), 0.005)
    >>> fd.metrics.isnr(truth, blurred, fd.deblur(blurred, field)) > 4
    True
    """

    psfs: Array
    positions: tuple[Array | None, ...]

    def __init__(self, psfs: ArrayLike, positions: Sequence[ArrayLike | None] | None = None) -> None:
        values = _checked_psfs(psfs)
        object.__setattr__(self, "psfs", values)
        object.__setattr__(self, "positions", _checked_positions(positions, values.shape[: values.ndim // 2]))

    def __repr__(self) -> str:
        axes = len(self.positions)
        return f"<Field of {_sides(self.psfs.shape[:axes])} PSFs of {_sides(self.psfs.shape[axes:])}>"

    def at(self, point: Sequence[float], shape: Sequence[int]) -> Array:
        """The PSF of one point of an image.

        Parameters
        ----------
        point : sequence of float
            Its pixel coordinates.
        shape : sequence of int
            The image's spatial shape.

        Returns
        -------
        ndarray
            The spline's value there. It is not negative unless a given PSF is.

        Examples
        --------
        >>> import fastdeblur as fd
        >>> fd.psf.Field([[0, 1, 0], [0.25, 0.5, 0.25]]).at([5], shape=[11]).tolist()
        [0.125, 0.75, 0.125]
        """
        if np.shape(point) != (len(self.positions),) or not np.isfinite(point).all():
            raise ValueError(f"the point needs {len(self.positions)} finite coordinates; got {point!r}")
        return placed(self, tuple(shape)).at(point)


def placed(field: Field, shape: tuple[int, ...]) -> PlacedField:
    """The field over a frame of this spatial shape, unless its grid does not fit that."""
    if len(shape) != len(field.positions):
        raise ValueError(
            f"the field's PSFs have {len(field.positions)} axes, but the image has {len(shape)} spatial axes"
        )
    positions = []
    for axis, (given, count, n) in enumerate(zip(field.positions, field.psfs.shape, shape, strict=False)):
        if count > n:
            raise ValueError(
                f"the field's grid does not fit the image: it has {count} PSFs along axis {axis}, and the image's "
                f"length there is {n}"
            )
        if given is not None and count > 1:
            _check_fit(given, axis, n)
        positions.append(np.linspace(0, n - 1, count) if given is None else given)
    return PlacedField(field.psfs, tuple(positions), shape)


def _check_fit(nodes: Array, axis: int, n: int) -> None:
    """A grid that sticks out of the image, or covers only a part of it, was made for another."""
    gaps = nodes[0], n - 1 - nodes[-1]
    if min(gaps) < -_HALF_A_PIXEL or max(gaps) > np.diff(nodes).max():
        raise ValueError(
            f"the field's grid does not fit the image: along axis {axis} it runs from {nodes[0]:g} to {nodes[-1]:g}, "
            f"and the image from 0 to {n - 1}; was the field made for an image of another size?"
        )


def _checked_psfs(psfs: Any) -> Array:
    if len(shapes := _shapes_within(psfs)) > 1:
        listed = " and ".join(map(str, sorted(shapes)[:2]))
        raise ValueError(
            f"a field's PSFs must have one shape and fill the grid, and these have the shapes {listed}; "
            "give all one size, or pad the smaller ones with zeros about their centres"
        )
    values = np.array(real_array("a field's PSFs", psfs), np.float64, order="C")
    if values.ndim not in (2, 4, 6):
        raise ValueError(
            "a field's PSFs have the shape (*grid, *psf), with as many axes in the grid as in a PSF, so a row of "
            f"2-D PSFs has the shape (1, count, height, width); got the shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"the field has {np.count_nonzero(~np.isfinite(values))} NaN or infinite values")
    values.flags.writeable = False
    return values


def _shapes_within(nested: Any) -> set[tuple[int, ...]]:
    """The shape of nested lists of arrays; or several shapes, of the first entries that disagree."""
    if not isinstance(nested, list | tuple):
        return {np.shape(nested)}
    shapes: set[tuple[int, ...]] = set()
    for entry in nested:
        if len(own := _shapes_within(entry)) > 1:
            return own
        shapes |= own
    return shapes if len(shapes) != 1 else {(len(nested), *shapes.pop())}


def _checked_positions(positions: Any, grid: tuple[int, ...]) -> tuple[Array | None, ...]:
    if positions is None:
        return (None,) * len(grid)
    entries = list(positions) if isinstance(positions, Iterable) else []
    if len(entries) != len(grid):
        raise ValueError(f"positions needs the grid's coordinates along its {len(grid)} axes; got {positions!r}")
    return tuple(
        None if entry is None else _checked_nodes(entry, axis, count)
        for axis, (entry, count) in enumerate(zip(entries, grid, strict=True))
    )


def _checked_nodes(entry: Any, axis: int, count: int) -> Array:
    if np.shape(entry) != (count,):
        raise ValueError(f"the grid has {count} PSFs along axis {axis}, and needs as many positions; got {entry!r}")
    nodes = np.array(real_array("positions", entry), np.float64)
    if not (np.isfinite(nodes).all() and (np.diff(nodes) > 0).all()):
        raise ValueError(f"the positions along axis {axis} must be finite and increase; got {nodes.tolist()}")
    nodes.flags.writeable = False
    return nodes


def _sides(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
