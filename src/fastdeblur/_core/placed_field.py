"""A field of PSFs that has been laid over a frame."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastdeblur._core.splines import cubic_shares, linear_shares, mixed

Array = NDArray[Any]

#: A mean along an axis is taken over at most so many places.
_MOST_PLACES = 256


@dataclass(frozen=True, eq=False)
class PlacedField:
    """PSFs on a grid, in the coordinates of a frame or of a box within it. A cubic spline joins them.

    Attributes
    ----------
    psfs
        float64, of shape ``(*grid, *psf)``.
    positions
        The grid's coordinates along each axis, in pixels from the corner of the box.
    whole
        The shape of the whole frame. The widths of patches follow from it, so that all tiles agree on them.
    """

    psfs: Array
    positions: tuple[Array, ...]
    whole: tuple[int, ...]

    @property
    def grid(self) -> tuple[int, ...]:
        return self.psfs.shape[: len(self.whole)]

    @property
    def psf_shape(self) -> tuple[int, ...]:
        return self.psfs.shape[len(self.whole) :]

    @property
    def has_equal_sums(self) -> bool:
        """Whether every pixel passes on the same share of its light."""
        sums = self.psfs.reshape(math.prod(self.grid), -1).sum(axis=1)
        return bool(np.allclose(sums, sums[0], rtol=1e-9, atol=0))

    def digest(self) -> str:
        """A text that is equal for equal fields."""
        import hashlib  # it is slow to load

        found = hashlib.sha256(repr((self.psfs.shape, self.whole)).encode())
        for values in (self.psfs, *self.positions):
            found.update(np.ascontiguousarray(values).data)
        return found.hexdigest()

    def at(self, point: Sequence[float]) -> Array:
        """The PSF of a point."""
        return self.on_grid([[coordinate] for coordinate in point]).reshape(self.psf_shape)

    def on_grid(self, places: Sequence[ArrayLike]) -> Array:
        """The PSFs of another grid. If no given value is negative, neither is one of these."""
        psfs = mixed(self.psfs, map(cubic_shares, self.positions, places))
        if self.psfs.min() < 0:
            return psfs
        own_axes = tuple(range(len(self.whole), psfs.ndim))
        clipped = np.maximum(psfs, 0)
        return clipped * (psfs.sum(own_axes, keepdims=True) / clipped.sum(own_axes, keepdims=True))

    def mean(self) -> Array:
        """The mean PSF of the whole frame, which stands for the field wherever one PSF is enough."""
        shares = []
        for nodes, n in zip(self.positions, self.whole, strict=True):
            places = np.linspace(0, n - 1, min(n, _MOST_PLACES))
            shares.append(linear_shares(nodes, places).mean(axis=0, keepdims=True))
        return np.ascontiguousarray(mixed(self.psfs, shares).reshape(self.psf_shape))

    def sums_over(self, shape: Sequence[int]) -> Array:
        """The sum of each pixel's PSF in a box. It stays within the range of the given sums."""
        sums = self.psfs.reshape(*self.grid, -1).sum(axis=-1)
        return mixed(sums, map(cubic_shares, self.positions, map(np.arange, shape))).clip(sums.min(), sums.max())

    def from_corner(self, corner: Sequence[int]) -> "PlacedField":
        """The field in the coordinates of a box that starts there."""
        return replace(self, positions=tuple(nodes - at for nodes, at in zip(self.positions, corner, strict=True)))

    def side_by_side(self, boxes: Sequence[Sequence[tuple[int, int]]]) -> "PlacedField":
        """The field of equal boxes that are joined along the last axis, with a node in the middle of each."""
        *sides, width = (stop - start for start, stop in boxes[0])
        psfs = np.stack([self.at([(start + stop - 1) / 2 for start, stop in box]) for box in boxes])
        positions = *(np.zeros(1) for _ in sides), width * (np.arange(len(boxes)) + 0.5)
        return PlacedField(psfs[(np.newaxis,) * len(sides)], positions, (*sides, width * len(boxes)))

    def changed(self, change: Callable[[Array], Array]) -> "PlacedField":
        """The field after a change to each PSF, which must keep its shape."""
        psfs = np.stack([change(psf) for psf in self.psfs.reshape(-1, *self.psf_shape)])
        return replace(self, psfs=psfs.reshape(self.psfs.shape))
