"""The penalties of the split Bregman loops.

A low penalty moves edges quickly and a high one flattens quickly, so the regulariser's penalty starts low and grows
as a power of the step number. Each split's own residuals then steer its power, which corrects a first guess that
does not suit the image. The change from step to step dies away, and the penalties stay within fixed limits.

The constants minimise the distance to the minimiser after 10 to 40 steps, over photographs and synthetic scenes
with several blurs, noise levels and weights. The data span 0 to 1.
"""

import math

import numpy as np

from fastdeblur._core.problem import Problem
from fastdeblur.solvers.bregman.splits import Progress, splits_image
from fastdeblur.solvers.bregman.stopping import epsilon_of
from fastdeblur.solvers.bregman.system import Penalties, System

RELAXATION = 1.75
#: How far a penalty may move from its first guess, as a factor.
_FREEDOM = 1e4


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
    """The penalties of each step."""

    def __init__(self, problem: Problem, system: System) -> None:
        self._ceiling = _ceiling(problem)
        # TGV tilts towards its best plane through the free margins of the grid, which a high penalty would freeze.
        tilts = system.splitting.vector_field and not problem.periodic
        self._ceiling = min(self._ceiling, 300.0) if tilts else self._ceiling
        weight = min(_moderate(problem.weight), 0.3 if tilts else math.inf)
        # The curvature of the data term, which for Poisson counts is one over their mean.
        self.curvature = curvature = 1.0 if problem.noise == "gaussian" else 1 / max(float(problem.data.mean()), 1e-6)
        if problem.psf is None:
            first = 11 * weight
            image = 1.0 if problem.plain else 0.3 * curvature  # at 1, the split is the data term itself
        else:
            first = image = 7 * weight
            if problem.bounds is not None:  # however light the weight, bounds must be able to resist the data
                image = max(image, curvature * float(np.square(problem.psf).sum()))
        data = min(0.15 * math.sqrt(weight / 1e-3), 1.0) if problem.noise == "gaussian" else 0.25 * curvature
        second = 10 * system.splitting.norms[-1].weight * first if system.splitting.vector_field else 0.0
        data *= system.blurred is not None
        self._guess = Penalties(data, image * splits_image(problem, system), first, second)
        self._problem, self._step = problem, 0
        self.continuation = Continuation(weight, self._ceiling)
        #: The first step starts from d = 0 and takes the data at their full weight, so it is a Wiener filter.
        self.first = self._guess._replace(data=self._guess.data and 1.5 * curvature)

    def next(self, now: Penalties, progress: list[Progress]) -> tuple[float, Penalties]:
        """The penalties of the step after this one, given the progress of the one before it."""
        self._step += 1
        if self._step == 1:
            return RELAXATION, self._guess
        data, image, first, second = progress
        settled = self._step > 8  # until then the residuals of a data term say little
        if self._problem.psf is not None:
            image_power = 0.3 * _imbalance(image.primal, 0.1 * image.dual)
        else:
            image_power = 0.6 * _imbalance(image.primal, 0.5 * image.dual) if settled and not self._problem.plain else 0
        powers = (
            0.6 * _imbalance(data.primal, 0.5 * data.dual) if settled else 0,
            image_power,
            _slope_power(self._step, now.first, first.gap, first.dual),
            _slope_power(self._step, now.second, second.gap, second.dual),
        )
        growth = self._step / (self._step - 1)
        limits = zip(now, powers, self._guess, strict=True)
        then = Penalties(*(_limited(rho * growth**power, guess, self._ceiling) for rho, power, guess in limits))
        if penalty := self.continuation.next(first.gap + second.gap, first.energy + second.energy):
            return RELAXATION, then._replace(first=penalty, second=penalty * now.second / now.first)
        return RELAXATION, then


class SlopeSchedule:
    """The penalties of deblurring with no split but the gradient, whose linear step is exact from the start."""

    #: The first penalties, over the weight. Low ones put the edges in place.
    _OPENING = (5, 3, 4, 7, 10, 14)

    def __init__(self, problem: Problem) -> None:
        self._weight, self._ceiling = _moderate(problem.weight), _ceiling(problem)
        self.first, self.continuation = self._OPENING[0] * self._weight, Continuation(self._weight, self._ceiling)

    def after(self, step: int, now: float, gap: float, move: float, energy: float) -> tuple[float, float]:
        """This step's relaxation and the next one's penalty, given the progress of the step before."""
        if step < len(self._OPENING):
            return 2.05 if step < 4 else 1.65, self._OPENING[step] * self._weight
        if penalty := self.continuation.next(gap, energy):
            return 1.8, penalty
        penalty = now * (step / (step - 1)) ** _slope_power(step, now, gap, move)
        return 1.65, _limited(penalty, self.first, self._ceiling)


def _moderate(weight: float) -> float:
    return min(max(weight, 1e-9), 1e6)


def _ceiling(problem: Problem) -> float:
    """A penalty multiplies the rounding errors of u into the Bregman variable."""
    return 1e-4 / epsilon_of(problem.data)


def _limited(penalty: float, guess: float, ceiling: float) -> float:
    return min(max(penalty, guess / _FREEDOM), guess * _FREEDOM, max(guess, ceiling))


def _slope_power(step: int, penalty: float, gap: float, move: float) -> float:
    return 0.45 + 0.35 * _imbalance(gap, 7 * penalty * move) if step > 2 else 0.45


def _imbalance(primal: float, dual: float) -> float:
    """Positive when the penalty should rise."""
    return min(max(math.log(primal + 1e-300) - math.log(dual + 1e-300), -5.0), 5.0)
