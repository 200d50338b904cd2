"""Mean curvature."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from fastdeblur import checks
from fastdeblur.models.base import Model


@dataclass(frozen=True)
class MeanCurvature(Model):
    """``R(u) = 1/2 sum kappa^2`` (``power=2``) or ``sum |kappa|`` (``power=1``).

    ``kappa = div(grad u / sqrt(|grad u|^2 + beta^2))`` is the mean curvature of the image's surface.

    Parameters
    ----------
    beta
        In intensity units. None takes it from the image's noise level and range.
    power
        2 or 1.
    """

    beta: float | None = None
    power: int = 2

    degree: ClassVar[int] = 0

    def __post_init__(self) -> None:
        if self.beta is not None:
            checks.number("beta", self.beta, 0, above=True)
        checks.one_of("power", self.power, (2, 1))

    def rescaled(self, factor: float) -> Self:
        return self if self.beta is None else replace(self, beta=self.beta * factor)
