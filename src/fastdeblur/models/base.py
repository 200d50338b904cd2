"""What every regulariser provides."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from fastdeblur._core.problem import Problem
from fastdeblur._estimation.noise import typical_count


class Model(ABC):
    """A regulariser ``R``. Subclasses are frozen dataclasses that check their own fields."""

    #: ``R(c u) = c**degree * R(u)`` when the model's own intensities scale too. It sets the weight's unit.
    degree: ClassVar[float] = 1

    @property
    def ignores_constants(self) -> bool:
        """Whether ``R(u + c) = R(u)``."""
        return True

    @abstractmethod
    def rescaled(self, factor: float) -> Self:
        """The same model for intensities multiplied by ``factor``."""

    def typical_weight(self, problem: Problem, sigma: float) -> float:
        """A weight that suits photographs with this much noise, from which the automatic search starts."""
        spread = 1.0 if problem.psf is None else float(np.linalg.norm(problem.psf))
        weight = 0.5 * sigma * (sigma / 0.01) ** 0.25 * spread * len(problem.data) ** 0.4
        return weight if problem.noise == "gaussian" else weight / typical_count(problem.data)

    def fitted(self, problem: Problem) -> Self:
        """The model with every field that the user left open taken from the data."""
        return self
