"""What every regulariser provides."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from fastdeblur.problem import Problem


class Model(ABC):
    """A regulariser ``R``. Subclasses are frozen dataclasses that check their own fields."""

    #: ``R(c u) = c**degree * R(u)`` when the model's own intensities scale too. It sets the weight's unit.
    degree: ClassVar[int] = 1

    @property
    def ignores_constants(self) -> bool:
        """Whether ``R(u + c) = R(u)``."""
        return True

    @abstractmethod
    def rescaled(self, factor: float) -> Self:
        """The same model for intensities multiplied by ``factor``."""

    def fitted(self, problem: Problem) -> Self:
        """The model with every field that the user left open taken from the data."""
        return self
