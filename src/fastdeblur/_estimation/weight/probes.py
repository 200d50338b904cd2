"""Random changes of the data, whose effect on a solve tells its degrees of freedom (Ramani, Blu and Unser, 2008)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur._estimation.weight.sample import Patch
from fastdeblur._estimation.weight.solver import TrialSolver

#: The size of a change against the noise: small enough for a derivative, and large enough to smooth over kinks.
_GAUSSIAN_STEP = 0.2
#: The same for counts, of which only a share is changed by this much.
_POISSON_STEP, _THINNED_SHARE = 0.4, 0.1
#: So many random numbers are drawn, once. They cover a sample in colour, and are repeated beyond that.
_DRAWS = 1 << 18


@dataclass(frozen=True)
class ProbedPatch:
    """A patch with its perturbed data.

    Attributes
    ----------
    importance
        The weight of each pixel in every sum. It is 0 where the pixel tells nothing.
    probe
        ``sum(probe * change of K u)`` estimates the trace of the derivative of ``K u`` by the data, up to a factor.
        Each pixel counts by its importance and by the variance of its noise.
    """

    problem: Problem
    perturbed: Array
    importance: Array
    probe: Array


def probed(patches: list[Patch], solver: TrialSolver, noise: NoiseModel) -> list[ProbedPatch]:
    """The patches, each with a perturbation of its own. It is the same on every call."""
    found, start = [], 0
    for patch in patches:
        data = patch.problem.data
        draws = _uniform_draws().take(np.arange(start, start + data.size), mode="wrap").reshape(data.shape)
        start += data.size
        if noise.photon is None:
            change, probe = _gaussian_perturbation(data, noise, draws)
            if patch.problem.precision is not None:
                deviations = 1 / np.sqrt(patch.problem.precision)
                change, probe = change * deviations, probe * deviations
        else:
            change, probe = _poisson_perturbation(data, noise.spectrum.sigma, noise.photon, draws)
        importance = patch.importance * solver.predicted_pixels(patch.problem)
        found.append(ProbedPatch(patch.problem, data + change, importance, probe * importance))
    return found


@cache
def _uniform_draws() -> Array:
    return np.random.default_rng(0).random(_DRAWS, np.float32)


def _gaussian_perturbation(data: Array, noise: NoiseModel, draws: Array) -> tuple[Array, Array]:
    """A change of random sign in proportion to each pixel's noise, and its probe."""
    signs = 1 - 2 * (draws < 0.5).astype(data.dtype)
    sigma = noise.spectrum.level()
    local_sigma = sigma if noise.line is None else np.sqrt(noise.line.at(data))
    change = signs * (_GAUSSIAN_STEP * local_sigma)
    return change, change / sigma


def _poisson_perturbation(counts: Array, sigma: float, photon: float, draws: Array) -> tuple[Array, Array]:
    """A change with mean zero in which some pixels lose at least one photon, and its probe.

    A fit responds far more to a lone photon than its derivative tells. The loss of a whole one is the difference in
    Hudson's identity, the Poisson form of Stein's.
    """
    sizes = np.minimum(max(_POISSON_STEP * sigma, photon), counts)
    gain_of_the_rest = _THINNED_SHARE / (1 - _THINNED_SHARE)
    directions = np.where(draws < _THINNED_SHARE, -1, gain_of_the_rest).astype(counts.dtype)
    change = directions * sizes
    probe = directions * counts / np.where(sizes > 0, sizes, 1)
    return change, probe
