"""From the user's PSF or field to what a task holds."""

from typing import Any, overload

import numpy as np

from fastdeblur._core.arrays import Layout, central_part, checked_psf
from fastdeblur._core.placed_field import PlacedField
from fastdeblur._core.problem import Array
from fastdeblur._driver.mosaic import psf_of_a_plane
from fastdeblur.psf.field import Field, placed

#: A checked PSF or field.
Blurring = Array | Field


def checked_blurring(given: Any, normalize: bool) -> Blurring:
    """`checked_psf`, for a field too. Its PSFs lose the zero margins that they have in common."""
    if not isinstance(given, Field):
        return checked_psf(given, normalize)
    axes = len(given.positions)
    psfs = np.array(given.psfs)
    needed = np.ones(axes, int)
    for node in np.ndindex(psfs.shape[:axes]):
        try:
            needed = np.maximum(needed, checked_psf(psfs[node], False).shape)
        except ValueError as error:
            raise ValueError(f"at {list(node)} of the field's grid, {error}") from None

    sums = psfs.sum(axis=tuple(range(axes, psfs.ndim)), keepdims=True)
    if normalize:
        psfs /= sums
    elif sums.min() < 0 < sums.max():
        raise ValueError("some of the field's PSFs have a positive sum, and some a negative one")
    return Field(central_part(psfs, needed.tolist()), given.positions)


def blurring_of_a_plane(blurring: Blurring) -> Blurring:
    """`psf_of_a_plane`, for a field too. Its positions are those of the middle of the mosaic's cells."""
    if not isinstance(blurring, Field):
        return psf_of_a_plane(blurring)
    if len(blurring.positions) != 2:
        return blurring  # the task refuses it
    grid = blurring.psfs.shape[:2]
    halved = [psf_of_a_plane(blurring.psfs[node]) for node in np.ndindex(grid)]
    psfs = np.zeros((len(halved), *np.max([psf.shape for psf in halved], axis=0)))
    for padded, psf in zip(psfs, halved, strict=True):
        central_part(padded, psf.shape)[...] = psf
    positions = [None if nodes is None else (nodes - 0.5) / 2 for nodes in blurring.positions]
    return Field(psfs.reshape(*grid, *psfs.shape[1:]), positions)


@overload
def psf_and_field(blurring: Blurring, layout: Layout) -> tuple[Array, PlacedField | None]: ...
@overload
def psf_and_field(blurring: None, layout: Layout) -> tuple[None, None]: ...
def psf_and_field(blurring: Blurring | None, layout: Layout) -> tuple[Array | None, PlacedField | None]:
    """A PSF and None; or a field's mean PSF and the field. One that is the same everywhere is only a PSF."""
    if not isinstance(blurring, Field):
        return blurring, None
    first = blurring.psfs[(0,) * len(blurring.positions)]
    layout.check_psf(first)
    field = placed(blurring, layout.shape)
    if (field.psfs == first).all():
        return first.copy(), None
    return field.mean(), field
