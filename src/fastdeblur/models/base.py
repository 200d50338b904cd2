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
    #: Whether it is a model of photon counts, which keeps the light at or above 0 and takes no other bounds.
    needs_counts: ClassVar[bool] = False
    #: Whether each channel is restored on its own, with its own weight.
    separates_channels: ClassVar[bool] = False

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

    def weight_for(self, problem: Problem, workers: int) -> float | None:
        """The automatic weight by a formula, or None if it must be found by trial solves."""
        return None

    def fitted(self, problem: Problem) -> Self:
        """The model with every field that the user left open taken from the data."""
        return self

    @property
    def depends_on_data(self) -> bool:
        """Whether `fitted` may change it, so that the tiles of an image must agree on one fit."""
        return type(self).fitted is not Model.fitted

    def warnings_for(self, problem: Problem, background_was_found: bool) -> list[str]:
        """The messages that are due if the data do not suit this model."""
        return []
