"""The penalties of the split Bregman loops.

A low penalty moves edges quickly and a high one flattens quickly, so the regulariser's penalty starts low and grows:
geometrically at first, then as a power of the step number. Each split's own residuals then steer its power, which
corrects a first guess that does not suit the image. The change from step to step dies away, and the penalties stay
within fixed limits.

The constants minimise the steps to the default tolerance and the distance to the minimiser that is then left, over
crops of Set12 and a deep-sky image with several blurs, noise levels and options. The data span 0 to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Problem
from fastdeblur.solvers.bregman.splits import Progress, extends, splits_image
from fastdeblur.solvers.bregman.stopping import epsilon_of
from fastdeblur.solvers.bregman.system import Penalties, System

RELAXATION = 1.75
_GROWTH = 1.24
#: How far a penalty may move from its first guess, as a factor.
_FREEDOM = 1e4


class _Rise(NamedTuple):
    """How the regulariser's penalty opens, in units of the weight.

    The `first` step starts from ``d = 0``, so it is a Wiener filter. The next has the `low` penalty, which then grows
    by `_GROWTH` for so many `steps`. That of TGV's second sum is `second_order` times as large.
    """

    first: float
    low: float
    steps: int
    second_order: float


_DENOISING, _DEBLURRING = _Rise(28, 16, 10, 12), _Rise(19, 4.3, 6, 19)


class Continuation:
    """A second, geometric rise of the regulariser's penalty, from a value so low that edges and margins move freely."""

    def __init__(self, weight: float, ceiling: float) -> None:
        self._weight, self._ceiling, self._ratio = weight, ceiling, 0.0

    def start(self) -> None:
        self._ratio = 0.7

    def next(self, gap: float, energy: float) -> float:
        """The next penalty; 0 before the start, and once the flat regions are flat again."""
        self._ratio *= 1.07 if self._ratio < 4 else 1.25
        if (self._ratio > 30 and gap < 2e-4 * energy) or self._ratio * self._weight > self._ceiling:
            self._ratio = 0.0
        return self._ratio * self._weight


class Schedule:
    """The penalties of each step.

    Attributes
    ----------
    first, opening
        Those of the first step, and of the second, from which they rise.
    """

    def __init__(self, problem: Problem, system: System) -> None:
        self._ceiling = _ceiling(problem)
        # TGV tilts towards its best plane through the free margins of the grid, which a high penalty would freeze.
        tilts = system.splitting.vector_field and not problem.periodic
        self._ceiling = min(self._ceiling, 300.0) if tilts else self._ceiling
        weight = min(_moderate(problem.weight), 0.3 if tilts else math.inf)
        # The curvature of the data term, which for Poisson counts is one over their mean.
        counts = problem.noise == "poisson"
        self._curvature = curvature = 1 / max(float(problem.data.mean()), 1e-6) if counts else 1.0
        self._rise = rise = _DENOISING if problem.psf is None else _DEBLURRING
        if problem.psf is None:
            image = 1.0 if problem.plain else 0.3 * curvature  # at 1, the split is the data term itself
        else:
            image = (9 if extends(problem, system) else 1.5) * weight
            if problem.bounds is not None:  # however light the weight, bounds must be able to resist the data
                image = max(image, 0.1 * curvature * float(np.square(problem.psf).sum()))
        squares = min((0.1 if system.linearises_blur else 0.2) * math.sqrt(weight / 1e-3), 1.0)
        data = 1.2 * curvature if counts else squares
        data, image = data * (system.blurred is not None), image * splits_image(problem, system)
        second = rise.second_order * system.splitting.norms[-1].weight * system.splitting.vector_field
        self.opening = Penalties(data, image, rise.low * weight, second * rise.low * weight)
        self.first = Penalties(data and 1.3 * curvature, image, rise.first * weight, second * rise.first * weight)
        self._problem, self._step = problem, 0
        self.continuation = Continuation(weight, self._ceiling)

    def next(self, now: Penalties, progress: list[Progress]) -> Penalties:
        """The penalties of the step after this one, given the progress of the one before it."""
        self._step += 1
        if self._step <= self._rise.steps:
            factor, (data, image, first, second) = _GROWTH ** (self._step - 1), self.opening
            then = Penalties(data, image, first * factor, second * factor)
        else:
            then = self._steered(now, *progress)
        norms = progress[2:]
        if penalty := self.continuation.next(sum(norm.gap for norm in norms), sum(norm.energy for norm in norms)):
            return then._replace(first=penalty, second=penalty * now.second / now.first)
        return then

    def _steered(self, now: Penalties, data: Progress, image: Progress, first: Progress, second: Progress) -> Penalties:
        settled = self._step > 8  # until then the residuals of a data term say little
        growth = self._step / (self._step - 1)
        if self._problem.psf is not None:
            # It finds its level quickly at first. But near the data term's curvature it holds u back, so slowly there.
            imbalance = _imbalance(image.primal, 0.15 * image.dual)
            room = math.log(0.1 * self._curvature / (now.image or 1), growth)
            image_power = min(max(20 / self._step, 0.3) * imbalance, max(room, 0.3 * imbalance))
        else:
            image_power = 0.6 * _imbalance(image.primal, 0.5 * image.dual) if settled and not self._problem.plain else 0
        powers = (
            0.6 * _imbalance(data.primal, 0.5 * data.dual) if settled else 0,
            image_power,
            0.45 + 0.35 * _imbalance(first.gap, 7 * now.first * first.dual),
            0.45 + 0.35 * _imbalance(second.gap, 7 * now.second * second.dual),
        )
        limits = zip(now, powers, self.opening, strict=True)
        return Penalties(*(_limited(rho * growth**power, guess, self._ceiling) for rho, power, guess in limits))


def _moderate(weight: float) -> float:
    return min(max(weight, 1e-9), 1e6)


def _ceiling(problem: Problem) -> float:
    """A penalty multiplies the rounding errors of u into the Bregman variable."""
    return 1e-4 / epsilon_of(problem.data)


def _limited(penalty: float, guess: float, ceiling: float) -> float:
    return min(max(penalty, guess / _FREEDOM), guess * _FREEDOM, max(guess, ceiling))


def _imbalance(primal: float, dual: float) -> float:
    """Positive when the penalty should rise."""
    return min(max(math.log(primal + 1e-300) - math.log(dual + 1e-300), -5.0), 5.0)
