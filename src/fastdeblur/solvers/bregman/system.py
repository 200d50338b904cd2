"""The linear half of a split Bregman step, and what it exchanges with the split variables."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fastdeblur._core import copies
from fastdeblur._core.problem import Array, Index
from fastdeblur.models.splitting import Splitting
from fastdeblur.solvers.bregman.layout import Layout


class Penalties(NamedTuple):
    """The weight of each split in the linear system; 0 for one that is absent.

    Attributes
    ----------
    data, image
        Those of the splits of ``K u`` and of ``u``.
    first_order, second_order
        Those of the regulariser's norms. Only TGV has norms of second order.
    """

    data: float
    image: float
    first_order: float
    second_order: float

    def of_order(self, order: int) -> float:
        """The penalty of a `Norm` with this ``order``."""
        return self.second_order if order else self.first_order


class Residuals(NamedTuple):
    """What one split reports of a step.

    Attributes
    ----------
    energy
        Its term of the energy.
    gap
        Its share of the duality gap, in units of energy.
    primal
        The square of the distance from the split variable to what it stands for.
    dual
        The square of the split variable's own move.
    """

    energy: float = 0.0
    gap: float = 0.0
    primal: float = 0.0
    dual: float = 0.0


class Reports(NamedTuple):
    """The residuals of each split, in the order of `Penalties`. Those of an absent split are zero."""

    data: Residuals = Residuals()
    image: Residuals = Residuals()
    first_order: Residuals = Residuals()
    second_order: Residuals = Residuals()


class System(ABC):
    """Minimises ``data |K u - blurred|^2 + image |u - z|^2 + sum of penalty |D x - q|^2`` over the fields ``x``.

    All arrays end in (channels, Z, Y, X), and all shapes are (Z, Y, X).

    Attributes
    ----------
    splitting
        The regulariser on this system's domain.
    fields
        Before `solve`, the terms of the right side that do not involve ``K``. After it, the fields.
    domain
        The shape of ``u``, which lies at the origin of the fields' grid.
    closed
        Whether differences end at the edge of the grid; otherwise they wrap round.
    """

    splitting: Splitting
    fields: Array
    domain: tuple[int, ...]
    closed: bool

    @abstractmethod
    def start(self, data: Array) -> None:
        """Begin a solve for new data. The image's field gets them too, continued over the grid."""

    @abstractmethod
    def solve(self, penalties: Penalties, fields_are_zero: bool = False) -> float:
        """Solve in place. Returns the data term if the system holds it, and 0 if a split variable does."""

    @abstractmethod
    def restore(self) -> None:
        """Put the unknowns of the last solve back into `fields`, where the next right side has replaced them."""


class TransformSystem(System):
    """A system that is solved by transforms.

    Attributes
    ----------
    blurred
        Before `solve`, the target for ``K u``. After it, ``K u``. None unless ``K u`` has a split variable.
    frame
        Where the frame starts within ``u``.
    blurred_frame
        Where it starts within `blurred`.
    excess
        What the last solve adds to the estimated distance of the energy from its minimum.
    """

    layout: Layout
    blurred: Array | None = None
    frame: tuple[int, ...] = (0, 0, 0)
    blurred_frame: tuple[int, ...] = (0, 0, 0)
    excess: float = 0.0

    def start_at(self, u: Array) -> None:
        """After `start`, replace the first guess by an image on the whole domain."""
        self.fields[0][box((0, 0, 0), self.domain)] = u

    @abstractmethod
    def convolve(self) -> Array:
        """``K u`` within the frame, for the ``u`` in `fields`. It may use up that field and what `restore` needs."""


def box(origin: tuple[int, ...], shape: tuple[int, ...]) -> Index:
    """The index of a box within the last three axes."""
    return (..., *(slice(start, start + n) for start, n in zip(origin, shape, strict=True)))


def continued(image: Array, out: Array, origin: tuple[int, ...], domain: tuple[int, ...], workers: int) -> None:
    """Place an image in a grid. Its edges are repeated over the domain, and blend into each other beyond that."""
    copies.assign(out[box(origin, image.shape[1:])], image, workers)
    for axis in range(3):
        start, length, side = origin[axis], image.shape[1 + axis], out.shape[1 + axis]
        if length == side:
            continue
        # The earlier axes are filled to their ends by now, and the later ones only within the frame.
        corner = (0,) * (axis + 1) + origin[axis + 1 :]
        extent = out.shape[1 : axis + 2] + image.shape[axis + 2 :]
        lines = out[box(corner, extent)].swapaxes(0, 1 + axis)
        first, last = lines[start], lines[start + length - 1]
        lines[:start] = first
        lines[start + length : domain[axis]] = last
        if padding := side - domain[axis]:
            blend = (np.arange(1, padding + 1) / (padding + 1)).astype(out.dtype).reshape(-1, 1, 1, 1)
            lines[domain[axis] :] = last + blend * (first - last)
