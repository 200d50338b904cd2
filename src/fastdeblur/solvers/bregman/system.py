"""The linear half of a split Bregman step."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array, Index
from fastdeblur.models.splitting import Splitting
from fastdeblur.solvers.bregman.layout import Layout


class Penalties(NamedTuple):
    """The weight of each split in the linear system; 0 for one that is absent."""

    data: float
    image: float
    first: float
    second: float


class System(ABC):
    """Minimises ``data |K u - blurred|^2 + image |u - z|^2 + sum of penalty |D x - q|^2`` over the fields ``x``.

    All arrays end in (channels, Z, Y, X), and all shapes are (Z, Y, X).

    Attributes
    ----------
    splitting
        The regulariser on this system's domain.
    fields
        Before `solve`, the terms of the right side that do not involve ``K``. After it, the fields.
    blurred
        Before `solve`, the target for ``K u``. After it, ``K u``. None if there is no blur, or if the system
        holds the data term itself.
    domain
        The shape of ``u``, which lies at the origin of the fields' grid.
    frame
        Where the frame starts within ``u``.
    blurred_frame
        Where it starts within `blurred`.
    closed
        Whether differences end at the edge of the grid; otherwise the grid is a periodic grid.
    fits_margins
        Whether each solve chooses the target for ``K u`` outside the frame, instead of leaving that to its split.
    linearises_blur
        Whether each solve takes only a proximal gradient step for the data.
    excess
        What the last solve adds to the estimated distance of the energy from its minimum.
    """

    layout: Layout
    splitting: Splitting
    fields: Array
    blurred: Array | None = None
    domain: tuple[int, ...]
    frame: tuple[int, ...] = (0, 0, 0)
    blurred_frame: tuple[int, ...] = (0, 0, 0)
    closed: bool
    fits_margins: bool = False
    linearises_blur: bool = False
    excess: float = 0.0

    @abstractmethod
    def start(self, data: Array) -> None:
        """Begin a solve for new data. The image's field gets them too, continued over the grid."""

    @abstractmethod
    def solve(self, penalties: Penalties, blank: bool = False) -> float:
        """Solve in place; ``blank`` tells that `fields` are zero. Returns the data term if held here, else 0."""

    @abstractmethod
    def restore(self) -> None:
        """Put the unknowns of the last solve back into `fields`, where the next right side has replaced them."""

    def convolve(self) -> Array:
        """``K u`` within the frame, for the ``u`` in `fields`. It may use up that field and what `restore` needs."""
        raise NotImplementedError


def box(origin: tuple[int, ...], shape: tuple[int, ...]) -> Index:
    """The index of a box within the last three axes."""
    return (..., *(slice(start, start + n) for start, n in zip(origin, shape, strict=True)))


def continued(image: Array, out: Array, origin: tuple[int, ...], domain: tuple[int, ...]) -> None:
    """Place an image in a grid. Its edges are repeated over the domain, and blend into each other beyond that."""
    out[box(origin, image.shape[1:])] = image
    for axis in range(3):
        start, n, size = origin[axis], image.shape[1 + axis], out.shape[1 + axis]
        if n == size:
            continue
        done = box((0,) * (axis + 1) + origin[axis + 1 :], out.shape[1 : axis + 2] + image.shape[axis + 2 :])
        lines, rest = out[done].swapaxes(0, 1 + axis), size - domain[axis]
        first, last = lines[start], lines[start + n - 1]
        lines[:start], lines[start + n : size - rest] = first, last
        if rest:
            blend = (np.arange(1, rest + 1) / (rest + 1)).astype(out.dtype).reshape(-1, 1, 1, 1)
            lines[size - rest :] = last + blend * (first - last)
