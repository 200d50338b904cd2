"""The step sizes of the primal-dual denoiser, and the intervals between its tests of the duality gap.

Long dual steps with little extrapolation level a flat region quickly but leave oscillations, which cost energy; a large
extrapolation damps them. So each interval is damped only towards its end.

``python -m bench.fit plain-sweeps boxed-sweeps sweep-intervals`` refits the constants.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fastdeblur._core.problem import Array

#: The columns of the kernel's schedule, which has a row for each step.
DUAL, EXTRAPOLATION, PRIMAL, PULL, ROUGH = range(5)
#: The diagonal of ``G'G`` for an image with square pixels, for which the dual steps below are given.
_IMAGE_DIAGONAL = 4

# The intervals.
#: The steps that reach the usual tolerance in most photographs, for each unit of stiffness.
_USUAL_TOL = 1e-3
_STEPS_A_STIFFNESS = 40.3
_BOXED_STEPS_A_STIFFNESS = 46.0
#: A data term that is linear at every pixel would add this many. They go with the root of the share of such pixels.
_LINEAR_STEPS = 32.0
#: Anisotropic TV takes this many times as many steps, and its dual steps are shorter by the same factor.
_ANISOTROPY = 1.75
#: Channels share one norm, which is flat less often. So the steps fall as this power of their number.
_CHANNEL_POWER = 0.26
#: The gap falls as this power of the number of steps.
_GAP_POWER = 3.45
#: A later interval adds this share of the steps so far to those that should just suffice.
_SPARE_SHARE = 0.1
#: A boxed one adds more, because its dual step must rise and fall again.
_BOXED_SPARE_SHARE = 0.3
#: An interval has at least this many steps, since a test costs as much.
_FEWEST_STEPS = 3
#: The first interval aims no lower than this, and for a plain problem is no longer than that.
_LEAST_FIRST_TOL = 1e-5
_LONGEST_FIRST = 40

# The extrapolation, and the primal step as a share of the longest that is stable.
_EXTRAPOLATION = 0.128
_PRIMAL_SHARE = 0.89
_BOXED_PRIMAL_SHARE = 0.96
#: The first step has this much more extrapolation and this much less share, since it starts far from the minimiser.
_FIRST_EXTRAPOLATION = 0.81
_FIRST_CAUTION = 0.205
#: The last step of a plain interval has this much more extrapolation, which falls as a power of the steps left.
_LAST_EXTRAPOLATION = 1.48
_DAMPING_POWER = 1.35

# The dual step of a plain problem.
#: It starts with the square of the step number.
_EARLY_DUAL = 0.243
#: In the first interval it then goes with the root of the step number, times this power of the interval's length.
_FIRST_DUAL = 0.171
_LENGTH_POWER = 0.69
#: In later intervals it is in proportion to the step number.
_LATER_DUAL = 0.345

# The dual step of a boxed problem, for each unit of stiffness.
#: It rises with the root of the step number, from a start that is lower by this power of the interval's last step.
_BOXED_DUAL = 5.0
_INTERVAL_POWER = 0.3
#: Its first steps, up to about this one, are shorter still.
_SHORT_STEPS = 2.0
#: It ends at this value over the root of the share of linear pixels, after falling through this share of the steps.
_LAST_DUAL = 0.125
_FALLING_SHARE = 0.45
#: The fall takes at most this share of a later interval.
_MOST_FALLING = 0.591
#: While it falls, the extrapolation grows by this much.
_FALLING_EXTRAPOLATION = 0.25

# Limits that keep the steps stable, which are not fitted.
#: The first interval may estimate its square roots until so many steps are left, which damp the errors.
_EXACT_STEPS = 6
#: With an extrapolation below 1/2, waves along straight edges can grow for ever. Later intervals have this one.
_SAFE_EXTRAPOLATION = 0.65
#: A sweep is not symmetric, and with long dual steps that too can feed a wave. So after this step they are capped.
_LONG_RUN, _MOST_DUAL = 100, 12.0
#: In the end the sweep gives way to Jacobi's step, for which convergence is proved.
_JACOBI_RUN, _MOST_JACOBI_DUAL = 1000, 60.0
#: An unobserved pixel has no curvature to damp a wave, so a boxed primal step counts on only this much.
_BOXED_CURVATURE = 0.03
#: The boxed steps follow the stiffness within this range, and take at least this share of the pixels for linear.
_LEAST_STIFFNESS, _MOST_STIFFNESS = 1e-9, 4.0
_LEAST_LINEAR = 1e-4


@dataclass(frozen=True)
class PlainSteps:
    """The steps for plain least squares.

    Attributes
    ----------
    diagonal
        That of ``G'G``.
    """

    diagonal: float
    isotropic: bool

    def first_interval(self, stiffness: float, channels: int, tol: float) -> int:
        """The steps before the first test."""
        return round(min(self._expected(_STEPS_A_STIFFNESS * stiffness, channels, tol), _LONGEST_FIRST))

    def next_interval(self, done: int, gap: float, tol: float) -> int:
        """The steps that should take the relative gap down to the tolerance. They at most double those done."""
        growth = (gap / tol) ** (1 / _GAP_POWER) if tol else math.inf
        return max(math.ceil(done * min(growth - 1 + self._spare_share(), 1)), _FEWEST_STEPS)

    def schedule(self, start: int, stop: int) -> Array:
        """The kernel's schedule for the steps after ``start``, up to ``stop``."""
        return plain_schedule(start, stop, self.diagonal, self.isotropic)

    def _spare_share(self) -> float:
        return _SPARE_SHARE

    def _expected(self, usual_steps: float, channels: int, tol: float) -> float:
        """The steps for this problem, given those for a grey image, isotropic TV and the usual tolerance."""
        steps = usual_steps / channels**_CHANNEL_POWER
        if not self.isotropic:
            steps *= _ANISOTROPY
        for_tol = (_USUAL_TOL / max(tol, _LEAST_FIRST_TOL)) ** (1 / _GAP_POWER)
        return max(max(steps, _FEWEST_STEPS) * for_tol, 1)


