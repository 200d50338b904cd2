"""The member of a family of PSFs that best explains a patch's power spectrum."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.spectrum import Likelihood, Periodograms, windowed_power
from fastdeblur.psf import shapes

#: A search at scale ``s`` has tiles of ``s`` times this side, and keeps only so many frequencies along each axis.
_SEARCH_TILE = 48
_LEAST_TILE, _WIDEST_BAND = 96, 128


@dataclass(frozen=True)
class Family:
    """A function of some lengths, and then perhaps an angle.

    Attributes
    ----------
    starts
        The parameters that a search tries. Their PSFs are up to a third of its tile wide.
    steps
        About half the distance between those, for each length.
    caution
        The factor on the lengths that were found.
    """

    member: Callable[..., Array]
    starts: Sequence[tuple[float, ...]]
    steps: tuple[float, ...]
    caution: float = 1.0

    def scaled(self, parameters: Array, factor: float) -> Array:
        return parameters * np.where(np.arange(len(parameters)) < len(self.steps), factor, 1)

    def psf(self, parameters: Array) -> Array:
        """A square array of odd side."""
        count, values = len(self.steps), parameters.tolist()
        psf = self.member(*(max(abs(length), 0.3) for length in values[:count]), *values[count:])
        square = np.zeros((max(psf.shape),) * 2)
        square[tuple(slice((len(square) - n) // 2, (len(square) + n) // 2) for n in psf.shape)] = psf
        return square


def _ellipse(major: float, minor: float, angle: float) -> Array:
    half, turn = math.ceil(3.5 * max(major, minor)), math.radians(angle)
    y, x = np.arange(-half, half + 1)[:, np.newaxis], np.arange(-half, half + 1)
    along, across = x * math.cos(turn) - y * math.sin(turn), x * math.sin(turn) + y * math.cos(turn)
    values = np.exp(-0.5 * (np.square(along / major) + np.square(across / minor)))
    return values / values.sum()


_AXES = [(1, 0), *((0.5, angle) for angle in range(0, 180, 30))]
#: A Gaussian's spectrum has no zeros to go by, and one that is too wide costs far more than one too narrow.
_NARROWER = 0.95

FAMILIES = {
    "gaussian": Family(lambda s: _ellipse(s, s, 0), [(s,) for s in np.geomspace(0.3, 2.5, 12)], (0.1,), _NARROWER),
    "elliptic": Family(
        _ellipse, [(s, s * q, t) for s in (0.5, 0.8, 1.2, 1.7, 2.4) for q, t in _AXES], (0.2, 0.2), _NARROWER
    ),
    "disk": Family(shapes.disk, [(r,) for r in np.arange(0.5, 7, 0.2)], (0.1,)),
    "motion": Family(shapes.motion, [(n, t) for n in range(1, 18) for t in np.arange(0, 180, 60 / n)], (0.5,)),
}


def best_member(periodograms: Periodograms, name: str, side: int) -> Array:
    """The search covers PSFs up to about this side, at scales a factor of 2 apart."""
    family, candidates = FAMILIES[name], []
    for scale in (2**k for k in range(10)):
        if scale > 1 and (9 * scale >= side or _SEARCH_TILE * scale > periodograms.largest_tile):
            break
        likelihood = periodograms.likelihood(_SEARCH_TILE * scale, _SEARCH_TILE)
        start = np.array(family.starts[likelihood.best(_starting_blurs(name, min(scale, 2)))], float)
        candidates.append((scale, _improved(family, likelihood, family.scaled(start, scale), 0.3, scale)))

    def likelihood_for(scale: int) -> Likelihood:
        return periodograms.likelihood(max(_SEARCH_TILE * scale, _LEAST_TILE), _WIDEST_BAND)

    common = likelihood_for(candidates[-1][0])
    scale, start = min(candidates, key=lambda candidate: common.cost(family.psf(candidate[1])))
    return family.psf(family.scaled(_improved(family, likelihood_for(scale), start, 0.1, scale), family.caution))


def _improved(family: Family, likelihood: Likelihood, start: Array, tolerance: float, scale: int) -> Array:
    """By the method of Nelder and Mead, to within this share of the family's steps at scale 1."""
    turn = [min(math.degrees(scale * family.steps[0] / max(abs(start[0]), 0.3)), 30)] * (len(start) - len(family.steps))
    units, simplex = np.array([*(scale * step for step in family.steps), *turn]), np.eye(len(start) + 1, len(start), -1)
    options = {
        "initial_simplex": simplex,
        "xatol": tolerance / scale,
        "fatol": math.inf,
        "maxfev": 2 * len(start) / tolerance,
    }
    found = optimize.minimize(
        lambda x: likelihood.cost(family.psf(start + units * x)), simplex[0], method="Nelder-Mead", options=options
    )
    return start + units * found.x


@cache
def _starting_blurs(name: str, scale: int) -> Array:
    """Each stands for the PSFs near it, so its zeros are filled. From scale 2 on, the pixels hardly show."""
    family = FAMILIES[name]
    members = (family.psf(family.scaled(np.array(start), scale)) for start in family.starts)
    return np.array([windowed_power(psf, scale * _SEARCH_TILE, _SEARCH_TILE) for psf in members]) + 0.002
