"""The form in which a convex model hands its regulariser to split Bregman: a sum of norms of differences."""

from dataclasses import dataclass
from typing import NamedTuple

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


def smoothed(components: list[Component], beta: float) -> Norm:
    """``sqrt(|components|^2 + beta^2)``, which is a plain norm with one more component that is constant."""
    return Norm((*components, Component((), constant=beta)) if beta else tuple(components))
