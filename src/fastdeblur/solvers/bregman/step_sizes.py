"""The step sizes of the primal-dual denoiser.

Long dual steps with little extrapolation level a flat region quickly but leave oscillations, which cost energy; a large
extrapolation damps them. So each interval between two checks of the gap is damped only in its last few steps.

The constants minimise the gap after an interval, over crops of photographs, cartoons, colour images and a volume,
at weights from a tenth to twice the noise level. They do not depend on the weight.
"""

import math
from functools import lru_cache

import numpy as np

from fastdeblur._core.problem import Array

#: The longest first interval. Intervals that start later are damped throughout.
_LONGEST_FIRST = 40
#: The first interval may estimate its square roots until so many steps are left, which damp the errors.
_EXACT_STEPS = 6


def first_interval(stiffness: float, tol: float, isotropic: bool, channels: int) -> int:
    """Steps that are enough for four photographs in five. The stiffness is the weight over the data's mean slope."""
    steps = (37 if isotropic else 61) * stiffness / channels**0.25
    return max(1, round(min(max(steps, 3) * (1e-3 / max(tol, 1e-5)) ** 0.28, _LONGEST_FIRST)))


def next_interval(done: int, excess: float) -> int:
    """Steps that should shrink the gap by a factor of ``excess``. It falls as a power of their number."""
    return max(2, math.ceil(done * min(excess ** (1 / 2.8) - 1, 1) + 0.6))


@lru_cache(maxsize=256)
def schedule_for(start: int, stop: int, diagonal: float, isotropic: bool, near: bool) -> Array:
    """The kernel's schedule for the steps after ``start``, up to ``stop``.

    ``diagonal`` is that of ``G'G``. ``near`` tells that the flat regions are found, so shorter steps serve better.
    """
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
