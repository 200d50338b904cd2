"""The penalties of the split Bregman loop, for data that span 0 to 1.

A low penalty on the regulariser moves edges quickly, and a high one flattens quickly. So it starts low and rises
geometrically for a few steps. After that it follows a power of the step number, which its residuals steer up or down.
That corrects a start that does not suit the image. The penalty on ``u`` is steered in the same way, and that on
``K u`` stays as it starts. The change from step to step dies away, and all penalties stay within fixed limits.

``python -m bench.fit penalties steering restart`` refits the constants.
"""

import math
import sys

import numpy as np

from fastdeblur._core.problem import Problem
from fastdeblur.solvers.bregman.layout import Layout
from fastdeblur.solvers.bregman.stopping import epsilon_of
from fastdeblur.solvers.bregman.system import Penalties, Reports, Residuals

# The regulariser's penalty.
#: The first step starts from d = 0, so it is a Wiener filter, which is best with a penalty of this many weights.
_WIENER_PENALTY = 19.0
#: From the second step on it rises from this many weights.
_DEBLURRING_START = 4.3
_DENOISING_START = 13.0
#: That of TGV's second sum is this many times as large, for each unit of its ratio.
_SECOND_ORDER = 12.0
#: It rises by this factor in each step up to these.
_GROWTH = 1.27
_DEBLURRING_RISE = 9
_DENOISING_RISE = 10
#: After those it follows a power of the step number, which is this times the imbalance of its residuals.
_STEERING = 0.9
#: Its residuals are in balance when its gap is this many times the penalised square of the move.
_NORM_BALANCE = 7.0

# The penalty on K u.
#: For counts, in units of the data term's curvature.
_COUNTS_PENALTY = 1.5
#: For squares, in units of the root of the weight; and the same where the blur is linearised, which damps the step.
_SQUARES_PENALTY = 6.3
_LINEARISED_PENALTY = 3.2

# The penalty on u.
#: In denoising with bounds, a mask or counts, in units of the data term's curvature.
_DENOISING_PENALTY = 0.45
#: Under a blur, in weights: where it carries only bounds, and where it ties the margins to a boundary.
_BOUNDS_PENALTY = 1.5
_TIES_PENALTY = 9.0
#: It finds its level quickly at first, with a steering of this over the step number, and later with the slow one.
_QUICK_STEERING = 28.0
_SLOW_STEERING = 0.4
#: From this share of the data term's curvature on it holds u back, so it rises only slowly.
_STIFF = 0.1
#: Its residuals are in balance when the primal one is this share of the dual one. Under a blur the penalty must rise
#: until the constraints hold, and in denoising it must fall until holes fill.
_DEBLURRING_BALANCE = 0.18
_DENOISING_BALANCE = 0.5

# The second rise of the regulariser's penalty, which sharpens the edges of a flat scene.
#: It starts from this many weights, and grows by this factor a step.
_RESTART = 0.7
_RESTART_GROWTH = 1.12
#: It ends above this many weights, once the regulariser's gap is below this share of its energy.
_RESTART_END = 30.0
_RESTART_GAP = 2e-4

# Limits, which are not fitted.
#: The penalties follow the weight only within this range, so that the linear system is neither singular nor overflows.
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-9, 1e6
#: TGV tilts towards its best plane through the free padding of the grid, which higher values than these would freeze.
_MOST_TILTING_WEIGHT, _MOST_TILTING_PENALTY = 0.3, 300.0
#: A penalty multiplies the rounding errors of u into the multiplier, where they must stay below this.
_MOST_ROUNDING = 1e-4
#: How far a penalty may move from its start, as a factor. The proof of convergence needs some limit.
_FREEDOM = 1e4
#: A residual of zero must not throw a penalty far, so the logarithm of their ratio is held to this size.
_MOST_IMBALANCE = 2.0
#: An image with no counts would have infinite curvature.
_LEAST_MEAN = 1e-6


