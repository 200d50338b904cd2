"""The automatic weight: the one with the least estimated error on a sample of the image."""

import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.contrast import slopes_by_axis
from fastdeblur._estimation.noise.differences import photon_size, typical_count
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum, noise_spectrum
from fastdeblur._estimation.weight import rule
from fastdeblur._estimation.weight.sample import patches_of, subject_of, without_outliers
from fastdeblur._estimation.weight.trials import Trials, TrialSolver

#: Data that show no noise are still taken to have this much, as a share of their range, when a blur is undone.
_LEAST_NOISE = 1e-4


def choose_weight(problem: Problem, solver: TrialSolver, sigma: float | None) -> float:
    """The weight for a problem, in its own units. ``sigma`` is the noise level, if known."""
    problem = subject_of(_in_canonical_order(problem))
    noise = _noise_of(problem, sigma)
    problem, scale = without_outliers(problem, noise.sigma)
    noise = noise.scaled(1 / scale)
    if problem.psf is not None or not problem.sums_all_squares:
        noise = noise if noise.sigma > _LEAST_NOISE else NoiseSpectrum(_LEAST_NOISE)
    elif noise.level < 1e-6:
        return 0.0
    unit = scale ** ((2 if problem.noise == "gaussian" else 1) - solver.degree)
    return unit * _search(problem, solver.rescaled(1 / scale), noise, sigma is not None)


def _search(problem: Problem, solver: TrialSolver, noise: NoiseSpectrum, known: bool) -> float:
    patches, counts = patches_of(problem), problem.noise == "poisson"
    if counts and problem.psf is None:  # one perturbation of a few thousand photons tells too little
        photons = sum(float(patch.problem.data.sum()) for patch in patches) / (photon_size(problem.data) or 1e-30)
        patches *= min(math.ceil(40_000 / (photons + 1)), 5)

    def trials_of(solver: TrialSolver, level: float, ratio: float) -> Trials:
        return Trials(patches, solver, solver.typical_weight(problem, level), ratio, noise)

    if problem.psf is None:  # a denoiser's best weight is the sharper, and that for few photons the sharpest
        trials = trials_of(solver, noise.level, 1.3 if counts else 1.5)
    else:
        trials = trials_of(solver if known else solver.with_total_variation(), noise.level, 2.0)
    if not trials.informed:
        return solver.typical_weight(problem, noise.level)
    if known:
        return trials.weight(rule.stein(trials, noise.sigma**2))
    sparsity = min(photon_size(problem.data) / noise.sigma, 1) if counts else 0
    if problem.psf is None:
        lowest = -9 if counts else -3 if noise.variances is None else -2
        position = rule.cross_validated(trials, lowest, None if counts else noise.level**2)
        position -= 0.5 * sparsity  # the perturbed counts are fewer, and want a larger weight
        return trials.weight(position) * (noise.sigma / noise.level) ** 0.2  # the real data are less noisy

    position = rule.safeguarded(trials) + 0.35 * sparsity  # lone photons leave spikes, which K u hardly shows
    if solver == solver.with_total_variation():
        return trials.weight(position)
    # The safeguard's constants are those of TV. Another model gets the noise that TV's weight stands for.
    variance = max(rule.implied_variance(trials, position), _LEAST_NOISE**2)
    trials = trials_of(solver, math.sqrt(variance), 2.0)
    return trials.weight(rule.stein(trials, variance))


def _noise_of(problem: Problem, sigma: float | None) -> NoiseSpectrum:
    """Only Gaussian denoising takes the noise's colour from the image; a blur hides it."""
    if sigma is not None:
        return NoiseSpectrum(sigma)
    if problem.noise == "gaussian":
        return noise_spectrum(problem.data, problem.mask, white=problem.psf is not None)
    measured = noise_spectrum(problem.data, problem.mask, white=True).sigma  # the flattest blocks may hold no photon
    return NoiseSpectrum(max(measured, math.sqrt(photon_size(problem.data) * typical_count(problem.data))))


def _in_canonical_order(problem: Problem) -> Problem:
    """The problem with its axes sorted, so that a transposed image meets the same patches and the same probe."""
    keys = list(zip(problem.shape, problem.spacing, slopes_by_axis(problem), strict=True))
    order = sorted(range(len(keys)), key=keys.__getitem__)

    def turned(array: Array) -> Array:
        return array.transpose(0, *(1 + axis for axis in order))

    return replace(
        problem,
        data=turned(problem.data),
        psf=None if problem.psf is None else np.ascontiguousarray(problem.psf.transpose(order)),
        spacing=tuple(problem.spacing[axis] for axis in order),
        mask=None if problem.mask is None else turned(problem.mask),
        background=turned(problem.background) if isinstance(problem.background, np.ndarray) else problem.background,
    )
