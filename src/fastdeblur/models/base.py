"""What every regulariser provides."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import typical_count

# The search for the weight starts from these, for data that span 0 to 1. It corrects them, so they need only be rough.
#: At the typical noise, total variation needs a weight of this share of the noise.
_WEIGHT_OVER_NOISE = 0.5
_TYPICAL_NOISE = 0.01
#: That share grows as this power of the noise, since more noise hides more of the detail.
_NOISE_EXPONENT = 0.25
#: Channels share one norm, which pulls on each of them less. So the weight grows as this power of their number.
_CHANNEL_EXPONENT = 0.4
_TYPICAL_SLOPE = 0.1


class Model(ABC):
    """A regulariser ``R``, and the base class for your own.

    Subclasses are frozen dataclasses that check their own fields. They must define `rescaled`, because solvers work on
    data that span about 0 to 1. A model with a ``splitting`` method, as in `SplittableModel`, is minimised by
    `SplitBregman`; any other needs a `Solver` of its own. docs/architecture.md has an example.
    """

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
        weight = _WEIGHT_OVER_NOISE * sigma * (sigma / _TYPICAL_NOISE) ** _NOISE_EXPONENT
        if problem.psf is not None:
            weight *= float(np.linalg.norm(problem.psf))  # the share of the noise that the adjoint lets through
        weight *= len(problem.data) ** _CHANNEL_EXPONENT
        if problem.noise == "poisson":
            weight /= typical_count(problem)  # the data term's curvature is one over the count
        # A regulariser of another degree should pull as hard as total variation does on a typical slope.
        return weight * _TYPICAL_SLOPE ** (1 - self.degree)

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

    def for_other_frames(self) -> Self:
        """A fitted model without the fields that hold for its own frame alone, so that a series may share it."""
        return self

    def warnings_for(self, problem: Problem, background_was_found: bool) -> list[str]:
        """The messages that are due if the data do not suit this model."""
        return []

    def warnings_of_result(self, problem: Problem, u: Array) -> list[str]:
        """The messages that are due if the minimiser ``u`` has this model's artefacts."""
        return []