@lru_cache(maxsize=256)
def plain_schedule(start: int, stop: int, diagonal: float, isotropic: bool) -> Array:
    """`PlainSteps.schedule`. Making it takes as long as denoising a small image, so it is kept."""
    step = np.arange(start + 1.0, stop + 1)
    steps_left = stop + 1 - step
    by_jacobi = start > _JACOBI_RUN

    dual = _FIRST_DUAL * np.sqrt(step) * stop**_LENGTH_POWER if start == 0 else _LATER_DUAL * step
    if not isotropic:
        dual /= _ANISOTROPY
    dual = _smooth_minimum(_EARLY_DUAL * step**2, dual) * _IMAGE_DIAGONAL / diagonal
    if start > _LONG_RUN:
        dual = np.minimum(dual, _MOST_JACOBI_DUAL if by_jacobi else _MOST_DUAL)

    least = _EXTRAPOLATION if start < _LONGEST_FIRST else _SAFE_EXTRAPOLATION
    oscillation = (1 - 1 / step) ** 2  # the first steps have left little to damp
    damping = _LAST_EXTRAPOLATION * oscillation / steps_left**_DAMPING_POWER
    extrapolation = least + _FIRST_EXTRAPOLATION / step**2 + damping

    schedule = _schedule(step, dual, extrapolation, _PRIMAL_SHARE, 1 + diagonal * dual)
    if by_jacobi:
        schedule[:, PRIMAL] /= 2
        schedule[:, PULL] = 0
    if start == 0:
        schedule[:, ROUGH] = steps_left > _EXACT_STEPS
    schedule.flags.writeable = False
    return schedule


@dataclass(frozen=True)
class BoxedSteps(PlainSteps):
    """The steps for a data term with bounds, a mask or counts.

    Where the term is linear, the gap is of first order in the last move over the primal step, and not of second order.
    So the dual step rises through the first part of an interval, and then falls geometrically while the primal step
    grows. The more such pixels there are, the further it falls.

    Attributes
    ----------
    stiffness
        The weight over the data's mean slope, and over the data term's curvature.
    linear
        The share of the pixels at which the term is linear.
    """

    stiffness: float
    linear: float

    def first_interval(self, stiffness: float, channels: int, tol: float) -> int:
        usual_steps = _BOXED_STEPS_A_STIFFNESS * stiffness + _LINEAR_STEPS * math.sqrt(self.linear)
        return round(self._expected(usual_steps, channels, tol))

    def schedule(self, start: int, stop: int) -> Array:
        step = np.arange(start + 1.0, stop + 1)
        stiffness = min(max(self.stiffness, _LEAST_STIFFNESS), _MOST_STIFFNESS)
        scale = stiffness * _IMAGE_DIAGONAL / self.diagonal

        rising = scale * _BOXED_DUAL * np.sqrt(step) / stop**_INTERVAL_POWER * _smooth_minimum(1, step / _SHORT_STEPS)
        last = np.minimum(scale * _LAST_DUAL / math.sqrt(self.linear + _LEAST_LINEAR), rising)
        falling_steps = min(_FALLING_SHARE * stop, _MOST_FALLING * (stop - start))
        fallen = np.maximum(1 - (stop - step) / falling_steps, 0)
        dual = rising * (last / rising) ** fallen

        extrapolation = _EXTRAPOLATION + _FIRST_EXTRAPOLATION / step**2 + _FALLING_EXTRAPOLATION * fallen
        return _schedule(step, dual, extrapolation, _BOXED_PRIMAL_SHARE, _BOXED_CURVATURE + self.diagonal * dual)

    def _spare_share(self) -> float:
        return _BOXED_SPARE_SHARE


def _schedule(step: Array, dual: Array, extrapolation: Array, primal_share: float, diagonal: Array) -> Array:
    """The table for these dual steps. ``diagonal`` is that of the matrix on which each step takes its sweep."""
    longest_stable = 4 / (1 + 2 * extrapolation)  # if the sweep were an exact solve
    schedule = np.zeros((len(step), 5))
    schedule[:, DUAL] = dual
    schedule[:, EXTRAPOLATION] = extrapolation
    schedule[:, PRIMAL] = (primal_share - _FIRST_CAUTION / step) * longest_stable / diagonal
    schedule[:, PULL] = dual / diagonal  # of a red pixel's move on its black neighbours
    return schedule


def _smooth_minimum(a: Array | float, b: Array) -> Array:
    return 1 / np.hypot(1 / a, 1 / b)
