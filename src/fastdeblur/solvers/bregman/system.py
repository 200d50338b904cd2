"""The linear half of a split Bregman step."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from fastdeblur._core.problem import Array, Index
from fastdeblur.models.splitting import Splitting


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
    drift
        What a linearised regulariser adds to the square of its dual residual.
    """

    splitting: Splitting
    fields: Array
    blurred: Array | None = None
    domain: tuple[int, ...]
    frame: tuple[int, ...] = (0, 0, 0)
    blurred_frame: tuple[int, ...] = (0, 0, 0)
    closed: bool
    drift: float = 0.0

    @abstractmethod
    def start(self, data: Array) -> None:
        """Begin a solve for new data."""

    @abstractmethod
    def solve(self, penalties: Penalties, blank: bool = False) -> float:
        """Solve in place; ``blank`` tells that `fields` are zero. Returns the data term if held here, else 0."""


def box(origin: tuple[int, ...], shape: tuple[int, ...]) -> Index:
    """The index of a box within the last three axes."""
    return (..., *(slice(start, start + n) for start, n in zip(origin, shape, strict=True)))