class Schedule:
    """The penalties of each step.

    Attributes
    ----------
    first
        Those of the first step.
    """

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._weight = min(max(problem.weight, _LEAST_WEIGHT), _MOST_WEIGHT)
        self._ceiling = _MOST_ROUNDING / epsilon_of(problem.data)
        if layout.splitting.vector_field and not problem.periodic:
            self._weight = min(self._weight, _MOST_TILTING_WEIGHT)
            self._ceiling = min(self._ceiling, _MOST_TILTING_PENALTY)

        # The curvature of the data term, which for counts is about one over their mean.
        self._curvature = 1.0
        if problem.noise == "poisson":
            self._curvature = 1 / max(float(problem.data.mean()), _LEAST_MEAN)

        # In plain denoising the split of u is the data term itself, and its curvature is the best penalty.
        self._steers_image = layout.splits_image and not (problem.psf is None and problem.plain)
        self._image_balance = _DENOISING_BALANCE if problem.psf is None else _DEBLURRING_BALANCE
        self._start = Penalties(
            self._data_penalty(problem, layout),
            self._image_penalty(problem, layout),
            *self._regulariser_penalties(problem, layout),
        )
        self.first = _with_regulariser_scaled(self._start, _WIENER_PENALTY * self._weight / self._start.first_order)
        self._rising_steps = _DENOISING_RISE if problem.psf is None else _DEBLURRING_RISE
        self._step = 0
        self._restarted_penalty: float | None = None

    def next(self, penalties: Penalties, reports: Reports) -> Penalties:
        """The penalties of the next step, from those of this one and the residuals of the one before it."""
        self._step += 1
        if self._step == 1:
            return self._start
        if self._step <= self._rising_steps:
            return _with_regulariser_scaled(penalties, _GROWTH)

        image = self._steered_image(penalties.image, reports.image)
        first_order = self._steered_norm(penalties.first_order, reports.first_order, self._start.first_order)
        second_order = self._steered_norm(penalties.second_order, reports.second_order, self._start.second_order)
        return self._during_restart(penalties, reports, Penalties(penalties.data, image, first_order, second_order))

    def restart(self) -> None:
        """Take the regulariser's penalty back to a value so low that edges and margins move freely."""
        self._restarted_penalty = _RESTART * self._weight
        self._step = max(self._step, self._rising_steps)

    def _data_penalty(self, problem: Problem, layout: Layout) -> float:
        if not layout.splits_blur:
            return 0.0
        if problem.noise == "poisson":
            return _COUNTS_PENALTY * self._curvature
        factor = _LINEARISED_PENALTY if layout.linearises_blur else _SQUARES_PENALTY
        return min(factor * math.sqrt(self._weight), self._curvature)

    def _image_penalty(self, problem: Problem, layout: Layout) -> float:
        if not layout.splits_image:
            return 0.0
        if problem.psf is None:
            return self._curvature * (1.0 if problem.plain else _DENOISING_PENALTY)
        penalty = self._weight * (_TIES_PENALTY if layout.ties_margins else _BOUNDS_PENALTY)
        if problem.bounds is None:
            return penalty
        # However light the weight, bounds must be able to resist the pull of the data on one pixel.
        return max(penalty, _STIFF * self._curvature * float(np.square(problem.psf).sum()))

    def _regulariser_penalties(self, problem: Problem, layout: Layout) -> tuple[float, float]:
        first_order = self._weight * (_DENOISING_START if problem.psf is None else _DEBLURRING_START)
        if not layout.splitting.vector_field:
            return first_order, 0.0
        ratio = layout.splitting.norms[-1].weight
        return first_order, _SECOND_ORDER * ratio * first_order

    def _steered_norm(self, penalty: float, residuals: Residuals, start: float) -> float:
        if not penalty:
            return 0.0
        imbalance = _imbalance(residuals.gap, _NORM_BALANCE * penalty * residuals.dual)
        return self._grown(penalty, _STEERING * imbalance, start)

    def _steered_image(self, penalty: float, residuals: Residuals) -> float:
        if not self._steers_image:
            return penalty
        imbalance = _imbalance(residuals.primal, self._image_balance * residuals.dual)
        steering = max(_QUICK_STEERING / self._step, _SLOW_STEERING)
        if imbalance > 0 and penalty >= _STIFF * self._curvature:
            steering = _SLOW_STEERING
        return self._grown(penalty, steering * imbalance, self._start.image)

    def _grown(self, penalty: float, power: float, start: float) -> float:
        """The penalty after one step's growth as this power of the step number, within its limits."""
        grown = penalty * ((self._step + 1) / self._step) ** power
        highest = min(start * _FREEDOM, max(start, self._ceiling))
        return min(max(grown, start / _FREEDOM), highest)

    def _during_restart(self, penalties: Penalties, reports: Reports, steered: Penalties) -> Penalties:
        """The steered penalties, with the regulariser's replaced for as long as a second rise lasts."""
        if self._restarted_penalty is None:
            return steered
        penalty = self._restarted_penalty * _RESTART_GROWTH
        gap = reports.first_order.gap + reports.second_order.gap
        energy = reports.first_order.energy + reports.second_order.energy
        is_flat_again = penalty > _RESTART_END * self._weight and gap < _RESTART_GAP * energy
        if is_flat_again or penalty > self._ceiling:
            self._restarted_penalty = None
            return steered
        self._restarted_penalty = penalty
        return _with_regulariser_scaled(penalties._replace(image=steered.image), penalty / penalties.first_order)


def _with_regulariser_scaled(penalties: Penalties, factor: float) -> Penalties:
    return Penalties(penalties.data, penalties.image, factor * penalties.first_order, factor * penalties.second_order)


def _imbalance(primal: float, dual: float) -> float:
    """The logarithm of the ratio of two residuals, which may be 0. A penalty should rise if it is positive."""
    logarithm = math.log(primal + sys.float_info.min) - math.log(dual + sys.float_info.min)
    return min(max(logarithm, -_MOST_IMBALANCE), _MOST_IMBALANCE)
