"""The form in which a convex model hands its regulariser to split Bregman: a sum of norms of differences."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from fastdeblur.models.base import Model
from fastdeblur.operators.fractional import FractionalGradient


class Term(NamedTuple):
    """``factor`` times a field's forward difference along an axis, or times the field itself (axis None)."""

    field: int
    axis: int | None
    factor: float = 1.0


class Component(NamedTuple):
    """A sum of up to two terms, or a constant.

    Unless the boundary is periodic, it is left out at the far end of each axis in ``short``, once for each mention.
    """

    terms: tuple[Term, ...]
    short: tuple[int, ...] = ()
    constant: float = 0.0


class Norm(NamedTuple):
    """``weight`` times the Euclidean norm over some components and all channels, summed over the pixels.

    Norms of one ``order`` (0 or 1) share a penalty.
    """

    components: tuple[Component, ...]
    weight: float = 1.0
    order: int = 0


@dataclass(frozen=True)
class Splitting:
    """A regulariser as norms of some fields. Field 0 is the image; field ``1 + axis``, if any, belongs to that axis.

    Attributes
    ----------
    vector_field
        Whether the further fields are unknowns of their own, as in TGV.
    derivative
        If given, the further fields are the image after this derivative's filters.
    """

    norms: tuple[Norm, ...]
    vector_field: bool = False
    derivative: FractionalGradient | None = None

    @property
    def is_smoothed(self) -> bool:
        """Whether a constant component rounds off the kink of some norm, as ``beta`` does."""
        return any(component.constant for norm in self.norms for component in norm.components)

    @property
    def has_zero_stencil(self) -> bool:
        """Whether the derivative takes the image to be zero outside the frame, which no fast transform diagonalises."""
        return self.derivative is not None and self.derivative.stencil == "zero"


class SplittableModel(Model):
    """A model that `SplitBregman` can minimise.

    Every `Model` with a `splitting` method is one, whether or not it derives from this class. So this class must not
    gain other methods.
    """

    @abstractmethod
    def splitting(self, shape: tuple[int, ...], spacing: tuple[float, ...], periodic: bool) -> Splitting:
        """The regulariser as a sum of norms, for an image of this spatial shape and pixel size."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        if cls is SplittableModel and any("splitting" in vars(parent) for parent in other.__mro__):
            return True
        return NotImplemented


def smoothed(components: list[Component], beta: float) -> Norm:
    """``sqrt(|components|^2 + beta^2)``, which is a plain norm with one more component that is constant."""
    if beta:
        components = [*components, Component((), constant=beta)]
    return Norm(tuple(components))
