"""The step sizes of the primal-dual denoiser.

Long dual steps with little extrapolation level a flat region quickly but leave oscillations, which cost energy; a large
extrapolation damps them. So each interval between two checks of the gap is damped only towards its end.

The constants minimise the gap after an interval, over crops of photographs, cartoons, colour images and volumes.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fastdeblur._core.problem import Array

#: The longest first interval of a plain problem. Intervals that start later are damped throughout.
_LONGEST_FIRST = 40
#: The first interval may estimate its square roots until so many steps are left, which damp the errors.
_EXACT_STEPS = 6


@dataclass(frozen=True)
class PlainSteps:
    """The steps for plain least squares, fitted at weights from a tenth to twice the noise level.

    Attributes
    ----------
    stiffness
        The weight over the data's mean slope, and over the data term's curvature.
    diagonal
        That of ``G'G``.
    """

    stiffness: float
    diagonal: float
    isotropic: bool
    channels: int

    def first_interval(self, tol: float) -> int:
        """Steps that are enough for four photographs in five."""
        steps = (37 if self.isotropic else 61) * self.stiffness / self.channels**0.25
        return max(1, round(min(max(steps, 3) * (1e-3 / max(tol, 1e-5)) ** 0.28, _LONGEST_FIRST)))

    def next_interval(self, done: int, excess: float) -> int:
        """Steps that should shrink the gap by a factor of ``excess``. It falls as a power of their number."""
        return max(2, math.ceil(done * min(excess ** (1 / 2.8) - 1, 1) + 0.6))

    def schedule(self, start: int, stop: int, residual: float) -> Array:
        """The kernel's schedule for the steps after ``start``, up to ``stop``, given the last relative gap."""
        return schedule_for(start, stop, self.diagonal, self.isotropic, residual < 3e-4)


@lru_cache(maxsize=256)
def schedule_for(start: int, stop: int, diagonal: float, isotropic: bool, near: bool) -> Array:
    """`PlainSteps.schedule`. ``near`` tells that the flat regions are found, so shorter steps serve better."""
    step = np.arange(start + 1.0, stop + 1)
    left, warm = stop + 1 - step, 1 - 1 / step
    if start >= _LONGEST_FIRST:  # with an extrapolation below 1/2, waves along straight edges can grow for ever
        damping, step_factor = 0.65, 0.87
    else:
        damping, step_factor = (0.17, 0.93) if isotropic and start == 0 else (0.25, 0.88)
    rate = (0.025 if start > 100 else 0.065 if near else 0.127) * (1 if isotropic else 0.6)
    early, later = 0.168 * stop**0.25 * step**2, rate * min(stop, 24) ** 0.34 * step**0.57 * stop**0.43
    dual = np.where(left == 2, 0.75, 1) * (4 / diagonal) ** 0.75 / np.hypot(1 / early, 1 / later)
    # A sweep is not symmetric, and with long dual steps that too can feed a wave. So they are capped, and in the end
    # the sweep gives way to Jacobi's step, for which convergence is proved.
    jacobi = start > 1000
    if start > 100:
        dual = np.minimum(dual, 60 if jacobi else 12)
    extrapolation = damping + 0.76 / step**2 + 1.7 * warm / left**1.5
    # With an exact solve, the primal step is stable up to 4 / (1 + 2 extrapolation).
    share = step_factor - 0.26 / step + warm * np.select([left == 1, left <= 3], [0.14, -0.05])
    per_diagonal = 1 / (1 + diagonal * dual)
    primal = share * 4 / (1 + 2 * extrapolation) * per_diagonal / (1 + jacobi)
    rough = (left > _EXACT_STEPS) & (start == 0)
    schedule = np.stack([dual, extrapolation, primal, dual * per_diagonal * (not jacobi), rough], axis=1)
    schedule.flags.writeable = False
    return schedule


@dataclass(frozen=True)
class BoxedSteps(PlainSteps):
    """The steps for a data term in a box, fitted with up to 60% of the pixels masked and peaks of 0.5 to 5000 counts.

    Where the term is linear, the gap is of first order in the last move over the primal step, and not of second order.
    So the dual step rises through the first part of an interval, and then falls geometrically while the primal step
    grows. The more such pixels there are, the further it falls.

    Attributes
    ----------
    linear
        The share of the pixels at which the term is linear.
    hole
        The width of the widest hole in the mask.
    counts
        Whether the term is that of counts, whose proximal step loses digits if it is very long.
    """

    linear: float
    hole: int
    counts: bool

    def first_interval(self, tol: float) -> int:
        steps = (41 * self.stiffness**0.9 + 40 * self.linear**0.45) / self.channels**0.36
        # An unobserved pixel adds little to the gap, but it should be filled as well as the rest.
        steps = max(steps * (1 if self.isotropic else 1.4) * (1.5 if self.hole else 1), 8 * self.hole, 4)
        return max(1, round(steps * (1e-3 / max(tol, 1e-5)) ** 0.32))

    def next_interval(self, done: int, excess: float) -> int:
        return max(4, math.ceil(done * min(excess**0.4 - 0.7, 1.2)))

    def schedule(self, start: int, stop: int, residual: float) -> Array:
        stiffness, linear = min(max(self.stiffness, 1e-9), 4), (self.linear + 1e-4) / 0.05
        step, unit = np.arange(start + 1.0, stop + 1), stiffness * (4 / self.diagonal) ** 0.75
        rising = 4.8 * unit * linear**-0.035 * step**0.54 / stop**0.32 / np.hypot(1, 2 / step)
        last = np.minimum(0.58 * unit * stiffness**0.28 * linear**-0.58, rising)
        falling = (0.48 + 0.027 * math.log(linear)) * min(1.5 * (stop - start), stop)
        fall = np.maximum(1 - (stop - step) / falling, 0)
        dual, extrapolation = rising * (last / rising) ** fall, 0.17 + 0.25 * fall + 0.76 / step**2
        # A hole has no curvature to damp a wave, so the primal step stays below its limit for a term with none.
        per_diagonal = 1 / (self.diagonal * dual + 0.03 * (1 if self.counts else min(stiffness, 1)))
        primal = (0.98 - 0.26 / step) * 4 / (1 + 2 * extrapolation) * per_diagonal
        return np.stack([dual, extrapolation, primal, dual * per_diagonal, np.zeros_like(step)], axis=1)
