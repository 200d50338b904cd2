"""The checked problem that a solver receives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fastdeblur._core.placed_field import PlacedField

Array = NDArray[Any]
Index = tuple[Any, ...]
Boundary = Literal["unknown", "reflect", "periodic", "zero"]
Noise = Literal["gaussian", "poisson"]

BOUNDARIES: tuple[Boundary, ...] = ("unknown", "reflect", "periodic", "zero")
NOISES: tuple[Noise, ...] = ("gaussian", "poisson")


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``misfit(K u, data) + weight * R(u)``, in units in which the data span about 0 to 1.

    Attributes
    ----------
    data
        Finite, C-contiguous, float32 or float64, of shape ``(channels, *shape)``. Solvers do not write to it.
    psf
        float64 with one axis for each spatial axis and no zero margin, or None for denoising.
    spacing
        The pixel size along each spatial axis; the smallest is 1.
    background
        What Poisson counts hold besides ``K u``: a number, or an array shaped like ``data``.
    bounds
        Limits on ``u``; a missing end is infinite.
    mask
        True where ``data`` was observed, shaped like ``data``. The other pixels hold a smooth filling.
    photon
        The value of one photon, if a camera tells it.
    weights
        Each channel's own weight, for a model that takes them one by one; else empty.
    sigma
        The standard deviation of Gaussian noise, if the user gave it. With a ``precision`` it is the median.
    precision
        The positive factor of each pixel's square in the data term, shaped like ``data``; None if all are 1.
    field
        The PSFs of a blur that varies. ``psf`` is then their mean, and has their shape.
    """

    data: Array
    psf: Array | None
    weight: float
    boundary: Boundary
    spacing: tuple[float, ...]
    noise: Noise = "gaussian"
    background: float | Array = 0.0
    bounds: tuple[float, float] | None = None
    mask: Array | None = None
    photon: float | None = None
    weights: tuple[float, ...] = ()
    sigma: float | None = None
    precision: Array | None = None
    field: PlacedField | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The spatial shape of the data."""
        return self.data.shape[1:]

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def sums_all_squares(self) -> bool:
        """Whether the data term is least squares over every pixel, each with the same factor."""
        return self.noise == "gaussian" and self.mask is None and self.precision is None

    @property
    def plain(self) -> bool:
        """Whether this is least squares over every pixel, with no limit on ``u``."""
        return self.sums_all_squares and self.bounds is None

    @property
    def has_even_gain(self) -> bool:
        """Whether the blur passes on the same share of every pixel's light."""
        if self.psf is None:
            return True
        return self.boundary != "zero" and (self.field is None or self.field.has_equal_sums)

    def misfit(self, blurred: Array) -> Array:
        """Each pixel's data term for a given ``K u``, observed or not."""
        if self.noise == "gaussian":
            halves = np.square(blurred - self.data) / 2
            return halves if self.precision is None else self.precision * halves
        mean = np.maximum(blurred + self.background, 1e-18)
        return mean - self.data + self.data * np.log(np.maximum(self.data, 1e-18) / mean)

    def weighted(self, weight: float) -> "Problem":
        """The same problem with another weight. Every call comes this way, and `replace` takes thrice as long."""
        return Problem(**{**vars(self), "weight": weight})

    def with_changed_psfs(self, change: Callable[[Array], Array]) -> "Problem":
        """The problem after a change to its PSF, and to each of its field's."""
        if self.psf is None:
            return self
        return replace(self, psf=change(self.psf), field=self.field and self.field.changed(change))

    def channel(self, index: int) -> "Problem":
        """The grey problem of one channel."""
        part = slice(index, index + 1)
        return replace(
            self,
            data=self.data[part],
            weight=self.weights[index] if self.weights else self.weight,
            weights=(),
            background=self.background[part] if isinstance(self.background, np.ndarray) else self.background,
            mask=None if self.mask is None else self.mask[part],
            precision=None if self.precision is None else self.precision[part],
        )
