"""The member of a family of PSFs that best explains a patch's power spectrum.

A search at *scale* ``s`` tries members ``s`` times as large as the family's starts, in tiles ``s`` times as large.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.spectrum import Likelihood, Periodograms, windowed_power
from fastdeblur.psf import shapes

#: The side of the tiles at scale 1. A search at any scale keeps only so many frequencies along each axis.
_SEARCH_TILE = 48
#: Members up to about this many times a scale wide are already among the starts of the scale before it.
_WIDTH_COVERED_BELOW = 9
#: The final fit has tiles of at least the first side, and keeps at most the second number of frequencies an axis.
_LEAST_TILE, _WIDEST_BAND = 96, 128
#: How finely the search at each scale, and the final fit, find the parameters, as shares of the family's steps.
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 0.3, 0.1
#: A shorter length gives a single pixel too.
_LEAST_LENGTH = 0.3
#: The degrees between the angles that an ellipse starts from. No first step of an angle is longer.
_ANGLE_STEP = 30
#: A Gaussian is cut at this many standard deviations.
_GAUSSIAN_REACH = 3.5
#: Each start stands for the members near it, whose zeros lie elsewhere, so its power is raised by this much.
_POWER_FLOOR = 0.002

# Fitted by the study "psf-families".
#: A Gaussian is returned at this share of the width that was found, since one too wide costs more than one too narrow.
_NARROWING = 0.95


@dataclass(frozen=True)
class Family:
    """The PSFs of a function of some lengths, and then perhaps an angle.

    Attributes
    ----------
    starts
        The parameters that a search tries at scale 1. Their PSFs are up to a third of its tile wide.
    steps
        About half the distance between those, for each length.
    has_zeros
        Whether the spectrum has zeros, which tell the lengths exactly.
    """

    member: Callable[..., Array]
    starts: Sequence[tuple[float, ...]]
    steps: tuple[float, ...]
    has_zeros: bool

    def scaled(self, parameters: Array, factor: float) -> Array:
        """The parameters with their lengths times a factor."""
        scaled = parameters.astype(float)
        scaled[: len(self.steps)] *= factor
        return scaled

    def psf(self, parameters: Array) -> Array:
        """The member as a square array of odd side."""
        values = parameters.tolist()
        lengths = [max(abs(length), _LEAST_LENGTH) for length in values[: len(self.steps)]]
        psf = self.member(*lengths, *values[len(self.steps) :])
        side = max(psf.shape)
        square = np.zeros((side, side))
        square[*(slice((side - n) // 2, (side + n) // 2) for n in psf.shape)] = psf
        return square


def _elliptic(major: float, minor: float, angle: float) -> Array:
    """A Gaussian with these standard deviations, whose major axis lies at an angle in degrees."""
    half = math.ceil(_GAUSSIAN_REACH * max(major, minor))
    x = np.arange(-half, half + 1)
    y = x[:, np.newaxis]
    cosine, sine = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    along = x * cosine - y * sine
    across = x * sine + y * cosine
    values = np.exp(-0.5 * (np.square(along / major) + np.square(across / minor)))
    return values / values.sum()


def _gaussian(sigma: float) -> Array:
    return _elliptic(sigma, sigma, 0)


def _elliptic_starts() -> list[tuple[float, ...]]:
    """For each of some widths, a circle, and an ellipse of half that width at every angle."""
    starts: list[tuple[float, ...]] = []
    for major in (0.5, 0.8, 1.2, 1.7, 2.4):
        starts.append((major, major, 0))
        starts.extend((major, major / 2, angle) for angle in range(0, 180, _ANGLE_STEP))
    return starts


def _motion_starts() -> list[tuple[float, ...]]:
    """Every whole length, at angles between which the path's ends move by half a pixel."""
    return [(length, angle) for length in range(1, 18) for angle in np.arange(0, 180, 60 / length).tolist()]


FAMILIES = {
    "gaussian": Family(_gaussian, [(sigma,) for sigma in np.geomspace(0.3, 2.5, 12)], steps=(0.1,), has_zeros=False),
    "elliptic": Family(_elliptic, _elliptic_starts(), steps=(0.2, 0.2), has_zeros=False),
    "disk": Family(shapes.disk, [(radius,) for radius in np.arange(0.5, 7, 0.2)], steps=(0.1,), has_zeros=True),
    "motion": Family(shapes.motion, _motion_starts(), steps=(0.5,), has_zeros=True),
}


def best_member(periodograms: Periodograms, name: str, window: int, lower_half: bool) -> Array:
    """The best member of the family of this name. The search covers PSFs about as wide as the window.

    A camera's processing and JPEG shape the upper half of the frequencies as a small blur would. With ``lower_half``
    they are left out.
    """
    family = FAMILIES[name]
    best_by_scale = {}
    scales = _scales(window, periodograms.largest_tile)
    if lower_half:
        scales = scales[1:] or scales
    for scale in scales:
        likelihood = periodograms.likelihood(_SEARCH_TILE * scale, _SEARCH_TILE)
        # From scale 2 on the pixels hardly show in the spectra, so one table serves.
        start = np.array(family.starts[likelihood.best(_powers_of_starts(name, min(scale, 2)))])
        best_by_scale[scale] = _improved(family, likelihood, family.scaled(start, scale), _SEARCH_TOLERANCE, scale)

    def full_likelihood(scale: int) -> Likelihood:
        tile = max(_SEARCH_TILE * scale, _LEAST_TILE)
        return periodograms.likelihood(tile, min(tile // 2 if lower_half else tile, _WIDEST_BAND))

    # Costs can be compared only within one likelihood.
    common = full_likelihood(max(best_by_scale))
    scale = min(best_by_scale, key=lambda each: common.cost(family.psf(best_by_scale[each])))
    parameters = _improved(family, full_likelihood(scale), best_by_scale[scale], _FINAL_TOLERANCE, scale)
    if not family.has_zeros:
        parameters = family.scaled(parameters, _NARROWING)
    return family.psf(parameters)


def _scales(window: int, largest_tile: int) -> list[int]:
    """The powers of 2 that add members within the window, and whose tiles fit the patch."""
    scales = [1]
    while _WIDTH_COVERED_BELOW * (scale := 2 * scales[-1]) < window and _SEARCH_TILE * scale <= largest_tile:
        scales.append(scale)
    return scales


def _improved(family: Family, likelihood: Likelihood, start: Array, tolerance: float, scale: int) -> Array:
    """Better parameters by the method of Nelder and Mead, to within this share of the family's steps at scale 1."""
    steps = [scale * step for step in family.steps]
    if len(start) > len(steps):  # an angle's step moves the PSF's end as far as a length's step does
        length = max(abs(start[0]), _LEAST_LENGTH)
        steps.append(min(math.degrees(steps[0] / length), _ANGLE_STEP))
    units = np.array(steps)

    def cost(move: Array) -> float:
        return likelihood.cost(family.psf(start + units * move))

    simplex = np.eye(len(start) + 1, len(start), -1)  # no move, and one step along each parameter
    options = {
        "initial_simplex": simplex,
        "xatol": tolerance / scale,
        "fatol": math.inf,
        "maxfev": 2 * len(start) / tolerance,
    }
    found = optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options)
    return start + units * found.x


@cache
def _powers_of_starts(name: str, scale: int) -> Array:
    """A row of `windowed_power` for each of a family's starts."""
    family = FAMILIES[name]
    members = (family.psf(family.scaled(np.array(start), scale)) for start in family.starts)
    return np.array([windowed_power(psf, scale * _SEARCH_TILE, _SEARCH_TILE) for psf in members]) + _POWER_FLOOR
